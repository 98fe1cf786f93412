"""The resolution to start from, judged from the parameters and the tolerance.

These rules set only the cost. Whether a resolution suffices is measured, in `accuracy`.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdm.density.grid.free_voltage import ScaledCell
from pdm.density.inputs.stimulus import Stimulus
from pdm.density.inputs.time_grid import TimeGrid
from pdm.model import limits
from pdm.model.checks import Floats
from pdm.model.drives import common_period
from pdm.model.network import Network, Population
from pdm.model.tolerance import Tolerance

GRID_RATIO = 1.4  # between the cell counts of successive levels
NATURAL_FINENESS = 2.8  # cells across the narrowest feature, at rtol = 1e-3
MOST_STEPS = 20_000_000
MOST_STEPS_IN_TAU = 4_000_000  # steps in one τ_n, τ_m or τ_ref; these size the η grid and the ring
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

    def scaled(self, population: Population, level: Level) -> ScaledCell:
        """For a cell whose threshold is 1 above its reset."""
        dt = self.time_grid.dt / 2**level.time
        return ScaledCell(
            noise=population.sigma,
            dt_over_tau=dt / population.tau_m,
            dt_over_tau_noise=dt / population.tau_noise,
            refractory_steps=round(population.tau_ref / dt, 9),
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
        step = self.time_grid.dt / 2**level.time / self.natural_step
        cell = NATURAL_FINENESS / (self.fineness * GRID_RATIO**level.v_grid)
        return 4.5e-4 * step**1.5, 2e-4 * cell**5

    def allows(self, level: Level) -> bool:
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


def first_resolution(
    network: Network,
    stimuli: Mapping[str, Stimulus],
    window: tuple[float, float] | None,
    tolerance: Tolerance,
) -> Resolution:
    """A plan for the state that the past drives settle to, and for the window after it if there is one."""
    period = common_period(stimulus.past for stimulus in stimuli.values())
    span = (period or 0) + (window[1] if window else 0)
    # The error of a step goes as dt^(3/2), and that of the grid as the fifth power of its cells.
    looseness = min(max(tolerance.rtol, 1e-6), 1e-2) / 1e-3
    natural = min(_natural_steps(network, stimuli))
    dt = natural * min(looseness ** (2 / 3), 2)
    dt = max(dt, min(natural, span / AFFORDABLE_STEPS), natural / 16)
    dt = min(dt, *(population.tau_noise / 8 for population in network.populations.values()))
    longest = max(max(p.tau_m, p.tau_noise, p.tau_ref) for p in network.populations.values())
    remedy = f"the shortest time scale here needs steps of {dt:.2g} ms, so "
    limits.refuse_above(
        MOST_STEPS, span / dt, "time steps", remedy + "shorten the duration or the common period"
    )
    limits.refuse_above(
        MOST_STEPS_IN_TAU / 4,
        longest / dt,
        f"time steps in {longest:g} ms",
        remedy + "bring the time constants closer",
    )
    time_grid = _make_time_grid(dt, period, window, stimuli.values())
    return Resolution(
        time_grid,
        fineness=NATURAL_FINENESS * ((natural / dt) ** 0.3 if looseness < 1 else looseness**-0.15),
        most_features=min(max(1e7 / time_grid.steps, 10), 100),
        tail=3e-5 * min(looseness, 4),
        natural_step=natural,
        longest_tau=longest,
        tolerance=tolerance,
    )


def _natural_steps(network: Network, stimuli: Mapping[str, Stimulus]) -> Iterable[float]:
    """Steps (ms) that each suit one time scale of the model at rtol = 1e-3."""
    for name, cell in network.populations.items():
        # The corner at threshold is this small a share of the voltage's standard deviation.
        yield (0.015 * cell.tau_m * cell.tau_noise / math.sqrt(2 * (cell.tau_m + cell.tau_noise))) ** (2 / 3)
        yield min(cell.tau_m / 20, cell.tau_noise / 8)
        yield from (drive.period / 48 for drive in stimuli[name].drives if callable(drive) and drive.period)
    for connection in network.connections:
        yield max(
            (connection.tau_rise + connection.tau_decay) / 10,
            network.populations[connection.target].tau_m / 200,
        )


def _make_time_grid(
    dt: float, period: float | None, window: tuple[float, float] | None, stimuli: Iterable[Stimulus]
) -> TimeGrid:
    """Steps of at most dt, four of which divide the period and, where they can, the window and jumps."""
    start, end = window or (0.0, period or 0.0)
    jumps: Floats = np.unique(np.concatenate([stimulus.jumps(end, dt / 20) for stimulus in stimuli]))
    closest = np.diff(jumps)[np.diff(jumps) > 1e-6 * dt].min(initial=np.inf)
    if closest < dt / 2 and jumps.size > 100:
        jumps = jumps[:0]  # too dense to step between: the drive counts as rough instead
    else:
        dt = min(dt, max(closest / 8, dt / 8))
    unit = period
    for anchor in [*jumps[:100], end, start]:
        unit = _common_divisor(unit, float(anchor), 2 * dt) or unit
    if unit:
        count = math.ceil(unit / (4 * dt) - 1e-9)
        # A count with many factors of 2 lets a long period be thinned evenly.
        grain = 2 ** max(count.bit_length() - 6, 0)
        dt = unit / (4 * grain * math.ceil(count / grain))
    future = 4 * (math.ceil(end / (4 * dt)) + 3) if window else 0
    return TimeGrid(dt, round(period / dt) if period else 1, future, period is None, (start, end), jumps)


def _common_divisor(one: float | None, other: float, least: float) -> float | None:
    """Euclid's algorithm on times, given up once the divisor is below `least`."""
    one, negligible = one or 0.0, 1e-4 * least
    while other > negligible:
        one, other = other, abs(math.remainder(one, other))
    return one if one >= least else None
