"""A population's parameters and starting state, written into the records that the kernels work on."""

import math

import numpy as np

from pdm.model.checks import Floats
from pdm.model.network import beyond_leaky
from pdm.model.synapses import Synapses
from spiking.kernels import noise
from spiking.kernels.memory_layout import LANES, RESET, Records, in_lanes, scaled, voltage_unit
from spiking.network import exponential_cells, time_scales, wiring
from spiking.run.trial import Trial

LEAST_SLOPE = 1e-9  # of the unit of voltage; single precision cannot tell a smaller one from it


def describe_cells(blocks: Records, trial: Trial, name: str, cells: range) -> None:
    topology, step = trial.topology, trial.clock.step
    population = topology.populations[name]
    theta, q, gain = topology.cell_parameters(name, cells)
    sigma, white = topology.cell_noise(name, cells)
    unit = voltage_unit(population)
    blocks["theta"] = in_lanes(scaled(_firing_voltage(trial, name, theta, white), population), np.inf)
    blocks["q"] = in_lanes(q)
    # The gain scales the drive about 0, which is not where scaled voltages have theirs.
    blocks["gain"], blocks["bias"] = in_lanes(gain), in_lanes((1 - gain) * scaled(0, population))
    blocks["is_current_based"], blocks["conductance"] = _is_current_based(trial, name), 1
    blocks["has_eta"], blocks["has_white"] = population.sigma > 0, population.white > 0
    blocks["sigma"], blocks["white"] = in_lanes(sigma / unit), in_lanes(white / unit)
    blocks["step_over_tau"], blocks["refractory"] = step / population.tau_m, population.tau_ref / step
    if population.sigma > 0:
        blocks["eta_decay"] = -math.expm1(-step / population.tau_noise)
        blocks["eta_innovation"] = math.sqrt(-math.expm1(-2 * step / population.tau_noise) / 2)
    blocks["holds_eta"] = population.noise_in_refractory == "held"
    blocks["first_cell"] = topology.first_cells[name] + np.array(cells[::LANES])
    blocks["input_row"], blocks["waveform_row"] = list(topology.sizes).index(name), -1


def _firing_voltage(trial: Trial, name: str, theta: Floats, white: Floats) -> Floats:
    population = trial.topology.populations[name]
    if name in trial.clock.sharp:
        return exponential_cells.hard_threshold(population, theta, white)
    return exponential_cells.cutoff(population, theta, trial.clock.step) if population.slope else theta


def _is_current_based(trial: Trial, name: str) -> bool:
    """Whether `current_based` can step a population."""
    population = trial.topology.populations[name]
    inputs = [link for link in trial.topology.connections if link.target == name]
    taus = {s.tau if isinstance(s, Synapses) and s.reversal is None and not s.tau_rise else 0 for s in inputs}
    plain = not (population.sigma or population.white or population.drive_gain or trial.mean_field)
    return plain and not beyond_leaky(population) and 0 not in taus and len(taus) in (1, 2)


def start_cells(blocks: Records, trial: Trial, name: str) -> None:
    """Each cell waits at the reset, with η in its steady distribution, until a time of its own."""
    longest_left = time_scales.start_span(trial.topology, name) / trial.clock.step
    for block in blocks:
        rng = wiring.stream(trial.seed, wiring.NOISE_STREAM, trial.number, int(block["first_cell"]))
        noise.seed_block(block, rng)
        block["v"], block["eta"] = RESET, rng.normal(0, math.sqrt(0.5), LANES)
        wait = longest_left * rng.random((time_scales.START_TERMS, LANES)).mean(axis=0)
        block["refractory_left"] = trial.clock.lead_in / trial.clock.step + wait


def describe_upswing(adex: Records, trial: Trial, name: str, cells: range) -> None:
    population = trial.topology.populations[name]
    if not population.slope or name in trial.clock.sharp:
        return
    theta, _, _ = trial.topology.cell_parameters(name, cells)
    unit = voltage_unit(population)
    slope = max(population.slope, LEAST_SLOPE * unit)
    adex["slope"] = slope / unit
    adex["onset"] = in_lanes(scaled(theta, population), np.inf)
    adex["upswing_at_reset"] = in_lanes(
        slope / unit * np.exp(np.minimum((population.reset - theta) / slope, 40))
    )
    adex["jump_time"] = 1
    # The mean of e^x over a Brownian bridge, against that along the straight line.
    variance = (
        (trial.topology.cell_noise(name, cells).white / slope) ** 2 * trial.clock.step / population.tau_m
    )
    adex["roughness"] = in_lanes(1 + variance / 12)


def describe_adaptation(adex: Records, trial: Trial, name: str, cells: range) -> None:
    population = trial.topology.populations[name]
    if (adaptation := population.adaptation) is None:
        return
    unit, exists = voltage_unit(population), in_lanes(np.ones(len(cells)))
    adex["step_over_tau"] = trial.clock.step / adaptation.tau
    adex["w_decay"] = -math.expm1(-trial.clock.step / adaptation.tau)
    adex["jump"] = adaptation.jump / unit
    adex["coupling"] = exists * adaptation.coupling
    adex["rest"] = scaled(adaptation.rest or 0, population)
    adex["w"] = exists * (trial.initial.adaptation[name] / unit if trial.initial else 0)
