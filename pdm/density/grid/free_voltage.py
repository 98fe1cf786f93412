"""Where the density will lie, as foretold by the same cell without a threshold.

That cell's voltage is Gaussian, with a mean and a variance that follow from the input alone. Lengths
are units of x: 0 is the threshold and 1 the reset.
"""

import math
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.dynamics import Dynamics
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, NOISE_RATE, SIGMA, WHITE, Inputs, excursions
from pdm.model.checks import Floats
from pdm.runtime.jit import piece, uncounted


class AdexNodes(NamedTuple):
    """A cell's dynamics, and its nodes in w: one if it does not adapt."""

    dynamics: Dynamics
    nodes: Floats
    weights: Floats
    drift: Floats
    jumps: Floats = np.empty((0, 3))  # its true jumps, as `scheme/jumps.py` takes them


class ScaledCell(NamedTuple):
    """A cell's constants, measured in steps, and how finely to resolve it."""

    dt_over_tau: float  # dt / τ_m
    refractory_steps: float  # τ_ref / dt
    held: bool
    numerov: Floats | None  # an empty matrix if any population has white noise; it sets the density's type
    fineness: float  # volumes across the narrowest feature in v
    refinement: float  # how many times the first resolution's fineness that is
    most_features: float  # a range that holds more features than this gets volumes no finer
    tail: float  # the share of the Gaussian tails left outside the domain
    for_density: bool  # keep the mass positive and the η grid in common, at some cost in the rate's accuracy
    adex: AdexNodes | None = None  # None if all populations are leaky; it sets the density's type too


class Typical(NamedTuple):
    """The inputs, averaged over some steps."""

    drive: float
    conductance: float
    sigma: float
    noise_rate: float
    white: float


class FreeVoltage(NamedTuple):
    """The range and scales of a cell's x."""

    start: float  # the free mean at the first step
    trough: float  # the deepest free mean within the period,
    trough_step: int  # and when it comes
    nearest: float  # the range of the free mean
    farthest: float
    farthest_from_reset: float  # the deepest mean of a cell that has left the reset
    widest: float  # the largest standard deviation
    narrowest: float  # the least `feature_width`
    typical: Typical
    least_noise_rate: float
    most_noise_rate: float
    swing: float  # the range of the drive
    swing_steps: float  # the steps that the drive typically takes to cross that range
    bottleneck: float  # the x past which a cell goes on to fire
    slope: float  # of an exponential cell's upswing
    has_edge: bool  # whether cells may reach x = 0 slowly, so that the density has an edge there
    is_threshold: bool  # whether the drive takes them there, and not an upswing with a flow of its own


@piece
def longest_memory(adex: AdexNodes | None) -> float:
    """The longer of τ_m and the adaptation's time, in units of τ_m."""
    if adex is None:
        return 1.0
    return max(1 / adex.dynamics.decay, 1.0) if adex.nodes.size > 1 else 1.0


@piece
def typical_inputs(inputs: Inputs, steps: int) -> Typical:
    drive = conductance = variance = noise_rate = white = 0.0
    for row in inputs.table[:steps]:
        drive, conductance, white = drive + row[DRIVE], conductance + row[CONDUCTANCE], white + row[WHITE]
        variance, noise_rate = variance + row[SIGMA] ** 2, noise_rate + row[NOISE_RATE]
    return Typical(
        drive / steps, conductance / steps, math.sqrt(variance / steps), noise_rate / steps, white / steps
    )


@piece
def variances(conductance: float, sigma: float, noise_rate: float, white: float) -> tuple[float, float]:
    """The variance of the free x under constant inputs: in all, and at one value of η."""
    coloured, of_white = sigma**2 / (2 * conductance * (conductance + noise_rate)), white / (2 * conductance)
    return coloured + of_white, coloured * noise_rate / (conductance + noise_rate) + of_white


@piece
def deviation(typical: Typical) -> float:
    """The standard deviation of the free x."""
    return math.sqrt(variances(typical.conductance, typical.sigma, typical.noise_rate, typical.white)[0])


@piece
def feature_width(typical: Typical) -> float:
    """The same at one value of η: the width of the narrowest feature that noise leaves."""
    return math.sqrt(variances(typical.conductance, typical.sigma, typical.noise_rate, typical.white)[1])


@piece
def relaxed(x: float, drive: float, conductance: float, dt_over_tau: float) -> float:
    """The mean x one step later, with a Padé form for the exponential."""
    z = conductance * dt_over_tau
    return -drive / conductance + (x + drive / conductance) / (1 + z * (1 + z / 2))


@piece
def periodic_mean(inputs: Inputs, period: int, dt_over_tau: float) -> float:
    """The free mean at the start of a period."""
    response, memory = 0.0, 1.0
    for row in inputs.table[:period]:
        response = relaxed(response, row[DRIVE], row[CONDUCTANCE], dt_over_tau)
        memory = relaxed(memory, 0.0, row[CONDUCTANCE], dt_over_tau)
    return response / (1 - memory)


@uncounted
@piece
def free_voltage(inputs: Inputs, period: int, scaled: ScaledCell) -> FreeVoltage:
    """The free voltage under inputs whose first `period` steps have repeated for ever."""
    table, dt_over_tau = inputs.table, scaled.dt_over_tau
    mean = nearest = farthest = start = periodic_mean(inputs, period, dt_over_tau)
    from_reset = farthest_from_reset = max(start, 1.0)
    white, widest, narrowest = typical_inputs(inputs, period).white, 0.0, math.inf
    least_rate = most_rate = table[0, NOISE_RATE]
    least_drive = most_drive = last_drive = table[0, DRIVE]
    variation, trough, trough_step = 1e-100, start, 0
    # The period comes twice, since a cell that is reset late in one cycle sinks in the next.
    for count in range(-period, len(table)):
        step = count if count >= 0 else count + period
        drive, conductance, noise_rate = table[step, DRIVE], table[step, CONDUCTANCE], table[step, NOISE_RATE]
        down, up = excursions(inputs, step)
        mean = relaxed(mean, drive, conductance, dt_over_tau)
        if count < 0 and mean > trough:
            trough, trough_step = mean, step
        # A pulse that takes itself back leaves the cells that it fired this far below the reset.
        from_reset = max(relaxed(from_reset, drive, conductance, dt_over_tau), 1 + up * dt_over_tau)
        nearest, farthest = min(nearest, mean - up * dt_over_tau), max(farthest, mean - down * dt_over_tau)
        farthest_from_reset = max(farthest_from_reset, from_reset - down * dt_over_tau)
        white = relaxed(white, -2 * conductance * table[step, WHITE], 2 * conductance, dt_over_tau)
        whole, at_one_eta = variances(conductance, table[step, SIGMA], noise_rate, white)
        widest, narrowest = max(widest, whole), min(narrowest, at_one_eta)
        least_rate, most_rate = min(least_rate, noise_rate), max(most_rate, noise_rate)
        least_drive, most_drive = min(least_drive, drive), max(most_drive, drive)
        last_drive, variation = drive, variation + abs(drive - last_drive)
    swing = most_drive - least_drive
    return FreeVoltage(
        start,
        trough,
        trough_step,
        nearest,
        farthest,
        farthest_from_reset,
        math.sqrt(widest),
        math.sqrt(narrowest),
        typical_inputs(inputs, len(table)),
        least_rate,
        most_rate,
        swing,
        (period + len(table)) * (swing + 1e-100) / variation,
        0.0,
        0.0,
        True,
        True,
    )
