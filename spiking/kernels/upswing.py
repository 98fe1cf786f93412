"""The upswing of exponential cells, as a current that is constant over a step.

Let x = (v − θ) / slope, and let all other input move x along a known path x̃. Then the exponential term
adds −ln(1 − J) to x, with J = ∫ e^x̃ dt / τ_m, and v runs off to infinity when J reaches 1. The path is
taken as straight, but for one jump. The current that adds as much lets the leaky cell's step do the rest,
with the `cutoff` as its threshold.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy import uint64 as u64

from pdm.runtime.jit import inline, piece
from spiking.kernels.membrane import ONE, ZERO, growth, relax
from spiking.kernels.memory_layout import LANES, Record, Records
from spiking.kernels.noise import logarithm

TINY = f32(1e-20)
WIDEST_EXPONENT = f32(40)  # Beyond it the term is nothing or a spike, and products would leave the range.


@inline
def exponential(x: f32) -> f32:
    """e^x, from x = k ln 2 + r and the series of e^r."""
    x = min(max(x, -WIDEST_EXPONENT), WIDEST_EXPONENT)
    k = np.floor(x * f32(1 / math.log(2)) + f32(0.5))
    r = x - k * f32(math.log(2))
    series = ONE + r * (ONE + r * (f32(1 / 2) + r * (f32(1 / 6) + r * (f32(1 / 24) + r * f32(1 / 120)))))
    return series * i32(i32(i32(k) + i32(127)) << 23).view(f32)


@inline
def mean_exponential(x: f32, rise: f32) -> f32:
    """The mean of e^x along a straight path."""
    series = growth(min(abs(rise), f32(1e6)))
    return exponential(x + max(rise, ZERO)) * series / (ONE + abs(rise) * series)


@inline
def predict_path(block: Record, adex: Record) -> None:
    """Set the time (in τ_m) for which each cell is free in this step, and the `rise` of x̃ without jumps."""
    step, per_slope = block.step_over_tau, ONE / adex.slope
    for lane in range(LANES):
        adex.span[lane] = span = step * min(max(ONE - block.refractory_left[lane], ZERO), ONE)
        surplus = block.current[lane] - block.conductance[lane] * block.v[lane]
        adex.rise[lane] = per_slope * relax(ZERO, surplus, block.conductance[lane], span)
    if block.has_white:
        for lane in range(LANES):
            adex.rise[lane] += (
                per_slope * block.white[lane] * np.sqrt(adex.span[lane]) * block.white_normal[lane]
            )


@inline
def predict_jumps(block: Record, adex: Record, sums: Records) -> None:
    """Stand for each cell's jumps by their sum, at their mean time."""
    first, per_slope = u64(block.jump_row * LANES), ONE / adex.slope
    for lane in range(LANES):
        own = sums[first + u64(lane)]
        counts = (own.total != 0) & (block.refractory_left[lane] <= 0)
        adex.jump_size[lane] = per_slope * block.q[lane] * own.total if counts else ZERO
        adex.jump_time[lane] = min(max(ONE - own.early / own.total, ZERO), ONE) if counts else ONE


@inline
def integrate_exponential(block: Record, adex: Record) -> None:
    """Set each cell's J."""
    per_slope = ONE / adex.slope
    for lane in range(LANES):
        x, time = per_slope * (block.v[lane] - adex.onset[lane]), adex.jump_time[lane]
        adex.integral[lane] = (
            adex.roughness[lane] * adex.span[lane] * time * mean_exponential(x, time * adex.rise[lane])
        )
    if block.jump_row >= 0:
        for lane in range(LANES):
            time, rise = adex.jump_time[lane], adex.rise[lane]
            x = per_slope * (block.v[lane] - adex.onset[lane]) + time * rise + adex.jump_size[lane]
            later = mean_exponential(x, (ONE - time) * rise)
            adex.integral[lane] += adex.roughness[lane] * adex.span[lane] * (ONE - time) * later


@inline
def time_to_reach(cutoff: float, x: float, rise: float, span: float) -> float:
    """The time at which dx/dt = rise + span · e^x brings x to the cutoff, or inf."""
    if x >= cutoff:
        return 0.0
    rise = rise if abs(rise) > 1e-7 else 1e-7
    first, last = span * math.exp(x) + rise, span + rise * math.exp(-cutoff)
    return (math.log(first / last) - x) / rise if first > 0 else math.inf


@piece
def current_of_spike(block: Record, adex: Record, lane: int) -> float:
    """The constant current that takes a cell to the cutoff when the upswing would."""
    slope, span, rise = float(adex.slope), float(adex.span[lane]), float(adex.rise[lane])
    x = (float(block.v[lane]) - adex.onset[lane]) / slope
    cutoff = min((float(block.theta[lane]) - adex.onset[lane]) / slope, 600.0)
    x, weight = min(x, cutoff), adex.roughness[lane] * span
    distance, jump_time = cutoff - x, adex.jump_time[lane]
    time = time_to_reach(cutoff, x, rise, weight)
    if time > jump_time:
        before = weight * jump_time * mean_exponential(f32(x), f32(jump_time * rise))
        landing = x + jump_time * rise - math.log(max(1 - before, 1e-30)) + adex.jump_size[lane]
        time = jump_time + time_to_reach(cutoff, landing, rise, weight)
        distance -= adex.jump_size[lane]
    speed = distance / min(max(time, 1e-6), 1.0) - rise
    return slope * max(speed / span, float(exponential(f32(x))))


@inline
def add_upswing(block: Record, adex: Record, jump_sums: Records) -> None:
    """Add the exponential term's mean over the step to each cell's current, until the cell fires."""
    predict_path(block, adex)
    if block.jump_row >= 0:
        predict_jumps(block, adex, jump_sums)
    integrate_exponential(block, adex)
    slope, any_fires = adex.slope, False
    for lane in range(LANES):
        added = -logarithm(max(ONE - adex.integral[lane], TINY))
        end = block.v[lane] + slope * (adex.rise[lane] + adex.jump_size[lane] + added)
        fires = ((adex.integral[lane] >= ONE) | (end > block.theta[lane])) & (adex.span[lane] > 0)
        adex.upswing[lane] = -ONE if fires else slope * added / max(adex.span[lane], TINY)
        any_fires |= fires
    if any_fires:
        for lane in range(LANES):
            if adex.upswing[lane] < 0:
                adex.upswing[lane] = current_of_spike(block, adex, lane)
    for lane in range(LANES):
        block.current[lane] += adex.upswing[lane]
        block.spike_drop[lane] += adex.upswing[lane] - adex.upswing_at_reset[lane]
