"""Where the density of exponential or adapting cells will lie."""

import math

from pdm.density.grid.free_voltage import FreeVoltage, ScaledCell, free_voltage
from pdm.density.grid.mean_adaptation import (
    adaptation_target,
    bottleneck_of,
    new_profile,
    rate_and_mean,
    steady_w,
    voltage_variance,
)
from pdm.density.inputs.dynamics import Dynamics
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, FIRST_SUBSTEP, Inputs
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, piece
from pdm.runtime.simd import aligned_zeros, zeros

LOW_PEAK = 3.0  # slopes above θ; such a peak is a threshold much like the leaky cell's
ROUGHNESS = 0.15  # the share of what spikes add to w by which the rough cell may be off
FAST_UPSWING = 3.0  # times the noise: a speed at the peak that leaves no cell waiting there


@piece
def has_low_peak(dynamics: Dynamics) -> bool:
    return dynamics.onset <= LOW_PEAK * dynamics.slope


@piece
def mean_row(table: Floats, start: int, end: int) -> Floats:
    row = zeros(ZERO + FIRST_SUBSTEP)
    for step in range(start, end):
        for column in range(row.size):
            row[column] += table[step, column] / (end - start)
    return row


@piece
def followed_spread(row: Floats, dynamics: Dynamics) -> float:
    """About the SD that a coupling gives w."""
    passed = dynamics.decay / (dynamics.decay + row[CONDUCTANCE])
    return abs(dynamics.coupling) * math.sqrt(voltage_variance(row) * passed)


@piece
def without_rough_w(
    inputs: Inputs, period: int, scaled: ScaledCell, dynamics: Dynamics
) -> tuple[Inputs, float]:
    """The inputs with the rough cell's w taken off the drive, and the most that spikes add to that w."""
    table, refractory = inputs.table, scaled.refractory_steps * scaled.dt_over_tau
    result, profile = aligned_zeros(len(table), table.shape[1]), new_profile()
    w, of_spikes = steady_w(mean_row(table, ZERO, period), dynamics, refractory), 0.0
    stride = math.ceil(1 / scaled.dt_over_tau)
    for first, last in (ZERO, period), (ZERO, period), (period, len(table)):
        for start in range(first, last, stride):
            end = min(start + stride, last)
            row = mean_row(table, start, end)
            rate, mean_x = rate_and_mean(row, w, dynamics, refractory, profile)
            change = (adaptation_target(rate, mean_x, dynamics) - w) * dynamics.decay * scaled.dt_over_tau
            way = steady_w(row, dynamics, refractory) - w
            change = min(max(change, min(way, 0.0) / (end - start)), max(way, 0.0) / (end - start))
            for step in range(start, end):
                for column in range(table.shape[1]):
                    result[step, column] = table[step, column]
                result[step, DRIVE] -= w
                w += change
            of_spikes = max(of_spikes, abs(w - adaptation_target(0.0, mean_x, dynamics)))
    return Inputs(result, inputs.substeps), of_spikes


@piece
def adex_voltage(inputs: Inputs, period: int, scaled: ScaledCell, dynamics: Dynamics) -> FreeVoltage:
    """`free_voltage`, widened for the spread of w and for what is not known of its mean."""
    of_spikes = 0.0
    if dynamics.jump or dynamics.coupling:
        inputs, of_spikes = without_rough_w(inputs, period, scaled, dynamics)
    free, row = free_voltage(inputs, period, scaled), mean_row(inputs.table, ZERO, len(inputs.table))
    leak, jump = row[CONDUCTANCE], abs(dynamics.jump)
    unknown = ROUGHNESS * of_spikes / leak
    spread = math.hypot(jump / 4, followed_spread(row, dynamics)) / leak
    farthest = free.farthest + unknown + jump / (2 * leak)
    bottleneck, has_edge = 0.0, True
    if dynamics.slope > 0:
        bottleneck = bottleneck_of(dynamics, leak)
        at_peak = dynamics.slope * math.exp(min(dynamics.onset / dynamics.slope, 100.0))
        noise = free.typical.sigma + leak * free.widest
        has_edge = has_low_peak(dynamics) or at_peak < leak * bottleneck + FAST_UPSWING * noise
    return FreeVoltage(
        free.start,
        free.trough,
        free.trough_step,
        free.nearest - unknown,
        farthest,
        max(free.farthest_from_reset, farthest),
        math.hypot(free.widest, spread),
        free.narrowest,
        free.typical,
        free.least_noise_rate,
        free.most_noise_rate,
        free.swing,
        free.swing_steps,
        bottleneck,
        dynamics.slope,
        has_edge,
        has_low_peak(dynamics),
    )
