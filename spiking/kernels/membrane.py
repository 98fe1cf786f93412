"""One step of the cells: noise, voltage, spikes and refractoriness.

The loops over lanes are short on purpose: the processor overlaps their passes, which it cannot do
for one long chain of arithmetic.
"""

import math

from numpy import float32 as f32
from numpy import int32 as i32

from pdm.runtime.jit import inline
from spiking.kernels.memory_layout import LANES, RESET, Record, Records

MOST_SPIKES = 16  # from one cell in one step
RUNAWAY = -1  # in place of a count of spikes, when a cell fires more

ZERO, ONE = f32(0), f32(1)


@inline
def growth(x: f32) -> f32:
    """(e^x − 1) / x by its series.

    One over the series of e^x stands for e^(−x): it vectorises, and no conductance makes it overshoot.
    """
    return ONE + x * (f32(1 / 2) + x * (f32(1 / 6) + x * f32(1 / 24)))


@inline
def decay(x: f32) -> f32:
    """1 − e^(−x)."""
    grown = x * growth(x)
    return grown / (ONE + grown)


@inline
def relax(v: f32, current: f32, conductance: f32, span: f32) -> f32:
    """The voltage after `span` · τ_m of τ_m dv/dt = current − conductance · v."""
    x = conductance * span
    series = growth(x)
    return v + (current - conductance * v) * span * series / (ONE + x * series)


@inline
def add_noise_and_drive(block: Record, drive: f32) -> None:
    """Step η exactly, and turn Σ g and Σ g E, in `conductance` and `current`, into the whole of each.

    A held η skips the steps that begin in the refractory period, which on average last τ_ref.
    """
    eta_decay, innovation = block.eta_decay, block.eta_innovation
    longest_left = f32(0 if block.holds_eta else math.inf)
    for lane in range(LANES):
        eta, q, half_sigma = block.eta[lane], block.q[lane], block.sigma[lane] * f32(0.5)
        change = innovation * block.normal[lane] - eta_decay * eta
        block.eta[lane] = next_eta = eta + (change if block.refractory_left[lane] <= longest_left else ZERO)
        own_drive = block.gain[lane] * drive + block.bias[lane]
        block.conductance[lane] = ONE + q * block.conductance[lane]
        block.current[lane] = own_drive + q * block.current[lane] + half_sigma * (eta + next_eta)
        block.current_drop[lane] = half_sigma * (eta - next_eta)


@inline
def add_drive(block: Record, drive: f32) -> None:
    """The same for cells without η."""
    for lane in range(LANES):
        q, own_drive = block.q[lane], block.gain[lane] * drive + block.bias[lane]
        block.conductance[lane] = ONE + q * block.conductance[lane]
        block.current[lane] = own_drive + q * block.current[lane]


@inline
def integrate(block: Record) -> None:
    """Step v over whatever part of the step each cell is not refractory."""
    span = block.step_over_tau
    for lane in range(LANES):
        block.refractory_left[lane] = refractory_left = max(block.refractory_left[lane] - ONE, -ONE)
        block.v_before[lane] = v = block.v[lane]
        block.v[lane] = relax(
            v, block.current[lane], block.conductance[lane], span * max(-refractory_left, ZERO)
        )


@inline
def next_near_threshold(block: Record) -> i32:
    """The first lane whose cell may have passed θ in this step, or `LANES`."""
    first, most_rise = i32(LANES), block.step_over_tau * f32(1 / 4)
    for lane in range(LANES):
        highest = max(block.v[lane], block.v_before[lane]) + most_rise * max(block.current_drop[lane], ZERO)
        first = min(first, i32(lane) if highest > block.theta[lane] else i32(LANES))
    return first


@inline
def grazing_time(gap: float, change: float, current_drop: float) -> float:
    """The first s in a step, or else inf, at which change · s + current_drop · s (1 − s) reaches the gap."""
    slope = change + current_drop
    discriminant = slope * slope - 4.0 * current_drop * gap
    if current_drop <= abs(change) or discriminant <= 0:
        return math.inf
    return 2 * gap / (slope + math.sqrt(discriminant))


@inline
def crossing_time(block: Record, lane: int) -> float:
    """The share of the step after which a cell reached θ on its way from `v_before` to `v`, or inf.

    A falling η bends the path, so that it may pass θ and return unseen by the step's two ends.
    """
    start, v, theta, span = block.v_before[lane], block.v[lane], block.theta[lane], block.step_over_tau
    if v <= theta:
        return grazing_time(theta - start, v - start, span * block.current_drop[lane])
    conductance, surplus = block.conductance[lane], block.current[lane] - block.conductance[lane] * theta
    if surplus <= 0:  # It is settling on θ, and only rounding took it past.
        return math.inf
    return math.log1p(conductance * (theta - start) / surplus) / (conductance * span)


@inline
def drop_current(block: Record, lane: int) -> None:
    """A spike ends a cell's upswing, and raises its adaptation."""
    block.current[lane] -= block.spike_drop[lane]
    block.spike_drop[lane] = ZERO


@inline
def fire(block: Record, lane: int, step: int, fired: Records, count: int) -> int:
    """Retrace the step of a cell near θ, and add any spikes to the `count` in `fired`."""
    free_from = block.refractory_left[lane] + 1.0
    for index in range(count, count + MOST_SPIKES + 1):
        rise_time = crossing_time(block, lane) if free_from < 1 else math.inf
        block.current_drop[lane] = ZERO
        if not rise_time < math.inf:
            block.v[lane] = block.v_before[lane] = min(block.v[lane], block.theta[lane])
            return index
        if index == count + MOST_SPIKES:
            break
        spike = fired[index]
        spike.step, spike.fraction, spike.cell = (
            step,
            min(free_from + rise_time, 1.0),
            block.first_cell + lane,
        )
        drop_current(block, lane)
        free_from = spike.fraction + block.refractory
        span = block.step_over_tau * f32(max(1 - free_from, 0.0))
        block.refractory_left[lane], block.v_before[lane] = free_from - 1, RESET
        block.v[lane] = relax(f32(RESET), block.current[lane], block.conductance[lane], span)
    return RUNAWAY
