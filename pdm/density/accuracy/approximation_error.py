"""By how much treating spikes as Gaussian noise may move a rate, cause by cause.

Each term is a small parameter of the approximation, times the rate's sensitivity to it. The factors were
fitted to the simulator, on other cells than those on which the benchmark `approximation_warning` checks them.
"""

from typing import NamedTuple

import numpy as np

from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, NOISE_RATE, SIGMA, WHITE
from pdm.density.inputs.working_point import DECAY, OPENS, describe_noise
from pdm.density.threshold.siegert import siegert_rates
from pdm.model.checks import Floats

JUMP_TAIL = 1 / 6  # from Edgeworth's series: the plain diffusion limit misses the skew of the tail
JUMP_OVERSHOOT, JUMP_SKEW = 0.28, 0.09  # and a jump carries the voltage past the threshold
PULSE_SKEW, PULSE_GAIN = 0.14, 0.09  # what the correction for skew leaves of it, and its own error
SHUNTING = 0.4  # a conductance's noise shrinks as the voltage nears its reversal
TIME_SCALES = 0.3  # one η cannot be both fast and slow
DIFFERENCE = 0.05  # in SDs of the voltage, for the rate's sensitivities
MOST_TIMES = 64  # at which a course of inputs is assessed

CAUSES = (
    "its jumps are large against its noise",
    "its synaptic pulses are few and large",
    "its conductances fluctuate strongly",
    "its noise has very different time constants",
)


class ApproximationError(NamedTuple):
    """For each kind of cell."""

    rate: Floats  # per ms, roughly
    gap: Floats  # the likely error of the logarithm of the rate
    by_cause: Floats  # kinds × CAUSES


def approximation_error(input: PopulationInput, kinds: Kinds) -> ApproximationError:
    """Averaged over time, by when the cells fire."""
    cell, table, signals = input.neurons.population, input.of(kinds).table, input.signals(kinds)
    times = np.linspace(0, table.shape[1] - 1, min(table.shape[1], MOST_TIMES)).astype(int)
    rows, signals = np.ascontiguousarray(table[:, times]), np.ascontiguousarray(signals[:, times])
    noise = np.empty((*rows.shape[:2], signals.shape[2], 4))
    describe_noise(rows, input.cell_table(kinds), input.neurons.synapses, signals, noise)
    own = input.intrinsic(kinds, table.shape[1]).table[:, times]
    rate, terms = _terms(rows, own, noise, input.neurons.synapses, cell.tau_ref / cell.tau_m)
    share = (rate + 1e-300) / (rate + 1e-300).sum(axis=1, keepdims=True)
    # The terms may cancel, but their factors are too rough to rely on it.
    gap = (np.abs(sum(map(sum, terms))) + sum(np.abs(term) for cause in terms for term in cause)) / 2
    by_cause = np.array([(np.abs(sum(cause)) * share).sum(axis=1) for cause in terms]).T
    return ApproximationError(rate.mean(axis=1) / cell.tau_m, (gap * share).sum(axis=1), by_cause)


def _terms(
    rows: Floats, own: Floats, noise: Floats, synapses: Floats, refractory: float
) -> tuple[Floats, list[list[Floats]]]:
    """The rate (per τ_m), and for each cause the terms of log(rate given / true rate)."""
    variance, size, passed, inverse_force = np.moveaxis(noise, -1, 0)
    leak, is_jump = rows[..., CONDUCTANCE], synapses[:, DECAY] == 0
    own_passed = leak / (leak + own[..., NOISE_RATE])
    own_coloured = own[..., SIGMA] ** 2 * own_passed / (2 * leak**2)
    whole = variance.sum(axis=-1) + own_coloured + own[..., WHITE] / (2 * leak) + 1e-100
    used = (rows[..., SIGMA] ** 2 / (leak + rows[..., NOISE_RATE]) + rows[..., WHITE]) / (2 * leak) + 1e-100
    rate, by_mean, by_sd = _sensitivities(rows[..., DRIVE], leak, used, refractory)
    skew = variance * size / whole[..., None] ** 1.5
    of_jumps, distance = skew[..., is_jump], np.maximum(-rows[..., DRIVE] / leak, 0) / np.sqrt(used)
    jumps = [
        -JUMP_TAIL * of_jumps.sum(axis=-1) * by_sd * distance,
        JUMP_OVERSHOOT * np.abs(of_jumps).sum(axis=-1) * by_mean,
        JUMP_SKEW * of_jumps.sum(axis=-1) * by_mean,
    ]
    pulses = [
        PULSE_SKEW * skew[..., ~is_jump].sum(axis=-1) * by_mean,
        PULSE_GAIN * np.log(used / whole) / 2 * by_sd,
    ]
    shunting = (variance * inverse_force * synapses[:, OPENS]).sum(axis=-1) / np.sqrt(whole)
    # The passed share, averaged by the voltage's variance and by the input's, differs unless all are alike.
    parts = np.concatenate([variance[..., ~is_jump], own_coloured[..., None]], axis=-1) + 1e-100
    shares = np.concatenate([passed[..., ~is_jump], own_passed[..., None]], axis=-1)
    coloured = parts.sum(axis=-1)
    spread = ((parts * shares).sum(axis=-1) - coloured**2 / (parts / shares).sum(axis=-1)) / whole
    return rate, [jumps, pulses, [-SHUNTING * shunting * by_sd], [TIME_SCALES * spread * by_mean]]


def _sensitivities(
    drive: Floats, leak: Floats, variance: Floats, refractory: float
) -> tuple[Floats, Floats, Floats]:
    """The rate under white noise of this variance, and its logarithm's slopes in the mean and in log SD."""

    def log_rate(shift: float, stretch: float) -> Floats:
        moved, white = drive + shift * leak * np.sqrt(variance), 2 * leak * variance * np.exp(2 * stretch)
        rows = np.stack([moved, leak, 0 * leak, leak, white], axis=-1).reshape(-1, 5)
        return np.log(siegert_rates(rows, refractory) + 1e-300).reshape(drive.shape)

    here = log_rate(0, 0)
    return (
        np.exp(here),
        (log_rate(DIFFERENCE, 0) - here) / DIFFERENCE,
        (log_rate(0, DIFFERENCE) - here) / DIFFERENCE,
    )
