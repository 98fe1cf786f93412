"""How the kinds of cell of one population fire, given all that they receive."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pdm.density.grid.free_voltage import AdexNodes, ScaledCell
from pdm.density.grid.node_count import nodes_for
from pdm.density.inputs.dynamics import dynamics_of
from pdm.density.inputs.jumps import Jumps
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.level import Level
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.inputs.table import (
    ADAPTATION,
    COLUMNS,
    CONDUCTANCE,
    DRIVE,
    SIGMA,
    WHITE,
    Inputs,
    constant_inputs,
)
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.scheme.density import Density
from pdm.density.scheme.first_guess import new_density
from pdm.density.scheme.remap import restore, saved_from
from pdm.density.scheme.step import advance
from pdm.density.stationary.cell import Cells
from pdm.density.stepping.checkpoints import Checkpoint, Checkpoints, Key, Role
from pdm.density.stepping.firing import Firing
from pdm.density.stepping.noiseless import locking_error_of, may_lock, noiseless_firing
from pdm.density.stepping.periodic import settle_each
from pdm.density.stepping.resolution import Resolution
from pdm.model import limits
from pdm.model.checks import Floats
from pdm.model.network import beyond_leaky
from pdm.runtime.blas import one_blas_thread
from pdm.runtime.interrupts import stopped_by
from pdm.runtime.monitor import Monitor

UPDATES_PER_CALL = 50_000_000  # of a finite volume; Ctrl-C is answered between calls
NOISELESS_UPDATES = 1000  # what following one noiseless cell is counted as, for each step of its period
STATIONARY_UPDATES = 600_000  # what a stationary cell is counted as, at level 0; each level doubles it
SENSITIVITY = 3  # a rate is seldom more than so many times as sensitive, in relative terms, as its input
# In a longer step than these allow, the benchmark `error_estimates` finds levels that agree by chance.
MOST_DECAY, MOST_TRAVEL, MOST_DIFFUSION = 1 / 6, 2 / 3, 1 / 80  # of x, in x, and as a variance of x
UNKNOWN_LOCKING = 0.03  # relative: what a grid too coarse for its noise may do to an exponential cell's rate
MOST_JUMPS = 200_000  # in τ_m; each is followed in time
DIVERGED = 0.2  # the negative mass that fires in a step
BURST_HALVINGS = 3
FINER_FOR_DENSITY = 2.5  # than the grid for rates, since a reader sums cells at their centres

Outcome = TypeVar("Outcome")


class DivergedError(ValueError):
    """The masses at the nodes in w have grown without bound."""


def without_divergence(attempt: Callable[[Resolution], Outcome], resolution: Resolution) -> Outcome:
    """A burst that nothing foretold can make a long step diverge, so shorter ones are tried."""
    for _ in range(BURST_HALVINGS):
        with suppress(DivergedError):
            return attempt(resolution)
        resolution = replace(resolution, time_grid=resolution.time_grid.refined(1))
    return attempt(resolution)


@dataclass(frozen=True, eq=False)
class PopulationSolver:
    """One population at one resolution."""

    input: PopulationInput
    resolution: Resolution
    level: Level
    monitor: Monitor
    role: Role = "member"
    lead: int = 0  # the halvings by which its sources' step is shorter
    ending: Checkpoints | None = None  # where a run in time keeps its densities
    earlier: Callable[[Key, Kinds], Checkpoint] | None = None  # those of the run that this one goes on from

    @property
    def time_grid(self) -> TimeGrid:
        return self.input.time_grid

    @property
    def scaled(self) -> ScaledCell:
        scaled = self.resolution.scaled(self.input.neurons.population, self.level)
        if self.role == "density":
            return scaled._replace(fineness=FINER_FOR_DENSITY * scaled.fineness, for_density=True)
        return scaled

    @property
    def is_leaky(self) -> bool:
        return not beyond_leaky(self.input.neurons.population) and not self.input.neurons.jumps

    def scaled_for(self, kind: Kinds, inputs: Inputs) -> ScaledCell:
        """With what one kind needs besides, under its inputs."""
        if not self.resolution.has_adex_cells:
            return self.scaled
        nodes = self._nodes(float(kind.theta[0]), inputs.table)[0]
        return self.scaled._replace(adex=nodes._replace(jumps=self._jumps(kind, inputs.table)))

    def _jumps(self, kind: Kinds, table: Floats) -> Floats:
        neurons, rows = self.input.neurons, []
        for column, (each, size) in enumerate(
            zip(neurons.jumps, neurons.jump_sizes(kind)[0], strict=False), COLUMNS
        ):
            if size:
                own = Jumps(size, each.spread, float(table[:, column].max()))
                remedy = "they are so small that spike_noise=True will do"
                limits.refuse_above(
                    MOST_JUMPS,
                    own.white * own.unit_rates.sum(),
                    f'jumps in one tau_m of "{neurons.name}"',
                    remedy,
                )
                rows += [(column, *jump) for jump in zip(own.sizes, own.unit_rates, strict=True)]
        return np.array(rows, float).reshape(-1, 3)

    def node_errors(self, kinds: Kinds, inputs: Inputs) -> Floats:
        """The relative errors that the nodes in w may leave in these kinds, though levels agree."""
        if not self.input.neurons.population.adaptation:
            return np.zeros(len(kinds))
        return np.array(
            [self._nodes(*each)[1] for each in zip(kinds.theta.tolist(), inputs.table, strict=True)]
        )

    def _nodes(self, theta: float, table: Floats) -> tuple[AdexNodes, float]:
        neurons, cell = self.input.neurons, self.input.neurons.population
        dynamics = dynamics_of(cell, theta)
        if dynamics.adapts and neurons.is_noiseless:
            raise ValueError(
                f'the cells of "{neurons.name}" adapt and have no noise, so their density cannot be followed '
                "in time; give them sigma or white, or use spiking.simulate"
            )
        return nodes_for(
            table, dynamics, cell.tau_ref / cell.tau_m, self.resolution.fineness, self.level.v_grid
        )

    @property
    def upstream_error(self) -> float:
        """The relative error that iteration has left in all its sources, and in theirs."""
        return max((each.iteration_error for each in self.input.sources.values()), default=0.0)

    def fire(self, kinds: Kinds) -> Firing:
        """Solve the density equation of each kind of cell."""
        return self.with_upstream_error(self.alone(kinds))

    def alone(self, kinds: Kinds) -> Firing:
        """The same, without the sources' errors."""
        inputs = self.input.of(kinds)
        if self.resolution.is_stationary:
            return self._stationary(kinds, inputs)
        return self._in_time(kinds, inputs) if self.time_grid.future else self._periodic(kinds, inputs)

    def with_upstream_error(self, firing: Firing) -> Firing:
        return replace(firing, iteration_error=firing.iteration_error + SENSITIVITY * self.upstream_error)

    @one_blas_thread
    def _stationary(self, kinds: Kinds, inputs: Inputs) -> Firing:
        cells, rows = Cells([(self.input.neurons, kinds)]), constant_inputs(inputs.table[:, 0])
        rates, errors = cells.rates(rows, self.level.v_grid)
        self.monitor.count(
            round(STATIONARY_UPDATES * 2.0**self.level.v_grid) * int((~cells.is_exact(rows)).sum())
        )
        self.report(len(kinds))
        return Firing(rates[:, None], errors, np.zeros(len(kinds)), 0.0)

    def _periodic(self, kinds: Kinds, inputs: Inputs) -> Firing:
        count, period = inputs.table.shape[:2]
        fired, errors, locking_error = np.empty((count, period)), np.empty(count), np.zeros(count)
        is_noisy = inputs.table[..., SIGMA].any() or inputs.table[..., WHITE].any()
        if not self.is_leaky:  # each kind has constants of its own
            for kind in range(count):
                own = Inputs(inputs.table[kind, None], inputs.substeps)
                _, error, limited = self._settle(kinds[kind : kind + 1], own, fired[kind, None])
                errors[kind], locking_error[kind] = error[0], UNKNOWN_LOCKING * limited[0]
        elif is_noisy or not all(may_lock(inputs.of_kind(kind)) for kind in range(count)):
            _, errors, limited = self._settle(kinds, inputs, fired)
            for kind in np.flatnonzero(limited).tolist():
                locking_error[kind] = locking_error_of(inputs.of_kind(kind), self.scaled, fired[kind])
        else:
            for kind in range(count):
                fired[kind], errors[kind] = noiseless_firing(inputs.of_kind(kind), self.scaled)
                self.monitor.count(NOISELESS_UPDATES * period)
                self.report(period)
        return self._firing(fired, errors, locking_error + self.node_errors(kinds, inputs), inputs)

    def _firing(self, fired: Floats, errors: Floats, of_grid: Floats, inputs: Inputs) -> Firing:
        self.refuse_divergence(fired)
        adaptation = (
            inputs.table[..., ADAPTATION].copy() if self.input.neurons.population.adaptation else None
        )
        return Firing(fired / self.time_grid.dt, errors, of_grid, self.stiffness(inputs), adaptation)

    def refuse_divergence(self, fired: Floats) -> None:
        """Nodes in w hold masses of both signs, which a long step or weak noise can make grow."""
        if self.input.neurons.population.adaptation and not fired.min() > -DIVERGED:
            raise DivergedError(
                f'the density of "{self.input.neurons.name}" diverged in time: its rate runs away, or '
                "its adaptation jumps too far against its noise; raise tau_ref, sigma or white, or use "
                "spiking.simulate"
            )

    def _settle(self, kinds: Kinds, inputs: Inputs, fired: Floats) -> tuple[Density, Floats, Floats]:
        floor = self.resolution.negligible_rate * self.time_grid.dt
        rtol = self.resolution.settling_rtol * (1 if self.input.neurons.is_source else SENSITIVITY**2)
        with stopped_by(self.monitor.stop):
            scaled = self.scaled_for(kinds, inputs.of_kind(0))
            last, errors, limited, updates = settle_each(inputs, scaled, rtol, floor, fired)
        self.refuse_divergence(fired)
        self.monitor.count(updates)
        self.report(fired.size)
        return last, errors / (fired.mean(axis=1) + floor), limited

    def _in_time(self, kinds: Kinds, inputs: Inputs) -> Firing:
        fired, errors, period = np.empty(inputs.table.shape[:2]), np.empty(len(kinds)), self.time_grid.period
        for index in range(len(kinds)):
            own, kind = inputs.of_kind(index), kinds[index : index + 1]
            density, errors[index] = self.start(kind, own, fired[index, :period])
            self.run(kind, density, own, fired[index], period, self.time_grid.steps)
        if self.earlier is not None:  # its past was not run again
            inputs.table[:, :period, ADAPTATION] = inputs.table[:, period, ADAPTATION, None]
        return self._firing(fired, errors, self.node_errors(kinds, inputs), inputs)

    def start(self, kind: Kinds, inputs: Inputs, fired: Floats) -> tuple[Density, float]:
        """One kind's density at time 0, and its iteration error. `fired` receives the spikes of its past."""
        if self.earlier is None:
            density, errors, _ = self._settle(kind, Inputs(inputs.table[None], inputs.substeps), fired[None])
            return density, float(errors[0])
        density, checkpoint = (
            new_density(inputs, fired.size, self.scaled_for(kind, inputs)),
            self.earlier(self._key(kind), kind),
        )
        restore(density, checkpoint.density)
        fired[:] = checkpoint.rates * self.time_grid.dt if checkpoint.rates.size else 0.0
        return density, self.resolution.settling_rtol

    def past_rates(self, kinds: Kinds) -> Floats:
        """The rates with which the earlier run ended."""
        assert self.earlier is not None
        each = (kinds[index : index + 1] for index in range(len(kinds)))
        return np.array([self.earlier(self._key(kind), kind).rates for kind in each], dtype=float)

    def run(self, kind: Kinds, density: Density, inputs: Inputs, fired: Floats, start: int, end: int) -> None:
        """Advance one kind's density over some steps of its series, and record in `fired` what fires."""
        stride, checkpoint = UPDATES_PER_CALL // density.moved.size + 1, self.checkpoint_step
        while start < end:
            if start == checkpoint:
                self.keep(kind, density, fired[:start] / self.time_grid.dt)
            stop = min(start + stride, end, checkpoint if start < checkpoint else end)
            advance(density, Inputs(inputs.table[start:stop], inputs.substeps), fired[start:stop])
            self.monitor.count((stop - start) * density.moved.size)
            self.report(stop - start)
            start = stop

    @property
    def checkpoint_step(self) -> int:
        """The step of the series before which densities are kept, or −1."""
        if self.ending is None:
            return -1
        return self.time_grid.period + round((self.ending.time - self.time_grid.origin) / self.time_grid.dt)

    def keep(self, kind: Kinds, density: Density, rates: Floats) -> None:
        """Keep a density that has come through these rates."""
        assert self.ending is not None
        is_source = self.role == "member" and self.input.neurons.is_source
        index = np.arange(
            rates.size - round(self.ending.memory * 2.0**self.level.time) * is_source, rates.size
        )
        recent = rates[np.where(index < 0, index % self.time_grid.period, index)]
        self.ending.keep(self._key(kind), Checkpoint(saved_from(density), recent))

    def _key(self, kind: Kinds) -> Key:
        return Key(self.role, kind.name, self.level, self.lead, tuple(each.item() for each in kind.columns))

    def report(self, steps: int) -> None:
        """Count steps of one kind of cell as done."""
        self.monitor.report(self.level.cost * steps / self.time_grid.steps)

    def stiffness(self, inputs: Inputs) -> float:
        """How far a step is from short, against the effective τ_m and the way from reset to threshold."""
        drive, conductance, sigma, white = (
            inputs.table[..., k].max() for k in (DRIVE, CONDUCTANCE, SIGMA, WHITE)
        )
        travel = (drive + 2 * sigma) / MOST_TRAVEL
        return self.scaled.dt_over_tau * max(conductance / MOST_DECAY, travel, white / MOST_DIFFUSION)
