"""The rates of any number of (θ, q) cells, from a few solves.

log ν is smooth in θ and q unless the noise is weak, so a rectangle of cells is interpolated from
Chebyshev nodes. Where that fails the rectangle gains nodes or is split, and a few cells are solved
directly. So are cells whose inputs differ in more than q.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdm.density.accuracy.budget import Budget
from pdm.density.accuracy.interpolation import NODE_SHARE, RateBlock, Rectangle
from pdm.density.accuracy.refinement import Estimate, Goal, Watched, refine
from pdm.density.states.network import NetworkSolver
from pdm.density.states.population import Kinds
from pdm.density.states.resolution import Level
from pdm.model.cells import has_individual_inputs
from pdm.model.checks import Floats
from pdm.runtime.progress import progress

FEWEST_NODES, MOST_NODES = 5, 13  # along one side of a rectangle
WORTH_SPLITTING = 200  # cells; fewer are solved directly once interpolation has failed
BATCH = 128  # cells that are solved directly in one go
BATCH_STEPS = 20_000_000  # at most, summed over a batch

Index = NDArray[np.intp]


@dataclass(eq=False)
class CellRates:
    """Each cell's mean rate, and the time course of their average, in Hz."""

    mean: Floats
    error: Floats
    series: Floats  # on the steps of `level`
    course_error: float = 0.0
    level: Level = field(default_factory=Level)
    solves: int = 0  # kinds of cell that were solved


def cell_rates(solver: NetworkSolver, cells: Kinds, *, with_course: bool) -> CellRates:
    """Solve for a population that is a source of none."""
    with progress("solving cells", len(cells)) as done:
        cell_solver = _CellSolver(solver, cells, with_course and solver.resolution.time_grid.has_time, done)
        if has_individual_inputs(solver.network, cells.name):
            cell_solver.solve_directly(np.arange(len(cells)))
        else:
            cell_solver.cover(np.arange(len(cells)))
    return cell_solver.rates


class _CellSolver:
    """Fills in `rates`, some cells at a time."""

    def __init__(
        self, solver: NetworkSolver, cells: Kinds, with_course: bool, done: Callable[[float], None]
    ) -> None:
        self.solver, self.cells, self.with_course, self.done = solver, cells, with_course, done
        self.resolution, self.population = solver.resolution, solver.network.populations[cells.name]
        self.rates = CellRates(
            np.empty(len(cells)), np.empty(len(cells)), np.zeros(self.resolution.time_grid.steps)
        )
        self.budget = Budget(solver.monitor, len(cells))

    def cover(self, index: Index) -> None:
        """Interpolate these cells if that works and pays, and otherwise split them or solve each."""
        sides = self.cells.theta[index], self.cells.q[index]
        counts, spent = self._first_counts(*sides), 0
        while index.size > spent + math.prod(counts):
            block, more = self._interpolate(Rectangle(*sides, counts))
            if not any(more) or (not self.budget.allows(0) and index.size > WORTH_SPLITTING):
                self._record(index, block)
                return
            spent, counts = spent + math.prod(counts), [sum(each) for each in zip(counts, more, strict=True)]
            if max(counts) > MOST_NODES and index.size <= WORTH_SPLITTING:
                break
            if max(counts) > MOST_NODES:
                side = sides[int(np.argmax(counts))]
                lower = side < max((side.min() + side.max()) / 2, np.nextafter(side.min(), np.inf))
                self.cover(index[lower])
                self.cover(index[~lower])
                return
        self.solve_directly(index)

    def solve_directly(self, index: Index) -> None:
        """Solve cells in batches. Those few that need a finer resolution than the rest go on alone."""
        size = min(max(BATCH_STEPS // self.resolution.time_grid.steps, 1), BATCH)
        for batch in np.array_split(index, math.ceil(index.size / size)):
            found = self._refine(self.cells[batch], 1.0, enough=self._is_mostly_done)
            again = self._misses(found) & self._is_mostly_done(found)
            course_error = float((~again).sum() * found.course_parts.total[0])
            mean, error, series = (
                each[~again] for each in (found.mean, found.mean_parts.total, found.series)
            )
            self._record(batch[~again], RateBlock(mean, error, series.sum(axis=0), course_error, found.level))
            if again.any():
                self.solve_directly(batch[again])

    def _misses(self, found: Estimate) -> NDArray[np.bool_]:
        return found.mean_parts.total > self.resolution.tolerance.for_mean(found.mean)

    def _is_mostly_done(self, found: Estimate) -> bool:
        course_is_good = found.course_parts.total[0] <= self.resolution.tolerance.for_course(found.peak[0])
        return bool(course_is_good and found.stiffness <= 1 and self._misses(found).mean() < 0.6)

    def _first_counts(self, theta: Floats, q: Floats) -> list[int]:
        """log ν bends over about one standard deviation of the voltage."""
        cell, span = self.population, float(np.ptp(theta))
        deviation = cell.sigma * math.sqrt(cell.tau_noise / (2 * (cell.tau_noise + cell.tau_m)))
        along_theta = FEWEST_NODES + (span > 2 * deviation) + (span > 3 * deviation)
        return [along_theta if span > 0 else 1, FEWEST_NODES if np.ptp(q) > 0 else 1]

    def _interpolate(self, rectangle: Rectangle) -> tuple[RateBlock, list[int]]:
        count, tolerance = rectangle.theta.size, self.resolution.tolerance
        nodes = Kinds(self.cells.name, rectangle.theta, rectangle.q, np.ones(count), np.zeros(count, np.intp))
        hopeless = partial(rectangle.is_hopeless, tolerance=tolerance)
        found = self._refine(nodes, NODE_SHARE, enough=hopeless, highest_neighbour=rectangle.highest_nearby)
        return rectangle.interpolate(found, tolerance, self.with_course)

    def _refine(self, group: Kinds, share: float, **judges: Any) -> Estimate:
        self.rates.solves += len(group)
        watched: Watched = "average" if self.with_course else "none"
        goal = Goal(watched, share, self.population.sigma == 0, self.budget, **judges)
        return refine(partial(self.solver.cells, group), self.resolution, goal)

    def _record(self, index: Index, block: RateBlock) -> None:
        rates, time_grid = self.rates, self.resolution.time_grid
        rates.mean[index], rates.error[index] = block.mean, block.error
        level = Level(max(rates.level.time, block.level.time), max(rates.level.v_grid, block.level.v_grid))
        finest = time_grid.refined(level.time)
        rates.series = finest.interpolated(rates.series, time_grid.refined(rates.level.time))
        rates.series += finest.interpolated(block.series, time_grid.refined(block.level.time)) / len(
            self.cells
        )
        rates.course_error, rates.level = rates.course_error + block.course_error / len(self.cells), level
        self.done(index.size)
