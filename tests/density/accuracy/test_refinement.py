"""The order of the scheme, and the honesty of its error estimate."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pytest

import pdm
import spiking
from pdm import Population, Samples, Sinusoid
from pdm.density.accuracy import budget
from pdm.density.inputs.level import GRID_RATIO, Level
from tests import random_models
from tests.density.raw_solves import raw_rates
from tests.reference import RATES, REGIMES, population_of

# The drift at threshold is upward at every likely η.
WITHOUT_CORNER = Population(Sinusoid(2.5, 0.8, 100), 0.3)


@pytest.mark.parametrize(
    "population", [Population(0.35, tau_ref=0.5), Population(Sinusoid(0.7, 0.3, 20)), WITHOUT_CORNER]
)
def test_the_order_in_time_is_at_least_two_with_or_without_a_corner(population):
    halvings = np.arange(-2, 1)
    *rates, truth = raw_rates(population, [Level(int(time), 3) for time in (*halvings, 3)])
    # Without the corner's corrections it is 3/2 or less, and a quarter still tells the two apart.
    assert -np.polyfit(halvings, np.log2(np.abs(np.array(rates) - truth)), 1)[0] > 1.75


def test_the_order_in_voltage_is_five_away_from_a_corner():
    refinements = np.arange(2, 6)  # coarser grids do not resolve the volleys far from the threshold
    *rates, truth = raw_rates(WITHOUT_CORNER, [Level(0, int(v_grid)) for v_grid in (*refinements, 9)])
    slope = np.polyfit(refinements * np.log(GRID_RATIO), np.log(np.abs(np.array(rates) - truth)), 1)[0]
    assert -slope == pytest.approx(5, abs=1)


def test_the_error_does_not_swing_with_the_refractory_periods_share_of_a_step():
    errors = []
    for tau_ref in np.linspace(1.6, 3.2, 5):
        population = Population(0.35, tau_ref=tau_ref)
        errors.append(np.divide(*raw_rates(population, [Level(-2, 2), Level(1, 2)])) - 1)
    assert np.ptp(errors) < 0.1 * abs(np.mean(errors))


@pytest.mark.parametrize(
    ("pulse", "halvings"),
    [
        (Samples([0, 3.3137, 3.3837], [1, 58, 1], "hold", period=17), (0, 1, 2)),
        (Samples([0, 4, 4.0625, 4.125], [1, 1, 65, 1], "linear", period=16), (1, 2, 3)),
    ],
    ids=["a jump within a step", "a ramp of a few steps"],
)
def test_short_steps_agree_however_many_of_them_a_pulse_lasts(pulse, halvings):
    rates = raw_rates(Population(pulse, 0.8, tau_ref=1), [Level(time, 1) for time in halvings])
    # These steps are under half of what the default tolerance needs, so they err by under a quarter of it.
    assert np.ptp(rates) < 1e-3 / 4 * rates[-1]


@pytest.mark.filterwarnings("ignore::pdm.AccuracyWarning")
def test_the_estimate_holds_where_a_rough_stimulus_slows_the_convergence_in_voltage(monkeypatch):
    monkeypatch.setattr(budget, "UPDATES_PER_DENSITY", 4e8)  # rate(t) would spend it all
    evolve = random_models.recorded_problem(np.random.default_rng([8, 6]))
    assert random_models.error_ratios(evolve(), evolve(rtol=1e-4, atol=1e-5)).max() < 1


@pytest.mark.filterwarnings("ignore::pdm.AccuracyWarning")
@pytest.mark.parametrize("case", [33, 38, 52, 57])
def test_the_estimate_holds_where_every_step_blurs_a_sharp_volley(monkeypatch, case):
    monkeypatch.setattr(budget, "UPDATES_PER_DENSITY", 4e8)  # so that refinement ends on a coarse grid
    cell = random_models.weak_loop_problem(np.random.default_rng([12, case])).args[0].populations["A"]
    result = pdm.solve(cell, rtol=1e-2)
    spikes = spiking.simulate(replace(cell, size=256), 200 * cell.drive.period, seed=0, dt=0.05)
    allowed = result["mean_rate_error"].item() + 3 * spikes["mean_rate_error"].item()
    assert result["mean_rate"].item() == pytest.approx(spikes["mean_rate"].item(), abs=allowed)


def test_the_estimate_covers_the_true_error_in_97_of_100_random_cases():
    problems = [random_models.population_problem] * 36 + [random_models.cascade_problem] * 4
    problems += [random_models.white_problem] * 8 + [random_models.spike_noise_problem] * 4
    ratios = []
    for case, problem in enumerate(problems):
        solve = problem(np.random.default_rng([0, case]))
        ratios.extend(random_models.error_ratios(solve(), solve(rtol=1e-4, atol=1e-5)))
    ratios = [ratio for ratio in ratios if ratio > 0]
    assert np.mean(np.array(ratios) <= 1) >= 0.97
    assert max(ratios) < 3


@pytest.mark.parametrize("rtol", [1e-2, 1e-3])
@pytest.mark.parametrize("case", RATES["populations"] + REGIMES["populations"], ids=lambda case: case["rate"])
def test_the_estimate_covers_the_distance_to_an_independent_value(case, rtol):
    result = pdm.solve(population_of(case), rtol=rtol)
    # The uncertainties are about one standard error.
    allowed = result["mean_rate_error"].item() + 3 * case["uncertainty"]
    assert result["mean_rate"].item() == pytest.approx(case["rate"], abs=allowed)


@pytest.mark.parametrize("rtol", [1e-2, 1e-3])
@pytest.mark.parametrize("case", RATES["networks"], ids=lambda case: case["frequency"])
def test_the_estimate_covers_the_distance_to_independent_values_in_a_map(case, rtol):
    cells = case["pyramidal"]
    theta = np.union1d(np.linspace(0.7, 1.4, 20), [cell["theta"] for cell in cells])
    q = np.union1d(np.linspace(0.5, 1.5, 10), [cell["q"] for cell in cells])
    whole = pdm.rate_map(pdm.ell_network(case["frequency"]), theta, q, rtol=rtol)
    assert whole.attrs["cells_solved"] < theta.size * q.size / 2
    for cell in cells:
        found = whole.sel(theta=cell["theta"], q=cell["q"])
        assert abs(found["mean_rate"] - cell["rate"]) <= found["mean_rate_error"] + cell["uncertainty"]


@pytest.mark.parametrize(
    ("drive", "white", "tau_ref"),
    [(4, 0.2, 2), (1.5, 0.3, 0), (0.5, 1.1, 0.6), (8, 0.1, 0), (4, 0.3, 0), (4, 0.9, 0.5), (6, 0.5, 0)],
)
def test_the_estimate_covers_the_distance_to_siegerts_rate_when_white_noise_is_stepped(drive, white, tau_ref):
    exact, stepped = (
        pdm.solve(Population(each, 0, tau_ref=tau_ref, white=white))
        for each in (drive, Sinusoid(drive, 1e-9, 20))
    )
    assert abs(stepped["mean_rate"] - exact["mean_rate"]) <= stepped["mean_rate_error"]


def test_a_delay_under_one_step_costs_no_order_in_a_loop():
    cell = Population(Sinusoid(1.6, 0.9, 20), 1.6, tau_noise=2)
    loop = pdm.Network({"A": cell}, [pdm.Connection("A", "A", 2.4, -0.5)])
    middle, fine, truth = raw_rates(loop, [Level(time, 2) for time in (-2, -1, 2)])
    assert abs(fine - truth) < abs(middle - truth) / 3  # first order would give a half


def test_a_recorded_stimulus_needs_only_four_steps_to_a_sample():
    times = np.arange(61.0)
    population = Population(pdm.Samples(times, np.random.default_rng(0).normal(0.7, 0.05, times.size)), 0.75)
    result, truth = pdm.evolve(population, 60), pdm.evolve(population, 60, rtol=1e-4)
    assert result.attrs["dt"] == pytest.approx(0.25)
    difference = abs(result["rate"].interp(time=truth["time"]) - truth["rate"])
    assert difference.max() <= result["rate_error"].max() + truth["rate_error"].max()


def test_a_slow_machine_gives_the_same_bits(monkeypatch):
    hard = Population(Sinusoid(0.95, 0.1, 40), 0.1)
    idle, hours = pdm.solve(hard), itertools.count(step=3600.0)
    for clock in "monotonic", "perf_counter", "process_time", "time":
        monkeypatch.setattr(time, clock, lambda: next(hours))
    assert pdm.solve(hard).identical(idle)


@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-4])
def test_the_papers_network_meets_the_tolerance_asked_for(rtol):
    result, truth = (pdm.solve(pdm.ell_network(20), rtol=each, atol=0) for each in (rtol, rtol / 4))
    assert (result["mean_rate_error"] <= rtol * result["mean_rate"]).all()
    assert result["mean_rate"].values == pytest.approx(truth["mean_rate"].values, rel=rtol)


def test_a_tolerance_out_of_reach_warns_and_reports_the_error_reached(monkeypatch):
    truth = pdm.solve(Population(0.5), rtol=1e-5, atol=0)["mean_rate"].item()
    monkeypatch.setattr(budget, "UPDATES_PER_DENSITY", 0)
    with pytest.warns(pdm.AccuracyWarning, match="mean_rate misses its tolerance") as caught:
        result = pdm.solve(Population(0.5), rtol=1e-9, atol=0)
    assert caught[0].filename == __file__
    assert result.attrs["tolerance_met"] == 0
    assert result["mean_rate_error"].item() > 1e-9 * truth
    assert result["mean_rate"].item() == pytest.approx(
        truth, abs=result["mean_rate_error"].item() + 1e-5 * truth
    )
