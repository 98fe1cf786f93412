"""Where the density will lie, judged from the same cell without a threshold.

That cell's voltage is Gaussian, with a mean that follows from the input alone. Lengths are depths:
0 is the threshold and 1 the reset.
"""

import math
from typing import NamedTuple

from pdm.model.checks import Floats
from pdm.runtime.jit import piece


class Setting(NamedTuple):
    """A cell's constants, measured in steps and depths, and how finely to resolve it."""

    noise: float  # σ / (θ − reset)
    pace: float  # dt / τ_m
    noise_pace: float  # dt / τ_n
    refractory_steps: float  # τ_ref / dt
    held: bool
    fineness: float  # cells across the narrowest feature in v
    refinement: float  # how many times the plan's own fineness that is
    most_features: float  # a range that holds more features than this gets cells no finer
    tail: float  # the share of the Gaussian tails left outside the domain
    for_density: bool  # keep the mass positive and the η cells in common, at some cost in the rate's accuracy


class Envelope(NamedTuple):
    """The range and scales of a cell's depth."""

    start: float  # the free mean at the first step
    shallowest: float  # the range of the free mean
    deepest: float
    furthest: float  # the deepest mean of a cell that has left the reset
    push: float  # averaged over time
    leak: float
    least_leak: float
    most_leak: float
    swing: float  # the range of the push
    stroke: float  # the steps that the push typically takes to cross that range


@piece
def spread(setting: Setting, leak: float) -> float:
    """The standard deviation of the free depth, for a noise of 1."""
    return math.sqrt(setting.pace / (2 * leak * (leak * setting.pace + setting.noise_pace)))


@piece
def feature_width(setting: Setting, leak: float) -> float:
    """The same at one value of η: the width of the narrowest feature that noise leaves."""
    return spread(setting, leak) * math.sqrt(setting.noise_pace / (leak * setting.pace + setting.noise_pace))


@piece
def relaxed(depth: float, push: float, leak: float, pace: float) -> float:
    """The mean depth one step later, with a Padé form for the exponential."""
    z = leak * pace
    return -push / leak + (depth + push / leak) / (1 + z * (1 + z / 2))


@piece
def find_envelope(push: Floats, leak: Floats, period: int, setting: Setting) -> Envelope:
    """The envelope under an input whose first `period` steps have repeated for ever."""
    response, memory = 0.0, 1.0
    for step in range(period):
        response = relaxed(response, push[step], leak[step], setting.pace)
        memory = relaxed(memory, 0.0, leak[step], setting.pace)
    start = response / (1 - memory)
    mean = shallowest = deepest = start
    from_reset = furthest = max(start, 1.0)
    pushes, leaks, least_leak, most_leak = 0.0, 0.0, leak[0], leak[0]
    least_push, most_push, last_push, variation = push[0], push[0], push[0], 1e-100
    # The period comes twice, since a cell reset late in one cycle sinks in the next.
    for count in range(-period, push.size):
        step = count if count >= 0 else count + period
        mean = relaxed(mean, push[step], leak[step], setting.pace)
        from_reset = max(relaxed(from_reset, push[step], leak[step], setting.pace), 1.0)
        shallowest, deepest, furthest = min(shallowest, mean), max(deepest, mean), max(furthest, from_reset)
        least_leak, most_leak = min(least_leak, leak[step]), max(most_leak, leak[step])
        least_push, most_push = min(least_push, push[step]), max(most_push, push[step])
        last_push, variation = push[step], variation + abs(push[step] - last_push)
        pushes, leaks = pushes + push[step], leaks + leak[step]
    count, swing = period + push.size, most_push - least_push
    stroke = count * (swing + 1e-100) / variation
    return Envelope(
        start,
        shallowest,
        deepest,
        furthest,
        pushes / count,
        leaks / count,
        least_leak,
        most_leak,
        swing,
        stroke,
    )
