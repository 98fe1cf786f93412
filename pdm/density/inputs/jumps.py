"""True jumps, in units of x, as a few sizes that each come at their own rate."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.members import Orthonormal
from pdm.model.checks import Floats

SIZES = 6  # that stand for a law of weights
LAW_POINTS = 4000  # the quantiles from which they are found


class Jumps(NamedTuple):
    """A Poisson train of jumps toward the threshold, whose sizes are normal and keep their sign."""

    size: float
    spread: float  # the SD of that normal law, over `size`
    white: float  # their part of the cell's white noise: their rate times their mean square

    @property
    def sizes(self) -> Floats:
        return self.size * _law(self.spread)[0]

    @property
    def unit_rates(self) -> Floats:
        """The rate of each of the `sizes`, for a unit of `white`."""
        shares = _law(self.spread)[1]
        return shares / (shares @ self.sizes**2)

    @property
    def unit_drive(self) -> float:
        return float(self.unit_rates @ self.sizes)


@cache
def _law(spread: float) -> tuple[Floats, Floats]:
    """Gauss's rule for the positive part of a normal law about 1."""
    if not spread:
        return np.ones(1), np.ones(1)
    from scipy.special import ndtr, ndtri

    cut = ndtr(-1 / spread)
    values = 1 + spread * ndtri(cut + (1 - cut) * (np.arange(LAW_POINTS) + 0.5) / LAW_POINTS)
    rule = Orthonormal(values, 0.0, SIZES).gauss_rule(SIZES)
    return rule.nodes, rule.analysis[0]
