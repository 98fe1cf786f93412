"""Threshold crossings where the voltage is not smooth within a step.

White noise, jumps and brief pulses of the drive can each take a cell past θ and back unseen by the step's
two ends. All cells take the step at once, with a bound on how high they got. The few that may have
reached θ then go through it again, event by event.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy import uint64 as u64

from pdm.runtime.jit import inline, piece
from spiking.kernels.membrane import MOST_SPIKES, ONE, RUNAWAY, ZERO, decay, drop_current, fire
from spiking.kernels.memory_layout import LANES, RESET, Record, Records
from spiking.kernels.noise import one_normal, one_uniform

# White noise takes a cell this many of one step's SDs upward with a chance of 2e-9.
WHITE_REACH = f32(6)
ROUNDING = f32(1e-6)  # keeps a jump that lands exactly on θ among the candidates
CERTAIN, NEVER = f32(3e38), f32(-3e38)  # as a `reach`; the cells past a population's end have θ = inf


@inline
def bound_smooth_path(block: Record) -> None:
    """Start each cell's `reach`, the most that v can have been in this step, from the smooth path."""
    most_rise = block.step_over_tau * f32(1 / 4)
    for lane in range(LANES):
        highest = max(block.v[lane], block.v_before[lane])
        block.reach[lane] = highest + most_rise * max(block.current_drop[lane], ZERO)
        block.events[lane] = 0


@inline
def add_jumps(block: Record, sums: Records, first: u64) -> None:
    """Add each cell's jumps, less their decay until the step's end. Its sums start at `first`."""
    span, total, early = block.step_over_tau, block.first_scratch, block.second_scratch
    for lane in range(LANES):
        own = sums[first + u64(lane)]
        total[lane], early[lane], block.events[lane] = own.total, own.early, own.first
        block.reach[lane] += block.q[lane] * own.upward + (ROUNDING if own.first else ZERO)
        own.total, own.early, own.upward, own.first = ZERO, ZERO, ZERO, 0
    for lane in range(LANES):
        change = total[lane] - early[lane] * decay(block.conductance[lane] * span)
        block.v[lane] += block.q[lane] * change if block.refractory_left[lane] <= -ONE else ZERO


@inline
def add_uneven_drive(block: Record, shared: Record) -> None:
    """Allow for a drive that is far from its mean within the step."""
    span, excursion, mean_excursion = block.step_over_tau, shared.excursion, shared.mean_excursion
    for lane in range(LANES):
        gain, x = block.gain[lane], block.conductance[lane] * span
        block.reach[lane] += abs(gain) * excursion * (ONE + x)
        block.v[lane] -= gain * mean_excursion * decay(x) if block.refractory_left[lane] <= -ONE else ZERO


@inline
def add_white_noise(block: Record, uneven: bool) -> None:
    """Add the exact change from white noise, and decide whether the path between the ends met θ.

    A Brownian bridge whose ends lie g₀ and g₁ below θ meets it with the chance exp(−2 g₀ g₁ / variance).
    A step with events is no bridge, and whether it is retraced must not depend on the noise drawn.
    """
    span = block.step_over_tau
    variance, bridge_variance = block.first_scratch, block.second_scratch
    for lane in range(LANES):
        b = block.conductance[lane]
        lost = decay(f32(2) * b * span * max(-block.refractory_left[lane], ZERO))
        variance[lane] = block.white[lane] * block.white[lane] * lost / (f32(2) * b)
        bridge_variance[lane] = variance[lane] / np.sqrt(ONE - lost)  # with the leak's stretching of time
    most = WHITE_REACH * np.sqrt(span)
    for lane in range(LANES):
        block.v[lane] += np.sqrt(variance[lane]) * block.white_normal[lane]
        before, after = block.theta[lane] - block.v_before[lane], block.theta[lane] - block.v[lane]
        met = (f32(2) * before * after < bridge_variance[lane] * block.exponential[lane]) | (after < ZERO)
        eventful = uneven | (block.events[lane] != 0)
        highest = block.reach[lane] + most * block.white[lane]
        block.reach[lane] = highest if eventful else (CERTAIN if met else NEVER)


@inline
def mark_refractory(block: Record, uneven: bool) -> None:
    """Leave out the cells that are refractory all step, and retrace those set free amid events."""
    for lane in range(LANES):
        left = block.refractory_left[lane]
        freed = (left > -ONE) & (uneven | (block.events[lane] != 0))
        block.reach[lane] = NEVER if left >= ZERO else (CERTAIN if freed else block.reach[lane])


@inline
def next_candidate(block: Record) -> i32:
    """The first lane whose `reach` is past θ, or `LANES`."""
    first = i32(LANES)
    for lane in range(LANES):
        first = min(first, i32(lane) if block.reach[lane] > block.theta[lane] else i32(LANES))
    return first


@inline
def in_order(jumps: Records, first: int) -> int:
    """Sort one cell's list of jumps by time, and return its new first entry."""
    head = jumps[0]
    head.next = 0
    while first:
        index, first = first, jumps[first].next
        before = 0
        while jumps[before].next and jumps[jumps[before].next].time < jumps[index].time:
            before = jumps[before].next
        jumps[index].next, jumps[before].next = jumps[before].next, index
    return head.next


@inline
def passage_share(block: Record, lane: int, before: float, after: float, variance: float) -> float:
    """The share s of a Brownian bridge after which it first meets θ, given that it does.

    s / (1 − s) is inverse Gaussian, and is drawn as in Michael, Schucany & Haas (1976).
    """
    ratio = abs(after) / before  # one over the mean
    y = one_normal(block, lane) ** 2 * variance / (2 * before * before)
    inverse = ratio + y + math.sqrt(y * (y + 2 * ratio))
    if one_uniform(block, lane) * (inverse + ratio) > inverse:
        inverse = ratio * ratio / inverse
    return 1 / (1 + inverse)


@inline
def follow(
    block: Record, lane: int, v: float, current: float, span: float, fresh: bool
) -> tuple[float, float]:
    """v after `span` · τ_m with no event, and the share of that time after which it met θ, or inf.

    Unless `fresh`, the noise is what the step has drawn already.
    """
    b, theta = float(block.conductance[lane]), float(block.theta[lane])
    lost = -math.expm1(-b * span)
    end = v + (current / b - v) * lost
    if block.white[lane] == 0:
        surplus = current - b * theta
        met = end > theta and surplus > 0
        return end, math.log1p(b * max(theta - v, 0) / surplus) / (b * span) if met else math.inf
    normal = one_normal(block, lane) if fresh else block.white_normal[lane]
    exponential = -math.log(one_uniform(block, lane)) if fresh else block.exponential[lane]
    variance = float(block.white[lane]) ** 2 * lost * (2 - lost) / (2 * b)
    end += math.sqrt(variance) * normal
    variance /= 1 - lost
    if v >= theta:
        return end, 0.0
    if 2 * (theta - v) * (theta - end) >= variance * exponential:
        return end, math.inf
    return end, passage_share(block, lane, theta - v, theta - end, variance)


@piece
def retrace(
    block: Record,
    lane: int,
    step: int,
    shared: Record,
    pieces: Records,
    jumps: Records,
    fired: Records,
    count: int,
) -> int:
    """Take one cell through the step event by event, and add any spikes to the `count` in `fired`."""
    jump, part = in_order(jumps, block.events[lane]), shared.first_piece
    v, most, fresh = float(block.v_before[lane]), count + MOST_SPIKES, False
    now = max(block.refractory_left[lane] + 1.0, 0.0)
    while now <= 1:
        while jump and jumps[jump].time < now:  # lost in the refractory period
            jump = jumps[jump].next
        while part < shared.stop_piece - 1 and pieces[part].end <= now:
            part += 1
        until, current = 1.0, float(block.current[lane])
        if part < shared.stop_piece:
            until, current = pieces[part].end, current + block.gain[lane] * pieces[part].deviation
        until, share = min(until, jumps[jump].time) if jump else until, math.inf
        if until > now:
            v, share = follow(block, lane, v, current, (until - now) * block.step_over_tau, fresh)
            fresh = True
        if share < math.inf:
            now += min(share, 1.0) * (until - now)
        else:
            now, jumped = until, False
            while jump and jumps[jump].time <= now:  # Jumps at one instant act as one.
                v, jump, jumped = v + block.q[lane] * jumps[jump].weight, jumps[jump].next, True
            if not (jumped and v >= block.theta[lane]):
                if now >= 1:
                    break
                continue
        if count == most:
            return RUNAWAY
        spike = fired[count]
        spike.step, spike.fraction, spike.cell = step, now, block.first_cell + lane
        v, now, count, fresh = RESET, now + block.refractory, count + 1, True
        block.refractory_left[lane] = now - 1
        drop_current(block, lane)
    block.v[lane] = min(v, block.theta[lane])
    return count


@inline
def fire_candidates(
    block: Record, step: int, shared: Record, pieces: Records, jumps: Records, fired: Records, count: int
) -> int:
    """Add the spikes of the cells whose `reach` is past θ to the `count` in `fired`."""
    uneven = shared.first_piece < shared.stop_piece
    mark_refractory(block, uneven)
    while count != RUNAWAY:
        lane = int(next_candidate(block))
        if lane == LANES:
            break
        block.reach[lane] = NEVER
        if uneven or block.events[lane] or block.has_white:
            count = retrace(block, lane, step, shared, pieces, jumps, fired, count)
        else:
            count = fire(block, lane, step, fired, count)
    return count
