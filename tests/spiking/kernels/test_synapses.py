"""`Synapses` and Poisson sources: pulses, wiring, spread, and the field's standard networks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import pdm
import spiking
from spiking.network import wiring
from spiking.network.topology import Topology
from tests.reference import PUBLISHED

ONSET = pdm.Samples([0], [1.6], before=0)


def pulse(synapses, age):
    """One spike's current or conductance, from its definition: it peaks at the weight."""

    def shape(age):
        if synapses.tau_rise == synapses.tau:
            return age * np.exp(-age / synapses.tau)
        rising = np.exp(-age / synapses.tau_rise) if synapses.tau_rise else 0
        return np.abs(np.exp(-age / synapses.tau) - rising)

    return synapses.weight * (age > 0) * shape(np.abs(age)) / shape(np.linspace(0, 20, 20_001)).max()


@pytest.mark.parametrize(
    "options",
    [
        {"tau": 5},
        {"tau": 5, "delay": 1.234},
        {"tau": 5, "tau_rise": 1},
        {"tau": 1, "tau_rise": 5},
        {"tau": 3, "tau_rise": 3},
        {"tau": 5, "tau_rise": 0.001},
        {"tau": 5, "reversal": 2.5},
        {"tau": 5, "tau_rise": 2, "reversal": 2.5},
    ],
    ids=str,
)
def test_a_cell_fires_when_its_pulses_times_q_take_it_to_threshold(options):
    synapses = pdm.Synapses("A", "B", 2, 1.6, **options)
    populations = {"A": pdm.Population(ONSET, 0, size=1), "B": pdm.Population(0, 0, threshold=2, reset=-1)}
    cells = {"theta": [1.2], "q": [0.8]}
    run = spiking.simulate(pdm.Network(populations, [synapses]), 60, cells, seed=0, spikes=True)
    sent, fired = (run.spike_time.values[run.spike_population == name] for name in "AB")
    table = np.linspace(0, 60, 60_001)
    summed = 2 * pulse(synapses, table[:, None] - sent - synapses.delay).sum(axis=1)

    def slope(time, v):
        force = 1 if synapses.reversal is None else synapses.reversal - v
        return (-v + 0.8 * np.interp(time, table, summed) * force) / 10

    exact = solve_ivp(slope, (0, 60), [0], events=lambda time, v: v[0] - 1.2, max_step=0.05, rtol=1e-7)
    assert fired[0] == pytest.approx(exact.t_events[0][0], abs=run.step**2)
    mean = run["synaptic_drive" if synapses.reversal is None else "conductance"][0]
    assert mean.mean() == pytest.approx(summed.mean(), rel=0.02)  # sampled once in each millisecond


def drawn(synapses, sources=400, cells=range(2000)):
    """Each synapse's source, target, weight and delay."""
    network = pdm.Network({"A": pdm.Population(size=sources), "B": pdm.Population(size=2000)}, [synapses])
    draw = wiring.Draw.begin(Topology(network), synapses, 0, cells, seed=0)
    targets, (weights, delays) = np.empty(draw.count, np.uint32), np.empty((2, draw.count), np.float32)
    offsets = draw.finish(targets, weights, delays, step=1)
    return np.repeat(np.arange(sources), np.diff(offsets)), targets + cells.start, weights, delays


def test_fixed_wiring_rounds_the_in_degree_at_random_and_repeats_no_source():
    sources, targets, *_ = drawn(pdm.Synapses("A", "B", 150.3, 1))
    in_degrees = np.bincount(targets)
    assert set(in_degrees) == {150, 151}
    assert stats.binomtest(np.count_nonzero(in_degrees == 151), 2000, 0.3).pvalue > 1e-3
    assert np.unique(sources * 2000 + targets).size == sources.size
    assert np.bincount(sources).std() == pytest.approx(
        stats.binom.std(2000, 150.3 / 400), rel=4 / np.sqrt(800)
    )


def test_an_in_degree_above_the_sources_size_takes_them_all_in_turn():
    sources, targets, *_ = drawn(pdm.Synapses("A", "B", 25, 1), sources=10)
    assert set(np.bincount(sources * 2000 + targets)) == {2, 3}


def test_random_wiring_gives_binomial_in_degrees():
    in_degrees = np.bincount(drawn(pdm.Synapses("A", "B", 200, 1, wiring="random"))[1])
    assert abs(in_degrees.mean() - 200) < 4 * 10 / np.sqrt(2000)
    assert in_degrees.std() == pytest.approx(10, rel=4 / np.sqrt(4000))


def test_multapses_draw_each_source_afresh():
    sources, targets, *_ = drawn(pdm.Synapses("A", "B", 200, 1, wiring="random", multapses=True))
    assert np.bincount(targets).var() == pytest.approx(200, rel=4 * np.sqrt(2 / 2000))
    of_pairs = np.bincount(sources * 2000 + targets, minlength=800_000)
    assert stats.binomtest(np.count_nonzero(of_pairs > 1), 800_000, stats.poisson.sf(1, 0.5)).pvalue > 1e-3


def test_weights_and_delays_are_normal_and_cut_at_zero():
    _, _, weights, delays = drawn(pdm.Synapses("A", "B", 20, -2, weight_sd=2, delay=1, delay_sd=2))
    assert stats.kstest(weights, stats.truncnorm(-1, np.inf, 1, 1).cdf).pvalue > 1e-3
    assert stats.kstest(delays, stats.truncnorm(-0.5, np.inf, 1, 2).cdf).pvalue > 1e-3


def test_a_cells_synapses_do_not_depend_on_the_cells_drawn_with_it():
    synapses = pdm.Synapses("A", "B", 20, 1, weight_sd=0.1, delay_sd=1, wiring="random")
    whole, part = drawn(synapses), drawn(synapses, cells=range(512, 1024))
    for everything, own in zip(whole, part, strict=True):
        np.testing.assert_array_equal(everything[(whole[1] >= 512) & (whole[1] < 1024)], own)


def repeaters(rate, size=2000, **options):
    """Cells that fire at every spike of their Poisson inputs."""
    populations = {"cell": pdm.Population(0, 0, size=size), "X": pdm.Poisson(rate)}
    return pdm.Network(populations, [pdm.Synapses("X", "cell", **{"in_degree": 1, "weight": 9} | options)])


def test_every_synapse_of_a_poisson_source_has_a_train_of_its_own():
    run = spiking.simulate(repeaters(50, size=300, in_degree=2), 2000, seed=0, spikes=True)
    counts, *_ = np.histogram2d(run.spike_cell, run.spike_time, [300, 200], [[0, 300], [0, 2000]])
    assert abs(counts.mean() - 1) < 4 / np.sqrt(counts.size)
    assert abs(counts.var() - 1) < 4 * np.sqrt(3 / counts.size)
    assert counts.sum(axis=0).var() == pytest.approx(300, rel=4 * np.sqrt(2 / 200))
    assert stats.kstest(run.spike_time / run.step % 1, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("delay", [0, 3.21])
def test_a_pulse_of_a_poisson_rate_keeps_its_place_within_a_step(delay):
    rate = pdm.Samples([0, 5.02, 5.03], [0, 1e5, 0], "hold")
    times = spiking.simulate(repeaters(rate, delay=delay), 10, seed=0, spikes=True).spike_time
    assert abs(times.size - 2000) < 4 * np.sqrt(2000)
    assert stats.kstest(times, stats.uniform(5.02 + delay, 0.01).cdf).pvalue > 1e-3


@pytest.mark.parametrize("source", ["Poisson", "cell"])
def test_a_volley_is_spread_by_the_law_of_the_delays(source):
    network = repeaters(pdm.Samples([0, 5, 5.001], [0, 1e6, 0], "hold"), delay=1, delay_sd=2)
    if source == "cell":  # which fires once, at t = 5
        once = pdm.Population(pdm.Samples([0, 5], [0, 1e4], "hold"), 0, tau_ref=30, size=1)
        network = replace(network, populations=network.populations | {"X": once})
    run = spiking.simulate(network, 20, seed=0, spikes=True)
    own = run.spike_population == "cell"
    _, first = np.unique(run.spike_cell[own], return_index=True)
    assert first.size > 1000
    assert stats.kstest(run.spike_time[own][first], stats.truncnorm(-0.5, np.inf, 6, 2).cdf).pvalue > 1e-3


def test_a_synapse_of_a_poisson_source_keeps_its_weight():
    # A cell repeats every spike if its one weight reaches θ, and otherwise needs two within 0.3 ms or so.
    network = repeaters(40, weight=1, weight_sd=0.1)
    network = replace(
        network, populations=network.populations | {"cell": pdm.Population(0, 0, 0.3, size=500)}
    )
    run = spiking.simulate(network, 1000, seed=0, spikes=True)
    counts = np.bincount(run.spike_cell, minlength=500)
    assert np.count_nonzero((counts > 10) & (counts < 20)) < 5
    assert stats.binomtest(np.count_nonzero(counts >= 20), 500).pvalue > 1e-3


@pytest.mark.parametrize(
    ("synapses", "name", "each"),
    [
        (pdm.Synapses("X", "cell", 10.5, -0.2), "synaptic_drive", -0.2 * 10),
        (pdm.Synapses("X", "cell", 10.5, 0.2, tau=3, weight_sd=0.02), "synaptic_drive", 0.2 * 3),
        (pdm.Synapses("X", "cell", 10.5, 0.2, tau=3, tau_rise=3, reversal=0), "conductance", 0.2 * 3 * np.e),
        (pdm.Connection("X", "cell", 2.1, 0, in_degree=10), "conductance", 0.2 * 4),
    ],
    ids=["jumps", "currents", "conductances", "Connection"],
)
def test_the_mean_input_is_the_area_of_the_pulses_that_arrive(synapses, name, each):
    network = pdm.Network({"cell": pdm.Population(0, 0), "X": pdm.Poisson(100)}, [synapses])
    run = spiking.simulate(network, 1000, seed=0)
    # Rounding the in-degree gives the mean over 1000 cells an SD of 0.15%, and the spikes add 0.1%.
    assert run[name].item() == pytest.approx(10.5 * 0.1 * each, rel=0.008)
    assert name == "conductance" or run.conductance.item() == 0


def test_a_loop_with_no_delay_loses_none_of_its_pulses():
    network = pdm.Network({"A": pdm.Population(2, 0, size=50)}, [pdm.Synapses("A", "A", 50, -0.01, tau=1)])
    run = spiking.simulate(network, 4000, seed=0)
    assert run.synaptic_drive.item() == pytest.approx(-0.5 * run.mean_rate.item() / 1000, rel=2e-3)


def test_the_quick_step_for_currents_fires_as_the_general_one_does():
    def spike_times(**options):
        cells = pdm.Population(0.9, 0, tau_ref=1.23, size=300, **options)
        synapses = [pdm.Synapses("X", "A", 50, 0.3, tau=2), pdm.Synapses("X", "A", 10, -0.2, tau=7)]
        run = spiking.simulate(
            pdm.Network({"A": cells, "X": pdm.Poisson(20)}, synapses), 200, seed=0, spikes=True
        )
        return run.spike_time.values[np.lexsort((run.spike_time, run.spike_cell))]

    quick, general = spike_times(), spike_times(drive_gain=np.ones(300))
    assert quick.size == general.size > 1000
    assert np.quantile(np.abs(quick - general), 0.99) < 1e-3


def test_cuba_fires_as_in_brian2():
    brian2 = PUBLISHED["cuba"]["brian2"]
    fixed = spiking.simulate(pdm.cuba_network("fixed"), 10_000, seed=0).sel(population="E")
    assert abs(fixed.mean_rate - np.mean(brian2["fixed"]["rate"])) < 4 * fixed.mean_rate_error
    runs = [spiking.simulate(pdm.cuba_network(), 5000, seed=seed).sel(population="E") for seed in range(5)]
    for ours, theirs in ("mean_rate", "rate"), ("rate_sd", "rate_sd"):
        assert stats.ttest_ind([run[ours].item() for run in runs], brian2["random"][theirs]).pvalue > 1e-3


def test_brunels_network_fires_as_in_his_simulation():
    case = PUBLISHED["brunel"]["simulated_in_the_paper"][2]
    run = spiking.simulate(pdm.brunel_network(case["g"], case["eta"]), 1500, seed=0)
    np.testing.assert_allclose(run.mean_rate.loc[["E", "I"]], case["rate"], rtol=0.1)
