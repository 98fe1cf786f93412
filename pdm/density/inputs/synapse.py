"""A synapse's delay and pulse. The pulse is two leaky stages in a row:  τ_r a′ = r − a,  τ_d y′ = a − y.

Each step is exact for a rate that is constant within it. Times are in steps.
"""

import math
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.projection import Projection
from pdm.model import limits
from pdm.model.checks import Floats
from pdm.runtime.jit import inline, kernel

DELAY_REACH = 7  # SDs of the delays' law; 1e-12 of it lies further off
MOST_LAGS = 1_000_000


class Delay(NamedTuple):
    """The share of a step's spikes that arrives each whole number of steps later."""

    first: int
    shares: Floats


def delay_of(projection: Projection, dt: float) -> Delay:
    mean, sd = projection.delay / dt, projection.delay_sd / dt
    if sd < 1e-6:
        return Delay(int(mean), np.array([1 - mean % 1, mean % 1]))
    from scipy.special import ndtr

    first, last = int(max(mean - DELAY_REACH * sd, 0)), math.ceil(mean + DELAY_REACH * sd)
    limits.refuse_above(MOST_LAGS, last - first, "time steps that the delays span", "lower delay_sd")
    # A share is the second difference of E[max(lag − delay, 0)], under a normal law cut at 0.
    z = (np.maximum(np.arange(first - 1, last + 2), 0) - mean) / sd
    ramp = z * (ndtr(z) - ndtr(-mean / sd)) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return Delay(first, np.diff(ramp, 2) * sd / ndtr(mean / sd))


@inline
def retained(rise: float, decay: float, steps: float) -> tuple[float, float, float]:
    """After some steps without input: what is left of a, of y, and what a has added to y."""
    of_a, of_y = math.exp(-steps / rise), math.exp(-steps / decay)
    if rise == 0:
        return 0.0, of_y, 0.0
    gap = abs(steps / rise - steps / decay)
    return of_a, of_y, max(of_a, of_y) * steps / decay * (-math.expm1(-gap) / gap if gap > 0 else 1.0)


@inline
def filter_step(
    a: float, y: float, rate: float, rise: float, decay: float, left: tuple[float, float, float]
) -> tuple[float, float, float]:
    """a and y after a step, and the mean of y over it."""
    gain_a = (a - rate) * (left[0] - 1)
    gain_y = (y - rate) * (left[1] - 1) + (a - rate) * left[2]
    return a + gain_a, y + gain_y, rate - rise * gain_a - decay * gain_y


@inline
def delayed(rates: Floats, period: int, step: int, delay: Delay) -> float:
    """The mean rate that arrives in a step. Steps count from time 0, and earlier ones repeat."""
    arriving = 0.0
    for lag in range(delay.shares.size):
        index = period + step - delay.first - lag
        arriving += delay.shares[lag] * rates[index if index >= 0 else index % period]
    return arriving


@kernel
def filter_rates(
    rates: Floats, period: int, rise: float, decay: float, delay: Delay, means: Floats
) -> tuple[float, float]:
    """Fill in the mean of y over each step, where the first `period` rates have repeated for ever.

    Returns a and y at time 0.
    """
    a, y, left = 0.0, 0.0, retained(rise, decay, 1.0)
    for step in range(-period, 0):
        a, y, _ = filter_step(a, y, delayed(rates, period, step, delay), rise, decay, left)
    a /= -math.expm1(-period / rise)
    y = (y + a * retained(rise, decay, float(period))[2]) / -math.expm1(-period / decay)
    start = a, y
    for index in range(rates.size):
        a, y, means[index] = filter_step(
            a, y, delayed(rates, period, index - period, delay), rise, decay, left
        )
    return start
