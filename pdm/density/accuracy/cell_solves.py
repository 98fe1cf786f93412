"""Solves of the cells of one population, each made once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.accuracy.budget import Budget
from pdm.density.accuracy.extrapolation import Estimate, Goal, Watched
from pdm.density.accuracy.rates import refined_rates
from pdm.density.accuracy.refinement import UNRESOLVED
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.level import HALVING_COST, Level
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.stepping.firing import Firing, Row, gathered
from pdm.density.stepping.network import NetworkSolver
from pdm.model.checks import Floats
from pdm.model.tolerance import Tolerance

SOURCES_SHARE = 0.5  # the most work for the sources, against that for the cells that they reach
LOOP_SOLVES = 4  # of each density, that finding a loop's state takes
MOST_LEAD = 2  # halvings; past this the sources' error is lost in the cells' own


@dataclass(frozen=True, eq=False)
class RateBlock:
    """The rates (Hz) of some cells. `series` and `course_error` are summed over them."""

    mean: Floats
    error: Floats
    series: Floats  # on the steps of `level`
    course_error: float
    level: Level


class Refined(NamedTuple):
    """The rates (Hz) of those kinds that were done at one level."""

    rows: NDArray[np.intp]
    mean: Floats
    error: Floats
    series: Floats  # a row for each
    course_error: float  # of their average
    level: Level


@dataclass(eq=False)
class CellSolves:
    """Solves kinds of cell like `cells`, and remembers each solve until told to forget."""

    solver: NetworkSolver
    cells: Kinds
    with_course: bool
    budget: Budget
    count: int = 0  # kinds that have been solved
    _known: dict[tuple[float, ...], dict[tuple[Level, int], Row]] = field(default_factory=dict)

    @property
    def tolerance(self) -> Tolerance:
        return self.solver.resolution.tolerance

    @property
    def is_spent(self) -> bool:
        return not self.budget.allows(0)

    def time_grid(self, level: Level) -> TimeGrid:
        return self.solver.resolution.time_grid.refined(level.time)

    def lead_for(self, count: int) -> int:
        """How many halvings finer than so many cells their sources can be solved, for little more work.

        With weak noise a cell's rate is so sensitive to its input that most of its error is its sources'.
        """
        if self.solver.resolution.is_stationary:
            return 0
        sources = self.solver.densities * (LOOP_SOLVES if self.solver.problem.loops else 1)
        ratio = max(SOURCES_SHARE * count / max(sources, 1), 1)
        return min(int(math.log(ratio, HALVING_COST)), MOST_LEAD)

    def firings(self, kinds: Kinds, levels: Sequence[Level], lead: int = 0) -> list[Firing]:
        """The rates of these kinds at each level."""
        levels = [self.solver.resolution.distinct(level) for level in levels]
        columns = [each.tolist() for each in kinds.columns]
        self.count -= len(self._known)
        known = [self._known.setdefault(kind, {}) for kind in zip(*columns, strict=True)]
        self.count += len(self._known)
        # Levels that lack the same kinds are solved together, which keeps the threads busy.
        lacking: dict[tuple[int, ...], list[Level]] = {}
        for level in levels:
            if rows := tuple(row for row, own in enumerate(known) if (level, lead) not in own):
                lacking.setdefault(rows, []).append(level)
        for rows, missing in lacking.items():
            for level, firing in zip(
                missing, self.solver.cells(kinds[np.array(rows)], missing, lead), strict=True
            ):
                for place, row in enumerate(rows):
                    known[row][level, lead] = firing, place
        return [gathered([own[level, lead] for own in known]) for level in levels]

    def refined(self, kinds: Kinds, share: float, lead: int) -> Iterator[Refined]:
        """These kinds' rates, in groups: each leaves the refinement once within a share of the tolerance."""
        noiseless, rows = self.solver.problem.populations[kinds.name].is_noiseless, np.arange(len(kinds))
        watched: Watched = "average" if self.with_course else "none"
        goal = Goal(watched, share, noiseless, self.budget, lambda found: bool(self._met(found, share).any()))
        while rows.size:
            goal = goal._replace(work=partial(self.solver.stationary_work, probes=rows.size))
            found = refined_rates(partial(self.firings, kinds[rows], lead=lead), self.solver.resolution, goal)
            # If none has met the tolerance, refinement has given up on them all.
            done = self._met(found, share) | ~self._met(found, share).any()
            errors, course_error = found.mean_parts.total, float(found.course_parts.total[0])
            yield Refined(
                rows[done], found.mean[done], errors[done], found.series[done], course_error, found.level
            )
            rows = rows[~done]

    def _met(self, found: Estimate, share: float) -> NDArray[np.bool_]:
        course_is_good = found.course_parts.total[0] <= share * self.tolerance.for_course(found.peak[0])
        means = found.mean_parts.total <= share * self.tolerance.for_mean(found.mean) + UNRESOLVED
        return means & (course_is_good and found.stiffness <= 1)

    def forget(self) -> None:
        self._known.clear()
