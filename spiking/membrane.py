"""One step of the cells: noise, voltage, spikes and refractoriness.

The loops over lanes are short on purpose: the processor overlaps their passes, which it cannot do
for one long chain of arithmetic.
"""

import math

from numpy import float32 as f32
from numpy import int32 as i32

from pdm.runtime.jit import inline
from spiking.records import LANES, RESET, Record, Records

MOST_SPIKES = 16  # from one cell in one step
RUNAWAY = -1  # in place of a count of spikes, when a cell fires more

ZERO, ONE = f32(0), f32(1)


@inline
def relax(v: f32, pull: f32, leak: f32, span: f32) -> f32:
    """The voltage after `span` · τ_m of τ_m dv/dt = pull − leak · v.

    One over the series of e^x stands for e^(−x): it vectorises, and no conductance makes it overshoot.
    """
    x = leak * span
    series = ONE + x * (f32(1 / 2) + x * (f32(1 / 6) + x * f32(1 / 24)))
    return v + (pull - leak * v) * span * series / (ONE + x * series)


@inline
def add_noise_and_drive(block: Record, drive: f32) -> None:
    """Step η exactly, and turn Σ g and Σ g E, in `leak` and `pull`, into the whole of each.

    A held η skips the steps that begin in the refractory period, which on average last τ_ref.
    """
    half_sigma, loss, kick = block.sigma * f32(0.5), block.eta_loss, block.eta_kick
    longest_wait = f32(0 if block.holds_eta else math.inf)
    for lane in range(LANES):
        eta, q = block.eta[lane], block.q[lane]
        change = kick * block.normal[lane] - loss * eta
        block.eta[lane] = next_eta = eta + (change if block.wait[lane] <= longest_wait else ZERO)
        own_drive = block.gain[lane] * drive + block.bias[lane]
        block.leak[lane] = ONE + q * block.leak[lane]
        block.pull[lane] = own_drive + q * block.pull[lane] + half_sigma * (eta + next_eta)


@inline
def integrate(block: Record) -> None:
    """Step v over whatever part of the step each cell is not refractory."""
    span = block.step_over_tau
    for lane in range(LANES):
        block.wait[lane] = wait = max(block.wait[lane] - ONE, -ONE)
        block.v_before[lane] = v = block.v[lane]
        block.v[lane] = relax(v, block.pull[lane], block.leak[lane], span * max(-wait, ZERO))


@inline
def first_past_threshold(block: Record) -> i32:
    """The first lane whose cell is past θ, or `LANES`."""
    first = i32(LANES)
    for lane in range(LANES):
        first = min(first, i32(lane) if block.v[lane] > block.theta[lane] else i32(LANES))
    return first


@inline
def fire(block: Record, lane: int, step: int, fired: Records, count: int) -> int:
    """Retrace the step of a cell that ended it past θ, and add its spikes to the `count` in `fired`."""
    theta, pull, leak, span = block.theta[lane], block.pull[lane], block.leak[lane], block.step_over_tau
    surplus = pull - leak * theta
    if surplus <= 0:  # It is settling on θ, and only rounding took it past.
        block.v[lane] = theta
        return count
    v, fraction = block.v_before[lane], block.wait[lane] + 1.0
    for index in range(count, count + MOST_SPIKES):
        fraction = min(fraction + math.log1p(leak * (theta - v) / surplus) / (leak * span), 1.0)
        spike = fired[index]
        spike.step, spike.fraction, spike.cell = step, fraction, block.first_cell + lane
        v, fraction = f32(RESET), fraction + block.refractory
        block.wait[lane] = fraction - 1
        block.v[lane] = relax(v, pull, leak, span * f32(max(1 - fraction, 0.0)))
        if block.v[lane] <= theta:
            return index + 1
    return RUNAWAY
