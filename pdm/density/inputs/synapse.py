"""How a synapse passes on its source's rate: step by step, in a steady state, and at a frequency.

It is a delay, and then two leaky stages in a row:  τ_r a′ = r − a,  τ_d y′ = a − y. So a steady rate
passes unchanged. Each step is exact for a rate that is constant within it. In kernels, times are in steps.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.projection import Projection
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.inputs.working_point import INFLOW, MEAN, RMS, VARIANCE
from pdm.model import limits
from pdm.model.checks import Complexes, Floats
from pdm.runtime.jit import inline, kernel

DELAY_REACH = 7  # SDs of the delays' law; 1e-12 of it lies further off
MOST_LAGS = 1_000_000


class Delay(NamedTuple):
    """The share of a step's spikes that arrives each whole number of steps later."""

    first: int
    shares: Floats


class Filter(NamedTuple):
    """The times (ms) of the two stages, and a normal law of delays that is cut at 0."""

    rise: float
    decay: float
    delay: float
    delay_sd: float

    def lags(self, dt: float) -> Delay:
        mean, sd = self.delay / dt, self.delay_sd / dt
        if sd < 1e-6:
            return Delay(int(mean), np.array([1 - mean % 1, mean % 1]))
        from scipy.special import ndtr

        first, last = int(max(mean - DELAY_REACH * sd, 0)), math.ceil(mean + DELAY_REACH * sd)
        limits.refuse_above(MOST_LAGS, last - first, "time steps that the delays span", "lower delay_sd")
        # A share is the second difference of E[max(lag − delay, 0)].
        z = (np.maximum(np.arange(first - 1, last + 2), 0) - mean) / sd
        ramp = z * (ndtr(z) - ndtr(-mean / sd)) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        return Delay(first, np.diff(ramp, 2) * sd / ndtr(mean / sd))

    def apply(self, rates: Floats, time_grid: TimeGrid, means: Floats) -> tuple[float, float]:
        """Fill in the mean of y over each step of a series, and return a and y at time 0."""
        if not time_grid.has_time:
            means[:] = rates
            return rates[0], rates[0]
        dt, rates = time_grid.dt, np.ascontiguousarray(rates)
        return filter_rates(rates, time_grid.period, self.rise / dt, self.decay / dt, self.lags(dt), means)


def transfer(filters: Floats, s: Complexes) -> Complexes:
    """What each `Filter`, a row of an array, passes of e^(st): s × filters. Here s is in 1/ms."""
    from scipy.special import erfcx, ndtr

    rise, decay, delay, sd = filters.T
    s, spread = s[:, None], sd > 0
    passed = np.empty((len(s), len(filters)), complex)
    passed[:, ~spread] = np.exp(-s * delay[~spread])
    mean, sd = delay[spread], sd[spread]
    z = (s * sd - mean / sd) / math.sqrt(2)
    left = z.real < 0  # erfcx would overflow there, so it is reflected
    cut = erfcx(np.where(left, -z, z)) * np.exp(-0.5 * (mean / sd) ** 2) / 2
    whole = np.exp(np.where(left, s * (s * sd**2 / 2 - mean), 0))
    passed[:, spread] = np.where(left, whole - cut, cut) / ndtr(mean / sd)
    return passed / ((1 + s * rise) * (1 + s * decay))


class Channel(NamedTuple):
    """One signal of one projection."""

    projection: int  # its place in a list of them
    signal: int
    source: str
    moment: int  # whether it follows the source's mean rate, or its rms
    filter: Filter


def channels_of(projections: Sequence[Projection]) -> list[Channel]:
    channels = []
    for index, each in enumerate(projections):
        needed = [(MEAN, 0, each.rise, each.decay)]
        if each.power:
            needed.append((VARIANCE, 0, *each.variance_times))
        if each.power and each.decay:
            needed.append((INFLOW, 0, 0.0, each.variance_times[0]))
        if each.scatter.needs_rms:
            needed.append((RMS, 1, each.rise, each.decay))
        channels += [
            Channel(index, signal, each.source, moment, Filter(rise, decay, each.delay, each.delay_sd))
            for signal, moment, rise, decay in needed
        ]
    return channels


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
