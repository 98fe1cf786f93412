"""Where the density will lie, judged from the same cell without a threshold.

That cell's voltage is Gaussian, with a mean that follows from the input alone. Lengths are units of x:
0 is the threshold and 1 the reset.
"""

import math
from typing import NamedTuple

from pdm.model.checks import Floats
from pdm.runtime.jit import piece


class ScaledCell(NamedTuple):
    """A cell's constants, measured in steps and units of x, and how finely to resolve it."""

    noise: float  # σ / (θ − reset)
    dt_over_tau: float  # dt / τ_m
    dt_over_tau_noise: float  # dt / τ_n
    refractory_steps: float  # τ_ref / dt
    held: bool
    fineness: float  # cells across the narrowest feature in v
    refinement: float  # how many times the plan's own fineness that is
    most_features: float  # a range that holds more features than this gets cells no finer
    tail: float  # the share of the Gaussian tails left outside the domain
    for_density: bool  # keep the mass positive and the η cells in common, at some cost in the rate's accuracy


class FreeVoltage(NamedTuple):
    """The range and scales of a cell's x."""

    start: float  # the free mean at the first step
    nearest: float  # the range of the free mean
    farthest: float
    farthest_from_reset: float  # the deepest mean of a cell that has left the reset
    drive: float  # averaged over time
    conductance: float
    least_conductance: float
    most_conductance: float
    swing: float  # the range of the drive
    swing_steps: float  # the steps that the drive typically takes to cross that range


@piece
def spread(scaled: ScaledCell, conductance: float) -> float:
    """The standard deviation of the free x, for a noise of 1."""
    return math.sqrt(
        scaled.dt_over_tau / (2 * conductance * (conductance * scaled.dt_over_tau + scaled.dt_over_tau_noise))
    )


@piece
def feature_width(scaled: ScaledCell, conductance: float) -> float:
    """The same at one value of η: the width of the narrowest feature that noise leaves."""
    return spread(scaled, conductance) * math.sqrt(
        scaled.dt_over_tau_noise / (conductance * scaled.dt_over_tau + scaled.dt_over_tau_noise)
    )


@piece
def relaxed(x: float, drive: float, conductance: float, dt_over_tau: float) -> float:
    """The mean x one step later, with a Padé form for the exponential."""
    z = conductance * dt_over_tau
    return -drive / conductance + (x + drive / conductance) / (1 + z * (1 + z / 2))


@piece
def free_voltage(drive: Floats, conductance: Floats, period: int, scaled: ScaledCell) -> FreeVoltage:
    """The envelope under an input whose first `period` steps have repeated for ever."""
    response, memory = 0.0, 1.0
    for step in range(period):
        response = relaxed(response, drive[step], conductance[step], scaled.dt_over_tau)
        memory = relaxed(memory, 0.0, conductance[step], scaled.dt_over_tau)
    start = response / (1 - memory)
    mean = nearest = farthest = start
    from_reset = farthest_from_reset = max(start, 1.0)
    drives, conductances, least_conductance, most_conductance = 0.0, 0.0, conductance[0], conductance[0]
    least_drive, most_drive, last_drive, variation = drive[0], drive[0], drive[0], 1e-100
    # The period comes twice, since a cell reset late in one cycle output_populations in the next.
    for count in range(-period, drive.size):
        step = count if count >= 0 else count + period
        mean = relaxed(mean, drive[step], conductance[step], scaled.dt_over_tau)
        from_reset = max(relaxed(from_reset, drive[step], conductance[step], scaled.dt_over_tau), 1.0)
        nearest, farthest, farthest_from_reset = (
            min(nearest, mean),
            max(farthest, mean),
            max(farthest_from_reset, from_reset),
        )
        least_conductance, most_conductance = (
            min(least_conductance, conductance[step]),
            max(most_conductance, conductance[step]),
        )
        least_drive, most_drive = min(least_drive, drive[step]), max(most_drive, drive[step])
        last_drive, variation = drive[step], variation + abs(drive[step] - last_drive)
        drives, conductances = drives + drive[step], conductances + conductance[step]
    count, swing = period + drive.size, most_drive - least_drive
    swing_steps = count * (swing + 1e-100) / variation
    return FreeVoltage(
        start,
        nearest,
        farthest,
        farthest_from_reset,
        drives / count,
        conductances / count,
        least_conductance,
        most_conductance,
        swing,
        swing_steps,
    )
