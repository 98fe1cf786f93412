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

from pdm.density.accuracy import SECONDS, Estimate, Goal, Watched, refine
from pdm.density.circuit import Circuit
from pdm.density.group import Group
from pdm.density.plan import Level
from pdm.density.rectangle import NODE_SHARE, Patch, Rectangle
from pdm.model.cells import has_individual_inputs
from pdm.model.checks import Floats
from pdm.runtime.jit import working_time
from pdm.runtime.progress import progress

FEWEST_NODES, MOST_NODES = 5, 13  # along one side of a rectangle
WORTH_SPLITTING = 200  # cells; fewer are solved directly once interpolation has failed
BATCH = 128  # cells that are solved directly in one go
BATCH_STEPS = 20_000_000  # at most, summed over a batch
PATIENCE = 6 * SECONDS  # after this, nothing more is refined or split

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


def cell_rates(circuit: Circuit, cells: Group, *, with_course: bool) -> CellRates:
    """Solve for a population that projects nowhere."""
    with progress("solving cells", len(cells)) as done:
        survey = _Survey(circuit, cells, with_course and circuit.plan.clock.has_time, done)
        if has_individual_inputs(circuit.network, cells.name):
            survey.solve_directly(np.arange(len(cells)))
        else:
            survey.cover(np.arange(len(cells)))
    return survey.rates


class _Survey:
    """Fills in `rates`, some cells at a time."""

    def __init__(
        self, circuit: Circuit, cells: Group, with_course: bool, done: Callable[[float], None]
    ) -> None:
        self.circuit, self.cells, self.with_course, self.done = circuit, cells, with_course, done
        self.plan, self.population = circuit.plan, circuit.network.populations[cells.name]
        self.rates = CellRates(np.empty(len(cells)), np.empty(len(cells)), np.zeros(self.plan.clock.steps))
        self.deadline = working_time() + PATIENCE

    def cover(self, index: Index) -> None:
        """Interpolate these cells if that works and pays, and otherwise split them or solve each."""
        sides = self.cells.theta[index], self.cells.q[index]
        counts, spent = self._first_counts(*sides), 0
        while index.size > spent + math.prod(counts):
            patch, more = self._interpolate(Rectangle(*sides, counts))
            if not any(more) or (working_time() > self.deadline and index.size > WORTH_SPLITTING):
                self._record(index, patch)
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
        size = min(max(BATCH_STEPS // self.plan.clock.steps, 1), BATCH)
        for batch in np.array_split(index, math.ceil(index.size / size)):
            found = self._refine(self.cells[batch], 1.0, enough=self._is_mostly_done)
            again = self._misses(found) & self._is_mostly_done(found)
            course_error = float((~again).sum() * found.course_parts.total[0])
            mean, error, series = (
                each[~again] for each in (found.mean, found.mean_parts.total, found.series)
            )
            self._record(batch[~again], Patch(mean, error, series.sum(axis=0), course_error, found.level))
            if again.any():
                self.solve_directly(batch[again])

    def _misses(self, found: Estimate) -> NDArray[np.bool_]:
        return found.mean_parts.total > self.plan.tolerance.for_mean(found.mean)

    def _is_mostly_done(self, found: Estimate) -> bool:
        course_is_good = found.course_parts.total[0] <= self.plan.tolerance.for_course(found.peak[0])
        return bool(course_is_good and found.stiffness <= 1 and self._misses(found).mean() < 0.6)

    def _first_counts(self, theta: Floats, q: Floats) -> list[int]:
        """log ν bends over about one standard deviation of the voltage."""
        cell, span = self.population, float(np.ptp(theta))
        deviation = cell.sigma * math.sqrt(cell.tau_noise / (2 * (cell.tau_noise + cell.tau_m)))
        along_theta = FEWEST_NODES + (span > 2 * deviation) + (span > 3 * deviation)
        return [along_theta if span > 0 else 1, FEWEST_NODES if np.ptp(q) > 0 else 1]

    def _interpolate(self, rectangle: Rectangle) -> tuple[Patch, list[int]]:
        count, tolerance = rectangle.theta.size, self.plan.tolerance
        nodes = Group(self.cells.name, rectangle.theta, rectangle.q, np.ones(count), np.zeros(count, np.intp))
        hopeless = partial(rectangle.is_hopeless, tolerance=tolerance)
        found = self._refine(nodes, NODE_SHARE, enough=hopeless, highest_heir=rectangle.highest_nearby)
        return rectangle.interpolate(found, tolerance, self.with_course)

    def _refine(self, group: Group, share: float, **judges: Any) -> Estimate:
        self.rates.solves += len(group)
        seconds = min(SECONDS * len(group), self.deadline - working_time())
        watched: Watched = "average" if self.with_course else "none"
        goal = Goal(watched, share, self.population.sigma == 0, seconds, **judges)
        return refine(partial(self.circuit.cells, group), self.plan, goal)

    def _record(self, index: Index, patch: Patch) -> None:
        rates, clock = self.rates, self.plan.clock
        rates.mean[index], rates.error[index] = patch.mean, patch.error
        level = Level(max(rates.level.time, patch.level.time), max(rates.level.mesh, patch.level.mesh))
        finest = clock.refined(level.time)
        rates.series = finest.interpolated(rates.series, clock.refined(rates.level.time))
        rates.series += finest.interpolated(patch.series, clock.refined(patch.level.time)) / len(self.cells)
        rates.course_error, rates.level = rates.course_error + patch.course_error / len(self.cells), level
        self.done(index.size)
