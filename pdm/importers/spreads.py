"""Weights and delays as `Synapses` states them: one or more normal laws, each cut at 0."""

import math

import numpy as np
from numpy.typing import NDArray

from pdm.importers.sources import Links
from pdm.model.checks import Floats

WIDEST = 0.7  # SD / mean. A cut normal law cannot pass 0.756, that of half a normal one.
SEPARATION = 2.5  # of two classes' means, in their summed SDs. The halves of a uniform law have 1.7.
FEWEST_VALUES = 50  # that tell two classes from chance
MOST_SIZES = 4  # that are kept apart for being the only ones
LEAST_LOG_RATIO = 0.1  # between two sizes of weight
LEAST_DELAY_GAP = 2.0  # ms


def classes(links: Links) -> list[Links]:
    """Connections of one sign, divided until one law of weights and one of delays describe each part."""
    sizes = np.abs(links["weight"])
    delays = links["delay"]
    for lower in (
        _plain_division(np.log(sizes), LEAST_LOG_RATIO),
        _plain_division(delays, LEAST_DELAY_GAP),
        _division_if_wide(sizes),
        _division_if_wide(delays),
    ):
        if lower is not None:
            return classes(links[lower]) + classes(links[~lower])
    return [links]


def _plain_division(values: Floats, least_gap: float) -> NDArray[np.bool_] | None:
    """Which values make up the lower class, if there plainly are two."""
    if np.ptp(values) <= least_gap:
        return None
    lower = _best_division(values)
    gap = values[~lower].mean() - values[lower].mean()
    few = np.unique(values).size <= min(MOST_SIZES, values.size / 2)
    apart = values.size >= FEWEST_VALUES and gap > SEPARATION * (values[lower].std() + values[~lower].std())
    return lower if gap > least_gap and (few or apart) else None


def _division_if_wide(values: Floats) -> NDArray[np.bool_] | None:
    return _best_division(values) if values.std() > WIDEST * values.mean() else None


def _best_division(values: Floats) -> NDArray[np.bool_]:
    """The values below the cut that leaves the least variance within the two sides (Otsu's)."""
    ordered = np.sort(values)
    below = np.arange(1, values.size)
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * (values.size - below))
    return values <= ordered[np.argmax(np.where(np.diff(ordered) > 0, between, -1))]


def cut_normal(values: Floats) -> tuple[float, float]:
    """The centre and SD of the normal law that, once it is cut at 0, has the values' mean and SD."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    def moments(centre: float) -> tuple[float, float]:  # of the law with an SD of 1
        lift = math.exp(-(centre**2) / 2) / math.sqrt(2 * math.pi) / ndtr(centre)
        return centre + lift, math.sqrt(1 - lift * (centre + lift))

    if np.ptp(values) <= 1e-12 * values[0]:
        return float(values[0]), 0.0
    ratio = values.mean() / values.std()
    centre = brentq(lambda centre: np.divide(*moments(centre)) - ratio, 0, ratio + 1)
    sd = float(values.std() / moments(centre)[1])
    return centre * sd, sd
