"""White noise and jumps: no crossing of the threshold goes unseen between two steps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdm
import spiking
from tests.reference import SPIKES, WHITE, driven_cell_of, white_population_of


def assert_rate(run, rate, uncertainty=0):
    found, error = run.mean_rate.values.flat[0], run.mean_rate_error.values.flat[0]
    assert abs(found - rate) < run.step_error * rate + 4 * np.hypot(error, uncertainty)


@pytest.mark.parametrize("dt", [0.1, 1])
@pytest.mark.parametrize("case", WHITE["populations"], ids=lambda case: str(case["rate"]))
def test_white_noise_gives_siegerts_rate_even_in_long_steps(case, dt):
    run = spiking.simulate(replace(white_population_of(case), size=2048), 3000, seed=0, dt=dt)
    assert_rate(run, case["rate"])


@pytest.mark.parametrize("case", SPIKES["populations"], ids=lambda case: case["name"])
def test_poisson_driven_cells_fire_at_the_reference_rates(case):
    run = spiking.simulate(driven_cell_of(case, size=1024), 4000, seed=0)
    assert_rate(run, case["rate"], case["uncertainty"])


def test_spikes_under_white_noise_are_timed_within_the_step():
    # With the drive at the threshold, the first passage is that of Brownian motion on another clock.
    cells = pdm.Population(1, 0, white=2, tau_ref=0.33, size=64)
    run = spiking.simulate(cells, 3000, seed=0, dt=1, spikes=True)
    intervals = np.concatenate(
        [np.diff(run.spike_time.values[run.spike_cell == cell])[:100] for cell in range(64)]
    )
    passed = 2 * stats.norm.sf(1 / np.sqrt(2**2 / 2 * np.expm1(2 * (intervals - 0.33) / 10)))
    assert stats.kstest(passed, "uniform").pvalue > 1e-3


def event_by_event(rng, inputs, cells=4000, events=6000):
    """The rate and its error of the cell of `jumped`, with no time step. Input rates are per ms."""
    rates, jumps = np.transpose(inputs)
    v, time, free, counts = np.zeros((4, cells))
    start, end = 40, 0.9 * events / rates.sum()
    for _ in range(events):
        later = time + rng.exponential(1 / rates.sum(), cells)
        v = 0.4 + (v - 0.4) * np.exp(-np.maximum(later - np.maximum(time, free), 0) / 10)
        time = later
        v += (time >= free) * jumps[np.searchsorted(np.cumsum(rates), rng.random(cells) * rates.sum())]
        fired = v >= 1
        v[fired], free[fired] = 0, time[fired] + 1.05
        counts += fired & (time > start) & (time < end)
    rate = 1000 * counts / (end - start)
    return rate.mean(), rate.std() / np.sqrt(cells)


def jumped(inputs, white=0):
    populations = {
        "cell": pdm.Population(0.4, 0, tau_ref=1.05, white=white, size=2048),
        "X": pdm.Poisson(1000),
    }
    return pdm.Network(populations, [pdm.Synapses("X", "cell", rate, jump) for rate, jump in inputs])


def test_jumps_of_both_signs_within_a_step_act_in_their_order():
    inputs = [(12, 0.06), (8, -0.09)]
    rate, error = event_by_event(np.random.default_rng(0), inputs)
    assert_rate(spiking.simulate(jumped(inputs), 1000, seed=0, dt=0.5), rate, error)


def test_white_noise_beside_jumps_gives_one_rate_at_any_step():
    model = jumped([(1, 0.1), (1, -0.1)], white=0.3)
    coarse, fine = (spiking.simulate(model, 1500, seed=0, dt=dt).isel(population=0) for dt in (1, 0.05))
    assert_rate(coarse, fine.mean_rate.item(), fine.mean_rate_error.item())


def relay(*synapses, **target):
    """One cell that fires every 10 ln 2 ms from t = 0 on, and one that hears it."""
    populations = {
        "A": pdm.Population(pdm.Samples([0], [2], before=0), 0, size=1),
        "B": pdm.Population(0, 0, size=1, **target),
    }
    run = spiking.simulate(pdm.Network(populations, synapses), 45, seed=0, spikes=True)
    return (run.spike_time.values[run.spike_population == name] for name in "AB")


@pytest.mark.parametrize("delay", [0, 0.03, 1.5, 2.77])
def test_a_jump_to_the_threshold_fires_its_cell_as_it_arrives(delay):
    sent, fired = relay(pdm.Synapses("A", "B", 1, 1, delay=delay))
    np.testing.assert_allclose(fired, sent + delay, atol=1e-6)


@pytest.mark.parametrize(("tau_ref", "every"), [(6.92, 1), (6.94, 2)])
def test_jumps_in_the_refractory_period_are_lost(tau_ref, every):
    sent, fired = relay(pdm.Synapses("A", "B", 1, 5), tau_ref=tau_ref)
    np.testing.assert_allclose(fired, sent[::every], atol=1e-6)


@pytest.mark.parametrize(("inhibition_delay", "count"), [(0.999, 0), (1, 0), (1.001, 6)])
def test_inhibition_stops_a_jump_only_if_it_comes_no_later(inhibition_delay, count):
    synapses = pdm.Synapses("A", "B", 1, 3, delay=1), pdm.Synapses("A", "B", 1, -3, delay=inhibition_delay)
    _, fired = relay(*synapses, tau_ref=1)
    assert fired.size == count
