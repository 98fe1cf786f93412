"""The error of stationary quantities, from how they change over three successive levels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.level import Level
from pdm.density.stationary.cell import FIRST_LEVEL
from pdm.model.checks import Floats

# The error falls about threefold with each level, so the last change bounds it. Two levels can agree by
# chance, so a share of the change before counts too. The benchmark `response` checks both.
EARLIER_SHARE = 1 / 6
ERRATIC_SHARE = 1 / 2  # the same for wide laws of cells; the benchmark `error_estimates` checks it
LAST_LEVEL = 6
MOST_WORK = 1250  # kinds of cell, times 2 for each level; that takes about half a minute

Quantities = dict[str, NDArray[Any]]


class Sample(NamedTuple):
    """What one level gives."""

    values: Quantities
    least_errors: Mapping[str, Floats | float]  # relative; what the levels may share
    kinds: float  # of cell, that were solved


class Converged(NamedTuple):
    level: Level
    values: Quantities
    errors: dict[str, Floats]
    missed: dict[str, float]  # for each quantity that misses its tolerance, by what factor


def change_over_levels(
    last: NDArray[Any], before: NDArray[Any], earlier: NDArray[Any], *, share: float = EARLIER_SHARE
) -> Floats:
    """The error of the last of three levels."""
    return np.maximum(np.abs(last - before), share * np.abs(before - earlier))


@dataclass
class Succession:
    allowed: Callable[[Quantities], Mapping[str, Floats]]  # the errors that some of the quantities may have
    aligned: Callable[[list[Quantities]], list[Quantities]] = list  # makes the levels' values comparable
    enough: Callable[[Converged], bool] = lambda found: False  # a reason of the caller's to stop sooner
    is_erratic: bool = False
    _before: Converged | None = None

    def levels(self, level: Level) -> list[Level]:
        return [Level(0, level.v_grid + back) for back in range(FIRST_LEVEL, 1)]

    def assess(self, level: Level, solves: Sequence[Sample]) -> tuple[Converged, Level | None]:
        *_, last = solves
        if self._before is not None and any(np.max(each) >= 1 for each in last.least_errors.values()):
            return self._before, None  # a method has given up
        values, before, earlier = self.aligned([each.values for each in reversed(solves)])
        share = ERRATIC_SHARE if self.is_erratic else EARLIER_SHARE
        errors = {}
        for name, value in values.items():
            change = change_over_levels(value, before[name], earlier[name], share=share)
            errors[name] = np.maximum(change, last.least_errors[name] * np.abs(value))
        excess = {
            name: float(np.max(errors[name] / (limit + 1e-300), where=~np.isnan(values[name]), initial=0))
            for name, limit in self.allowed(values).items()
        }
        found = self._before = Converged(
            level, values, errors, {name: each for name, each in excess.items() if not each <= 1}
        )
        is_spent = level.v_grid == LAST_LEVEL or (
            level.v_grid > 0 and last.kinds * 2**level.v_grid > MOST_WORK
        )
        return found, None if is_spent or not found.missed or self.enough(found) else Level(
            0, level.v_grid + 1
        )
