"""Cells that differ, anywhere in a network, and the scatter of random wiring."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import poisson

import pdm
import spiking
from pdm import Connection, Network, Poisson, Population, Samples, Sinusoid, Synapses
from tests.reference import PUBLISHED, WHITE

pytestmark = pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")

LIF = Population(24, 0, 20, tau_ref=2, threshold=20, reset=10, white=3)
INHIBITED = Network({"A": LIF}, [Synapses("A", "A", 200, -0.15)])


def random_cells(count, seed=0, threshold=20.0):
    rng = np.random.default_rng(seed)
    return {"theta": threshold * rng.uniform(0.87, 1.13, count), "q": rng.lognormal(0, 0.15, count)}


def e_i_loop(drive):
    populations = {"E": Population(drive, 0.6, tau_ref=1, size=400), "I": Population(0.7, 0.6, size=400)}
    return Network(populations, [Connection("E", "I", 1, 6.5), Connection("I", "E", 2, -0.5)])


def test_cells_in_a_loop_fire_at_their_reference_rates():
    (case,) = WHITE["varied"]
    result = pdm.solve(
        INHIBITED, {"theta": np.linspace(*case["theta"], 101), "q": np.linspace(*case["q"], 101)}
    )
    found = [result["mean_rate"].item(), result["rate_sd"].item(), *result["cell_rate"].values[[0, -1]]]
    assert found == pytest.approx([case[key] for key in ("mean", "sd", "first", "last")], rel=1e-3)
    assert result["rate_quantile"].values[0] == pytest.approx(
        np.quantile(result["cell_rate"], result["quantile"])
    )


@pytest.mark.parametrize("count", [3, 40, 1000])
def test_each_cell_fires_as_it_would_under_the_average_rate(count):
    cells = random_cells(count)
    result = pdm.solve(INHIBITED, cells)

    def opened(rate):
        network = Network({"A": LIF, "X": Poisson(rate)}, [Synapses("X", "A", 200, -0.15)])
        return pdm.solve(network, cells, rtol=1e-6, atol=1e-6)["cell_rate"].values

    exact = opened(brentq(lambda rate: opened(rate).mean() - rate, 1, 30, xtol=1e-6))
    assert (abs(result["cell_rate"] - exact) <= result["cell_rate_error"] + 1e-5).all()


def test_a_map_gives_the_rate_of_a_probe_in_the_network_of_the_cells():
    cells = random_cells(50)
    probed = pdm.rate_map(INHIBITED, cells["theta"][:1], cells["q"][:1], cells=cells)["mean_rate"].item()
    assert probed == pytest.approx(pdm.solve(INHIBITED, cells)["cell_rate"][0].item(), rel=2e-3)


@pytest.mark.parametrize("drive", [0.9, Sinusoid(0.9, 0.2, 25)])
def test_cells_in_several_populations_agree_with_spikes(drive):
    cells = {"E": random_cells(400, 1, 1.0), "I": random_cells(400, 2, 1.0)}
    theory = pdm.solve(e_i_loop(drive), cells, rtol=3e-3)
    assert theory["cell_population"].values.tolist() == ["E"] * 400 + ["I"] * 400
    run = spiking.simulate(e_i_loop(drive), 4000, cells, seed=0, conductance=theory["conductance"])
    assert pdm.compare(theory, run)["agrees"]


def test_a_run_in_time_goes_from_one_steady_distribution_to_the_next():
    cells, step = random_cells(300), replace(LIF, drive=Samples([0], [27], before=24))
    settling = pdm.evolve(Network({"A": step}, INHIBITED.connections), 150, cells, rtol=3e-3)
    result = pdm.evolve(Network({"A": step}, INHIBITED.connections), 20, initial=settling, rtol=3e-3)
    steady = pdm.solve(Network({"A": replace(LIF, drive=27)}, INHIBITED.connections), cells)
    for name in "cell_rate", "rate_sd":
        assert (abs(result[name] - steady[name]) <= result[f"{name}_error"] + steady[f"{name}_error"]).all()


def test_random_in_degrees_give_the_mixture_of_fixed_ones():
    def driven(in_degree, wiring):
        synapses = [Synapses("X", "A", in_degree, 0.1, wiring=wiring)]
        return pdm.solve(Network({"A": replace(LIF, drive=10), "X": Poisson(10)}, synapses)).sel(
            population="A"
        )

    counts = np.arange(300, 501, 4)
    rates, shares = np.array([driven(k, "fixed")["mean_rate"] for k in counts]), 4 * poisson.pmf(counts, 400)
    result, mean = driven(400, "random"), shares @ rates
    # The offset's law has the first two moments of Poisson's, and its skew of 0.05 to within a half.
    assert result["mean_rate"].item() == pytest.approx(mean, rel=1e-3)
    assert result["rate_sd"].item() == pytest.approx(np.sqrt(shares @ (rates - mean) ** 2), rel=0.01)
    assert result["rate_quantile"].sel(quantile=0.5).item() == pytest.approx(rates[25], rel=0.005)


def test_quantiles_of_cells_under_random_wiring_have_the_mean_and_sd_of_the_population():
    network = Network({"A": LIF}, [Synapses("A", "A", 50, -0.6, wiring="random", weight_sd=0.3)])
    result = pdm.solve(network, random_cells(200)).isel(population=0)
    assert result["rate_sd"] > 1.05 * result["cell_rate"].std()
    # The outermost quantiles stand for the two half percents beyond them too.
    padded = np.pad(result["rate_quantile"].values, 1, mode="edge")
    assert np.trapezoid(padded) / 100 == pytest.approx(result["mean_rate"].item(), rel=0.005)
    # The 99 quantiles of a normal law leave out 4% of its SD.
    assert result["rate_quantile"].values.std() == pytest.approx(0.96 * result["rate_sd"].item(), rel=0.02)


def test_cuba_has_brian2s_mean_and_spread():
    """Brian2's three wirings leave 2% in the mean. A fifth more variance would raise it by 7%."""
    result, expected = pdm.solve(pdm.cuba_network(), rtol=0.01), PUBLISHED["cuba"]["brian2"]["random"]
    assert result["mean_rate"].values == pytest.approx(np.mean(expected["rate"]), rel=0.04)
    assert result["rate_sd"].values == pytest.approx(np.mean(expected["rate_sd"]), rel=0.07)


def test_the_microcircuit_has_the_means_and_spreads_of_the_diffusion_limit():
    result, expected = pdm.solve(pdm.microcircuit()), PUBLISHED["microcircuit"]["diffusion_limit"]["random"]
    assert result["mean_rate"].values[:8] == pytest.approx(expected["rate"], rel=0.06)
    assert result["rate_sd"].values == pytest.approx([*expected["rate_sd"], 0], rel=0.1)


def test_a_silent_source_changes_nothing_under_random_wiring():
    loop = [Synapses("A", "A", 200, -0.15, wiring="random")]
    both = Network({"A": LIF, "X": Poisson(0)}, [*loop, Synapses("X", "A", 100, 0.1)])
    with_it, without = (pdm.solve(each)["rate_sd"].values[0] for each in (both, Network({"A": LIF}, loop)))
    assert with_it == pytest.approx(without, rel=1e-6)


def test_cells_that_are_all_alike_have_no_spread():
    result = pdm.solve(INHIBITED, {"theta": np.full(500, 20), "q": np.ones(500)})
    assert result["mean_rate"].item() == pytest.approx(pdm.solve(INHIBITED)["mean_rate"].item(), rel=1e-9)
    assert result["rate_sd"].item() == pytest.approx(0, abs=1e-9)
