"""Which of several states a run takes: from silence, and from a given one."""

import numpy as np
import pytest
import xarray as xr

import pdm
import spiking
from spiking.run import scheduler


def cell(drive, **changes):
    usual = {"sigma": 0, "tau_m": 20, "tau_ref": 2, "threshold": 20, "reset": 10}
    return pdm.Population(drive, **usual | changes)


def state(**rates):
    return xr.Dataset({"mean_rate": ("population", list(rates.values()))}, {"population": list(rates)})


def bistable(tau=0, size=500):
    """It is silent, or fires at about 220 Hz."""
    weight = 0.2 * 20 / (tau or 20)
    loop = pdm.Synapses("A", "A", 100, weight, tau=tau, delay=1, delay_sd=1)
    return pdm.Network({"A": cell(10, white=2, size=size)}, [loop])


def test_slow_excitation_with_fast_inhibition_stays_in_the_low_state():
    populations = {name: cell(17.5, white=3, size=500) for name in "AB"}
    populations["I"] = cell(17, white=3, tau_m=10, size=500)
    synapses = [
        pdm.Synapses(source, target, 100, weight, tau=tau, delay=0.5)
        for name in "AB"
        for source, target, weight, tau in [
            (name, name, 0.055, 100),
            (name, "I", 0.2, 5),
            ("I", name, -0.4, 5),
        ]
    ]
    run = spiking.simulate(pdm.Network(populations, synapses), 4000, seed=0, dt=0.5)
    assert (run.mean_rate.loc[["A", "B"]] < 5).all()  # The other states have over 200 Hz.
    assert abs(run.mean_rate.loc["I"] - 19.2) < 4 * run.mean_rate_error.loc["I"] + 0.05 * 19.2


@pytest.mark.parametrize("tau", [0, 100])
def test_a_loop_stays_in_the_stable_state_that_it_is_given(tau):
    network = bistable(tau)
    states = pdm.steady_states(network)
    active = states.mean_rate[-1].item()
    assert active > 100
    low, high = (
        spiking.simulate(network, 40 * max(tau, 20), seed=0, dt=0.5, initial=initial).mean_rate.item()
        for initial in (None, states.isel(state=-1))
    )
    assert low < 0.1
    assert high == pytest.approx(active, rel=0.02)  # what the diffusion limit leaves out


@pytest.mark.parametrize("seed", [0, 1])
def test_coba_keeps_firing_from_its_active_state(seed):
    options = {"tau_ref": 5, "threshold": -50, "reset": -60}
    populations = {"E": cell(-60, size=3200, **options), "I": cell(-60, size=800, **options)}
    synapses = [
        pdm.Synapses(source, target, count, weight, tau=tau, reversal=reversal, delay=0.1, wiring="random")
        for target in "EI"
        for source, count, weight, tau, reversal in [("E", 64, 0.6, 5, 0), ("I", 16, 6.7, 10, -80)]
    ]
    run = spiking.simulate(pdm.Network(populations, synapses), 800, seed=seed, initial=state(E=18.9, I=18.9))
    assert (np.abs(run.mean_rate - 18.5) < 1.5 + 3 * run.mean_rate_error).all()


def test_a_loop_of_connections_starts_from_a_given_state_too():
    network = pdm.Network(
        {"A": pdm.Population(0.3, 0.2, tau_ref=2, size=200)}, [pdm.Connection("A", "A", 4, 6.5)]
    )
    assert spiking.simulate(network, 800, seed=0, dt=0.5).mean_rate < 0.1
    assert spiking.simulate(network, 800, seed=0, dt=0.5, initial=state(A=300)).mean_rate > 100


def test_the_start_does_not_depend_on_the_length_of_chunks(monkeypatch):
    def run():
        return spiking.simulate(bistable(size=200), 800, seed=0, dt=0.5, spikes=True, initial=state(A=220))

    usual = run()
    monkeypatch.setattr(scheduler, "CHUNK_WORK", 57_000)
    xr.testing.assert_identical(run(), usual)


def test_a_transient_gives_the_state_at_its_end():
    course = state(A=1).assign(rate=(("population", "time"), [[0, 0, 220]])).assign_attrs(kind="evolve")
    assert spiking.simulate(bistable(size=200), 800, seed=0, dt=0.5, initial=course).mean_rate > 100


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ({"A": 5}, "no mean_rate; got a dict"),
        (xr.concat([state(A=0), state(A=9)], "state"), r"2 values of state; pick one.*isel\(state=-1\)"),
        (state(B=3), 'lacks "A"'),
        (state(A=np.nan), 'mean_rate of nan for "A"'),
        (state(A=-40), "rate of -40 Hz"),
        (state(A=1e12), r"rate of 1e\+12 Hz"),
    ],
)
def test_what_is_no_state_of_the_network_is_refused(initial, message):
    with pytest.raises(ValueError, match=message):
        spiking.simulate(bistable(), 100, initial=initial)
