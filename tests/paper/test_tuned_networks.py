"""Appendix B on the authors' own connectivity."""

import pytest

from pdm.analysis.compare import compare
from pdm.networks.tuned import tuned_network
from pdm.paper.data import read_data
from pdm.rates import solve
from spiking.simulation import simulate

# The mean and SD across cells (Hz), from 40 s of an independent simulation of the full spiking network.
SPIKING = {
    ("Network 1", 5): (7.62, 4.15),
    ("Network 1", 110): (14.35, 12.95),
    ("Network 2", 5): (7.23, 4.07),
    ("Network 2", 110): (13.23, 13.32),
}


@pytest.mark.parametrize(("name", "frequency"), SPIKING)
def test_the_density_solution_matches_spikes_cell_by_cell_and_in_summary(authors_data, name, frequency):
    architecture = read_data(authors_data).architectures[name]
    network, cells = tuned_network(frequency, architecture.connected), architecture.cells
    theory = solve(network, cells, rtol=1e-2)
    rates = theory["cell_rate"].values
    assert (rates.mean(), rates.std(ddof=1)) == pytest.approx(SPIKING[name, frequency], rel=0.05)
    assert compare(theory, simulate(network, 20_000, cells, seed=0, conductance=theory["conductance"]))[
        "agrees"
    ]
