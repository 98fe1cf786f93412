"""The rates of any number of (θ, q) cells, from a few solves.

log ν is smooth in θ and q unless the noise is weak, so a rectangle of cells is interpolated from
Chebyshev nodes. Where that fails the rectangle gains nodes or is split, and a handful of cells is
solved directly. So are cells whose inputs differ in more than q.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pdm.density import chebyshev
from pdm.density.accuracy import SECONDS, UNRESOLVED, Estimate, Goal, Watched, refine
from pdm.density.circuit import Circuit
from pdm.density.group import Group
from pdm.density.plan import Level
from pdm.model.cells import has_individual_inputs
from pdm.model.checks import Floats
from pdm.runtime.jit import working_time
from pdm.runtime.progress import progress

FEWEST_NODES, MOST_NODES = 5, 13  # along one side of a rectangle
BATCH = 48  # cells that are solved directly and refined together
BATCH_STEPS = 20_000_000  # at most, summed over a batch
PATIENCE = 3 * SECONDS  # after this, nothing more is refined or split


@dataclass(eq=False)
class CellRates:
    """Each cell's mean rate, and the time course of their average, in Hz."""

    mean: Floats
    error: Floats
    series: Floats  # on the steps of `level`
    course_error: float = 0.0
    level: Level = field(default_factory=Level)
    solves: int = 0  # kinds of cell that were solved


@dataclass(frozen=True, eq=False)
class _Patch:
    """Rates of some of the cells. `series` and `course_error` are summed over them."""

    mean: Floats
    error: Floats
    series: Floats
    course_error: float
    level: Level


def cell_rates(circuit: Circuit, cells: Group, *, with_course: bool) -> CellRates:
    """Solve for a population that projects nowhere."""
    with progress("solving cells", len(cells)) as done:
        return _Survey(circuit, cells, "average" if with_course else "none", done).run()


class _Survey:
    def __init__(
        self, circuit: Circuit, cells: Group, watched: Watched, done: Callable[[float], None]
    ) -> None:
        self.circuit, self.cells, self.watched, self.done = circuit, cells, watched, done
        self.plan, self.population = circuit.plan, circuit.network.populations[cells.name]
        self.rates = CellRates(np.empty(len(cells)), np.empty(len(cells)), np.zeros(self.plan.clock.steps))
        self.deadline = working_time() + PATIENCE

    def run(self) -> CellRates:
        everyone = np.arange(len(self.cells))
        if has_individual_inputs(self.circuit.network, self.cells.name):
            self._solve_directly(everyone)
        else:
            self._cover(everyone)
        return self.rates

    def _refine(self, group: Group, share: float) -> Estimate:
        self.rates.solves += len(group)
        seconds = min(SECONDS * len(group), self.deadline - working_time())
        goal = Goal(self.watched, share, self.population.sigma == 0, seconds)
        return refine(partial(self.circuit.cells, group), self.plan, goal)

    def _record(self, index: NDArray[np.intp], patch: _Patch) -> None:
        rates, clock = self.rates, self.plan.clock
        rates.mean[index], rates.error[index] = patch.mean, patch.error
        level = Level(max(rates.level.time, patch.level.time), max(rates.level.mesh, patch.level.mesh))
        finest = clock.refined(level.time)
        rates.series = finest.interpolated(rates.series, clock.refined(rates.level.time))
        rates.series += finest.interpolated(patch.series, clock.refined(patch.level.time)) / len(self.cells)
        rates.course_error, rates.level = rates.course_error + patch.course_error / len(self.cells), level
        self.done(index.size)

    def _solve_directly(self, index: NDArray[np.intp]) -> None:
        size = min(max(BATCH_STEPS // self.plan.clock.steps, 1), BATCH)
        for batch in np.array_split(index, -(-index.size // size)):
            found = self._refine(self.cells[batch], share=0.99)
            course_error = batch.size * float(found.course_parts.total[0])
            self._record(
                batch,
                _Patch(
                    found.mean, found.mean_parts.total, found.series.sum(axis=0), course_error, found.level
                ),
            )

    def _first_count(self, theta: Floats) -> int:
        """log ν bends over about one standard deviation of the voltage."""
        cell = self.population
        deviation = cell.sigma * np.sqrt(cell.tau_noise / (2 * (cell.tau_noise + cell.tau_m)))
        return (
            FEWEST_NODES + sum(bool(np.ptp(theta) > k * deviation) for k in (2, 3))
            if np.ptp(theta) > 0
            else 1
        )

    def _cover(self, index: NDArray[np.intp]) -> None:
        sides = self.cells.theta[index], self.cells.q[index]
        counts = [self._first_count(sides[0]), FEWEST_NODES if np.ptp(sides[1]) > 0 else 1]
        while index.size > counts[0] * counts[1]:
            patch, excess = self._interpolate(sides, counts)
            if max(excess) <= 1 or working_time() > self.deadline:
                self._record(index, patch)
                return
            # Each further node gains a factor of about two where interpolation is worth going on with.
            counts = [
                n + int(np.ceil(np.log2(2 * e))) if e > 0.5 else n
                for n, e in zip(counts, excess, strict=True)
            ]
            if max(counts) > MOST_NODES and index.size > 4 * FEWEST_NODES**2:
                side = sides[int(np.argmax(excess))]
                lower = side < max((side.min() + side.max()) / 2, np.nextafter(side.min(), np.inf))
                self._cover(index[lower])
                self._cover(index[~lower])
                return
        self._solve_directly(index)

    def _interpolate(self, sides: tuple[Floats, Floats], counts: list[int]) -> tuple[_Patch, list[float]]:
        """The rates in a rectangle, and how many times too large the error along each side is."""
        axes = [_Axis(side, count) for side, count in zip(sides, counts, strict=True)]
        theta, q = (grid.ravel() for grid in np.meshgrid(axes[0].nodes, axes[1].nodes, indexing="ij"))
        nodes = Group(self.cells.name, theta, q, np.ones(theta.size), np.zeros(theta.size, np.intp))
        found = self._refine(nodes, share=0.85)
        x, y, tolerance = axes[0].places, axes[1].places, self.plan.tolerance
        at_nodes = found.mean + UNRESOLVED
        series = chebyshev.coefficients(np.log(at_nodes).reshape(counts))
        mean = np.exp(chebyshev.evaluate(series, x, y))
        if found.mean.max() + found.mean_parts.total.max() < tolerance.atol / 10:
            return self._silent(found, x.size), [0.0, 0.0]
        solving = mean * _interpolated_error((found.mean_parts.total / at_nodes).reshape(counts), x, y)
        shares = [np.expm1(min(chebyshev.truncation(series, axis), 50)) for axis in (0, 1)]
        allowed = tolerance.for_mean(mean)
        room = np.maximum(allowed - solving, 0.1 * allowed)
        overall = float(np.max(mean / room)) * sum(shares)
        excess = [overall * share / (max(shares) + 1e-300) for share in shares]
        course, shortfall = self._course(found, mean, axes)
        course_error = x.size * float(found.course_parts.total[0]) + sum(shortfall)
        course_room = 0.1 * float(tolerance.for_course(course.max() / x.size)) * x.size + 1e-300
        excess = [max(each, 2 * short / course_room) for each, short in zip(excess, shortfall, strict=True)]
        return _Patch(mean, solving + mean * sum(shares), course, course_error, found.level), excess

    def _silent(self, found: Estimate, count: int) -> _Patch:
        """Cells that all but never fire: the nodes, which include the corners, bound their rates."""
        bound = float(found.mean.max() + found.mean_parts.total.max())
        course = found.series.mean(axis=0)
        mean = np.full(count, found.mean.mean())
        return _Patch(
            mean, np.full(count, bound), count * course, count * float(found.series.max()), found.level
        )

    def _course(self, found: Estimate, mean: Floats, axes: list["_Axis"]) -> tuple[Floats, list[float]]:
        """The summed time course of the cells, and its interpolation error along each side."""
        rows, columns = axes[0].nodes.size, axes[1].nodes.size
        if self.watched == "none" or not self.plan.clock.has_time:
            return np.full(found.series.shape[1], mean.sum()), [0.0, 0.0]
        # The shape of the course is interpolated, and weighted by each cell's own mean rate.
        shapes = ((found.series + UNRESOLVED) / (found.mean[:, None] + UNRESOLVED)).reshape(rows, columns, -1)
        series = np.einsum(
            "jb,ibt->ijt",
            chebyshev.analysis(columns),
            np.einsum("ia,abt->ibt", chebyshev.analysis(rows), shapes),
        )
        terms = series * chebyshev.moments(mean, axes[0].places, axes[1].places, rows, columns)[:, :, None]
        last = [
            np.abs(terms[-2:].sum(axis=1)).max() * (rows > 1),
            np.abs(terms[:, -2:].sum(axis=0)).max() * (columns > 1),
        ]
        return terms.sum(axis=(0, 1)), [float(each) / 2 for each in last]


class _Axis:
    """One side of a rectangle: its nodes, and where the cells lie on [−1, 1]."""

    def __init__(self, values: Floats, count: int) -> None:
        low, high = values.min(), values.max()
        way = (1 + chebyshev.nodes(count)) / 2
        self.nodes = low * (1 - way) + high * way
        self.places = (values - low) * (2 / (high - low)) - 1 if count > 1 else np.zeros(values.size)


def _interpolated_error(at_nodes: Floats, x: Floats, y: Floats) -> Floats:
    """The nodes' relative errors at the cells. Each cell takes the worst of the four around it."""
    padded = np.pad(at_nodes, 1, mode="edge")
    worst = np.maximum.reduce(
        [
            padded[i : i + at_nodes.shape[0], j : j + at_nodes.shape[1]]
            for i, j in ((1, 1), (2, 1), (1, 2), (2, 2))
        ]
    )
    index = [
        np.searchsorted(-chebyshev.nodes(n)[1:-1], -place)
        for n, place in zip(at_nodes.shape, (x, y), strict=True)
    ]
    return worst[index[0], index[1]]
