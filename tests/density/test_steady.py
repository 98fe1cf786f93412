"""Steady and periodic rates, against values that are known without the solver."""

import math

import numpy as np
import pytest

import pdm
from pdm import Connection, Network, Population, Samples, Sinusoid
from pdm.density.accuracy.network_rates import network_rates
from pdm.theory.white_noise import white_noise_rate
from tests.density.raw_solves import stepping_solver
from tests.reference import RATES, REGIMES, population_of


def rate_of(*arguments, **parameters):
    return pdm.solve(Population(*arguments, **parameters))["mean_rate"].item()


def near(case):
    """Within 0.1% of a reference value, plus its own uncertainty."""
    return pytest.approx(case["rate"], abs=1e-3 * case["rate"] + case["uncertainty"])


@pytest.mark.parametrize("case", RATES["populations"] + REGIMES["populations"], ids=lambda case: case["rate"])
def test_a_population_fires_at_its_reference_rate(case):
    assert pdm.solve(population_of(case))["mean_rate"].item() == near(case)


@pytest.mark.parametrize(
    "case",
    [case for case in RATES["populations"] + REGIMES["populations"] if not case["frequency"]],
    ids=lambda case: case["rate"],
)
def test_so_it_does_in_time_steps_though_a_constant_drive_needs_none(case):
    (found,) = network_rates(stepping_solver(population_of(case))).populations.values()
    assert found.mean == near(case)


@pytest.mark.parametrize("case", RATES["networks"], ids=lambda case: case["frequency"])
def test_the_papers_network_fires_at_its_reference_rates(case):
    cells = {name: [cell[name] for cell in case["pyramidal"]] for name in ("theta", "q")}
    result = pdm.solve(pdm.ell_network(case["frequency"]), cells)
    assert result["mean_rate"].values[:2].tolist() == [near(case["E"]), near(case["I"])]
    assert result["cell_rate"].values.tolist() == [near(cell) for cell in case["pyramidal"]]


@pytest.mark.parametrize("case", RATES["networks"], ids=lambda case: case["frequency"])
def test_cycles_are_within_a_hundredth_of_their_peak(case):
    result, period = pdm.solve(pdm.ell_network(case["frequency"])), 1000 / case["frequency"]
    for name, cycle in case["cycle"].items():
        rate = result["rate"].sel(population=name)
        ours = np.interp(np.arange(40) * period / 40, rate["time"], rate, period=period)
        assert ours == pytest.approx(cycle, abs=0.01 * max(cycle))


@pytest.mark.parametrize(("frequency", "rate"), [(5, 4.41), (120, 4.14)])
def test_a_blocked_cell_fires_at_its_reference_rate(frequency, rate):
    result = pdm.rate_map(pdm.ell_network(frequency, blocked=True), [1], [1])
    assert result["mean_rate"].item() == near({"rate": rate, "uncertainty": 0.005})


@pytest.mark.parametrize(
    ("drive", "sigma", "tau_ref"), [(2, 0, 0.25), (1.01, 0, 0), (1.3, 0, 300), (50, 0, 1), (50, 1, 1)]
)
def test_where_noise_is_negligible_the_rate_is_that_of_a_clock(drive, sigma, tau_ref):
    expected = 1000 / (tau_ref + 10 * math.log(drive / (drive - 1)))
    assert rate_of(drive, sigma, tau_ref=tau_ref) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("drive", "sigma"), [(-5, 0.1), (0.99, 0), (-1e4, 1)])
def test_cells_that_cannot_reach_threshold_are_silent(drive, sigma):
    assert 0 <= rate_of(drive, sigma) < 1e-9


@pytest.mark.parametrize("sigma", [0, 0.01])
@pytest.mark.filterwarnings("ignore::pdm.AccuracyWarning")
def test_cells_that_fire_only_at_the_crests_of_a_fast_drive_are_not_taken_for_silent(sigma):
    population = Population(Sinusoid(0.99, 2, 500, rectify=False), sigma, tau_noise=1)
    # The mean voltage climbs until the ripple lifts it over the threshold, at one of the next crests.
    ripple = 2 / math.hypot(1, 2 * math.pi * 5)
    climb = 10 * math.log(0.99 / (0.99 + ripple - 1))
    assert 1000 / (climb + 4) < pdm.solve(population, rtol=0.1)["mean_rate"] < 1000 / (climb - 2)


def test_rate_tends_to_siegert_as_noise_whitens():
    taus = np.array([1.6, 0.4, 0.1])
    cells = [Population(0.8, 0.5 * math.sqrt(10 / tau), tau_noise=tau) for tau in taus]
    rates = np.array([pdm.solve(cell)["mean_rate"].item() for cell in cells])
    plain, corrected = (
        np.abs(rates / [white_noise_rate(cell, flag) for cell in cells] - 1) for flag in (False, True)
    )
    # The gap is of order √(τ_n/τ_m), and of order τ_n/τ_m once the first correction is made.
    assert np.log2(plain[:-1] / plain[1:]) == pytest.approx(1, abs=0.3)
    assert (corrected < taus / 10).all()


def test_millivolts_give_the_rate_of_scaled_units():
    rate = rate_of(-61.5, 10, threshold=-55, reset=-65, tau_ref=0.5)
    assert rate == pytest.approx(rate_of(0.35, 1, tau_ref=0.5), rel=1e-9)


def test_equal_membrane_and_noise_times_are_no_special_case():
    below, equal, above = (rate_of(0.7, tau_noise=tau) for tau in (9.999, 10, 10.001))
    assert equal == pytest.approx((below + above) / 2, rel=1e-3)


def test_a_sampled_wave_gives_the_rate_of_its_sinusoid():
    wave, time = Sinusoid(0.5, 0.4, 25), np.linspace(0, 40, 400, endpoint=False)
    assert rate_of(Samples(time, wave(time), period=40)) == pytest.approx(rate_of(wave), rel=2e-3)


def test_drives_of_two_frequencies_share_a_longer_period():
    drives = {"A": Sinusoid(0.5, 0.3, 20), "B": Sinusoid(0.5, 0.3, 30)}
    result = pdm.solve(Network({name: Population(drive) for name, drive in drives.items()}))
    assert result["time"].values[-1] + result["time"].values[1] == pytest.approx(100)
    assert result["mean_rate"].values == pytest.approx([rate_of(each) for each in drives.values()], rel=2e-3)


def test_strong_inhibition_acts_as_its_constant_conductance_does():
    source, target = Population(3, tau_ref=1), Population(9, sigma=4)
    network = Network({"S": source, "T": target}, [Connection("S", "T", 4, reversal=-4)])
    result = pdm.solve(network)
    leak = 1 + result["conductance"].item()
    equivalent = rate_of((9 - 4 * (leak - 1)) / leak, 4 / leak, tau_m=10 / leak)
    assert result["mean_rate"].sel(population="T") == pytest.approx(equivalent, rel=2e-3, abs=2e-3)
    assert leak > 3


@pytest.mark.parametrize(
    "drives",
    [[Samples([0, 10], [0, 1])], [Sinusoid(0.5, 0.3, 10), Sinusoid(0.5, 0.3, 10 * math.sqrt(2))]],
)
def test_drives_that_never_repeat_point_to_evolve(drives):
    with pytest.raises(pdm.NoSteadyStateError, match="evolve"):
        pdm.solve(Network({str(index): Population(drive) for index, drive in enumerate(drives)}))


@pytest.mark.parametrize(
    ("population", "message"),
    [
        (Population(Sinusoid(0.5, 0.3, 1e-6)), "time steps.*shorten"),
        (Population(Sinusoid(0.5, 0.3, 1e5)), "100000 Hz needs steps.*time constants"),
        (Population(Sinusoid(0.5, 0.3, 1e6)), "1e.06 Hz needs steps.*time constants"),
        (Population(1e12), "check the units"),
    ],
)
def test_what_cannot_be_resolved_is_refused(population, message):
    with pytest.raises(ValueError, match=message):
        pdm.solve(population)
