"""Cells with little or no noise under a periodic drive, which locks their firing."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdm
import spiking
from pdm import Population, Sinusoid
from pdm.density.accuracy import budget

# No grid resolves the volleys in rate(t). The means must still meet their tolerance.
pytestmark = pytest.mark.filterwarnings(r"ignore:rate\(t\) misses")


def spike_times(population, count):
    """From an adaptive integrator."""

    def crossing(_, v):
        return v[0] - 1

    def slope(time, v):
        return (population.drive(time) - v) / population.tau_m

    crossing.terminal, times = True, [0.0]
    for _ in range(count):
        span, step = (times[-1] + population.tau_ref, 1e6), population.drive.period / 30
        times.append(solve_ivp(slope, span, [0], events=crossing, max_step=step, rtol=1e-9).t[-1])
    return np.array(times)


@pytest.mark.parametrize(
    "population",
    [
        Population(Sinusoid(1.2, 0.4, 55), 0, tau_ref=1),
        Population(Sinusoid(1, 0.5, 300), 0),
        Population(Sinusoid(1, 0.5, 1000), 0, tau_ref=0.05),
        Population(Sinusoid(0.8, 2, 13, rectify=False), 0, tau_ref=5),
    ],
)
def test_a_noiseless_cell_locks_as_its_equation_says(population):
    # By then it has locked, and twelve intervals hold whole cycles of 1, 2, 3, 4 or 6 spikes.
    times = spike_times(population, 24)[12:]
    result = pdm.solve(population)
    allowed = result["mean_rate_error"].item()
    assert result["mean_rate"].item() == pytest.approx(12_000 / (times[-1] - times[0]), abs=allowed)


def test_a_drive_too_fast_to_lock_leaves_the_rate_of_its_mean():
    rate = pdm.solve(Population(Sinusoid(3, 0.01, 777), 0))["mean_rate"].item()
    assert rate == pytest.approx(100 / np.log(1.5), rel=1e-3)


def test_a_cell_whose_crests_stay_below_threshold_is_silent():
    assert pdm.solve(Population(Sinusoid(0.9, 0.5, 200), 0))["mean_rate"] == 0


@pytest.mark.filterwarnings("ignore:mean_rate misses")
def test_noise_too_weak_for_the_grid_is_covered_by_the_estimate(monkeypatch):
    monkeypatch.setattr(budget, "UPDATES_PER_DENSITY", 0)
    population = Population(Sinusoid(1.03, 1, 750), 1e-4, size=64)
    theory, run = pdm.solve(population), spiking.simulate(population, 5000, seed=0)
    assert (
        abs(theory["mean_rate"] - run["mean_rate"]) < theory["mean_rate_error"] + 4 * run["mean_rate_error"]
    )


@pytest.mark.parametrize("sigma", [0, 1e-3])
def test_weak_noise_in_a_loop_is_covered_by_the_estimate_and_warned_of(monkeypatch, sigma):
    monkeypatch.setattr(budget, "UPDATES_PER_DENSITY", 0)
    cells = Population(Sinusoid(1, 0.5, 300), sigma, size=64)
    network = pdm.Network({"A": cells}, [pdm.Connection("A", "A", 0.02, -0.5, delay=1)])
    with pytest.warns(pdm.AccuracyWarning, match="(mean_rate|rate.t.) misses") as caught:
        theory = pdm.solve(network)
    run = spiking.simulate(network, 4000, seed=0, dt=0.02)
    assert any("mean_rate misses" in str(each.message) for each in caught)
    assert (
        abs(theory["mean_rate"] - run["mean_rate"]) < theory["mean_rate_error"] + 4 * run["mean_rate_error"]
    )
