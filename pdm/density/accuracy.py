"""Extrapolation, its error, and refinement until that error is small enough.

Each estimate rests on four solves: the finest, two with the step doubled once and twice, and one
with a coarser mesh in a smaller domain. The η cells and the corner's cells follow the step.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from pdm.density.clock import Clock
from pdm.density.group import Firing
from pdm.density.plan import Level, Plan
from pdm.model.checks import Floats

# The corner at threshold makes the error go as dt^(3/2); this share of a halving's change remains.
REMAINDER = 1 / (2**1.5 - 1)
UNRESOLVED = 1e-9  # Hz; the domain does not reach far enough into the tails for smaller rates
SECONDS = 20.0  # no refinement begins that would end later than this

Solver = Callable[[Sequence[Level]], list[Firing]]
# Whose time course must meet the tolerance: every row's, that of their average, or none.
Watched = Literal["each", "average", "none"]


class Parts(NamedTuple):
    """An error (Hz), by what would lessen it."""

    step: Floats
    mesh: Floats
    other: Floats

    @property
    def total(self) -> Floats:
        return self.step + self.mesh + self.other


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


def refine(
    solve: Solver, plan: Plan, watched: Watched, *, noiseless: bool, seconds: float = SECONDS
) -> Estimate:
    """Refine the step or the mesh, whichever errs more, until the tolerance is met or the time is spent."""
    solved: dict[Level, Firing] = {}
    level, began = Level(), time.monotonic()
    while True:
        started = time.monotonic()
        step, mesh = level
        levels = [level, Level(step - 1, mesh), Level(step - 1, mesh - 1), Level(step - 2, mesh)]
        missing = [each for each in levels if each not in solved]
        solved = {each: solved[each] for each in levels if each in solved} | dict(
            zip(missing, solve(missing), strict=True)
        )
        estimate = _estimate([solved[each] for each in levels], plan, level, watched)
        remedy, for_mean = _remedy(estimate, plan)
        if remedy is None:
            return estimate
        level = Level(step + 1, mesh) if remedy == "step" else Level(step, mesh + 1)
        now = time.monotonic()
        finish = now - began + (now - started) * (4 if remedy == "step" else 2.5)
        # Without noise a time course can be a comb of infinitely sharp volleys, which no effort resolves.
        if finish > (seconds / 10 if noiseless and not for_mean else seconds) or not plan.allows(level):
            return estimate


def _estimate(firings: list[Firing], plan: Plan, level: Level, watched: Watched) -> Estimate:
    clocks = [plan.clock.refined(level.time - back) for back in (0, 1, 1, 2)]
    fine, middle, rough, coarse = (
        1000 * clock.mean(f.rates) for clock, f in zip(clocks, firings, strict=True)
    )
    factor = _extrapolation(fine, middle)
    mean, earlier = fine * factor, middle * _extrapolation(middle, coarse)
    change = np.abs(fine - middle)
    # Two extrapolations can agree by chance, and so can two solves; all three seldom do.
    step = np.maximum(0.3 * change, 0.3 * np.abs(mean - earlier))
    step = np.where(factor == 1, np.maximum(change, step), step)
    unsettled = (firings[0].slack + REMAINDER * (firings[0].slack + firings[1].slack)) * (
        mean + 1000 * plan.negligible_rate
    )
    parts = Parts(step, 0.5 * np.abs(middle - rough) + plan.tail_at(level) * mean, unsettled + UNRESOLVED)
    course, peak = _course_error(
        [1000 * firing.rates for firing in firings[:3]], clocks[0], clocks[1], watched
    )
    series = 1000 * firings[0].rates * factor[:, None]
    return Estimate(mean, parts, series, factor, course, peak, level, firings[0].stiffness)


def _extrapolation(fine: Floats, coarse: Floats) -> Floats:
    """Richardson's correction to the logarithm, as a factor; 1 where the two are too far apart for it."""
    close = (fine < 2 * coarse) & (coarse < 2 * fine)
    return np.divide(fine, coarse, out=np.ones_like(fine), where=close) ** REMAINDER


def _course_error(series: list[Floats], fine: Clock, middle: Clock, watched: Watched) -> tuple[Parts, Floats]:
    """The largest error of each watched time course, read by linear interpolation, and its peak."""
    if watched == "average":
        series = [rows.mean(axis=0, keepdims=True) for rows in series]
    nothing = np.zeros(len(series[0]))
    if watched == "none" or not fine.has_time:
        return Parts(nothing, nothing, nothing), nothing

    def largest(values: Floats, clock: Clock) -> Floats:
        return np.abs(values).max(axis=-1, where=clock.smooth_steps(), initial=0)

    steps = fine.padded(series[0])
    curvature = largest(np.pad(np.diff(steps, 2), ((0, 0), (1, 1))), fine)
    step = largest(middle.padded(middle.resampled(series[0], fine) - series[1]), middle)
    mesh = largest(middle.padded(series[1] - series[2]), middle)
    peak = fine.course(series[0], fine.times()).max(axis=-1)
    return Parts(REMAINDER * step + curvature / 6, 0.7 * mesh, nothing), peak


def _remedy(estimate: Estimate, plan: Plan) -> tuple[Literal["step", "mesh"] | None, bool]:
    """What to refine, if anything, and whether a mean asks for it."""
    if estimate.stiffness > 1:
        return "step", True
    # Part of the tolerance is kept for interpolation between cells.
    checks = [
        (estimate.mean_parts, 0.8 * plan.tolerance.for_mean(estimate.mean), True),
        (estimate.course_parts, 0.9 * plan.tolerance.for_course(estimate.peak), False),
    ]
    for parts, allowed, for_mean in checks:
        excess = np.where(parts.step + parts.mesh > parts.other / 2, parts.total / (allowed + UNRESOLVED), 0)
        if excess.max() > 1:
            worst = np.argmax(excess)
            return "step" if parts.step[worst] >= parts.mesh[worst] else "mesh", for_mean
    return None, False
