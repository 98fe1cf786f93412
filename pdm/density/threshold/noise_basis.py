"""The Gaussians in η of which the flux through the threshold is a sum."""

import math
from typing import NamedTuple

import numpy as np

from pdm.density.threshold.free_process import COVARIANCE, MEAN_V, VAR_V, Cell, stationary_moments
from pdm.model.checks import Floats
from pdm.runtime.jit import kernel

# Each holds at level 0. They set only the cost: whether a level suffices is measured.
SPACING = 0.55  # between centres, far from the corner
GRADING = 0.65  # the relative growth of the spacing, away from the corner
FINEST = 0.04  # the distance from the corner within which the spacing stops shrinking
REACH = 3.0  # e^(−η²) is 1e-4 here
LEVEL_RATIO = 1.3  # between the spacings of successive levels
# A Gaussian's SD over the spacing, at level 0, its growth with each level, and its limit. Narrower ones
# sum to a rippled flux. Wider ones blur the corner, and make the equations ill-conditioned.
OVERLAP, OVERLAP_STEP, MOST_OVERLAP = 0.76, 0.045, 1.0
PADDING = 2  # centres below the range, which cancel the tails of the first ones in it
LAYER_REACH = 2.5  # white noise carries cells across against the drift, within so many widths of its layer


class NoiseBasis(NamedTuple):
    eta: Floats  # the centres, at which the density at the threshold is made to vanish
    spacing: Floats
    variance: Floats
    likelihood: Floats  # a rough guess at each one's share of the flux


@kernel
def count(distance: float, finest: float) -> float:
    """The centres between the corner and this distance from it, at level 0."""
    return distance / SPACING + math.asinh(distance / finest) / GRADING


@kernel
def fill_distances(counts: Floats, finest: float, distances: Floats) -> None:
    """The inverse of `count`, by Newton's method, which converges from 0."""
    for index in range(counts.size):
        distance = 0.0
        for _ in range(20):
            shortfall = counts[index] - count(distance, finest)
            distance += shortfall / (1 / SPACING + 1 / (GRADING * math.hypot(distance, finest)))
            if abs(shortfall) < 1e-8:  # that step has squared it
                break
        distances[index] = distance


def noise_basis(cell: Cell, level: int) -> NoiseBasis:
    """Centres that crowd toward the corner: the η at which the drift at the threshold changes sign.

    The flux starts there as (η − corner)^(3/2), and white noise rounds that off.
    """
    if cell.sigma == 0:
        return NoiseBasis(np.zeros(1), np.full(1, math.sqrt(math.pi)), np.full(1, 0.5), np.ones(1))
    free, fineness = stationary_moments(cell), LEVEL_RATIO**level
    corner = -cell.drive / cell.sigma
    typical = max(-free[MEAN_V], 0.0) * free[COVARIANCE] / free[VAR_V]  # the mean η of cells at the threshold
    given_v = math.sqrt(max(1 - 2 * free[COVARIANCE] ** 2 / free[VAR_V], 0.0))  # its SD, over that of any η
    # White noise reaches below the corner as far as it can before η moves on, or else before v relaxes.
    layer = max(
        (cell.white * cell.noise_rate) ** 0.25 / math.sqrt(cell.sigma),
        math.sqrt(cell.white * cell.conductance) / cell.sigma,
    )
    finest = max(FINEST * given_v / fineness**2, layer / 2)
    reach = math.sqrt(REACH**2 + 2 * level)
    low = max(typical - reach, min(corner, typical) - LAYER_REACH * reach / REACH * layer)
    high = max(typical + reach * given_v, math.hypot(typical, reach)) + 0.3
    # A corner far outside the range would only cost digits.
    corner = min(max(corner, low - 1e3), high + 1e3)

    # Half-integers keep a centre off the corner itself, where no cell moves.
    first, last = (fineness * count(end - corner, finest) for end in (low, high))
    index = np.arange(round(first) - PADDING, math.ceil(last)) + 0.5
    distance = np.empty_like(index)
    fill_distances(index / fineness, finest, distance)
    eta = corner + distance
    widths = 1 / (fineness * (1 / SPACING + 1 / (GRADING * np.hypot(distance, finest))))
    likelihood = np.exp(-((eta - typical) ** 2)) * widths
    overlap = min(OVERLAP + OVERLAP_STEP * level, MOST_OVERLAP)
    return NoiseBasis(eta, widths, (overlap * widths) ** 2, likelihood / likelihood.sum())
