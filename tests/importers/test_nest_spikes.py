"""Our simulator on the imported network fires as NEST's own cells do."""

import numpy as np
import pytest

import pdm
import spiking
from pdm.importers.nest_nodes import CELL_MODELS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MEMBRANE = {"C_m": 200.0, "E_L": -65.0, "V_m": -60.0, "V_th": -52.0, "V_reset": -60.0, "t_ref": 3.0}
UPSWING = {"Delta_T": 1.5, "V_peak": -35.0, "a": 4.0, "b": 40.0, "tau_w": 25.0}
WARM_UP = 100


def nest_spikes(nest, cells, duration):
    recorder = nest.Create("spike_recorder", params={"start": float(WARM_UP)})
    nest.Connect(cells, recorder)
    nest.Simulate(WARM_UP + duration)
    return recorder.events["times"], recorder.events["senders"].astype(int) - cells.tolist()[0]


def assert_rates_agree(nest, cells, duration, time_step_error):
    """To the error of independent cells, and the part of the rate that NEST's time step may cost."""
    network = pdm.from_nest({"cells": cells})
    _, senders = nest_spikes(nest, cells, duration)
    rates = np.bincount(senders, minlength=len(cells)) * 1000 / duration
    ours = spiking.simulate(network, 4 * duration, seed=1).sel(population="cells")
    error = np.hypot(rates.std(ddof=1) / np.sqrt(rates.size), ours.mean_rate_error.item())
    assert error < 0.025 * rates.mean()
    assert ours.mean_rate.item() == pytest.approx(
        rates.mean(), abs=4 * error + time_step_error * rates.mean()
    )


def synaptic_parameters(model):
    """The two receptors differ in every way, so that a mix-up shows."""
    if "multisynapse" in model:
        times = (
            {"tau_rise": [2.0, 0.5], "tau_decay": [5.0, 2.0]} if "beta" in model else {"tau_syn": [5.0, 2.0]}
        )
        return times | ({"E_rev": [-80.0, 5.0]} if "cond" in model else {})
    if "delta" in model:
        return {}
    if "beta" in model:  # The inhibitory times are swapped, which makes the same pulse.
        times = {"tau_rise_ex": 0.5, "tau_decay_ex": 2.0, "tau_rise_in": 5.0, "tau_decay_in": 2.0}
    else:
        times = {"tau_syn_ex": 2.0, "tau_syn_in": 2.0 if "lossless" in model else 5.0}
    return times | ({"E_ex": 5.0, "E_in": -80.0} if "cond" in model else {})


@pytest.mark.parametrize("model", CELL_MODELS)
def test_each_cell_model_fires_at_nests_rate(nest, model):
    leak = {"tau_m": 12.5} if model.startswith("iaf_psc") else {"g_L": 16.0}
    upswing = UPSWING if model.startswith("aeif") else {}
    cells = nest.Create(model, 80, MEMBRANE | leak | upswing | synaptic_parameters(model) | {"I_e": 150.0})
    scale = 1.0 if "_exp" in model else 0.5
    weights = (0.5, -0.9) if "delta" in model else (50 * scale, -40 * scale)
    if "cond" in model:
        weights = 0.9 * scale, (1.4 if "multisynapse" in model else -1.4) * scale
    for rate, weight, port in zip((4000.0, 1200.0), weights, (2, 1), strict=True):
        generator = nest.Create("poisson_generator_ps" if "_ps" in model[8:] else "poisson_generator")
        generator.rate = rate
        synapse = {"weight": weight, "receptor_type": port if "multisynapse" in model else 0}
        nest.Connect(generator, cells, syn_spec=synapse)
    # On the grid a spike is up to a step late, and a jump over the threshold can be undone within its step.
    late = 0.1 / 10
    undone = 1200e-3 * 0.1 / 4 if "delta" in model else 0
    assert_rates_agree(nest, cells, 400, late + undone)


@pytest.mark.parametrize("interval", [0.1, 1.0, 3.0])
def test_a_noise_generator_makes_cells_fire_at_nests_rate(nest, interval):
    cells = nest.Create("iaf_psc_delta", 200, MEMBRANE | {"tau_m": 12.5})
    noise = nest.Create("noise_generator", params={"mean": 90.0, "std": 200 / interval**0.5, "dt": interval})
    nest.Connect(noise, cells, syn_spec={"weight": 2.0})
    assert_rates_agree(nest, cells, 500, 0.01)


def test_a_parrot_that_reaches_a_cell_twice_is_as_noisy_as_in_nest(nest):
    cells = nest.Create("iaf_psc_exp", 150, MEMBRANE | {"tau_m": 12.5})
    parrots = nest.Create("parrot_neuron", 150)
    nest.Connect(nest.Create("poisson_generator", params={"rate": 700.0}), parrots, syn_spec={"weight": -7.0})
    for _ in range(2):
        nest.Connect(parrots, cells, "one_to_one", {"weight": 60.0})
    assert_rates_agree(nest, cells, 1000, 0.01)


def test_inputs_that_vary_in_time_arrive_when_they_do_in_nest(nest):
    cells = nest.Create("iaf_psc_exp", 600, MEMBRANE | {"tau_m": 5.0, "I_e": 100.0})
    wave = {"rate": 4000.0, "amplitude": 2000.0, "frequency": 50.0, "phase": 70.0}
    nest.Connect(nest.Create("sinusoidal_poisson_generator", params=wave), cells, syn_spec={"weight": 50.0})
    current = nest.Create("ac_generator", params={"amplitude": 200.0, "frequency": 100.0, "phase": -40.0})
    nest.Connect(current, cells, syn_spec={"delay": 3.0})
    ours = spiking.simulate(pdm.from_nest({"cells": cells}), 800, seed=1, spikes=True).spike_time.values
    theirs, _ = nest_spikes(nest, cells, 200)
    for frequency in 0.05, 0.1:  # per ms
        locking = [np.exp(2j * np.pi * frequency * times).mean() for times in (ours, theirs)]
        two_steps = 2 * np.pi * frequency * 0.2 * abs(locking[1])
        assert abs(locking[1]) > 0.3
        assert abs(locking[0] - locking[1]) < 4 / np.sqrt(theirs.size) + two_steps


def test_a_recurrent_network_fires_at_nests_rate(nest):
    cells = nest.Create("iaf_psc_exp", 1000, MEMBRANE | {"tau_m": 12.5, "tau_syn_in": 5.0})
    nest.Connect(nest.Create("poisson_generator", params={"rate": 3000.0}), cells, syn_spec={"weight": 70.0})
    spread = {"weight": nest.random.normal(-30, 5), "delay": nest.random.uniform(0.5, 2.5)}
    nest.Connect(cells, cells, {"rule": "pairwise_bernoulli", "p": 0.04}, spread)
    assert_rates_agree(nest, cells, 300, 0.01)  # Inhibition only steadies the mean rate.
