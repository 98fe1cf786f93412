"""Adapting cells, alone and in loops."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import solve_ivp

import pdm
import spiking
from pdm.runtime.threads import thread_limit
from spiking.run import scheduler
from tests.spiking.adaptive_cells import ADAPTIVE, assert_within, network_of


def noiseless_interval(cells):
    """The last of many, by an adaptive Runge–Kutta method."""
    adaptation = cells.adaptation

    def flow(_, state, free):
        v, w = state
        upswing = cells.slope and cells.slope * np.exp(min((v - cells.threshold) / cells.slope, 20))
        pull = adaptation.coupling * (v - adaptation.rest) - w
        return free * (cells.drive - v + upswing - w) / cells.tau_m, pull / adaptation.tau

    def fires(_, state, free):
        return state[0] - (cells.peak or cells.threshold)

    fires.terminal, w, exact = True, 0, {"rtol": 1e-10, "atol": 1e-10, "method": "DOP853"}
    for _ in range(20):
        w = solve_ivp(flow, (0, cells.tau_ref), [cells.reset, w], args=(0,), **exact).y[1, -1]
        path = solve_ivp(flow, (0, 1000), [cells.reset, w], args=(1,), events=fires, **exact)
        w = path.y[1, -1] + adaptation.jump
    return cells.tau_ref + path.t[-1]


@pytest.mark.parametrize("tau_ref", [0, 2.34])
@pytest.mark.parametrize("upswing", [{}, {"slope": 0.1, "peak": 1.5}], ids=["leaky", "exponential"])
def test_noiseless_intervals_are_exact_to_second_order(upswing, tau_ref):
    adaptation = pdm.Adaptation(20, 0.4, 0.8, rest=-0.2)
    cells = pdm.Population(2.6, 0, tau_ref=tau_ref, size=1, adaptation=adaptation, **upswing)
    expected = noiseless_interval(cells)
    for dt in 0.4, 0.1:
        found = np.diff(spiking.simulate(cells, 1000, seed=0, dt=dt, spikes=True).spike_time)
        assert np.abs(found / expected - 1).max() < 4 * (dt / cells.tau_m) ** 2


def test_a_step_of_the_drive_gives_the_reference_course():
    (case,) = ADAPTIVE["steps"]
    drive = pdm.Samples([0], [case["after"]], before=case["before"])
    run = spiking.simulate(network_of(case, drive=drive, size=4096), 300, seed=0, dt=0.2, spikes=True)
    rate = np.histogram(run.spike_time, np.arange(0, 301, 10))[0] / 4096 * 100
    # Counts are no more variable than Poisson's, and the uncertainty is three standard errors or so.
    np.testing.assert_array_less(
        np.abs(rate - case["rate"]), case["rate_uncertainty"] + 3 * np.sqrt(rate / 40.96)
    )
    assert run.adaptation.dims == run.rate.dims


@pytest.mark.parametrize("case", ADAPTIVE["white"][2::2], ids=lambda case: case["name"])
def test_gain_and_phase_match_the_reference(case):
    gain, phase = case["gain"][2], case["phase"][2]
    drive = pdm.Sinusoid(
        case["cell"]["drive"], 0.15 * case["rate"] / gain, case["frequency"][2], rectify=False
    )
    run = spiking.simulate(network_of(case, drive=drive, size=2048), 4000, seed=0, dt=0.25).sel(
        population="cell"
    )
    assert_within(run, "gain", gain, case["response_uncertainty"] * gain)
    assert_within(run, "phase", phase, case["response_uncertainty"])


def test_the_mean_w_is_the_filtered_rate():
    cells = pdm.Population(pdm.Sinusoid(1.5, 0.5, 10), 0.5, size=2000, adaptation=pdm.Adaptation(30, 0.2))
    run = spiking.simulate(cells, 2000, seed=0, dt=0.25)
    rate, w = np.fft.rfft(run.rate)[:2], np.fft.rfft(run.adaptation)[:2]
    np.testing.assert_allclose(w, 0.2 * 0.03 * rate / (1 + 2j * np.pi * np.array([0, 10]) * 0.03), rtol=3e-3)


def test_below_the_threshold_w_follows_v():
    cells = pdm.Population(
        -60, 0, threshold=-50, reset=-70, size=20, adaptation=pdm.Adaptation(50, 3, 1, -68)
    )
    run = spiking.simulate(pdm.Network({"A": cells, "B": pdm.Population(), "X": pdm.Poisson(1)}), 100, seed=0)
    np.testing.assert_allclose(run.adaptation, [4, 0, 0], rtol=1e-4)


@pytest.mark.parametrize(
    ("inputs", "duration", "most"),
    [(0, 300, 1), (1, 8000, 1), (1, 800, 2)],
    ids=["sets of cells", "long batches", "short batches, which overstate"],
)
def test_errors_match_the_scatter_between_seeds(inputs, duration, most):
    cells = pdm.Population(1, 0.5, size=64, adaptation=pdm.Adaptation(100, 0.05))
    network = pdm.Network({"A": cells}, [pdm.Synapses("A", "A", 10, -0.01, delay=1)] * inputs)
    runs = [spiking.simulate(network, duration, seed=seed, dt=0.5) for seed in range(30)]
    low, high = np.sqrt(29 / stats.chi2.ppf([0.9995, 0.0005], 29))
    for name in "mean_rate", "adaptation":
        values, errors = (np.array([run[key].item() for run in runs]) for key in (name, f"{name}_error"))
        assert low < np.sqrt(np.mean(errors**2)) / values.std(ddof=1) < most * high


def test_zerlauts_network_fires_as_in_nest():
    (case,) = ADAPTIVE["zerlaut"]
    run = spiking.simulate(pdm.zerlaut_network(), 1000, seed=0, dt=0.2).sel(population=["E", "I"])
    assert_within(run, "mean_rate", np.array(case["rates"]), 0.02 * np.array(case["rates"]))


def excitatory_loop(drive, jump, size=300):
    cells = pdm.Population(
        drive,
        0,
        20,
        tau_ref=2,
        threshold=20,
        reset=10,
        white=3,
        size=size,
        adaptation=pdm.Adaptation(200, jump),
    )
    return pdm.Network({"A": cells}, [pdm.Synapses("A", "A", 100, 0.8, tau=5, delay=1)])


def test_an_excitatory_loop_with_adaptation_has_a_slow_rhythm():
    run = spiking.simulate(excitatory_loop(17, 1.5), 4000, seed=0, dt=0.5, spikes=True)
    counts = np.histogram(run.spike_time, 200)[0]
    assert counts.std() > counts.mean()
    assert 0.5 < np.fft.rfftfreq(200, 0.02)[np.abs(np.fft.rfft(counts - counts.mean())).argmax()] < 4


def test_w_starts_at_that_of_a_given_state():
    def rate(w):
        state = xr.Dataset({"mean_rate": 200.0, "adaptation": w}, {"population": "A"})
        return spiking.simulate(excitatory_loop(8, 0.02), 800, seed=0, dt=0.5, initial=state).mean_rate

    assert rate(1.0) > 100
    assert rate(1000.0) < 1


def test_a_loop_split_into_partitions_adapts_as_it_does_in_one(monkeypatch):
    def run():
        return spiking.simulate(excitatory_loop(17, 1.5, size=1100), 800, seed=0, dt=0.5)

    whole = run()
    monkeypatch.setattr(scheduler, "THREAD_WORK", 1)
    with thread_limit(1):
        xr.testing.assert_allclose(run(), whole)


def test_a_rate_that_runs_away_is_refused_with_the_jump():
    cells = pdm.Population(1.5, slope=0.1, size=10, adaptation=pdm.Adaptation(20, -2))
    with pytest.raises(ValueError, match=r"raise tau_ref, or the adaptation's jump from -2"):
        spiking.simulate(cells, 1000, seed=0)
