"""The resolution to start from, judged from the parameters and the tolerance.

These rules set only the cost. Whether a resolution suffices is measured, in `accuracy`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdm.density.grid.free_voltage import ScaledCell
from pdm.density.inputs.problem import Problem
from pdm.density.inputs.stimulus import Stimulus
from pdm.density.inputs.synapse import DELAY_REACH
from pdm.density.inputs.time_grid import TimeGrid
from pdm.model import limits
from pdm.model.checks import Floats
from pdm.model.drives import Samples, common_period
from pdm.model.network import Population
from pdm.model.tolerance import Tolerance

GRID_RATIO = 1.4  # between the cell counts of successive levels
NATURAL_FINENESS = 2.8  # cells across the narrowest feature, at rtol = 1e-3
MOST_STEPS = 20_000_000
MOST_STEPS_IN_TAU = 4_000_000  # steps in one τ_n, τ_m or τ_ref; these size the η grid and the ring
MOST_UPDATES_IN_TAU = 1e9  # of a finite volume, for one τ_m; settling takes about ten times as many
TYPICAL_CELLS = 600  # in v, times the width of the η grid in SDs
WHITE_STEPS = 50  # in one τ_m, for white noise at rtol = 1e-3
SYNAPTIC_MEMORY = 16  # time constants after which a synapse has forgotten, to 1e-7
AFFORDABLE_STEPS = 200_000  # a tight tolerance starts no finer than this, and refines from there


class Level(NamedTuple):
    """A resolution: how often the time step is halved, and how often the grid in v is refined."""

    time: int = 0
    v_grid: int = 0

    @property
    def cost(self) -> float:
        """The work of a solve, roughly, against that at level (0, 0)."""
        return 3.0**self.time * GRID_RATIO**self.v_grid

    def finer(self, halvings: int) -> "Level":
        """The same grid in v, with the step halved so many times more."""
        return Level(self.time + halvings, self.v_grid)


@dataclass(frozen=True, eq=False)
class Resolution:
    """The resolution at level (0, 0)."""

    time_grid: TimeGrid
    fineness: float
    most_features: float
    tail: float
    natural_step: float
    longest_tau: float
    tolerance: Tolerance
    is_stepless: bool  # whether no population takes steps in time, so that the step plays no part

    @property
    def pilot(self) -> Level:
        """The level at which loops first find their state."""
        return Level(0, -1) if self.is_stepless else Level(time=-1)

    def distinct(self, level: Level) -> Level:
        """One level for all those that give the same solve."""
        return Level(0, level.v_grid) if self.is_stepless else level

    def scaled(self, population: Population, level: Level) -> ScaledCell:
        dt = self.time_grid.dt / 2**level.time
        return ScaledCell(
            dt_over_tau=dt / population.tau_m,
            refractory_steps=population.tau_ref / dt,
            held=population.noise_in_refractory == "held",
            fineness=self.fineness * GRID_RATIO**level.v_grid,
            refinement=GRID_RATIO**level.v_grid,
            most_features=self.most_features,
            tail=self.tail_at(level),
            for_density=False,
        )

    def tail_at(self, level: Level) -> float:
        """The domain grows with the grid, so that comparing grids also tests the domain."""
        return self.tail / 4.0**level.v_grid

    def least_errors(self, level: Level) -> tuple[float, float]:
        """The relative errors that a step and a grid of this size may leave even where solves agree."""
        if self.is_stepless:
            return 0.0, 0.0
        step = self.time_grid.dt / 2**level.time / self.natural_step
        cell = NATURAL_FINENESS / (self.fineness * GRID_RATIO**level.v_grid)
        return 4.5e-4 * step**1.5, 2e-4 * cell**5 + self.tail_at(level)

    def allows(self, level: Level) -> bool:
        if self.is_stepless:
            return level.v_grid <= 8
        time_grid = self.time_grid.refined(level.time)
        return (
            time_grid.steps <= MOST_STEPS
            and self.longest_tau <= MOST_STEPS_IN_TAU * time_grid.dt
            and level.v_grid <= 16
        )

    @property
    def settling_rtol(self) -> float:
        """The relative error left by iteration toward the periodic state."""
        return min(max(self.tolerance.rtol / 200, 1e-10), 1e-4)

    @property
    def negligible_rate(self) -> float:
        """Below this rate (per ms), iteration aims at an absolute error."""
        return (self.tolerance.atol + 1e-6) / 1000

    def from_origin(self, origin: float, memory: int) -> "Resolution":
        """For a run that goes on from this time, with so many steps before it as its past."""
        old = self.time_grid
        window, future = (old.window[0] - origin, old.window[1] - origin), old.future - round(origin / old.dt)
        jumps = old.jumps[old.jumps > origin] - origin
        return replace(self, time_grid=TimeGrid(old.dt, memory, future, False, window, jumps, origin))

    def up_to_origin(self, problem: Problem) -> "Resolution":
        """For the run that led to this one's origin."""
        period, dt, end = _period(problem), self.time_grid.dt, self.time_grid.origin
        return replace(self, time_grid=_time_grid(dt, period, (0.0, end), np.empty(0)))


def first_resolution(
    problem: Problem,
    window: tuple[float, float] | None,
    tolerance: Tolerance,
    dt: float | None = None,
    with_density: bool = False,
) -> Resolution:
    """That for the state that the past drives settle to, and for the window after it if there is one.

    A step that an earlier run has used is kept, or halved until it is short enough.
    """
    period, cells = _period(problem), problem.populations.values()
    span = (period or 0) + (window[1] if window else 0)
    # The error of a step goes as dt^(3/2), and that of the grid as the fifth power of its cells.
    looseness = min(max(tolerance.rtol, 1e-6), 1e-2) / 1e-3
    natural, cause = min(_natural_steps(problem, span > 0))
    step = natural * min(looseness ** (2 / 3), 2)
    step = max(step, min(natural, span / AFFORDABLE_STEPS), natural / 16)
    step = min([step, *(time / 8 for each in cells for time in each.noise_times)])
    longest = max(max(each.population.tau_m, each.population.tau_ref, *each.noise_times) for each in cells)
    is_stepless = span == 0 and not any(each.has_slow_noise for each in cells)
    if with_density or not is_stepless:
        _refuse_excess(problem, span, longest, step, f"{cause} needs steps of {step:.2g} ms, so ")
    end = window[1] if window else period or 0.0
    jumps, limit = _jumps(problem, end, step) if span else (np.empty(0), step)
    if dt is None:
        dt = _dividing_step(limit, period, [*jumps[:100], end, window[0] if window else 0.0])
    else:
        dt /= 2 ** max(math.ceil(math.log2(dt / step) - 1e-9), 0)
    time_grid = _time_grid(dt, period, window, jumps)
    return Resolution(
        time_grid,
        fineness=NATURAL_FINENESS * ((natural / step) ** 0.3 if looseness < 1 else looseness**-0.15),
        most_features=min(max(1e7 / time_grid.steps, 10), 100),
        tail=3e-5 * min(looseness, 4),
        natural_step=natural,
        longest_tau=longest,
        tolerance=tolerance,
        is_stepless=is_stepless,
    )


def memory_steps(problem: Problem, dt: float) -> int:
    """The steps of the past that a run needs in order to go on: a multiple of four."""
    synaptic = [
        each.delay + DELAY_REACH * each.delay_sd + SYNAPTIC_MEMORY * (each.rise + each.decay)
        for each in problem.projections
    ]
    membrane = [4 * each.population.tau_m for each in problem.populations.values()]
    return 4 * math.ceil(max(synaptic + membrane) / (4 * dt) + 1)


def _period(problem: Problem) -> float | None:
    return common_period(stimulus.past for stimulus in problem.stimuli.values())


def _natural_steps(problem: Problem, has_time: bool) -> Iterable[tuple[float, str]]:
    """Steps (ms) that each suit one time scale of the model at rtol = 1e-3, and which that is."""
    for name, each in problem.populations.items():
        tau_m = each.population.tau_m
        yield tau_m / (WHITE_STEPS if each.has_white_noise else 20), f'tau_m of "{name}"'
        for time in each.noise_times:
            # The corner at threshold is this small a share of the voltage's standard deviation.
            corner = (0.015 * tau_m * time / math.sqrt(2 * (tau_m + time))) ** (2 / 3)
            yield min(corner, time / 8), f'noise of {time:g} ms in "{name}"'
        for projection in each.projections if has_time else ():
            if projection.source in problem.populations or any(
                map(callable, problem.stimuli[projection.source].drives)
            ):
                yield max((projection.rise + projection.decay) / 10, tau_m / 200), f'a synapse onto "{name}"'
    for stimulus in problem.stimuli.values():
        for period in {drive.period for drive in stimulus.drives if callable(drive) and drive.period}:
            yield period / 48, f"a drive of {1000 / period:g} Hz"


def _refuse_excess(problem: Problem, span: float, longest: float, dt: float, cause: str) -> None:
    limits.refuse_above(
        MOST_STEPS, span / dt, "time steps", cause + "shorten the duration or the common period"
    )
    closer = cause + "bring the time constants closer"
    limits.refuse_above(MOST_STEPS_IN_TAU / 4, longest / dt, f"time steps in {longest:g} ms", closer)
    for each in problem.populations.values():
        volumes = TYPICAL_CELLS * math.sqrt(min(each.noise_times, default=dt) / dt)
        limits.refuse_above(
            MOST_UPDATES_IN_TAU, volumes * each.population.tau_m / dt, "updates in one tau_m", closer
        )


def _jumps(problem: Problem, end: float, dt: float) -> tuple[Floats, float]:
    """The times at which a stimulus jumps, and the longest step that suits them."""
    stimuli = problem.stimuli.values()
    jumps: Floats = np.unique(np.concatenate([stimulus.jumps(end, dt / 20) for stimulus in stimuli]))
    closest = np.diff(jumps)[np.diff(jumps) > 1e-6 * dt].min(initial=np.inf)
    if closest < dt / 2 and jumps.size > 100:
        jumps, limit = jumps[:0], dt  # too dense to step between: the drive counts as rough instead
    else:
        limit = min(dt, max(closest / 8, dt / 8))
    if any(_has_close_samples(stimulus, dt) for stimulus in stimuli):
        # A cell that a pulse fires must not return before the pulse is over, as it can within a step.
        refractory = [each.population.tau_ref for each in problem.populations.values()]
        limit = min([limit, *(max(time, dt / 16) for time in refractory if time > 0)])
    return jumps, limit


def _has_close_samples(stimulus: Stimulus, dt: float) -> bool:
    samples = (drive._knots[0] for drive in stimulus.drives if isinstance(drive, Samples))
    return any(np.diff(times).min(initial=np.inf) < dt for times in samples)


def _dividing_step(dt: float, period: float | None, anchors: list[float]) -> float:
    """A step of at most dt, four of which divide the period and, where they can, these times."""
    unit = period
    for anchor in anchors:
        unit = _common_divisor(unit, float(anchor), 2 * dt) or unit
    if not unit:
        return dt
    count = math.ceil(unit / (4 * dt) - 1e-9)
    # A count with many factors of 2 lets a long period be thinned evenly.
    grain = 2 ** max(count.bit_length() - 6, 0)
    return unit / (4 * grain * math.ceil(count / grain))


def _time_grid(
    dt: float, period: float | None, window: tuple[float, float] | None, jumps: Floats
) -> TimeGrid:
    future = 4 * (math.ceil(window[1] / (4 * dt)) + 3) if window else 0
    steps = round(period / dt) if period else 1
    return TimeGrid(dt, steps, future, period is None, window or (0.0, period or 0.0), jumps)


def _common_divisor(one: float | None, other: float, least: float) -> float | None:
    """Euclid's algorithm on times, given up once the divisor is below `least`."""
    one, negligible = one or 0.0, 1e-4 * least
    while other > negligible:
        one, other = other, abs(math.remainder(one, other))
    return one if one >= least else None
