"""Exponential and adapting cells in time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import pdm
import spiking
from tests.spiking.adaptive_cells import ADAPTIVE, network_of

ADEX = pdm.Population(1.3, 0, white=0.3, tau_ref=1, slope=0.1, adaptation=pdm.Adaptation(40, 0.1, 0.3, 0))
STEP = replace(ADEX, drive=pdm.Samples([0], [2.0], before=1.3))


def test_a_step_of_the_drive_gives_the_reference_course():
    (case,) = ADAPTIVE["steps"]
    drive = pdm.Samples([0], [case["after"]], before=case["before"])
    edges = case["bin"] * np.arange(len(case["rate"]) + 1)
    result = pdm.evolve(network_of(case, drive=drive), edges[-1])
    count = np.interp(edges, result.time, cumulative_trapezoid(result.rate[0], result.time, initial=0))
    assert np.diff(count) / case["bin"] == pytest.approx(case["rate"], abs=case["rate_uncertainty"])


@pytest.mark.parametrize(
    "changes",
    [
        {"tau_ref": 0},
        {"tau_ref": 0.07, "peak": 1.2},
        {"slope": 0, "adaptation": pdm.Adaptation(15, 0.05, 1.5, -0.1), "drive": 2.2},
        pytest.param(  # Its nodes in w run out just short of the tolerance.
            {"reset": 1.1, "adaptation": pdm.Adaptation(60, 0.6), "tau_ref": 2},
            marks=pytest.mark.filterwarnings("ignore::pdm.AccuracyWarning"),
        ),
        {"sigma": 0.5, "white": 0},
        {"sigma": 0.5, "white": 0.1, "slope": 0, "noise_in_refractory": "held"},
    ],
    ids=["no refractory period", "low peak", "resonant", "bursting", "coloured", "both noises"],
)
def test_steps_in_time_keep_the_state_that_the_elements_find(changes):
    cell = replace(ADEX, **changes)
    steady, course = pdm.solve(cell), pdm.evolve(cell, 10)
    for name, stationary in ("rate", "mean_rate"), ("adaptation", "adaptation"):
        allowed = course[f"{name}_error"] + steady[f"{stationary}_error"]
        assert (abs(course[name] - steady[stationary]) <= allowed).all()
    assert abs(course.mean_rate - steady.mean_rate) <= course.mean_rate_error + steady.mean_rate_error


def test_a_weak_sinusoid_meets_the_linear_response():
    result = pdm.solve(replace(ADEX, drive=pdm.Sinusoid(1.3, 0.01, 8)))
    wave = 2j * (result.rate * np.exp(-2j * np.pi * 8 * result.time / 1000)).mean().item() / 0.01
    linear = pdm.response(ADEX, [8])
    assert wave == pytest.approx((linear.gain * np.exp(1j * linear.phase)).item(), rel=3e-3)


def test_adaptation_is_the_filtered_rate_of_all_cells():
    cells = {"theta": [0.9, 1.2], "q": [1, 1]}
    result = pdm.evolve(replace(STEP, adaptation=pdm.Adaptation(40, 0.1)), 60, cells)
    gained = cumulative_trapezoid(0.1 * result.rate / 1000 * np.exp(result.time / 40), result.time, initial=0)
    expected = (result.adaptation[0] + 0 * result.time + gained) * np.exp(-result.time / 40)
    assert np.abs(result.adaptation - expected).max() <= result.adaptation_error.max() < 3e-3


def test_a_run_goes_on_as_if_it_had_not_stopped():
    whole, second = pdm.evolve(STEP, 50), pdm.evolve(STEP, 20, initial=pdm.evolve(STEP, 30))
    for name in "rate", "adaptation":
        expected = np.interp(second.time, whole.time, whole[name])
        assert np.abs(second[name] - expected).max() <= whole[f"{name}_error"].max()


def test_the_density_holds_all_cells_and_their_mean_voltage():
    cell = replace(ADEX, peak=1.6)
    result = pdm.solve(cell, density=True)
    mass = result.density * result.v_width * result.eta_width
    assert (mass.sum() + result.refractory).item() == pytest.approx(1)
    expected = 0.3 * (mass * result.v).sum() + 0.1 * 40 * result.mean_rate / 1000
    assert result.adaptation.item() == pytest.approx(expected.item(), rel=2e-3)


def test_cells_that_adapt_without_noise_are_refused_in_time():
    with pytest.raises(ValueError, match=r"adapt and have no noise.*give them sigma or white"):
        pdm.evolve(replace(STEP, white=0), 10)


def excitatory_loop(weight):
    adaptation = pdm.Adaptation(200, 4)
    cells = pdm.Population(
        -53, 0, 20, threshold=-50, reset=-70, white=6, slope=1.5, peak=-40, adaptation=adaptation
    )
    return pdm.Network({"E": cells}, [pdm.Synapses("E", "E", 1000, weight, delay=2, delay_sd=1)])


def rhythm(time, rate):
    """Its frequency (Hz), from the times at which the count of spikes falls furthest behind its mean."""
    behind = np.cumsum(rate - rate.mean())
    rises = np.flatnonzero((behind[:-1] < behind.mean()) & (behind[1:] >= behind.mean()))
    return 1000 / np.diff(time[rises]).mean()


def test_an_excitatory_loop_with_adaptation_starts_a_slow_rhythm():
    below, above = (pdm.steady_states(excitatory_loop(weight)).squeeze() for weight in (0.027, 0.03))
    assert below.growth_rate < 0 < above.growth_rate
    course = pdm.evolve(excitatory_loop(0.03), 700, rtol=1e-2).squeeze().sel(time=slice(100, None))
    departure = course.rate.values - above.mean_rate.item()
    crossings = course.time.values[1:][departure[1:] * departure[:-1] < 0]
    assert 1000 / (crossings[2] - crossings[0]) == pytest.approx(above.frequency.item(), rel=0.03)


@pytest.mark.filterwarnings("ignore::pdm.AccuracyWarning", "ignore::pdm.ApproximationWarning")
def test_spikes_have_the_same_slow_rhythm():
    network = excitatory_loop(0.032)
    course = pdm.evolve(network, 2000, rtol=3e-2).squeeze().sel(time=slice(600, None))
    spikes = spiking.simulate(network, 3000, seed=0, spikes=True).spike_time
    counts, edges = np.histogram(spikes, np.arange(0, 3000, 5))
    assert rhythm(edges, counts) == pytest.approx(rhythm(course.time.values, course.rate.values), rel=0.1)


@pytest.mark.filterwarnings("ignore::pdm.AccuracyWarning")
def test_a_bursting_cell_in_time_claims_no_more_than_its_nodes_can_give():
    adaptation = pdm.Adaptation(39.5, 0.396, 0.43, 0)
    cell = pdm.Population(
        1.15, 0.237, 7.15, 10.6, tau_ref=0.11, reset=1.042, slope=0.0474, peak=1.258, adaptation=adaptation
    )
    held = pdm.evolve(replace(cell, drive=pdm.Samples([0], [1.15])), 20, rtol=7e-4, atol=1e-4)
    steady = pdm.solve(cell, rtol=3e-3)
    assert abs(held.mean_rate - steady.mean_rate) <= held.mean_rate_error + steady.mean_rate_error
