"""The rates of any number of (θ, q) cells, from as few solves as will do.

The rate is smooth in θ and q unless the noise is weak, so a rectangle of cells is interpolated. Where
that fails, many cells are split into two rectangles, and few are solved one by one. So are cells whose
inputs differ in more than q.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pdm.density.accuracy.budget import Budget
from pdm.density.accuracy.cell_solves import CellSolves, RateBlock
from pdm.density.accuracy.interpolation import MOST_NODES, interpolate
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.level import Level
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.stepping.network import NetworkSolver
from pdm.model.checks import Floats
from pdm.runtime.progress import progress

BATCH = 128  # cells that are solved directly in one go: enough to keep the threads busy
BATCH_STEPS = 5_000_000  # at most, summed over a batch, which keeps its time courses within 100 MB

Index = NDArray[np.intp]
Blocks = Iterator[tuple[Index, RateBlock]]


@dataclass(eq=False)
class CellRates:
    """Each cell's mean rate, and the time course of their average, in Hz."""

    mean: Floats
    error: Floats
    series: Floats  # on the steps of `level`
    course_error: float = 0.0
    level: Level = field(default_factory=Level)
    solves: int = 0  # kinds of cell that were solved

    def record(self, index: Index, block: RateBlock, time_grid: TimeGrid) -> None:
        """Take in the rates of some of the cells. `time_grid` is that of level (0, 0)."""
        self.mean[index], self.error[index] = block.mean, block.error
        level = Level(*map(max, self.level, block.level))
        finest, share = time_grid.refined(level.time), 1 / self.mean.size
        self.series = finest.interpolated(self.series, time_grid.refined(self.level.time))
        self.series += share * finest.interpolated(block.series, time_grid.refined(block.level.time))
        self.course_error, self.level = self.course_error + share * block.course_error, level


def cell_rates(solver: NetworkSolver, cells: Kinds, *, with_course: bool) -> CellRates:
    """Solve for cells that receive what their population does."""
    time_grid, count = solver.resolution.time_grid, len(cells)
    solves = CellSolves(solver, cells, with_course and time_grid.has_time, Budget(solver.monitor, count))
    rates = CellRates(np.empty(count), np.empty(count), np.zeros(time_grid.steps))
    method = _one_by_one if solver.problem.populations[cells.name].has_individual_inputs else _by_rectangles
    with progress("solving cells", count) as done:
        for index, block in method(solves, np.arange(count)):
            rates.record(index, block, time_grid)
            done(index.size)
    rates.solves = solves.count
    return rates


def _by_rectangles(solves: CellSolves, index: Index) -> Blocks:
    cells = solves.cells if index.size == len(solves.cells) else solves.cells[index]
    block = interpolate(solves, cells)
    solves.forget()
    if block is not None:
        yield index, block
    elif index.size <= MOST_NODES**2:
        yield from _one_by_one(solves, index)
    else:
        side = max((cells.theta, solves.cells.theta), (cells.q, solves.cells.q), key=_share_of_range)[0]
        lower = side < max((side.min() + side.max()) / 2, np.nextafter(side.min(), np.inf))
        yield from _by_rectangles(solves, index[lower])
        yield from _by_rectangles(solves, index[~lower])


def _share_of_range(part_and_whole: tuple[Floats, Floats]) -> float:
    part, whole = map(np.ptp, part_and_whole)
    return float(part / whole) if part else 0.0


def _one_by_one(solves: CellSolves, index: Index) -> Blocks:
    """Refine cells in batches, from which each drops out once it meets the tolerance."""
    size = min(max(BATCH_STEPS // solves.time_grid(Level()).steps, 1), BATCH)
    lead = solves.lead_for(index.size)
    for batch in np.array_split(index, math.ceil(index.size / size)):
        for rows, mean, error, series, course_error, level in solves.refined(solves.cells[batch], 1.0, lead):
            yield batch[rows], RateBlock(mean, error, series.sum(axis=0), rows.size * course_error, level)
        solves.forget()
