"""The adaptation w. Over a step, v feels its value at the middle, and w relaxes under the mean of v."""

import math

from numpy import float32 as f32
from numpy.typing import NDArray

from pdm.runtime.jit import inline
from spiking.kernels.memory_layout import ADAPTATION_SETS, FLOOR, LANES, RESET, Record, Records


@inline
def subtract_adaptation(block: Record, adex: Record) -> None:
    """Take w off each cell's current."""
    half_decay, rest, jump = f32(adex.w_decay / 2), adex.rest, f32(adex.jump)
    for lane in range(LANES):
        adex.v_start[lane] = v = block.v[lane]
        w = f32(adex.w[lane])
        block.current[lane] -= w + half_decay * (adex.coupling[lane] * (v - rest) - w)
        block.spike_drop[lane] = jump


@inline
def step_adaptation(block: Record, adex: Record, fired: Records, first: int, stop: int) -> None:
    """Take w to the end of a step in which the block's spikes were ``fired[first:stop]``.

    It stays as it is in cells that have yet to start.
    """
    decay, rest, longest_left = adex.w_decay, adex.rest, f32(block.refractory)
    for lane in range(LANES):
        target = adex.coupling[lane] * (f32(0.5) * (adex.v_start[lane] + block.v[lane]) - rest) + FLOOR
        adex.w[lane] += (
            decay * (target - adex.w[lane]) if block.refractory_left[lane] <= longest_left else 0.0
        )
    for index in range(first, stop):
        lane, fraction = fired[index].cell - block.first_cell, fired[index].fraction
        adex.w[lane] += adex.jump * math.exp(-adex.step_over_tau * (1 - fraction))
        # The mean of v's two ends took the reset to come in the middle of the step.
        adex.w[lane] += decay * adex.coupling[lane] * (fraction - 0.5) * (adex.v_start[lane] - RESET)
        adex.v_start[lane] = RESET


@inline
def sum_adaptation(adex: Record, sums: NDArray) -> None:
    """Add each cell's w to the sum of its set."""
    for group in range(LANES // ADAPTATION_SETS):
        for place in range(ADAPTATION_SETS):
            sums[place] += adex.w[group * ADAPTATION_SETS + place]
