"""Single populations against rates that are known."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import pdm
import spiking
from tests.reference import RATES, REGIMES, population_of


def assert_rate(run, rate, uncertainty=0):
    assert abs(run.mean_rate - rate) < run.step_error * rate + uncertainty + 4 * run.mean_rate_error


def intervals(population, duration=100, **options):
    run = spiking.simulate(population, duration, seed=0, spikes=True, **options)
    return np.diff(run.spike_time.values[run.spike_cell.values == 0])


@pytest.mark.parametrize("case", RATES["populations"], ids=lambda case: str(case["rate"]))
def test_reference_rates_are_met_within_the_stated_errors(case):
    run = spiking.simulate(population_of(case, size=4096), 10_000, seed=1)
    assert abs(run.mean_rate - case["rate"]) < 0.003 * case["rate"] + 3 * run.mean_rate_error
    assert_rate(run, case["rate"], case["uncertainty"])


@pytest.mark.parametrize("case", REGIMES["populations"], ids=lambda case: str(case["rate"]))
def test_hard_regimes_are_met_within_the_stated_errors(case):
    assert_rate(
        spiking.simulate(population_of(case, size=1024), 2000, seed=2), case["rate"], case["uncertainty"]
    )


@pytest.mark.parametrize("treatment", ["evolves", "held"])
def test_the_refractory_period_need_not_be_whole_steps(treatment):
    # A step of 0.2 ms divides the 0.5 ms into two and a half.
    case = next(case for case in RATES["populations"] if case["noise_in_refractory"] == treatment)
    run = spiking.simulate(population_of(case, size=4096), 20_000, seed=3, dt=0.2)
    assert_rate(run, case["rate"], case["uncertainty"])


@pytest.mark.parametrize(
    ("drive", "tau_ref"), [(2, 0.25), (2, 0), (2, 0.03), (2, 300), (50, 1), (500, 0.01), (1 + 1e-9, 0)]
)
def test_noiseless_intervals_are_exact(drive, tau_ref):
    exact = tau_ref + 10 * math.log(drive / (drive - 1))
    found = intervals(pdm.Population(drive, sigma=0, tau_ref=tau_ref, size=1), 10 * exact)
    assert found.size >= 8
    np.testing.assert_allclose(found, exact, rtol=1e-5)


def test_strong_input_gives_the_noiseless_rate():
    run = spiking.simulate(pdm.Population(50, tau_ref=1, size=256), 500, seed=0)
    assert run.mean_rate == pytest.approx(831.9, abs=0.05 + 4 * run.mean_rate_error.item())


@pytest.mark.parametrize(("drive", "sigma"), [(-5, 0.1), (0.99, 0), (1, 0)])
def test_cells_that_cannot_reach_threshold_are_silent(drive, sigma):
    run = spiking.simulate(pdm.Population(drive, sigma, size=100), 2000, seed=0)
    assert (run.mean_rate, run.mean_rate_error) == (0, 0)


@pytest.mark.parametrize(("unit", "rest"), [(10, -65), (1e-2, -0.065), (1e40, 0), (1, 1e6)])
def test_the_unit_of_voltage_changes_nothing(unit, rest):
    def mean_rate(unit, rest):
        cells = pdm.Population(
            rest + 0.35 * unit, unit, threshold=rest + unit, reset=rest, tau_ref=0.5, size=256
        )
        network = pdm.Network({"A": cells}, [pdm.Connection("A", "A", 1, rest - 0.5 * unit, in_degree=10)])
        return spiking.simulate(network, 1000, seed=0).mean_rate.item()

    assert mean_rate(unit, rest) == pytest.approx(mean_rate(1, 0), rel=1e-3)  # a spike in a thousand


def test_spike_times_converge_at_second_order():
    drive = pdm.Sinusoid(1.2, 0.8, 25)

    def reaches_threshold(time, v):
        return v[0] - 1

    reaches_threshold.terminal = True

    def error(dt):
        cell = pdm.Population(drive, sigma=0, tau_ref=0.37, size=1)
        times = spiking.simulate(cell, 400, seed=0, dt=dt, spikes=True).spike_time.values
        exact = [
            solve_ivp(
                lambda time, v: (drive(time) - v) / 10,
                (start, start + 100),
                [0],
                events=reaches_threshold,
                rtol=1e-10,
                atol=1e-12,
            ).t_events[0][0]
            for start in times[:-1] + 0.37
        ]
        return np.sqrt(np.mean((times[1:] - exact) ** 2))

    steps = np.array([0.47, 0.31, 0.19, 0.13, 0.083, 0.053, 0.031])
    order = np.polyfit(np.log(steps), np.log([error(dt) for dt in steps]), 1)[0]
    assert order == pytest.approx(2, abs=0.25)


def test_drive_gain_scales_each_cells_drive():
    gain = np.array([0.5, 0.9, 0.6])
    cells = pdm.Population(-50, sigma=0, threshold=-55, reset=-65, size=3, drive_gain=gain)
    run = spiking.simulate(cells, 100, seed=0, spikes=True)
    found = [np.diff(run.spike_time[run.spike_cell == cell]).mean() for cell in range(3)]
    np.testing.assert_allclose(found, 10 * np.log((65 - 50 * gain) / (55 - 50 * gain)), rtol=1e-5)


def test_a_step_response_follows_the_reference():
    case = REGIMES["step"]
    drive = pdm.Samples([0, 1e-9], [case["before"], case["after"]], between="hold")
    run = spiking.simulate(
        pdm.Population(drive, case["sigma"], tau_ref=case["tau_ref"], size=50_000), 60, seed=0
    )
    expected = CubicSpline(case["time"], case["rate"]).antiderivative()
    z = (run.rate[1:] - np.diff(expected(np.arange(1, 61)))) / run.rate_error[1:]
    assert run.kind == "transient"
    assert np.abs(z).max() < 4


def test_runaway_firing_is_refused():
    network = pdm.Network({"A": pdm.Population(2, size=50)}, [pdm.Connection("A", "A", 20, 6.5)])
    with pytest.raises(ValueError, match=r'population "A" fires faster than 160,000 Hz.*raise tau_ref'):
        spiking.simulate(network, 100, seed=0)


def test_overflow_is_refused_rather_than_silent():
    populations = {"A": pdm.Population(2, size=5), "B": pdm.Population(size=5)}
    with pytest.raises(ValueError, match="overflowed"):
        spiking.simulate(pdm.Network(populations, [pdm.Connection("A", "B", 1e30, -1)]), 100, seed=0)
