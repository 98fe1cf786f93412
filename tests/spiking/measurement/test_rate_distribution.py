"""The spread of rates across cells, apart from the noise of counting."""

import numpy as np
import pytest
from scipy import stats

import pdm
import spiking
from tests.reference import WHITE


def repeaters(wiring, rate=1, size=2000):
    """Cells that fire at every spike of about 9 Poisson inputs, so that a cell's rate is its in-degree's."""
    populations = {"cell": pdm.Population(0, 0, size=size), "X": pdm.Poisson(rate)}
    return pdm.Network(populations, [pdm.Synapses("X", "cell", 9, 2, wiring=wiring)])


@pytest.mark.parametrize(
    ("rate", "duration"),
    [(1, 1000), (1, 300), (pdm.Sinusoid(1, 1, 10), 1050), (pdm.Samples([0, 300], [0, 2]), 300)],
    ids=["steady", "too short for batches", "periodic", "transient"],
)
def test_the_sd_is_free_of_counting_noise_that_is_as_large(rate, duration):
    run = spiking.simulate(repeaters("random", rate), duration, seed=0, dt=1).sel(population="cell")
    assert abs(run.rate_sd - 3) < 4 * run.rate_sd_error < np.hypot(3, 3) - 3


def test_errors_under_random_wiring_match_the_scatter_between_seeds():
    runs = [
        spiking.simulate(repeaters("random", size=200), 4000, seed=s, dt=1).sel(population="cell")
        for s in range(40)
    ]
    low, high = np.sqrt(39 / stats.chi2.ppf([0.9995, 0.0005], 39))
    for name in "mean_rate", "rate_sd":
        values, errors = (np.array([run[key].item() for run in runs]) for key in (name, f"{name}_error"))
        assert low < np.sqrt(np.mean(errors**2)) / values.std(ddof=1) < high


def test_cells_that_are_alike_have_no_spread():
    cells = {"theta": np.ones(1000), "q": np.ones(1000)}
    run = spiking.simulate(repeaters("fixed"), 2000, cells, seed=0, dt=1).sel(population="cell")
    assert run.rate_sd < 4 * run.rate_sd_error
    assert run.rate_sd < run.cell_rate.std() / 3
    np.testing.assert_array_less(np.abs(run.rate_quantile - 9), 4 * run.rate_quantile_error)


def test_the_sd_of_regular_cells_is_not_lowered_by_their_rounding():
    theta = np.linspace(1, 1.01, 2000)
    rates = 100 / np.log(2 / (2 - theta))
    run = spiking.simulate(pdm.Population(2, 0), 2000, {"theta": theta, "q": np.ones(2000)}, seed=0, dt=1)
    assert abs(run.rate_sd - rates.std()) < 4 * run.rate_sd_error < rates.std() / 2
    np.testing.assert_array_less(
        np.abs(run.rate_quantile - np.quantile(rates, run["quantile"])), 2 * run.rate_quantile_error
    )


def test_cells_that_differ_in_a_loop_have_the_reference_spread():
    (case,) = WHITE["varied"]
    # Many cells of each kind keep the loop from sharing noise, which the reference leaves out.
    cells = {name: np.repeat(np.linspace(*case[name], 101), 20) for name in ("theta", "q")}
    population = pdm.Population(24, 0, 20, tau_ref=2, threshold=20, reset=10, white=3)
    network = pdm.Network({"A": population}, [pdm.Synapses("A", "A", 200, case["weight"], delay=1)])
    run = spiking.simulate(network, 4000, cells, seed=0)
    # The reference is a diffusion limit without the scatter of each cell's own sources' rates.
    np.testing.assert_allclose([run.mean_rate[0], run.rate_sd[0]], [case["mean"], case["sd"]], rtol=0.05)


def test_cells_that_drew_different_sources_do_not_seem_irregular():
    populations = {"S": pdm.Population(1.5, 0), "cell": pdm.Population(0, 0, size=100)}
    network = pdm.Network(populations, [pdm.Synapses("S", "cell", 1, 2)])
    cells = {"S": {"theta": [1.49, 1], "q": [1, 1]}}
    assert spiking.simulate(network, 2000, cells, seed=0, dt=0.5).cv.loc["cell"] < 1e-3


def test_the_error_counts_the_draw_of_a_fractional_in_degree():
    populations = {"S": pdm.Population(1.5, 0, size=500), "cell": pdm.Population(0, 0, size=100)}
    network = pdm.Network(populations, [pdm.Synapses("S", "cell", 1.5, 2)])
    run = spiking.simulate(network, 2000, seed=0, dt=0.5)
    assert "rate_sd" not in run
    # Half of the cells fire at the sources' rate, and half at twice that.
    assert run.mean_rate_error.loc["cell"] == pytest.approx(run.mean_rate.loc["S"].item() / 2 / 10, rel=0.1)
