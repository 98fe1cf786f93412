"""The resolution to start from, chosen from the parameters and the tolerance.

These rules set only the cost. Whether a resolution suffices is measured, in `accuracy`.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdm.density.grid.free_voltage import ScaledCell
from pdm.density.inputs.level import GRID_RATIO, Level
from pdm.density.inputs.members import has_wide_law
from pdm.density.inputs.problem import Problem
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.stationary.cell import FIRST_LEVEL
from pdm.density.stepping.time_step import (
    FINEST,
    fitted_time_grid,
    natural_steps,
    period_of,
)
from pdm.model import limits
from pdm.model.network import Population, beyond_leaky
from pdm.model.tolerance import Tolerance

TAIL_RATIO = 4.0  # between the shares of mass that their domains leave out
# The natural resolution is that for this rtol. The benchmarks `speed` and `error_estimates` set it.
NATURAL_RTOL = 1e-3
NATURAL_FINENESS = 2.8  # cells across the narrowest feature in v
NATURAL_TAIL = 6e-5
STEP_POWER = 0.6  # of rtol, that the step follows: between the scheme's order 2 and what is left of 3/2
UPSWING_LOOSENESS = 2  # of the grid; on a coarser one an upswing's error grows as the step shrinks
LONGEST_STEP = 2  # natural steps; past this the coarsest solve says nothing about the finest
FEWEST_NOISE_STEPS = 6  # in τ_n, for the same reason
SETTLING_SHARE = 1 / 200  # of rtol; extrapolation and a chain of USUAL_DEPTH may magnify it twenty times
USUAL_DEPTH = 4
FEATURE_STEPS = 1e7  # features in v times steps; a long run resolves weak noise less well at first
FEWEST_FEATURES, MOST_FEATURES = 10.0, 100.0  # whole numbers would make numba compile a second copy
AFFORDABLE_STEPS = 200_000  # a tight tolerance starts no finer than this, and refines from there
# More than these would take hours, or gigabytes.
MOST_STEPS = 20_000_000
MOST_STEPS_IN_TAU = 4_000_000  # steps in one τ_n, τ_m or τ_ref; these size the η grid and the ring
MOST_UPDATES_IN_TAU = 1e9  # of a finite volume, for one τ_m; settling takes about ten times as many
MOST_GRID_LEVELS = 16
TYPICAL_CELLS = 600  # in v, times the width of the η grid in SDs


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
    has_wide_law: bool  # of some source's cells
    has_white_noise: bool  # in any population, since a loop's densities must be of one type
    has_adex_cells: bool  # or true jumps; likewise
    has_white_alone: bool  # in any population, with no η
    adapts: bool  # whether any population does
    is_stationary: bool  # whether all drives are constant, so that rates need no steps in time
    depth: int  # the populations in the longest chain

    @property
    def first_level(self) -> Level:
        """The level at which loops first find their state."""
        return Level(0, FIRST_LEVEL) if self.is_stationary else Level(-1, -1)

    def distinct(self, level: Level) -> Level:
        """One level for all those that give the same solve."""
        return Level(0, level.v_grid) if self.is_stationary else level

    def scaled(self, population: Population, level: Level) -> ScaledCell:
        dt = self.time_grid.dt / 2**level.time
        return ScaledCell(
            dt_over_tau=dt / population.tau_m,
            refractory_steps=population.tau_ref / dt,
            held=population.noise_in_refractory == "held",
            numerov=np.empty((0, 0)) if self.has_white_noise or self.has_adex_cells else None,
            fineness=self.fineness * GRID_RATIO**level.v_grid,
            refinement=GRID_RATIO**level.v_grid,
            most_features=self.most_features,
            tail=self.tail_at(level),
            for_density=False,
        )

    def tail_at(self, level: Level) -> float:
        """The domain grows with the grid, so that comparing grids also tests the domain."""
        return self.tail / TAIL_RATIO**level.v_grid

    def coarseness(self, level: Level) -> tuple[float, float]:
        """The step, and the width of a volume, over those of the natural resolution."""
        step = self.time_grid.dt / 2**level.time / self.natural_step
        return step, NATURAL_FINENESS / (self.fineness * GRID_RATIO**level.v_grid)

    def allows(self, level: Level) -> bool:
        time_grid = self.time_grid.refined(level.time)
        return (
            time_grid.steps <= MOST_STEPS
            and self.longest_tau <= MOST_STEPS_IN_TAU * time_grid.dt
            and level.v_grid <= MOST_GRID_LEVELS
        )

    @property
    def settling_rtol(self) -> float:
        """The relative error left by iteration toward the periodic state."""
        return SETTLING_SHARE * min(max(self.tolerance.rtol, 2e-8), 2e-2) * min(USUAL_DEPTH / self.depth, 1)

    @property
    def negligible_rate(self) -> float:
        """Below this rate (per ms), iteration aims at an absolute error."""
        return (self.tolerance.atol + 1e-6) / 1000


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
    cells, span = problem.populations.values(), (period_of(problem) or 0) + (window[1] if window else 0)
    natural, cause = min(natural_steps(problem, span > 0))
    looseness = min(tolerance.rtol / NATURAL_RTOL, 10)
    step = natural * min(looseness**STEP_POWER, LONGEST_STEP)
    step = max(step, min(natural, span / AFFORDABLE_STEPS), natural / FINEST)
    looseness = max(looseness, (step / natural) ** (1 / STEP_POWER))
    step = min([step, *(time / FEWEST_NOISE_STEPS for each in cells for time in each.noise_times)])
    longest = max(max(each.population.tau_m, each.population.tau_ref, *each.noise_times) for each in cells)
    if with_density or span:
        _refuse_excess(problem, span, longest, step, f"{cause} needs steps of {step:.2g} ms, so ")
    time_grid = fitted_time_grid(problem, window, step, dt)
    if any(each.population.slope for each in cells):
        looseness = min(looseness, UPSWING_LOOSENESS)
    return Resolution(
        time_grid,
        fineness=NATURAL_FINENESS * looseness ** (-1 / 5),  # the order in v
        most_features=min(max(FEATURE_STEPS / time_grid.steps, FEWEST_FEATURES), MOST_FEATURES),
        tail=NATURAL_TAIL * min(looseness, TAIL_RATIO),
        natural_step=natural,
        longest_tau=longest,
        tolerance=tolerance,
        has_wide_law=any(map(has_wide_law, cells)),
        has_white_noise=any(each.has_white_noise for each in cells),
        has_adex_cells=any(beyond_leaky(each.population) or each.jumps for each in cells),
        has_white_alone=any(each.has_white_noise and not each.noise_times for each in cells),
        adapts=any(each.population.adaptation for each in cells),
        is_stationary=span == 0,
        depth=problem.depth,
    )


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
