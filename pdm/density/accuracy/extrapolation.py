"""The error of steps in time: extrapolation, what it leaves, and what to refine next.

Each estimate rests on four solves: the finest, two with the step doubled once and twice, and one
with a coarser grid in a smaller domain. The η cells and the corner's cells follow the step.

One rule serves nearly all. The three steps show an order, and so what share of the last change is still
to come. That share, less what extrapolation adds and plus a margin, of the changes with the step and with
the grid is the error. Pulses, volleys and weak noise need no more, since they show as a low order.
Only white noise alone has a floor of its own, and nodes in w count their whole change.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.accuracy.budget import Budget
from pdm.density.accuracy.refinement import UNRESOLVED
from pdm.density.inputs.level import Level
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.stepping.firing import Firing
from pdm.density.stepping.resolution import Resolution
from pdm.model.checks import Floats

# A change with the step is so many times that of the next halving: 4 at order 2, and 8 at order 3. At the
# steps in use the order lies between them, and extrapolation takes the ratio that three solves show.
SECOND_ORDER, THIRD_ORDER = 4, 8
SLOWEST_ORDER = 2**0.75  # a smaller ratio counts as this one
# The benchmark `error_estimates` set these. They are shares:
MARGIN = 0.25  # of the last change;
CHANCE_MARGIN = 0.05  # of the change before it, in case the last two solves agree by chance;
LEAST_STEP_ERROR, LEAST_GRID_ERROR = 2.5e-4, 2e-4  # and of the rate, in case all do.
CURVATURE_SHARE = 1 / 6  # of a second difference: 1/8 for reading between steps, the rest for their edges
# Under white noise alone all spikes may come early by this share of a step; see the benchmark `threshold`.
WHITE_EARLINESS = 0.03
# The work of the next estimate against that of the last.
STEP_COST, GRID_COST = 4.5, 2.5
# A tolerance that is out of reach gets only this share of the budget. Without noise a time course can be a
# comb of infinitely sharp volleys, which no effort resolves, so it gets only so many halvings too.
FUTILE_BUDGET, NOISELESS_HALVINGS = 0.1, 3

# Whose time course must meet the tolerance: every row's, that of their average, or none.
Watched = Literal["each", "average", "none"]


class Parts(NamedTuple):
    """An error (Hz), by what would lessen it."""

    step: Floats
    v_grid: Floats
    other: Floats

    @property
    def total(self) -> Floats:
        return self.step + self.v_grid + self.other


@dataclass(frozen=True, eq=False)
class Estimate:
    """Rates in Hz, one row for each kind of cell or population."""

    mean: Floats
    mean_parts: Parts
    series: Floats  # on the steps of `level`
    extrapolation: Floats  # the factor between `series` and the finest solve
    course_parts: Parts  # the largest error of each watched time course
    peak: Floats  # of each watched time course
    level: Level
    stiffness: float


class Goal(NamedTuple):
    """What refinement aims at."""

    watched: Watched
    share: float  # of the tolerance; the rest is kept for interpolation
    noiseless: bool
    budget: Budget
    enough: Callable[[Estimate], bool] = lambda estimate: False  # a reason of the caller's to stop sooner
    work: Callable[[Level], float] | None = None  # of a stationary solve, in kinds; or the budget's densities


class Extrapolation:
    """The rule that refines the step or the grid, until the tolerance is met or is out of reach."""

    def __init__(self, resolution: Resolution, goal: Goal) -> None:
        self.resolution, self.goal = resolution, goal
        self._before: Estimate | None = None
        self._spent = goal.budget.spent

    def levels(self, level: Level) -> list[Level]:
        step, v_grid = level
        return [level, Level(step - 1, v_grid), Level(step - 1, v_grid - 1), Level(step - 2, v_grid)]

    def assess(self, level: Level, solves: Sequence[Firing]) -> tuple[Estimate, Level | None]:
        estimate = _estimate(solves, self.resolution, level, self.goal.watched)
        has_given_up = (solves[0].locking_error == 1).any()
        if self._before and (has_given_up or _is_setback(estimate, self._before, self.resolution)):
            return self._before, None
        self._before = estimate
        remedy = _remedy(estimate, self.resolution, self.goal)
        if remedy is None or self.goal.enough(estimate):
            return estimate, None
        following = level.finer(1) if remedy.is_step else Level(level.time, level.v_grid + 1)
        return estimate, following if self._is_worth(following, remedy) else None

    def _is_worth(self, level: Level, remedy: "Remedy") -> bool:
        budget = self.goal.budget
        work = (budget.spent - self._spent) * (STEP_COST if remedy.is_step else GRID_COST)
        self._spent = budget.spent
        halvings = math.ceil(math.log(max(remedy.step_excess, 1), SECOND_ORDER))
        is_comb = self.goal.noiseless and not remedy.for_mean
        is_futile = is_comb or not budget.allows(work * STEP_COST ** min(max(halvings - 1, 0), 30))
        is_cheap = budget.spent + work <= FUTILE_BUDGET * budget.total
        if (is_futile and not is_cheap) or (is_comb and level.time > NOISELESS_HALVINGS):
            return False
        return budget.allows(work) and self.resolution.allows(level)


def _is_setback(estimate: Estimate, before: Estimate, resolution: Resolution) -> bool:
    """Whether iteration, whose work is capped, now leaves more error than the coarser solve had in all."""
    worse = estimate.mean_parts.other > np.maximum(
        before.mean_parts.total, resolution.tolerance.for_mean(before.mean)
    )
    return bool(worse.any())


def _estimate(firings: Sequence[Firing], resolution: Resolution, level: Level, watched: Watched) -> Estimate:
    time_grids = [resolution.time_grid.refined(level.time - back) for back in (0, 1, 1, 2)]
    fine, middle, rough, coarse = (
        1000 * time_grid.mean(f.rates) for time_grid, f in zip(time_grids, firings, strict=True)
    )
    factor, share = _extrapolation(fine, middle, coarse)
    mean = fine * factor
    least_step, least_grid = _least_errors(resolution, level, mean)
    counted = mean + 1000 * resolution.negligible_rate
    step = np.max(
        [share * abs(fine - middle), CHANCE_MARGIN * abs(middle - coarse), least_step * counted], axis=0
    )
    # The error of nodes in w swings as they are added, so it has no order.
    v_grid = np.maximum(np.maximum(share, resolution.adapts) * abs(middle - rough), least_grid * counted)
    v_grid += firings[0].locking_error * mean
    iteration_error = (SECOND_ORDER * firings[0].iteration_error + firings[1].iteration_error) / (
        SECOND_ORDER - 1
    )
    parts = Parts(step, v_grid, iteration_error * counted + UNRESOLVED)
    course, peak = _course_error([1000 * firing.rates for firing in firings], time_grids, watched)
    if watched != "none" and time_grids[0].has_time:  # a course that is all but level errs as its mean does
        least = parts.step if watched == "each" else parts.step.mean(keepdims=True)
        course = course._replace(step=np.maximum(course.step, least))
    series = 1000 * firings[0].rates * factor[:, None]
    return Estimate(mean, parts, series, factor, course, peak, level, firings[0].stiffness)


def _least_errors(resolution: Resolution, level: Level, rates: Floats) -> tuple[Floats, float]:
    """The relative errors that a step and a grid may leave in these rates (Hz), though solves agree."""
    step, width = resolution.coarseness(level)
    # Past the natural resolution, errors grow faster than their order.
    of_step, of_grid = max(step**1.5, step**2.5), max(width**5, width**7)
    early = resolution.has_white_alone * WHITE_EARLINESS * step * resolution.natural_step * rates / 1000
    return np.maximum(LEAST_STEP_ERROR * of_step, early), LEAST_GRID_ERROR * of_grid + resolution.tail_at(
        level
    )


def _still_to_come(change: Floats, earlier: Floats, ratios: tuple[float, float]) -> Floats:
    """The sum of all later changes over the last, if they go on shrinking by their ratio, within these."""
    return 1 / (np.clip(np.abs(earlier) / (np.abs(change) + 1e-300), *ratios) - 1)


def _extrapolation(fine: Floats, middle: Floats, coarse: Floats) -> tuple[Floats, Floats]:
    """Richardson's correction to the logarithm, as a factor on the finest solve; and the share left over."""
    change, earlier = fine - middle, middle - coarse
    is_close = (fine < 2 * middle) & (middle < 2 * fine)  # solves further apart say nothing of the limit
    has_order = is_close & (change * earlier > 0)
    added = np.where(
        has_order, _still_to_come(change, earlier, (SECOND_ORDER, THIRD_ORDER)), 1 / (THIRD_ORDER - 1)
    )
    left = MARGIN + _still_to_come(change, earlier, (SLOWEST_ORDER, THIRD_ORDER)) - added
    factor = np.divide(fine, middle, out=np.ones_like(fine), where=is_close) ** added
    return factor, np.where(has_order, left, 1.0)


def _course_error(series: list[Floats], time_grids: list[TimeGrid], watched: Watched) -> tuple[Parts, Floats]:
    """The largest error of each watched time course, if it is given at every half step, and its peak."""
    fine = time_grids[0]
    if watched == "average":
        series = [rows.mean(axis=0, keepdims=True) for rows in series]
    nothing = np.zeros(len(series[0]))
    if watched == "none" or not fine.has_time:
        return Parts(nothing, nothing, nothing), nothing

    def largest(values: Floats, steps: NDArray[np.bool_]) -> Floats:
        return np.abs(values).max(axis=-1, where=steps, initial=0)

    def change(finer: int, coarser: int, read_on: int) -> Floats:
        time_grid = time_grids[read_on]
        one, other = (time_grid.resampled(series[each], time_grids[each]) for each in (finer, coarser))
        return largest(time_grid.padded(one - other), time_grid.smooth_steps())

    def curvature(own: int) -> Floats:
        differences = np.diff(time_grids[own].padded(series[own]), 2)
        return largest(np.pad(differences, ((0, 0), (1, 1))), time_grids[own].straight_steps())

    # Half steps help only as far as the curvature shrinks with the step.
    bend = curvature(0)
    bend *= CURVATURE_SHARE * _still_to_come(bend, curvature(1), (2, SECOND_ORDER))
    share = MARGIN + _still_to_come(change(0, 1, 3), change(1, 3, 3), (SLOWEST_ORDER, SECOND_ORDER))
    peak = fine.course(series[0], fine.times()).max(axis=-1)
    return Parts(share * change(0, 1, 1) + bend, share * change(1, 2, 1), nothing), peak


class Remedy(NamedTuple):
    is_step: bool  # whether to refine the step, or else the grid
    for_mean: bool  # whether a mean asks for it, or only a time course
    step_excess: float  # the step's part of that error, over the tolerance


def _remedy(estimate: Estimate, resolution: Resolution, goal: Goal) -> Remedy | None:
    if estimate.stiffness > 1:
        return Remedy(True, True, 0.0)
    of_mean = resolution.tolerance.for_mean(estimate.mean)
    if goal.watched == "each" and estimate.level == Level():
        # One refinement is cheap, and makes a low rate right in ratio too.
        of_mean -= 0.99 * resolution.tolerance.atol
    checks = [
        (estimate.mean_parts, goal.share * of_mean, True),
        (estimate.course_parts, goal.share * resolution.tolerance.for_course(estimate.peak), False),
    ]
    for parts, allowed, for_mean in checks:
        excess = np.where(
            parts.step + parts.v_grid > parts.other / 2, parts.total / (allowed + UNRESOLVED), 0
        )
        if excess.max() > 1:
            worst = np.argmax(excess)
            # A finer grid is the cheaper remedy, and at least halves its part.
            grid_suffices = all(np.all(each.total - each.v_grid / 2 <= most) for each, most, _ in checks)
            is_step = not grid_suffices and parts.step[worst] >= parts.v_grid[worst]
            return Remedy(bool(is_step), for_mean, float((parts.step / (allowed + UNRESOLVED)).max()))
    return None
