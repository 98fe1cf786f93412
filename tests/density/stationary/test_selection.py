"""Which state a network with several is taken to be in."""

import numpy as np
import pytest

import pdm
import spiking
from pdm import Network, Samples, Synapses
from tests import circuits
from tests.circuits import cell


def test_fast_inhibition_keeps_slow_excitation_from_igniting():
    result = pdm.solve(circuits.decision())
    assert result["mean_rate"].values == pytest.approx([1.80, 1.80, 19.2], abs=0.02)
    assert not result.attrs["warnings"]


def test_every_function_starts_from_that_state():
    network = circuits.decision()
    expected = pdm.solve(network)["mean_rate"]
    for result in pdm.intervals(network), pdm.spectrum(network, [1]), pdm.evolve(network, 20):
        assert (abs(result["mean_rate"] - expected) <= 1e-3 * expected + result["mean_rate_error"]).all()


def racing(excitation, inhibition):
    """Its states do not depend on the two time constants."""
    cells = {"E": cell(18.5, white=3, size=600), "I": cell(18, white=3, tau_m=10, size=200)}
    synapses = [
        Synapses("E", "E", 100, 4 / excitation, tau=excitation, delay=1),
        Synapses("I", "E", 100, -3 / inhibition, tau=inhibition, delay=1),
    ]
    return Network(cells, synapses)


@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
@pytest.mark.parametrize(("excitation", "inhibition", "ignites"), [(100, 3, False), (5, 250, True)])
def test_the_time_constants_decide_a_race_as_they_do_in_spikes(excitation, inhibition, ignites):
    network = racing(excitation, inhibition)
    solved, simulated = pdm.solve(network), spiking.simulate(network, 100, seed=0, dt=0.25)
    assert (solved["mean_rate"][0] > 100) == (simulated["mean_rate"][0] > 100) == ignites


def test_a_stimulus_that_favours_one_pool_makes_it_win():
    a, b = (Samples([20], [17.5 + step], "hold", before=17.5) for step in (1.5, 1))
    rate = pdm.evolve(circuits.decision(a, b), 800, rtol=1e-2)["rate"]
    assert rate.sel(population="A")[-1] > 50
    assert rate.sel(population="B")[-1] < 1


@pytest.mark.filterwarnings("ignore::pdm.AccuracyWarning")
def test_a_tie_is_broken_and_warned_of():
    stimulus = Samples([20], [19], "hold", before=17.5)
    with pytest.warns(pdm.ApproximationWarning, match='"A" and "B" are tied'):
        rate = pdm.evolve(circuits.decision(stimulus, stimulus), 1500, rtol=1e-2)["rate"]
    loser, winner = sorted(rate.values[:2, -1])
    assert loser < 1 < 50 < winner


def test_equal_populations_that_stay_equal_are_no_tie():
    stimulus = Samples([20], [17], "hold", before=17.5)
    result = pdm.evolve(circuits.decision(stimulus, stimulus), 200, rtol=1e-2)
    assert not result.attrs["warnings"]
    np.testing.assert_allclose(result["rate"][0], result["rate"][1], rtol=1e-6)


@pytest.mark.parametrize("columns", [8, 20])
def test_a_ring_holds_a_still_bump_wherever_chance_puts_it(columns):
    with pytest.warns(pdm.ApproximationWarning, match="close call"):
        result = pdm.solve(circuits.ring(columns))
    rates = result["mean_rate"].values
    assert result.attrs["tolerance_met"]
    assert rates.min() < 2
    assert rates.max() == pytest.approx(31.7, abs=0.05) if columns == 8 else 31 < rates.max() < 34


@pytest.mark.parametrize("columns", [3, 4, 5, 6])
def test_a_small_ring_leaves_silence_for_a_stable_bump(columns):
    with pytest.warns(pdm.ApproximationWarning, match="close call"):
        rates = pdm.solve(circuits.ring(columns))["mean_rate"].values
    states = pdm.steady_states(circuits.ring(columns))
    assert np.abs(states["mean_rate"].values[states["stable"].values] - rates).max(axis=1).min() < 0.1


def test_a_bump_under_a_periodic_drive_is_no_oscillation():
    with pytest.warns(pdm.ApproximationWarning, match="close call"):
        result = pdm.solve(circuits.ring(4, pdm.Sinusoid(20, 0.2, 50)), rtol=1e-2)
    assert result["mean_rate"].max() > 5 * result["mean_rate"].min()


def test_a_loop_that_nothing_wakes_points_to_its_active_state():
    with pytest.warns(pdm.ApproximationWarning, match="steady_states lists all states, and initial="):
        assert not pdm.solve(circuits.coba("random"))["mean_rate"].any()


@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
@pytest.mark.parametrize(
    "network", [pdm.microcircuit("fixed"), circuits.coba("fixed")], ids=["layers", "COBA"]
)
def test_every_function_takes_a_marginal_state_alike(network):
    state = pdm.steady_states(network).isel(state=-1)
    assert state["stable"]
    assert state["growth_rate"] > 0
    results = state, pdm.solve(network, initial=state), pdm.spectrum(network, [10], initial=state)
    (line,), *others = ([w for w in each.attrs["warnings"].splitlines() if "edge" in w] for each in results)
    assert others == [[line], [line]]
