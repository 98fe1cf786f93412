"""Cells that differ by their wiring, though it is fixed. The truth is a mixture of cells that are alike."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, norm, poisson

import pdm
from pdm import ApproximationWarning, Network, Poisson, Population, Samples, Sinusoid, Synapses
from pdm.density.inputs.level import Level
from pdm.density.inputs.members import members_of
from pdm.density.inputs.problem import problem_of
from pdm.density.inputs.stimulus import repeating_stimuli
from pdm.density.threshold.siegert import siegert_rates

pytestmark = pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")

CELL = Population(10, 0, 20, tau_ref=2, threshold=20, reset=10, white=2)


def driven(in_degree, weight=0.1, rate=2667, drive=10, **options):
    synapses = [Synapses("X", "c", in_degree, weight, **options)]
    return Network({"c": replace(CELL, drive=drive), "X": Poisson(rate)}, synapses)


def rate_of(network, **options):
    return pdm.solve(network, **options)["mean_rate"].values[0]


def kinds_in(network):
    populations = problem_of(network, repeating_stimuli(network), {}, None).populations
    return [len(members_of(each, Level()).kinds) for each in populations.values()]


@pytest.mark.parametrize("in_degree", [1.5, 0.3, 2.9])
@pytest.mark.parametrize("options", [{}, {"tau": 20}, {"tau": 5, "reversal": 22}])
def test_a_fractional_in_degree_gives_the_mixture_of_two_whole_ones(in_degree, options):
    fewer, more = (rate_of(driven(int(in_degree) + extra, **options)) for extra in (0, 1))
    mixture = fewer + in_degree % 1 * (more - fewer)
    assert rate_of(driven(in_degree, **options)) == pytest.approx(mixture, rel=1e-3, abs=1e-3)


def test_half_the_cells_with_one_synapse_and_half_with_two():
    result = pdm.solve(driven(1.5))
    assert result["mean_rate"].values[0] == pytest.approx(11.595, rel=1e-4)
    assert set(result.variables) == set(pdm.solve(driven(2)).variables)


def test_two_fractional_in_degrees_are_drawn_independently():
    def both(excitatory, inhibitory):
        synapses = [Synapses("X", "c", excitatory, 0.1), Synapses("X", "c", inhibitory, -0.05)]
        return rate_of(Network({"c": CELL, "X": Poisson(2667)}, synapses))

    mixture = 0.5 * sum(0.75 * both(count, 0) + 0.25 * both(count, 1) for count in (1, 2))
    assert both(1.5, 0.25) == pytest.approx(mixture, rel=1e-6)


def test_the_mixture_holds_in_time():
    wave, step = Sinusoid(10, 2, 20), Samples([0], [13], before=10)
    whole = [rate_of(driven(count, drive=wave)) for count in (1, 2)]
    assert rate_of(driven(1.5, drive=wave)) == pytest.approx(np.mean(whole), rel=2e-3)
    runs = [pdm.evolve(driven(count, drive=step), 30, rtol=3e-3)["mean_rate"][0] for count in (1, 2, 1.5)]
    assert runs[2].item() == pytest.approx(np.mean(runs[:2]), rel=6e-3)


def test_a_few_random_synapses_keep_their_poisson_law():
    counts = np.arange(14)
    rates = np.array([rate_of(driven(count)) for count in counts])
    result = pdm.solve(driven(1.5, wiring="random")).isel(population=0)
    mean = poisson.pmf(counts, 1.5) @ rates
    assert result["mean_rate"].item() == pytest.approx(mean, rel=1e-6)
    assert result["rate_sd"].item() ** 2 == pytest.approx(
        poisson.pmf(counts, 1.5) @ (rates - mean) ** 2, 1e-5
    )
    assert result["rate_quantile"].sel(quantile=0.7).item() == pytest.approx(rates[2], rel=1e-6)


def test_those_from_a_few_cells_keep_their_binomial_law():
    def network(in_degree, **options):
        source = replace(CELL, drive=30, size=4)
        return Network(
            {"c": replace(CELL, drive=15), "s": source}, [Synapses("s", "c", in_degree, 1, **options)]
        )

    mixture = binom.pmf(np.arange(5), 4, 0.5) @ [rate_of(network(count)) for count in range(5)]
    assert rate_of(network(2, wiring="random")) == pytest.approx(mixture, rel=1e-6)


@pytest.mark.parametrize(
    ("sd", "tau", "gap"), [(0.01, 0, 1e-3), (0.01, 20, 1e-3), (0.03, 0, 2e-3), (0.05, 0, 0.02)]
)
def test_spread_weights_give_the_mixture_of_equal_ones(sd, tau, gap):
    """The offset's law has three moments of the true one, which the cut at 0 makes less normal."""
    edges = np.linspace(max(0.1 - 5 * sd, 0), 0.1 + 5 * sd, 26)
    weights = (edges[1:] + edges[:-1]) / 2
    rates = [rate_of(driven(1, weight, 8000, 0, tau=tau)) for weight in weights]
    mixture = np.average(rates, weights=norm.pdf(weights, 0.1, sd))
    assert rate_of(driven(1, 0.1, 8000, 0, tau=tau, weight_sd=sd)) == pytest.approx(mixture, rel=gap)


def test_a_small_scatter_takes_few_kinds_of_cell_and_none_takes_one():
    assert kinds_in(pdm.microcircuit("fixed")) == [3] * 8
    assert kinds_in(driven(1000.5, rate=4)) == [2]
    assert kinds_in(pdm.brunel_network()) == kinds_in(pdm.cuba_network("fixed")) == [1, 1]


@pytest.mark.parametrize(("sources", "multapses"), [(300, False), (40, False), (40, True), (12, False)])
def test_cells_that_draw_among_unequal_sources_have_the_rates_of_such_draws(sources, multapses):
    cells = {"s": {"theta": 10 + np.geomspace(3, 20, sources), "q": np.ones(sources)}}
    synapses = [Synapses("s", "c", 30, 0.2, multapses=multapses)]
    network = Network({"c": replace(CELL, drive=11.5), "s": replace(CELL, drive=24)}, synapses)
    result, rng = pdm.solve(network, cells, spike_noise=False), np.random.default_rng(0)
    # As in the simulator, a cell takes every source once before it takes any again.
    rounds = np.tile(result["cell_rate"].values, (20_000, 3 if sources < 30 else 1, 1))
    drawn = rng.permuted(rounds, axis=2).reshape(20_000, -1)[:, :30]
    if multapses:
        drawn = rng.choice(result["cell_rate"].values, drawn.shape)
    drives = 11.5 + 0.2 * 0.02 * drawn.sum(axis=1)
    rates = 50 * siegert_rates(np.column_stack(np.broadcast_arrays(drives / 10 - 2, 1, 0, 1, 0.04)), 0.1)
    # The draws leave 1%, and the offset's law has only a typical skew.
    assert result["mean_rate"].values[0] == pytest.approx(rates.mean(), rel=0.02)
    assert result["rate_sd"].values[0] == pytest.approx(rates.std(), rel=0.08)


def test_given_cells_warn_where_the_draw_of_their_sources_would_matter():
    cells = {"theta": np.linspace(12, 34, 500), "q": np.ones(500)}
    network = Network({"c": replace(CELL, drive=24)}, [Synapses("c", "c", 2, -0.5, tau=200)])
    with pytest.warns(ApproximationWarning, match="draws too few"):
        pdm.solve(network, cells, spike_noise=False)


def test_a_few_spread_delays_warn_where_they_would_not_smooth_the_input():
    network = driven(1, 0.1, Sinusoid(3000, 3000, 10), delay=100, delay_sd=40)
    with pytest.warns(ApproximationWarning, match="draws too few"):
        pdm.solve(network, rtol=0.01, spike_noise=False)


def test_intervals_spectra_and_responses_are_means_over_the_cells():
    networks = [driven(count, drive=13) for count in (1, 2, 1.5)]
    *whole, mixed = (pdm.intervals(each).isel(population=0) for each in networks)
    assert mixed["cv"].item() == pytest.approx(np.mean([each["cv"] for each in whole]), rel=1e-3)
    density, interval = mixed["interval_density"], mixed["interval"]
    assert np.trapezoid(density * interval, interval) == pytest.approx(
        1000 / mixed["mean_rate"].item(), rel=1e-2
    )
    *whole, mixed = (pdm.spectrum(each, [1, 30])["power"].values[0] for each in networks)
    assert mixed == pytest.approx(np.mean(whole, axis=0), rel=1e-3)
    *whole, mixed = (pdm.response(each, [0], population="c")["gain"].values[0] for each in networks)
    assert mixed == pytest.approx(np.mean(whole, axis=0), rel=1e-3)


def test_the_spread_of_given_cells_includes_that_of_their_wiring():
    cells = {"theta": np.array([19.0, 21.0]), "q": np.ones(2)}
    rates = np.array([pdm.solve(driven(count), cells)["cell_rate"] for count in (1, 2)])
    result = pdm.solve(driven(1.5), cells)
    assert result["cell_rate"].values == pytest.approx(rates.mean(axis=0), rel=1e-6)
    assert result["rate_sd"].values[0] == pytest.approx(rates.std(), rel=1e-6)
