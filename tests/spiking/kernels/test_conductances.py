"""Networks: kernels, delays, wiring, and the rates that they lead to."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import pdm
import spiking
from pdm.runtime.threads import thread_limit
from spiking.network import wiring
from spiking.network.time_scales import clock_for
from spiking.network.topology import Topology
from spiking.run import scheduler
from spiking.run.trial import Trial
from tests.reference import RATES, REGIMES

# Silent until t = 0, so that every spike is on record.
ONSET = pdm.Samples([0, 1], [0, 1.6])


def conductance(connection, spike_times, time):
    """Σ K(t − spike − delay), with the weight of one synapse left out."""
    age = np.maximum(np.subtract.outer(time, spike_times) - connection.delay, 0)
    rise, decay = connection.tau_rise, connection.tau_decay
    if rise == decay:
        return connection.alpha * (age / rise * np.exp(-age / rise)).sum(axis=-1)
    return connection.alpha * (np.exp(-age / decay) - np.exp(-age / rise)).sum(axis=-1) / (decay / rise - 1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"delay": 20.04},
        {"delay": 0.17},
        {"tau_rise": 10},
        {"tau_rise": 12, "tau_decay": 3},
        {"target": "A"},
    ],
    ids=str,
)
def test_conductance_is_the_kernel_from_each_spikes_own_time(options):
    connection = replace(pdm.Connection("A", "B", 0.7, 0.0), **options)
    populations = {"A": pdm.Population(ONSET, sigma=0, size=1), "B": pdm.Population(sigma=0, size=1)}
    # Bins of 1 ms have their centres in the middle of steps of 0.2 ms, so that nothing is interpolated.
    run = spiking.simulate(pdm.Network(populations, [connection]), 100, seed=0, dt=0.2, spikes=True)
    expected = 0.7 * conductance(connection, run.spike_time.values, run.time.values)
    # With no delay, a spike from the same step is yet to be felt.
    felt = ~np.isin(run.time.values // 0.2, run.spike_time.values // 0.2)
    assert run.spike_time.size > 5
    np.testing.assert_allclose(run.conductance[0, felt], expected[felt], rtol=1e-5, atol=1e-12)


def test_a_wired_cell_fires_when_its_own_sources_make_it():
    connected = np.zeros((600, 4), bool)
    connected[599, [0, 3]] = True
    connection = pdm.Connection("A", "B", 1.5, 6.5, delay=3.33, in_degree=3, connected=connected)
    populations = {
        "A": pdm.Population(ONSET, sigma=0, size=4, drive_gain=[1, 1.1, 1.2, 1.3]),
        "B": pdm.Population(sigma=0, size=600),
    }
    cells = {"theta": np.full(600, 1.1), "q": np.full(600, 0.8)}
    run = spiking.simulate(pdm.Network(populations, [connection]), 40, cells, seed=0, spikes=True)
    in_b = run.spike_population == "B"
    heard = run.spike_time[~in_b & run.spike_cell.isin([0, 3])].values

    def slope(time, v):
        return (-v - 0.8 * 0.5 * conductance(connection, heard, time) * (v - 6.5)) / 10

    exact = solve_ivp(slope, (0, 40), [0], events=lambda time, v: v[0] - 1.1, max_step=0.05, rtol=1e-9)
    assert set(run.spike_cell[in_b].values) == {599}
    assert run.spike_time[in_b][0] == pytest.approx(
        exact.t_events[0][0], abs=run.step**2 / connection.tau_rise
    )


@pytest.mark.parametrize(("sources", "in_degree"), [(200, 40), (50, 40), (1000, 1)])
def test_targets_draw_distinct_sources_evenly(sources, in_degree):
    drawn = wiring.distinct_sources(np.random.default_rng(0), 20_000, sources, in_degree)
    assert drawn.shape == (20_000, in_degree)
    assert (np.diff(np.sort(drawn, axis=1), axis=1) > 0).all()
    assert stats.chisquare(np.bincount(drawn.ravel(), minlength=sources)).pvalue > 1e-3


def test_every_pyramidal_cell_has_exactly_40_inputs():
    topology = Topology(pdm.ell_network())
    counts, targets = wiring.fan_out(topology, topology.projections[1], 1, range(1000), seed=0)
    assert counts.sum() == 40_000
    assert (np.bincount(targets) == 40).all()


@pytest.mark.parametrize(("frequency", "rates"), [(5, [8.38, 18.36, 24.52]), (120, [9.05, 13.95, 26.10])])
def test_the_papers_network_matches_an_independent_simulation(frequency, rates):
    run = spiking.simulate(pdm.ell_network(frequency), 40_000, pdm.sample_cells(), seed=0)
    np.testing.assert_allclose(run.mean_rate, rates, rtol=0.02)
    # ∫K is 4 ms, and the mean conductance is linear in the source's rate.
    expected = np.array([2.7, 2.3, 1.0]) * 4 * run.mean_rate.sel(population=["E", "E", "I"]).values / 1000
    np.testing.assert_allclose(run.conductance.mean("time"), expected, rtol=2e-3)


def test_the_gap_to_the_density_solution_shrinks_as_the_network_grows():
    limit = next(c["rate"] for c in RATES["networks"][1]["pyramidal"] if c["theta"] == c["q"] == 1)

    def gap(size, in_degree):
        network = pdm.ell_network(120, size=size)
        connections = [replace(c, in_degree=c.in_degree and in_degree) for c in network.connections]
        run = spiking.simulate(replace(network, connections=connections), 10_000, seed=0).sel(population="P")
        return run.mean_rate.item() - limit, run.mean_rate_error.item()

    (small, small_error), (large, large_error) = gap(200, 5), gap(2000, 200)
    assert small - 3 * small_error > 4 * (abs(large) + large_error)


def test_a_recurrent_network_settles_at_the_reference_rate():
    case = REGIMES["recurrent"]
    cells = pdm.Population(case["drive"], case["sigma"], tau_ref=case["tau_ref"], size=4000)
    loops = [
        pdm.Connection("A", "A", case["excitation"], 6.5),
        pdm.Connection("A", "A", case["inhibition"], -0.5),
    ]
    run = spiking.simulate(pdm.Network({"A": cells}, loops), 8000, seed=0)
    assert abs(run.mean_rate - case["rate"]) < 4 * run.mean_rate_error + run.step_error * case["rate"]


@pytest.mark.parametrize("delay", [0, 2.53])
def test_a_loop_split_into_partitions_fires_as_it_does_in_one(monkeypatch, delay):
    populations = {name: pdm.Population(0.8, size=600) for name in "AB"}
    loop = [
        pdm.Connection("A", "B", 0.3, 6.5, delay=delay, in_degree=50),
        pdm.Connection("B", "A", 0.5, -0.5, delay=2 * delay),
    ]
    topology = Topology(pdm.Network(populations, loop))
    trial = Trial(topology, replace(clock_for(topology, 200, 0.4), warm_up=0), None, seed=0)

    def run():
        chunks = list(scheduler.run_trial(trial))
        return np.concatenate([c.spikes for c in chunks]), np.hstack([c.means for c in chunks])

    assert len(scheduler.Component(trial, ["A", "B"]).partitions) == 1
    spikes, conductance = run()
    monkeypatch.setattr(scheduler, "THREAD_WORK", 1)
    assert len(scheduler.Component(trial, ["A", "B"]).partitions) == 4
    with thread_limit(1):
        split_spikes, split_conductance = run()
    assert spikes.size > 1000
    np.testing.assert_array_equal(split_spikes, spikes)
    np.testing.assert_allclose(split_conductance, conductance, rtol=1e-12, atol=1e-20)
