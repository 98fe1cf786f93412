"""By how much the solver's approximations of spiking input may move a rate, cause by cause.

Each term is a small parameter of the approximation, times the rate's sensitivity to it. The factors were
fitted to the simulator, on other cells than those on which the benchmark `approximation_warning` checks them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdm.density.grid.mean_adaptation import MEAN_W, rough_states
from pdm.density.inputs.afferent import afferent
from pdm.density.inputs.dynamics import dynamics_of, firing_voltage
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.inputs.problem import Neurons
from pdm.density.inputs.synapse import Filter
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, INPUTS, NOISE_RATE, SIGMA, WHITE
from pdm.density.inputs.working_point import DECAY, MEAN, OPENS, describe_noise
from pdm.density.threshold.siegert import siegert_rates
from pdm.model.checks import Floats
from pdm.model.network import beyond_leaky

JUMP_TAIL = 1 / 6  # from Edgeworth's series: the plain diffusion limit misses the skew of the tail
JUMP_OVERSHOOT, JUMP_SKEW = 0.28, 0.09  # and a jump carries the voltage past the threshold
PULSE_SKEW, PULSE_GAIN = 0.14, 0.09  # what the correction for skew leaves of it, and its own error
SHUNTING = 0.4  # a conductance's noise shrinks as the voltage nears its reversal
EXPONENTIAL_SHUNTING = 0.2  # the share of that which is left in an exponential cell
TIME_SCALES = 0.3  # one η cannot be both fast and slow
DIFFERENCE = 0.05  # in SDs of the voltage, for the rate's sensitivities
MOST_TIMES = 64  # at which a course of inputs is assessed
TAIL_SHARES = np.linspace(0, 1, 9)  # of the way to the threshold, that one kind of spike may carry a cell
FAR_TAIL = 2.0  # the gap from which the tail is past the reach of Edgeworth's series

GAUSSIAN = "spikes are treated as Gaussian noise, but "
IN_FULL = ', which spike_noise="full" takes into account'
JUMPS, TIMES = 0, 3  # those two causes
CAUSES = (
    GAUSSIAN + "its jumps are large against its noise" + IN_FULL,
    GAUSSIAN + "its synaptic pulses are few and large",
    GAUSSIAN + "its conductances fluctuate strongly",
    GAUSSIAN + "its noise has very different time constants" + IN_FULL,
    "its cells are given the average of their sources' rates and delays, but each draws too few for that",
)


class ApproximationError(NamedTuple):
    """For each kind of cell."""

    rate: Floats  # per ms, roughly; that of real spikes where it may be far higher
    gap: Floats  # the likely error of the logarithm of the rate
    by_cause: Floats  # kinds × CAUSES


def is_approximated(neurons: Neurons) -> bool:
    return neurons.has_spike_noise or any(
        each.delay_sd or (neurons.cells is not None and each.draw.source_variance)
        for each in neurons.projections
    )


def approximation_error(input: PopulationInput, kinds: Kinds) -> ApproximationError:
    """Averaged over time, by when the cells fire."""
    cell, table, signals = input.neurons.population, input.of(kinds).table, input.signals(kinds)
    times = np.linspace(0, table.shape[1] - 1, min(table.shape[1], MOST_TIMES)).astype(int)
    rows, signals = np.ascontiguousarray(table[:, times]), np.ascontiguousarray(signals[:, times])
    noise = np.empty((*rows.shape[:2], signals.shape[2], 4))
    describe_noise(rows, input.cell_table(kinds), input.neurons.synapses, signals, noise)
    own = input.intrinsic(kinds, table.shape[1]).table[:, times]
    left_out = _left_out(input, kinds)[:, None]
    if beyond_leaky(cell):
        _make_leaky(rows, noise, input, kinds)
    rate, terms = _terms(rows, own, noise, left_out, input.neurons.synapses, cell.tau_ref / cell.tau_m)
    if input.neurons.is_full:
        terms[JUMPS] = terms[TIMES] = [0 * rate]
    share = (rate + 1e-300) / (rate + 1e-300).sum(axis=1, keepdims=True)
    # The terms may cancel, but their factors are too rough to rely on it.
    gap = (np.abs(sum(map(sum, terms))) + sum(np.abs(term) for cause in terms for term in cause)) / 2
    by_cause = np.array([(np.abs(sum(cause)) * share).sum(axis=1) for cause in terms]).T
    return ApproximationError(rate.mean(axis=1) / cell.tau_m, (gap * share).sum(axis=1), by_cause)


def _make_leaky(rows: Floats, noise: Floats, input: PopulationInput, kinds: Kinds) -> None:
    """Turn exponential or adapting cells into leaky ones that are as far from firing."""
    cell = input.neurons.population
    for own, theta in zip(rows, kinds.theta.tolist(), strict=True):
        dynamics, leak = dynamics_of(cell, theta), own[:, CONDUCTANCE]
        w = rough_states(own[:, :INPUTS], dynamics, cell.tau_ref / cell.tau_m)[:, MEAN_W]
        own[:, DRIVE] += leak * np.maximum(dynamics.onset - dynamics.slope * np.log(leak), 0) - w
    if cell.slope:  # The choice of the driving force makes up for most of the shunting.
        noise[..., -1] *= EXPONENTIAL_SHUNTING


def _left_out(input: PopulationInput, kinds: Kinds) -> Floats:
    """The variance of each kind's drive, across its wirings, that no offset stands for."""
    variance = np.zeros(len(kinds))
    for each, felt in zip(input.neurons.projections, input.afferents, strict=True):
        own = 0.0
        if each.draw.source_variance and not each.scatter.of_sources:
            mean, rms = felt.source.moments.mean(axis=1)
            own += each.draw.source_variance / each.in_degree**2 * max(rms**2 - mean**2, 0.0)
        if each.delay_sd and each.in_degree and input.time_grid.has_time:
            # What spread delays smooth out of the average input is still there in each cell's own.
            unspread = afferent(replace(each, delay_sd=0.0), felt.source, input.time_grid)
            smoothed = _felt_variance(input, unspread.signals) - _felt_variance(input, felt.signals)
            own += max(smoothed, 0.0) / max(each.in_degree, 1)
        if own:
            force = 1.0 if each.reversal is None else each.reversal - kinds.theta
            span = firing_voltage(input.neurons.population, kinds.theta) - input.neurons.population.reset
            variance += own * (each.area * kinds.q * force / span) ** 2
    return variance


def _felt_variance(input: PopulationInput, signals: Floats) -> float:
    """That of a projection's mean signal over time, once it has passed the membrane."""
    passed = np.empty(signals.shape[1])
    Filter(0.0, input.neurons.population.tau_m, 0.0, 0.0).apply(signals[0, :, MEAN], input.time_grid, passed)
    return float(passed.var())


def _terms(
    rows: Floats, own: Floats, noise: Floats, left_out: Floats, synapses: Floats, refractory: float
) -> tuple[Floats, list[list[Floats]]]:
    """The rate (per τ_m), and for each cause the terms of log(rate given / true rate)."""
    variance, size, passed, inverse_force = np.moveaxis(noise, -1, 0)
    leak, is_jump = rows[..., CONDUCTANCE], synapses[:, DECAY] == 0
    own_passed = leak / (leak + own[..., NOISE_RATE])
    own_coloured = own[..., SIGMA] ** 2 * own_passed / (2 * leak**2)
    whole = variance.sum(axis=-1) + own_coloured + own[..., WHITE] / (2 * leak) + 1e-100
    used = (rows[..., SIGMA] ** 2 / (leak + rows[..., NOISE_RATE]) + rows[..., WHITE]) / (2 * leak) + 1e-100
    rate, by_mean, by_sd, by_scatter = _sensitivities(rows[..., DRIVE], leak, used, left_out, refractory)
    skew = variance * size / whole[..., None] ** 1.5
    ahead = np.maximum(-rows[..., DRIVE] / leak, 0)
    of_jumps, distance = skew[..., is_jump], ahead / np.sqrt(used)
    jumps = [
        -JUMP_TAIL * of_jumps.sum(axis=-1) * by_sd * distance,
        JUMP_OVERSHOOT * np.abs(of_jumps).sum(axis=-1) * by_mean,
        JUMP_SKEW * of_jumps.sum(axis=-1) * by_mean,
    ]
    pulses = [
        PULSE_SKEW * skew[..., ~is_jump].sum(axis=-1) * by_mean,
        PULSE_GAIN * np.log(used / whole) / 2 * by_sd,
    ]
    # A few large spikes can fire a cell that Gaussian noise never would. Then no slope shows the gap.
    exponents = _tail_exponents(ahead, whole, variance, size)
    for terms, which in (jumps, is_jump), (pulses, ~is_jump):
        exponent = exponents[..., which].min(axis=-1, initial=np.inf)
        excess = np.minimum(distance**2 / 2 - exponent, 2 * FAR_TAIL)
        terms.append(-np.maximum(excess - FAR_TAIL, 0))
        rate = np.where(excess > FAR_TAIL, np.maximum(rate, leak * np.exp(-exponent)), rate)
    shunting = (variance * inverse_force * synapses[:, OPENS]).sum(axis=-1) / np.sqrt(whole)
    # The passed share, averaged by the voltage's variance and by the input's, differs unless all are alike.
    parts = np.concatenate([variance[..., ~is_jump], own_coloured[..., None]], axis=-1) + 1e-100
    shares = np.concatenate([passed[..., ~is_jump], own_passed[..., None]], axis=-1)
    coloured = parts.sum(axis=-1)
    spread = ((parts * shares).sum(axis=-1) - coloured**2 / (parts / shares).sum(axis=-1)) / whole
    others = -SHUNTING * shunting * by_sd, TIME_SCALES * spread * by_mean, -by_scatter
    return rate * np.exp(np.maximum(by_scatter, 0)), [jumps, pulses, *([each] for each in others)]


def _tail_exponents(ahead: Floats, whole: Floats, variance: Floats, size: Floats) -> Floats:
    """−log of the chance of reaching the threshold, with each projection in turn as shot noise.

    Its spikes go part of the way, by Bennett's bound, and the rest of the noise goes the other as a Gaussian.
    """
    variance, size = variance[..., None] + 1e-100, np.maximum(size[..., None], 1e-100)
    ahead, rest = ahead[..., None, None], np.maximum(whole[..., None, None] - variance, 1e-100)
    way = TAIL_SHARES * ahead
    ratio = way * size / variance
    by_spikes = np.where(
        ratio < 1e-4, way / (2 * variance), ((1 + 1 / (ratio + 1e-300)) * np.log1p(ratio) - 1) / size
    )
    return np.asarray((way * by_spikes + (ahead - way) ** 2 / (2 * rest)).min(axis=-1))


def _sensitivities(
    drive: Floats, leak: Floats, variance: Floats, left_out: Floats, refractory: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """The rate under white noise of this variance; its logarithm's slopes in the mean and in log SD; and
    that logarithm's change if the drive is scattered with the variance `left_out`."""

    def rate(shift: Floats | float, stretch: float = 0.0) -> Floats:
        white = 2 * leak * variance * np.exp(2 * stretch)
        rows = np.stack([drive + shift, leak, 0 * leak, leak, white], axis=-1).reshape(-1, 5)
        return siegert_rates(rows, refractory).reshape(drive.shape) + 1e-300

    here = scattered = rate(0.0)
    if left_out.any():  # Gauss's rule of three nodes
        scattered = (4 * here + rate(np.sqrt(3 * left_out)) + rate(-np.sqrt(3 * left_out))) / 6
    return (
        here,
        np.log(rate(DIFFERENCE * leak * np.sqrt(variance)) / here) / DIFFERENCE,
        np.log(rate(0.0, DIFFERENCE) / here) / DIFFERENCE,
        np.log(scattered / here),
    )
