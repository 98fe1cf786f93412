"""Intervals, spectra and responses, and whether their standard errors are honest."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdm
import spiking
from tests.reference import SPIKES, WHITE, white_population_of

WHITE_CASES = pytest.mark.parametrize("case", WHITE["populations"][:2], ids=lambda case: str(case["rate"]))


def assert_within(run, name, expected, uncertainty=0):
    error = np.hypot(run[f"{name}_error"], uncertainty)
    np.testing.assert_array_less(np.abs(run[name] - expected), 4 * error + run.step_error * np.abs(expected))


def dead_time_cells(size, rate=20):
    """Cells whose intervals are 30 ms plus an exponential time."""
    populations = {"cell": pdm.Population(0, 0, tau_ref=30, size=size), "X": pdm.Poisson(rate)}
    return pdm.Network(populations, [pdm.Synapses("X", "cell", 1, 2)])


@WHITE_CASES
def test_cv_and_spectrum_under_white_noise_are_those_of_renewal_theory(case):
    cells = replace(white_population_of(case), size=512)
    run = spiking.simulate(cells, 8000, seed=0, dt=0.25, frequency=case["frequency"])
    assert_within(run, "cv", case["cv"])
    assert_within(run, "serial_correlation", 0)
    assert_within(run, "power", np.array(case["spectrum"]))


@WHITE_CASES
def test_gain_and_phase_are_those_of_linear_response(case):
    drive = pdm.Sinusoid(case["drive"], 0.1 * case["rate"] / case["gain"][3], case["frequency"][3])
    run = spiking.simulate(replace(white_population_of(case), drive=drive, size=4096), 3000, seed=0)
    # A modulation of 10% is linear to 1%.
    assert_within(run, "gain", case["gain"][3], 0.01 * case["gain"][3] / 4)
    assert_within(run, "phase", case["phase"][3], 0.01 / 4)
    assert run.gain_error < 0.05 * run.gain


def test_a_modulated_poisson_source_passes_through_a_delay_as_a_lag():
    populations = {"cell": pdm.Population(0, 0), "X": pdm.Poisson(pdm.Sinusoid(50, 40, 25))}
    network = pdm.Network(populations, [pdm.Synapses("X", "cell", 3, 2, delay=4.44)])
    run = spiking.simulate(network, 1000, seed=0)
    assert_within(run.sel(population="cell"), "gain", 3)
    assert_within(run.sel(population="cell"), "phase", -2 * np.pi * 0.025 * 4.44)
    np.testing.assert_allclose(run.rate.loc["X"], 50 + 40 * np.sin(2 * np.pi * run.time / 40), atol=0.05)


@pytest.mark.parametrize("case", SPIKES["intervals"], ids=lambda case: str(case["cv"]))
def test_intervals_under_coloured_noise_match_the_reference(case):
    options = {key: case[key] for key in ("drive", "sigma", "tau_noise", "tau_ref") if key in case}
    run = spiking.simulate(
        pdm.Population(size=1024, **options), 10_000, seed=0, intervals=[0, case["median"]]
    )
    for name in "cv", "serial_correlation":
        assert_within(run, name, case[name], case[f"{name}_uncertainty"])
    half = 0.5 / case["median"]
    assert_within(run, "interval_density", half, half * case["median_uncertainty"] / case["median"])


def test_a_short_recording_does_not_favour_short_intervals():
    edges = np.arange(30, 231, 25)
    run = spiking.simulate(dead_time_cells(20_000), 800, seed=0, dt=1, intervals=edges).sel(population="cell")
    assert_within(run, "cv", 50 / 80)
    assert_within(run, "interval_density", np.diff(stats.expon(30, 50).cdf(edges)) / 25)


def test_cells_that_differ_in_rate_do_not_seem_irregular():
    run = spiking.simulate(pdm.Population(2, 0), 500, {"theta": [0.5, 1, 1.5], "q": [1, 1, 1]}, seed=0)
    assert run.cv < 1e-5


def test_silent_cells_have_no_cv():
    assert np.isnan(spiking.simulate(pdm.Population(0, 0, size=10), 100, seed=0).cv)


@pytest.mark.parametrize("size", [2, 100], ids=["batches", "sets of cells"])
def test_errors_match_the_scatter_between_seeds(size):
    options = {"dt": 1, "intervals": [30, 80], "frequency": [12]}
    runs = [
        spiking.simulate(dead_time_cells(size), 60_000 / np.sqrt(size), seed=seed, **options).sel(
            population="cell"
        )
        for seed in range(40)
    ]
    low, high = np.sqrt(39 / stats.chi2.ppf([0.9995, 0.0005], 39))
    for name in "cv", "serial_correlation", "interval_density", "power":
        values, errors = (np.array([run[key].item() for run in runs]) for key in (name, f"{name}_error"))
        assert low < np.sqrt(np.mean(errors**2)) / values.std(ddof=1) < high
