"""The rate of a cell without noise, which starts at the reset: its own equations, by Runge and Kutta."""

import math

import numpy as np

from pdm.density.adex.cell import AdexCell
from pdm.density.inputs.dynamics import Dynamics
from pdm.model.checks import Floats
from pdm.runtime.jit import inline, kernel, piece

STEP = 0.02  # of the shortest local time scale; the relative error is then about 1e-9
AT_REST = 1e-11  # a speed
LONGEST = 3_000_000  # steps without a spike, after which the cell counts as silent
REPEATS = 1e-11  # a difference in w
LONGEST_CYCLE, MOST_SPIKES = 200, 5000


@inline
def velocity(x: float, w: float, drive: float, leak: float, dynamics: Dynamics) -> tuple[float, float]:
    upswing = dynamics.slope * math.exp((dynamics.onset - x) / dynamics.slope) if dynamics.slope else 0.0
    return w - drive - leak * x - upswing, dynamics.decay * (dynamics.coupling * (dynamics.rest - x) - w)


@piece
def advanced(
    x: float, w: float, dt: float, drive: float, leak: float, dynamics: Dynamics
) -> tuple[float, float]:
    dx = dw = sum_x = sum_w = 0.0
    for reach, weight in (0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0):
        dx, dw = velocity(x + reach * dt * dx, w + reach * dt * dw, drive, leak, dynamics)
        sum_x += weight * dx
        sum_w += weight * dw
    return x + dt * sum_x / 6, w + dt * sum_w / 6


@piece
def next_spike(w: float, drive: float, leak: float, dynamics: Dynamics) -> tuple[float, float, float]:
    """The time from the reset to the peak, which may be infinite; the w there; and its integral."""
    x, time, area = 1.0, 0.0, 0.0
    for _ in range(LONGEST):
        dx, dw = velocity(x, w, drive, leak, dynamics)
        if abs(dx) + abs(dw) < AT_REST:
            break
        pace = leak + dynamics.decay * (1 + abs(dynamics.coupling))
        if dynamics.slope:
            pace += abs(dx) / (dynamics.slope + max(x - dynamics.onset, 0.0) / 8)
            pace += math.exp((dynamics.onset - x) / dynamics.slope)
        dt = STEP / pace
        next_x, next_w = advanced(x, w, dt, drive, leak, dynamics)
        if next_x <= 0:
            for _ in range(6):  # Newton's method
                dt -= next_x / velocity(next_x, next_w, drive, leak, dynamics)[0]
                next_x, next_w = advanced(x, w, dt, drive, leak, dynamics)
            return time + dt, next_w, area + dt * (w + next_w) / 2
        area += dt * (w + next_w) / 2 + dt**2 * (dw - velocity(next_x, next_w, drive, leak, dynamics)[1]) / 12
        x, w = next_x, next_w
        time += dt
    return math.inf, w, area


@kernel
def cycle(
    drive: float, leak: float, dynamics: Dynamics, refractory: float, past: Floats
) -> tuple[float, float]:
    """The rate and the mean w once the spikes repeat, or NaN if they never do.

    `past` has room for each spike's starting w, its interval, and the integral of w over that.
    """
    at_reset, kept = dynamics.coupling * (dynamics.rest - 1), math.exp(-dynamics.decay * refractory)
    w, fresh = at_reset, 0
    for spike in range(len(past)):
        past[spike, 0] = w
        time, w, area = next_spike(w, drive, leak, dynamics)
        if time == math.inf:
            return 0.0, 0.0
        past[spike, 1] = time + refractory
        past[spike, 2] = (
            area + at_reset * refractory + (w + dynamics.jump - at_reset) * (1 - kept) / dynamics.decay
        )
        w = at_reset + kept * (w + dynamics.jump - at_reset)
        period = area = 0.0
        fresh += 1
        for count in range(1, min(fresh, LONGEST_CYCLE) + 1):
            period += past[spike + 1 - count, 1]
            area += past[spike + 1 - count, 2]
            if abs(w - past[spike + 1 - count, 0]) < REPEATS * (1 + abs(w)):
                return count / period, area / period
        if fresh >= 4:
            # Where w creeps toward its limit by a steady ratio, Aitken's method goes most of the way.
            change, before = w - past[spike, 0], past[spike, 0] - past[spike - 1, 0]
            ratio, earlier = change / before, before / (past[spike - 1, 0] - past[spike - 2, 0])
            if 0.5 < ratio < 1 and abs(ratio - earlier) < 0.01 * (1 - ratio):
                w, fresh = w + change * ratio / (1 - ratio), 0
    return math.nan, math.nan


def noiseless_state(cell: AdexCell) -> tuple[float, float]:
    """The spikes per τ_m, and the mean w if there are any."""
    rate, w = cycle(cell.drive, cell.conductance, cell.dynamics, cell.refractory, np.empty((MOST_SPIKES, 3)))
    if math.isnan(rate):
        raise ValueError(
            "an adapting cell without noise fires in a pattern that never repeats, or ever faster; "
            "give it sigma or white, or see it with spiking.simulate"
        )
    return rate, w
