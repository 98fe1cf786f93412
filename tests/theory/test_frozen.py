from dataclasses import replace

import numpy as np
import pytest

from pdm.model.drives import Samples, Sinusoid
from pdm.model.errors import AccuracyWarning, NoSteadyStateError
from pdm.model.network import Connection, Network, Population
from pdm.model.sampling import sample_cells
from pdm.networks.ell import ell_network
from pdm.rates import rate_map, solve

CELLS = {"theta": [1, 0.75, 1.3, 1.3], "q": [1, 0.5, 1.5, 0.5]}
# By adaptive quadrature, on an independent finite-volume solution of the sources.
REFERENCE = {5: [19.140, 29.361, 9.244, 3.240], 120: [25.506, 35.565, 14.396, 4.451]}


def frozen(model, cells=None, **options):
    return solve(model, cells, method="frozen", **options)


@pytest.mark.parametrize("frequency", REFERENCE)
def test_the_formula_gives_the_reference_rates_on_the_papers_network(frequency):
    result = frozen(ell_network(frequency), CELLS)
    assert result["cell_rate"].values == pytest.approx(REFERENCE[frequency], rel=1e-3, abs=1e-3)
    assert result["mean_rate"].sel(population="P") == pytest.approx(result["cell_rate"].mean().item())
    assert (result.attrs["method"], result.attrs["kind"]) == ("frozen", "solve")


def test_a_map_holds_the_rates_of_its_cells():
    result = rate_map(ell_network(120), [0.75, 1.3], [0.5, 1.5], method="frozen")
    assert result["mean_rate"].values.flat[[0, 3, 2]] == pytest.approx(REFERENCE[120][1:], rel=1e-3, abs=1e-3)
    assert (result.attrs["method"], result.attrs["kind"]) == ("frozen", "rate_map")


def test_the_density_solution_tends_to_the_formula_as_the_noise_slows():
    formula = frozen(Population(drive=0.8))["mean_rate"].item()
    taus = np.array([10, 1000, 10_000])  # the gap changes sign near 100 ms
    rates = [solve(Population(drive=0.8, tau_noise=tau))["mean_rate"].item() for tau in taus]
    gaps = np.abs(np.array(rates) / formula - 1)
    assert (np.diff(gaps) < 0).all()
    # η is not frozen for the cells within √(τ_m/τ_n) of the edge where firing begins. This is their share.
    assert (gaps < np.sqrt(10 / taus / np.pi)).all()


def test_sources_keep_their_density_solution():
    ours, density = (
        solve(ell_network(120), method=m).sel(population=["E", "I"]) for m in ("frozen", "density")
    )
    allowed = ours["mean_rate_error"] + density["mean_rate_error"]
    assert (abs(ours["mean_rate"] - density["mean_rate"]) <= allowed).all()


def test_the_reported_error_covers_the_error_of_the_sources():
    rough, fine = (frozen(ell_network(120), CELLS, rtol=rtol, atol=0) for rtol in (3e-2, 3e-4))
    difference = abs(rough["cell_rate"] - fine["cell_rate"])
    assert (difference > 1e-6 * fine["cell_rate"]).all()
    assert (difference <= rough["cell_rate_error"] + fine["cell_rate_error"]).all()


def test_sources_are_solved_finely_enough_for_a_cell_that_magnifies_their_error():
    populations = {"S": Population(drive=0.8), "T": Population(sigma=0.1)}
    result = frozen(Network(populations, [Connection("S", "T", 1.5, 6.5)]), rtol=1e-2, atol=0)
    source, target = (result["mean_rate_error"] / result["mean_rate"]).values
    assert 10 * source < target <= 1e-2


def test_an_unreachable_tolerance_is_reported():
    with pytest.warns(AccuracyWarning, match="mean_rate misses"):
        result = frozen(Population(drive=0.8), rtol=1e-18, atol=0)
    assert result.attrs["tolerance_met"] == 0


def test_the_formula_ignores_the_refractory_period_and_the_noise_time():
    assert (
        frozen(Population(0.8, tau_ref=5, tau_noise=1))["mean_rate"] == frozen(Population(0.8))["mean_rate"]
    )


def test_the_rate_does_not_depend_on_the_units_of_voltage():
    def network(scale, rest):
        target = Population(
            rest + 0.35 * scale, 0.75 * scale, threshold=rest + scale, reset=rest - 0.3 * scale
        )
        return Network({"S": Population(0.8), "T": target}, [Connection("S", "T", 1, rest + 6.5 * scale)])

    plain, millivolts = (frozen(network(*units))["mean_rate"].values for units in ((1, 0), (10, -65)))
    assert millivolts == pytest.approx(plain, rel=1e-10)


def test_a_noiseless_cell_climbs_from_its_reset():
    rate = frozen(Population(drive=2, sigma=0, reset=0.5, tau_m=20))["mean_rate"].item()
    assert rate == pytest.approx(1000 / (20 * np.log(1.5)))


@pytest.mark.parametrize(
    ("drive", "mean"),
    [
        (Sinusoid(0.4, 2, 10), 0.4),
        (Samples([5, 15], [1, 0], "hold", period=40), 0.25),
        (Samples([0, 10, 20], [0, 2, 0], period=40), 0.5),
        (Samples([0, 10], [0, 2], period=10), 1),
        (Samples([0, 10], [0.7, 0.7]), 0.7),
    ],
)
def test_a_varying_drive_counts_by_its_offset_or_its_average(drive, mean):
    assert frozen(Population(drive))["mean_rate"] == pytest.approx(
        frozen(Population(mean))["mean_rate"].item()
    )


def test_blocked_cells_fire_as_if_alone():
    network = ell_network(5, blocked=True)
    alone = frozen(network.populations["P"])["mean_rate"].item()
    assert frozen(network, {"theta": [1, 1], "q": [0.5, 1.5]})["cell_rate"].values == pytest.approx(alone)


@pytest.mark.parametrize("in_degree", [None, 2])
def test_under_fixed_wiring_each_cell_hears_its_own_sources(in_degree):
    gains, connected = [0.5, 1, 1], np.array([[1, 0, 0], [0, 1, 1], [0, 0, 0]], dtype=bool)
    source, target = Population(0.8, size=3, drive_gain=gains), Population(0.5, size=3, drive_gain=[1, 1, 2])
    wired = Connection("S", "T", 3, 6.5, in_degree=in_degree, connected=connected)
    rates = frozen(Network({"S": source, "T": target}, [wired]), {"theta": [1] * 3, "q": [1] * 3})[
        "cell_rate"
    ]

    def plain(source_drive, synapses, drive):
        connection = replace(wired, strength=3 * synapses / (in_degree or 3), connected=None)
        network = Network({"S": Population(source_drive), "T": Population(drive)}, [connection])
        return frozen(network)["mean_rate"].sel(population="T").item()

    assert rates.values == pytest.approx([plain(0.4, 1, 0.5), plain(0.8, 2, 0.5), plain(0.8, 0, 1)], rel=2e-3)


def test_a_result_for_many_cells_can_be_saved(tmp_path):
    result = frozen(ell_network(120), sample_cells(100_000))
    assert (result["cell_rate_error"] <= 1e-3 + 1e-3 * result["cell_rate"]).all()
    result.to_netcdf(tmp_path / "frozen.nc")


def test_a_drive_that_never_repeats_is_refused():
    with pytest.raises(NoSteadyStateError, match="use evolve"):
        frozen(Population(Samples([0, 1], [0, 1])))


def test_a_network_of_sources_alone_is_refused():
    with pytest.raises(ValueError, match='use method="density"'):
        frozen(Network({"A": Population()}, [Connection("A", "A", 1, 6.5)]))
