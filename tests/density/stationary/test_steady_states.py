from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import brentq, curve_fit, minimize_scalar

import pdm
from pdm import Network, Population, Synapses
from tests import white_response
from tests.reference import PUBLISHED, WHITE, white_population_of

# These tests are about the equations, and not about how near those are to spikes.
pytestmark = pytest.mark.filterwarnings("ignore:the rate of:pdm.model.errors.ApproximationWarning")
CELL = {"sigma": 0, "tau_m": 20, "tau_ref": 2, "threshold": 20, "reset": 10}


def self_excited(drive=15, weight=0.035, **synapse):
    return Network({"E": Population(drive, white=2, **CELL)}, [Synapses("E", "E", 400, weight, **synapse)])


@pytest.mark.parametrize("case", WHITE["brunel"])
def test_brunels_states_have_their_rate_stability_and_rhythm(case):
    network = pdm.brunel_network(case["g"], case["eta"], case["delay"])
    state = pdm.steady_states(network).squeeze("state")
    np.testing.assert_allclose(state["mean_rate"][:2], case["rate"], rtol=1e-5)
    assert state["stable"] == (case["growth_rate"] < 0)
    size = abs(complex(case["growth_rate"], 2 * np.pi * case["frequency"]))
    for name, unit in ("growth_rate", 1), ("frequency", 2 * np.pi):  # the reference is right to 1e-4
        assert abs(state[name] - case[name]) <= state[f"{name}_error"] + 1e-4 * size / unit


@pytest.mark.parametrize("parameters", [(8, 3, 1.5), (5, 0.95, 1.5), (4.5, 3.5, 0.7), (7, 1.2, 3), (6, 4, 0)])
def test_nearby_eigenvalues_are_zeros_of_the_closed_form(parameters):
    network = pdm.brunel_network(*parameters)
    state = pdm.steady_states(network).squeeze("state")
    found = white_response.eigenvalue_of(state)
    function = partial(white_response.brunel_characteristic, network, state["mean_rate"].values[0] / 1000)
    assert 1000 * abs(white_response.zero_near(function, found) - found) <= state["growth_rate_error"]


@pytest.mark.parametrize("case", WHITE["populations"])
def test_a_lone_population_relaxes_with_a_pole_of_its_renewal_equation(case):
    cell = white_population_of(case)
    state = pdm.steady_states(cell).squeeze("state")
    found = white_response.eigenvalue_of(state)
    exact = white_response.zero_near(
        partial(white_response.renewal_defect, cell, cell.drive, cell.white), found
    )
    assert state["stable"]
    assert 1000 * abs(exact - found) <= state["growth_rate_error"]


def test_the_bistable_population_has_three_states_and_the_middle_one_is_a_saddle():
    states = pdm.steady_states(self_excited())
    np.testing.assert_allclose(states["mean_rate"][:, 0], WHITE["bistable"][0]["rates"], rtol=1e-5)
    assert states["stable"].values[:2].tolist() == [True, False]
    assert states["frequency"][1] == 0
    assert states.attrs["search_consistent"]
    assert states.attrs["search_highest_rate"] == 500


@pytest.mark.parametrize("drive", [13, 14, 15])
def test_a_slow_synapse_makes_both_outer_states_stable(drive):
    states = pdm.steady_states(self_excited(drive, 0.08, tau=10))
    assert states["stable"].values.tolist() == [True, False, True]


def test_the_other_functions_start_from_a_stable_state_and_refuse_an_unstable_one():
    network = self_excited(15, 0.07, tau=10)
    states = pdm.steady_states(network)
    for k in 0, 2:
        found = pdm.intervals(network, initial=states.isel(state=k))
        assert abs(found["mean_rate"] - states["mean_rate"][k]) <= found["mean_rate_error"]
    assert pdm.spectrum(network, [1])["mean_rate"] < 1
    with pytest.raises(pdm.NoSteadyStateError, match=r"unstable.*steady_states"):
        pdm.response(network, [10], initial=states.isel(state=1))


@pytest.mark.parametrize(("sigma", "tau_noise"), [(0.9, 1), (0.25, 30)])
def test_a_pair_of_states_is_found_right_up_to_its_fold_under_coloured_noise(sigma, tau_noise):
    def cell(drive):
        return Population(drive, sigma, tau_noise=tau_noise, tau_ref=2)

    def drive_needed(total):
        return total - 0.02 * pdm.spectrum(cell(total), [0])["mean_rate"].item()

    def count(drive):
        network = Network({"E": cell(drive)}, [Synapses("E", "E", 100, 0.02, tau=10)])
        return pdm.steady_states(network, spike_noise=False).sizes["state"]

    fold = -minimize_scalar(lambda total: -drive_needed(total), bounds=(0.3, 1), options={"xatol": 1e-3}).fun
    assert [count(fold - 5e-4), count(fold + 5e-4)] == [3, 1]


def test_three_rivals_have_seven_states_of_which_the_three_winners_are_stable():
    cells = dict.fromkeys("ABC", Population(1.3, 0, white=0.3, tau_ref=2))
    synapses = [Synapses(one, other, 200, -0.03, tau=5) for one in cells for other in cells if one != other]
    states = pdm.steady_states(Network(cells, synapses), spike_noise=False)
    assert states["stable"].values.tolist() == [False] * 4 + [True] * 3
    assert sorted(states["mean_rate"][4:].argmax("population").values) == [0, 1, 2]


def test_each_state_of_a_source_gives_states_of_its_target():
    cells = dict.fromkeys("AB", Population(15, white=2, **CELL))
    synapses = [Synapses(name, name, 400, 0.035) for name in cells] + [Synapses("A", "B", 1, 0.001)]
    assert pdm.steady_states(Network(cells, synapses)).sizes["state"] == 9


@pytest.mark.filterwarnings("ignore:.*pulses are few and large")
def test_the_microcircuit_has_nnmts_rates_and_grows_so_slowly_that_it_is_taken_as_stable():
    network = pdm.microcircuit(wiring="fixed")
    with pytest.warns(pdm.ApproximationWarning, match="edge of an oscillation of about 95 Hz"):
        state = pdm.steady_states(network).squeeze("state")
    np.testing.assert_allclose(state["mean_rate"][:-1], PUBLISHED["microcircuit"]["nnmt_rate"], rtol=0.05)
    assert state["stable"]
    assert 10 * state["growth_rate_error"] < state["growth_rate"] < 0.05 * 2 * np.pi * state["frequency"]
    with pytest.warns(pdm.ApproximationWarning, match="edge of an oscillation"):
        np.testing.assert_allclose(pdm.solve(network)["mean_rate"], state["mean_rate"], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*pulses are few and large")
def test_slower_inhibition_makes_the_microcircuit_plainly_unstable():
    network = pdm.microcircuit(wiring="fixed")
    slower = [
        replace(each, delay=1.5 * each.delay) if each.weight < 0 else each for each in network.connections
    ]
    with pytest.raises(pdm.NoSteadyStateError, match="oscillates by itself"):
        pdm.solve(Network(network.populations, slower))


def test_solve_refuses_from_just_where_the_growth_rate_turns_positive():
    edge = brentq(
        lambda eta: pdm.steady_states(pdm.brunel_network(6, eta))["growth_rate"].item(), 2, 4, xtol=1e-4
    )
    assert pdm.solve(pdm.brunel_network(6, 0.999 * edge)).attrs["tolerance_met"]
    with pytest.raises(pdm.NoSteadyStateError, match="oscillates by itself"):
        pdm.solve(pdm.brunel_network(6, 1.001 * edge))


def test_a_loop_under_coloured_noise_rings_after_a_step_as_its_eigenvalue_says():
    def network(drive):
        return Network({"I": Population(drive, 0.5)}, [pdm.Connection("I", "I", 10, -0.5, delay=3)])

    def ringing(time, level, cosine, sine, growth, omega):
        return level + np.exp(growth * time) * (cosine * np.cos(omega * time) + sine * np.sin(omega * time))

    state = pdm.steady_states(network(1.505)).squeeze()
    found = white_response.eigenvalue_of(state)
    rate = (
        pdm.evolve(network(pdm.Samples([0], [1.505], before=1.5)), 120)["rate"]
        .squeeze()
        .sel(time=slice(50, None))
    )
    start = [state["mean_rate"].item(), 0.01, 0.01, 0.8 * found.real, 0.9 * found.imag]
    fitted = complex(*curve_fit(ringing, rate["time"] - 50, rate, start)[0][3:])
    assert fitted == pytest.approx(found, rel=0.01)  # the tolerance of a time course


def test_a_plain_oscillation_is_refused_under_filtered_spike_noise_too():
    network = Network({"I": Population(25, white=1, **CELL)}, [Synapses("I", "I", 1000, -2, tau=1, delay=2)])
    with pytest.raises(pdm.NoSteadyStateError, match="oscillates by itself"):
        pdm.solve(network)


def test_cells_that_differ_have_their_spread_in_each_state():
    (case,) = WHITE["varied"]
    network = Network(
        {"E": Population(24, white=3, size=101, **CELL)}, [Synapses("E", "E", 200, case["weight"])]
    )
    cells = {name: np.linspace(*case[name], 101) for name in ("theta", "q")}
    state = pdm.steady_states(network, cells).squeeze()
    assert abs(state["mean_rate"] - case["mean"]) <= state["mean_rate_error"] + 1e-4
    assert abs(state["rate_sd"] - case["sd"]) <= state["rate_sd_error"] + 1e-4
    ends = state.isel(cell=[0, -1])
    assert (abs(ends["cell_rate"] - [case["first"], case["last"]]) <= ends["cell_rate_error"] + 1e-4).all()


def test_random_wiring_has_the_distribution_that_solve_gives():
    synapses = [Synapses("A", "A", 100, -0.3, wiring="random", weight_sd=0.05, delay=1)]
    network = Network({"A": Population(24, white=3, **CELL)}, synapses)
    state, solved = pdm.steady_states(network).squeeze("state"), pdm.solve(network)
    for name in "mean_rate", "rate_sd", "rate_quantile":
        assert (abs(state[name] - solved[name]) <= state[f"{name}_error"] + solved[f"{name}_error"]).all()


def test_a_network_that_no_input_wakes_rests_and_relaxes_with_its_leak():
    state = pdm.steady_states(pdm.brunel_network(eta=0)).squeeze("state")
    assert not state["mean_rate"].any()
    assert state["growth_rate"] == -50


def test_runaway_excitation_has_no_state_or_is_one_short():
    def network(drive):
        return Network({"E": Population(drive, 0, white=0.3)}, [Synapses("E", "E", 100, 0.02, tau=10)])

    assert not pdm.steady_states(network(0.2), spike_noise=False).attrs["search_consistent"]
    for job in pdm.steady_states, pdm.intervals:
        with pytest.raises(pdm.NoSteadyStateError, match="run away"):
            job(network(1.0), spike_noise=False)
