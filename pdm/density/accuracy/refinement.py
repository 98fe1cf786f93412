"""Extrapolation, its error, and refinement until that error is small enough.

Each estimate rests on four solves: the finest, two with the step doubled once and twice, and one
with a coarser grid in a smaller domain. The η cells and the corner's cells follow the step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.accuracy.budget import Budget
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.states.firing import Firing
from pdm.density.states.resolution import Level, Resolution
from pdm.model.checks import Floats

# The share of a halving's change that is still to come. At the steps in use the order lies between 2, for
# which it is 1/3, and 3, for which it is 1/7.
REMAINDER = 1 / 5
# The shares that count as error, which the benchmark `error_estimates` set: of the change with the step,
STEP_MARGIN = 0.25
ORDER_MARGIN = 0.4  # of that between two extrapolations, which shows another order,
GRID_MARGIN = 0.35  # and of the change with the grid.
SLOWEST_RATIO = 2**0.5  # of one change to the next: no part of the error is of an order under 1/2
# The same for a time course, which is not extrapolated and converges more slowly than its mean.
COURSE_STEP_MARGIN, COURSE_GRID_MARGIN = 0.6, 0.7
CURVATURE_MARGIN = 1 / 6  # of a second difference: 1/8 for reading between steps, the rest for their edges
# The work of the next estimate against that of the last.
STEP_COST, GRID_COST = 4.5, 2.5
# Without noise a time course can be a comb of infinitely sharp volleys, which no effort resolves.
NOISELESS_BUDGET, NOISELESS_HALVINGS = 0.1, 3
UNRESOLVED = 1e-9  # Hz; the domain does not reach far enough into the tails for smaller rates

Solver = Callable[[Sequence[Level]], list[Firing]]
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


def refine(solve: Solver, resolution: Resolution, goal: Goal) -> Estimate:
    """Refine the step or the grid, whichever errs more, until the tolerance is met or the budget is spent."""
    solved: dict[Level, Firing] = {}
    level, before, budget = Level(), None, goal.budget
    while True:
        started, (step, v_grid) = budget.spent, level
        levels = [level, Level(step - 1, v_grid), Level(step - 1, v_grid - 1), Level(step - 2, v_grid)]
        missing = [each for each in levels if each not in solved]
        solved = {each: solved[each] for each in levels if each in solved}
        solved.update(zip(missing, solve(missing), strict=True))
        estimate = _estimate([solved[each] for each in levels], resolution, level, goal.watched)
        if before is not None and _is_setback(estimate, before, resolution):
            return before
        before = estimate
        remedy, for_mean = _remedy(estimate, resolution, goal)
        if remedy is None or goal.enough(estimate):
            return estimate
        level = Level(step + 1, v_grid) if remedy == "step" else Level(step, v_grid + 1)
        work = (budget.spent - started) * (STEP_COST if remedy == "step" else GRID_COST)
        costly = budget.spent + work > NOISELESS_BUDGET * budget.total or level.time > NOISELESS_HALVINGS
        futile = goal.noiseless and not for_mean and costly
        if futile or not budget.allows(work) or not resolution.allows(level):
            return estimate


def _is_setback(estimate: Estimate, before: Estimate, resolution: Resolution) -> bool:
    """Whether iteration, whose work is capped, now leaves more error than the coarser solve had in all."""
    worse = estimate.mean_parts.other > np.maximum(
        before.mean_parts.total, resolution.tolerance.for_mean(before.mean)
    )
    return bool(worse.any())


def _estimate(firings: list[Firing], resolution: Resolution, level: Level, watched: Watched) -> Estimate:
    time_grids = [resolution.time_grid.refined(level.time - back) for back in (0, 1, 1, 2)]
    fine, middle, rough, coarse = (
        1000 * time_grid.mean(f.rates) for time_grid, f in zip(time_grids, firings, strict=True)
    )
    factor = _towards_limit(fine, middle)
    mean = fine * factor
    step = _step_error(fine, middle, coarse)
    least_step, least_grid = resolution.least_errors(level)
    step = np.maximum(step, least_step * mean)
    v_grid = np.maximum(GRID_MARGIN * np.abs(middle - rough), least_grid * mean)
    v_grid += firings[0].locking_error * mean
    iteration_error = (1 + REMAINDER) * firings[0].iteration_error + REMAINDER * firings[1].iteration_error
    parts = Parts(step, v_grid, iteration_error * (mean + 1000 * resolution.negligible_rate) + UNRESOLVED)
    course, peak = _course_error(
        [1000 * firing.rates for firing in firings[:3]], time_grids[0], time_grids[1], watched
    )
    series = 1000 * firings[0].rates * factor[:, None]
    return Estimate(mean, parts, series, factor, course, peak, level, firings[0].stiffness)


def _step_error(fine: Floats, middle: Floats, coarse: Floats) -> Floats:
    """What extrapolation leaves. Two solves can agree by chance, and so can two extrapolations."""
    factor, change = _towards_limit(fine, middle), fine - middle
    between_limits = np.abs(fine * factor - middle * _towards_limit(middle, coarse))
    # Changes that shrink slowly have more still to come than extrapolation allows for.
    ratio = np.divide(middle - coarse, change, out=np.zeros_like(change), where=change != 0)
    slowness = np.where(ratio > 0, 1 / (np.maximum(ratio, SLOWEST_RATIO) - 1) - REMAINDER, 0)
    margin = np.maximum(slowness, np.where(factor == 1, 1, STEP_MARGIN))
    return np.maximum(margin * np.abs(change), ORDER_MARGIN * between_limits)


def _towards_limit(fine: Floats, coarse: Floats) -> Floats:
    """Richardson's correction to the logarithm, as a factor; 1 where the two are too far apart for it."""
    close = (fine < 2 * coarse) & (coarse < 2 * fine)
    return np.divide(fine, coarse, out=np.ones_like(fine), where=close) ** REMAINDER


def _course_error(
    series: list[Floats], fine: TimeGrid, middle: TimeGrid, watched: Watched
) -> tuple[Parts, Floats]:
    """The largest error of each watched time course, read by linear interpolation, and its peak."""
    if watched == "average":
        series = [rows.mean(axis=0, keepdims=True) for rows in series]
    nothing = np.zeros(len(series[0]))
    if watched == "none" or not fine.has_time:
        return Parts(nothing, nothing, nothing), nothing

    def largest(values: Floats, steps: NDArray[np.bool_]) -> Floats:
        return np.abs(values).max(axis=-1, where=steps, initial=0)

    steps, smooth = fine.padded(series[0]), middle.smooth_steps()
    curvature = largest(np.pad(np.diff(steps, 2), ((0, 0), (1, 1))), fine.straight_steps())
    step = largest(middle.padded(middle.resampled(series[0], fine) - series[1]), smooth)
    v_grid = largest(middle.padded(series[1] - series[2]), smooth)
    peak = fine.course(series[0], fine.times()).max(axis=-1)
    return Parts(
        COURSE_STEP_MARGIN * step + CURVATURE_MARGIN * curvature, COURSE_GRID_MARGIN * v_grid, nothing
    ), peak


def _remedy(
    estimate: Estimate, resolution: Resolution, goal: Goal
) -> tuple[Literal["step", "v_grid"] | None, bool]:
    """What to refine, if anything, and whether a mean asks for it."""
    if estimate.stiffness > 1:
        return "step", True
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
            return "step" if parts.step[worst] >= parts.v_grid[worst] else "v_grid", for_mean
    return None, False
