"""The size of the volumes in x: fine at the threshold, at the reset and where the mass lies.

A feature is the narrowest bump or edge that noise leaves in the density, at one value of η.
"""

import math
from typing import NamedTuple

from pdm.density.grid.free_voltage import FreeVoltage, ScaledCell, Typical, feature_width, variances
from pdm.density.grid.noise_grid import SPARSENESS, step_deviation
from pdm.runtime.jit import piece

# These shape the grid, and so set only the cost: the error is measured by comparing grids. They were chosen
# for the least work on the problems of the benchmark `error_estimates`. Lengths are units of x.
NARROWING = 0.3  # the narrowest feature that is resolved, as a share of the typical one
SDS_ABOVE, SDS_BELOW = 4, 1  # of even volumes around the free mean; the tail above carries the rate
SDS_FIRING = 2  # cells fire if the even volumes come this near to the threshold
STILL = 0.1  # a free mean that moves by less than this share of a feature makes no volleys
FARTHEST_FEATURE = 1e3  # features from the threshold; further off, the rate does not depend on their shape
GROWTH = 0.2  # of a feature's width, for each unit of distance from the even volumes
VOLLEY_WIDENING = 4.5  # of features far from the threshold, where only a volley's mean and variance matter
WIDEST, WIDEST_GROWTH = 1 / 4, 8  # a feature above the reset; how that grows below it
RESET_FEATURES, RESET_GROWTH = (
    1.5,
    1 / 0.15,
)  # the density jumps at the reset, by an amount that varies with η
RESET_SHARE = 0.05  # of the way from the reset to the free mean: a faster flow smooths that jump
FADING, FADING_GROWTH = 1.5, 0.4  # below the reset the density fades over so many times variance / drift
RIPPLE_GROWTH = 0.5
CORNER_POWER, CORNER_OFFSET, CORNER_REACH = 0.8, 0.3, 20  # see `corner_volumes`
LAYER_VOLUMES = 0.7  # for each unit of fineness and each e-fold of distance from a layer of white noise

UPSWING_FEATURE = 1.8  # slopes, at an exponential cell's bottleneck
UPSWING_GROWTH, APPROACH_GROWTH = 0.35, 0.8  # above it and below it


class Grading(NamedTuple):
    """The lengths from which the local volume size follows."""

    top: float  # the range that needs volumes of a fixed size
    bottom: float
    width: float  # of the features in that range
    near: float  # past this x they count as wider
    reset_width: float
    fading: float  # the length over which the density fades below the reset
    corner: float  # the x that one volume of η moves in one step
    layer: float  # the x over which white noise spreads in one step; infinite without it
    reset_layer: float  # the same, where only the reset has such a layer
    ripple_range: float  # the x to which a fast drive pulls the density back from the threshold
    ripple_width: float  # of the edge that this leaves
    bottleneck: float
    upswing: float  # the width of the feature there; infinite for a leaky cell
    fineness: float
    refinement: float


@piece
def ripple(free: FreeVoltage, scaled: ScaledCell, extent: float) -> tuple[float, float]:
    """The x to which a fast drive pulls the density back from the threshold, and the width of that edge.

    Without volumes for that edge, weak noise under 300 to 1000 Hz takes up to four times the work.
    """
    typical, swing_time = free.typical, free.swing_steps * scaled.dt_over_tau
    reach = (free.swing + typical.sigma) * swing_time / 3  # a sinusoid's is swing · swing_time / π
    if reach > max(extent, 1.0):  # a slow drive, whose range has even volumes
        return reach, math.inf
    blur = math.sqrt(swing_time * ((typical.sigma * swing_time) ** 2 * typical.noise_rate + typical.white))
    faintness = 1 + typical.sigma / (4 * free.swing + 1e-100)  # a weak drive leaves an edge that matters less
    return reach, max(blur * faintness, 3 * reach / scaled.most_features, 1e-12)


@piece
def corner_length(typical: Typical, unresolved: float, scaled: ScaledCell) -> float:
    """How far noise moves x in one step. Noise too weak for the grid counts as that which would suit it."""
    unit_width = math.sqrt(variances(typical.conductance, 1.0, typical.noise_rate, 0.0)[1])
    spacing = SPARSENESS * step_deviation(typical.noise_rate * scaled.dt_over_tau)
    coloured = max(typical.sigma, unresolved / unit_width) * spacing * scaled.dt_over_tau
    return max(coloured, math.sqrt(typical.white * scaled.dt_over_tau))


@piece
def choose_grading(free: FreeVoltage, scaled: ScaledCell) -> Grading:
    typical, deviation, origin = free.typical, free.widest, free.bottleneck
    # Noise that fades for a while leaves features that have not had the time to narrow.
    narrowest = max(free.narrowest, NARROWING * feature_width(typical))
    top, bottom = free.nearest - SDS_ABOVE * deviation, free.farthest + SDS_BELOW * deviation
    if free.farthest - free.nearest > STILL * narrowest + 1e-9 and top - origin < SDS_FIRING * deviation:
        bottom = max(bottom, free.farthest_from_reset)  # volleys of spikes travel from the reset
    if free.slope > 0:  # no mass waits in the upswing
        top, bottom = max(top, origin), max(bottom, origin)
    extent = max(bottom, origin) - max(top, origin)
    width = max(
        max(narrowest, extent / scaled.most_features), max(abs(free.nearest) / FARTHEST_FEATURE, 1e-12)
    )
    reset_width = max(width, RESET_SHARE * abs(free.start - 1))
    fading = max(
        FADING * deviation * deviation / (abs(1 - free.nearest) + deviation + 1e-100), reset_width / 4
    )
    corner = corner_length(typical, math.sqrt((width - narrowest) * (width + narrowest)), scaled)
    layer, (ripple_range, ripple_width) = (
        corner if typical.white > 0 else math.inf,
        ripple(free, scaled, extent),
    )
    return Grading(
        top,
        bottom,
        width,
        max(top, origin) + SDS_ABOVE * max(deviation, width),
        reset_width,
        fading,
        corner if free.has_edge else math.inf,
        layer if free.has_edge else math.inf,
        layer,
        ripple_range,
        ripple_width if free.has_edge else math.inf,
        origin,
        UPSWING_FEATURE * free.slope if free.slope > 0 else math.inf,
        scaled.fineness,
        scaled.refinement,
    )


@piece
def features(x: float, grading: Grading) -> float:
    """How many features of the density there are in a unit of x, away from the corner."""
    outside = max(max(grading.top - x, x - grading.bottom), 0.0) + max(x - max(grading.bottom, 1.0), 0.0)
    widening = min(max(x / grading.near, 1.0), VOLLEY_WIDENING)
    width = min(widening * grading.width + GROWTH * outside, WIDEST * (1 + WIDEST_GROWTH * max(x - 1, 0.0)))
    width = min(width, grading.ripple_width + RIPPLE_GROWTH * max(x - grading.ripple_range, 0.0))
    width += max(grading.bottleneck - x, 0.0)
    if x > 1 and grading.bottom < 1 + grading.width:
        width = min(width, grading.fading + FADING_GROWTH * (x - 1))
    at_reset = RESET_FEATURES / (grading.reset_width + RESET_GROWTH * abs(x - 1))
    in_layers = 1 / (grading.layer + x / LAYER_VOLUMES)
    in_layers += 1 / (grading.reset_layer / 2 + abs(x - 1) / LAYER_VOLUMES)
    below = x - grading.bottleneck
    in_upswing = 1 / (grading.upswing + max(APPROACH_GROWTH * below, -UPSWING_GROWTH * below))
    return 1 / width + at_reset + in_layers + in_upswing


@piece
def corner_volumes(x: float, grading: Grading) -> float:
    """The volumes in a unit of x that the corner needs, where the density goes as x^(1/6).

    They keep their shape as the step shrinks, so the corner's error is the same at every step. A finer grid
    adds volumes only past `CORNER_REACH` corner lengths.
    """
    lengths, widths = x / grading.corner, x / grading.width
    volumes = (lengths + CORNER_OFFSET) ** -CORNER_POWER / (grading.corner * (1 + widths * widths))
    return volumes * (1 + (grading.refinement - 1) * lengths / (lengths + CORNER_REACH))


@piece
def volume_size(x: float, grading: Grading) -> float:
    return 1 / (grading.fineness * features(x, grading) + corner_volumes(x, grading))
