"""One step of the cells: noise, voltage, spikes and refractoriness."""

import math

from pdm.runtime.jit import inline
from spiking.records import LANES, Record, Records

MOST_SPIKES = 16  # from one cell in one step
RUNAWAY = -1  # in place of a count of spikes, when a cell fires more


@inline
def relax(v: float, pull: float, leak: float, span: float) -> float:
    """The voltage after `span` · τ_m of τ_m dv/dt = pull − leak · v.

    One over the series of e^x stands for e^(−x): it vectorises, and no conductance makes it overshoot.
    """
    x = leak * span
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24)))
    return v + (pull - leak * v) * span * series / (1 + x * series)


@inline
def integrate(block: Record, step: int, drive: float) -> tuple[int, int]:
    """Step η and v, given Σ g and Σ g E in `leak` and `pull`. Returns the first and last lane past θ.

    A held η skips the steps that begin in the refractory period, which on average last τ_ref.
    """
    sigma, span, decay, kick = block.sigma, block.step_over_tau, block.eta_decay, block.eta_kick
    least_free_share = 1.0 if block.holds_eta else 0.0
    first, last = LANES, -1
    for lane in range(LANES):
        free_share = min(max(step + 1 - block.release[lane], 0.0), 1.0)
        v, eta, q = block.v[lane], block.eta[lane], block.q[lane]
        stepped = decay * eta + kick * block.normal[lane]
        next_eta = stepped if free_share >= least_free_share else eta
        leak = 1 + q * block.leak[lane]
        pull = block.gain[lane] * drive + q * block.pull[lane] + sigma / 2 * (eta + next_eta)
        next_v = relax(v, pull, leak, span * free_share)
        block.v_before[lane], block.v[lane], block.eta[lane] = v, next_v, next_eta
        block.leak[lane], block.pull[lane] = leak, pull
        crossed = next_v > block.theta[lane]
        first, last = min(first, lane if crossed else LANES), max(last, lane if crossed else -1)
    return first, last


@inline
def fire(block: Record, lane: int, step: int, fired: Records, count: int) -> int:
    """Retrace the step of a cell that ended it past θ, and add its spikes to the `count` in `fired`."""
    theta, pull, leak, span = block.theta[lane], block.pull[lane], block.leak[lane], block.step_over_tau
    surplus = pull - leak * theta
    if surplus <= 0:  # It is settling on θ, and only rounding took it past.
        block.v[lane] = theta
        return count
    v, fraction = block.v_before[lane], max(block.release[lane] - step, 0.0)
    for index in range(count, count + MOST_SPIKES):
        fraction += math.log1p(leak * (theta - v) / surplus) / (leak * span)
        spike = fired[index]
        spike.step, spike.fraction, spike.cell = step, fraction, block.first_cell + lane
        v, fraction = block.reset, fraction + block.refractory
        block.release[lane] = step + fraction
        block.v[lane] = relax(v, pull, leak, span * max(1 - fraction, 0.0))
        if block.v[lane] <= theta:
            return index + 1
    return RUNAWAY
