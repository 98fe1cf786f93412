"""The step of cells whose only input, besides the drive, is one or two exponential currents.

That is the model of CUBA, of the microcircuit and of most large networks. It has no conductance and no
noise, so two passes over a block do what the general step does in six, in under half the time.
"""

from numpy import float32 as f32
from numpy import uint64 as u64

from pdm.runtime.jit import inline
from spiking.kernels.membrane import ONE, ZERO
from spiking.kernels.memory_layout import LANES, Record, Records
from spiking.kernels.synapses import step_exponential


@inline
def sum_currents(
    block: Record, drive: f32, receptors: Records, charges: Records, arrivals: Records, both: bool
) -> None:
    """Step the block's first receptor, and its second if there are `both`, and set its whole current."""
    left_one, left_two = receptors[block.first_receptor].left, receptors[block.stop_receptor - 1].left
    row = u64(block.first_row)
    charges_one, charges_two = charges[row], charges[row + u64(both)]
    arrivals_one, arrivals_two = arrivals[row], arrivals[row + u64(both)]
    for lane in range(LANES):
        current = step_exponential(charges_one, arrivals_one, lane, left_one)
        if both:
            current += step_exponential(charges_two, arrivals_two, lane, left_two)
        block.current[lane] = drive + block.q[lane] * current


@inline
def integrate_currents(block: Record) -> bool:
    """Step v over whatever part of the step each cell is not refractory. Say if one passed θ."""
    span, near = block.step_over_tau, False
    # A cubic for 1 − e^(−span · part) that holds to rounding for a whole step, which is at most τ_m / 10.
    second, third = (
        span * span * f32(1 / 2),
        span**3 * (f32(1 / 6) - span * (f32(1 / 24) - span * f32(1 / 120))),
    )
    for lane in range(LANES):
        block.refractory_left[lane] = refractory_left = max(block.refractory_left[lane] - ONE, -ONE)
        minus_part, before = min(refractory_left, ZERO), block.v[lane]
        v = before + (before - block.current[lane]) * (
            minus_part * (span + minus_part * (second + minus_part * third))
        )
        block.v_before[lane], block.v[lane] = before, v
        near |= v > block.theta[lane]
    return near
