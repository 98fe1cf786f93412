"""Rates without bias, and standard errors that match the scatter between seeds."""

import math

import numpy as np
import pytest
from scipy import stats

import pdm
import spiking
from tests.reference import RATES

SEEDS = 40


def error_over_scatter(runs, name):
    values, errors = (np.array([run[key].values for run in runs]) for key in (name, f"{name}_error"))
    return np.sqrt(np.mean(errors**2) / values.var(axis=0, ddof=1).mean())


def assert_honest(runs, name):
    """The scatter of so many seeds is itself uncertain, by the χ² law."""
    low, high = np.sqrt((len(runs) - 1) / stats.chi2.ppf([0.999, 0.001], len(runs) - 1))
    assert low < error_over_scatter(runs, name) < high


def shared_input(drive):
    populations = {"A": pdm.Population(drive, size=10), "B": pdm.Population(sigma=0.5)}
    return pdm.Network(populations, [pdm.Connection("A", "B", 2.7, 6.5)])


@pytest.mark.parametrize(
    ("drive", "duration"),
    [(0.5, 3000), (0.5, 50), (pdm.Sinusoid(0.5, 0.3, 20), 3020), (pdm.Samples([0, 30], [0.4, 1]), 60)],
    ids=["steady", "too short for batches", "periodic", "transient"],
)
def test_errors_stay_honest_when_cells_share_input(drive, duration):
    cells = {"theta": np.linspace(0.8, 1.2, 200), "q": np.ones(200)}
    runs = [
        spiking.simulate(shared_input(drive), duration, cells, seed=seed, dt=0.5).sel(population="B")
        for seed in range(SEEDS)
    ]
    for name in {"mean_rate", "cell_rate", "rate"} & set(runs[0]):
        assert_honest(runs, name)
    as_if_independent = np.sqrt((runs[0].cell_rate_error ** 2).sum()) / 200
    assert runs[0].mean_rate_error > 3 * as_if_independent


@pytest.mark.parametrize(
    "population",
    [pdm.Population(0.9, 0.5, tau_noise=100, size=250), pdm.Population(pdm.Sinusoid(0.8, 0.5, 10), size=250)],
    ids=["slow noise", "periodic"],
)
def test_errors_of_independent_cells_are_honest_in_a_short_run(population):
    runs = [spiking.simulate(population, 150, seed=seed, dt=0.5) for seed in range(SEEDS)]
    for name in {"mean_rate", "rate"} & set(runs[0]):
        assert_honest(runs, name)


def test_a_broken_last_cycle_does_not_bias_the_rates():
    case = RATES["networks"][0]["E"]
    granule = pdm.Population(pdm.Sinusoid(0.35, 0.35, 5), tau_ref=0.5, size=20_000)
    run = spiking.simulate(granule, 300, seed=0, spikes=True)
    assert abs(run.mean_rate - case["rate"]) < 4 * run.mean_rate_error
    assert run.mean_rate == pytest.approx(run.rate.mean())
    assert run.spike_time.size / 20_000 / 0.3 > 1.2 * case["rate"]  # what plain counting would give


def test_bin_centres_line_up_with_the_solvers_cycle_at_120_hz():
    cycle = np.array(RATES["networks"][1]["cycle"]["E"])
    granule = pdm.Population(pdm.Sinusoid(0.4, 0.55, 120), tau_ref=0.5, size=4096)
    run = spiking.simulate(granule, 10_000, seed=0)
    turn = np.exp(2j * np.pi * 0.12 * run.time.values)
    lead = np.angle((run.rate.values @ turn) / (cycle @ np.exp(2j * np.pi * np.arange(40) / 40)))
    error = np.sqrt((run.rate_error.values**2).sum()) / abs(run.rate.values @ turn)
    assert abs(lead) < 4 * error < 2 * np.pi * 0.12 * run.step / 4  # far less than half a step


@pytest.mark.parametrize(("drive", "tau_ref"), [(2, 0.25), (1.02, 0), (2, 100)])
def test_noiseless_cells_do_not_start_in_step(drive, tau_ref):
    exact = 1000 / (tau_ref + 10 * math.log(drive / (drive - 1)))
    cells = pdm.Population(drive, sigma=0, tau_ref=tau_ref, size=10_000)
    run = spiking.simulate(cells, 300 / exact, seed=0, dt=0.5)
    assert abs(run.mean_rate - exact) < 4 * run.mean_rate_error


@pytest.mark.parametrize("options", [{"delay": 900}, {"tau_decay": 300}], ids=str)
def test_the_warm_up_outlasts_delays_and_slow_synapses(options):
    populations = {"A": pdm.Population(2, sigma=0, size=2000), "B": pdm.Population(size=1)}
    run = spiking.simulate(
        pdm.Network(populations, [pdm.Connection("A", "B", 1, 0, **options)]), 5, seed=0, dt=0.5
    )
    assert run.conductance.item() == pytest.approx(4 / (10 * math.log(2)), rel=1 / math.sqrt(2000))


def test_the_duration_is_honoured_as_given():
    run = spiking.simulate(pdm.Population(50, tau_ref=1, size=500), 1000.05, seed=0, spikes=True)
    assert 0 <= run.spike_time.min() < 0.01
    assert 1000.04 < run.spike_time.max() < 1000.05
    assert run.mean_rate == pytest.approx(run.spike_time.size / 500 / 1.00005, rel=1e-9)


def test_drives_of_two_frequencies_are_folded_on_their_common_period():
    populations = {f"{f} Hz": pdm.Population(pdm.Sinusoid(1, 0.5, f), size=500) for f in (20, 30)}
    run = spiking.simulate(pdm.Network(populations), 1000, seed=0)
    assert run.time[0] + run.time[-1] == pytest.approx(100)
    assert list(1 + np.abs(np.fft.rfft(run.rate.values))[:, 1:].argmax(axis=1)) == [2, 3]


def test_part_of_a_period_is_simulated_with_a_warning():
    with pytest.warns(UserWarning, match="simulate 200 ms or more"):
        run = spiking.simulate(pdm.Population(pdm.Sinusoid(0.35, 0.35, 5), size=100), 50, seed=0)
    assert run.kind == "part of a period"
    assert run.time[0] + run.time[-1] == pytest.approx(50)
