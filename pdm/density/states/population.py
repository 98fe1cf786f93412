"""Kinds of cell within a population, what they hear, and how they fire given that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pdm.density.grid.free_voltage import ScaledCell
from pdm.density.inputs.synapse import area, filtered, in_steps
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.scheme.step import Density, advance
from pdm.density.states.fixed_point import settle_each
from pdm.density.states.noiseless import locking_error_of, may_lock, noiseless_firing
from pdm.density.states.resolution import Level, Resolution
from pdm.model.checks import Floats
from pdm.model.network import Connection, Network, Population
from pdm.runtime.monitor import Monitor

UPDATES_PER_CALL = 50_000_000  # of a finite volume; Ctrl-C is heard between calls
NOISELESS_UPDATES = 1000  # what following one noiseless cell is counted as, for each step of its period
LARGEST_DRIVE = 1e9


@dataclass(frozen=True, eq=False)
class Kinds:
    """Kinds of cell of one population. Each has a density of its own."""

    name: str
    theta: Floats
    q: Floats
    gain: Floats
    rows: NDArray[np.intp]  # of the `connected` matrices into the population

    def __len__(self) -> int:
        return self.theta.size

    def __getitem__(self, index: slice | NDArray[np.intp]) -> "Kinds":
        return Kinds(self.name, self.theta[index], self.q[index], self.gain[index], self.rows[index])


def kinds_of(name: str, population: Population) -> tuple[Kinds, NDArray[np.intp]]:
    """The kinds that a population's cells come in, and the kind of each cell (of one, if all are alike)."""
    gains = np.ones(1) if population.drive_gain is None else np.round(population.drive_gain, 14)
    gain, kind = np.unique(gains, return_inverse=True)
    return Kinds(
        name, np.full(gain.size, population.threshold), np.ones(gain.size), gain, np.zeros(gain.size, np.intp)
    ), kind


@dataclass(frozen=True, eq=False)
class Firing:
    """The rates (per ms) of several kinds of cell, or of several populations, at one resolution."""

    rates: Floats  # kinds × steps
    iteration_error: Floats  # the relative error left by iteration, here and upstream
    locking_error: (
        Floats  # the relative error left by a grid too coarse for the noise, which solves do not show
    )
    stiffness: float  # above 1, a step is too long for differences between levels to measure its error

    def __getitem__(self, rows: slice) -> "Firing":
        return Firing(self.rates[rows], self.iteration_error[rows], self.locking_error[rows], self.stiffness)


def stacked(parts: list[Firing]) -> Firing:
    return Firing(
        np.concatenate([part.rates for part in parts]),
        np.concatenate([part.iteration_error for part in parts]),
        np.concatenate([part.locking_error for part in parts]),
        max(part.stiffness for part in parts),
    )


@dataclass(frozen=True, eq=False)
class Afferent:
    """The conductance of one connection, before q."""

    connection: Connection
    filtered: Floats  # kinds of source × steps
    kind: NDArray[np.intp]  # of each source cell
    iteration_error: float

    @cached_property
    def average(self) -> Floats:
        """The conductance from the source population as a whole."""
        shares = np.bincount(self.kind) / self.kind.size
        return area(self.connection) * np.einsum("k,kt->t", shares, self.filtered)

    def felt_by(self, rows: NDArray[np.intp]) -> Floats:
        """The conductance of the target cells in these rows, or the one that all of them feel."""
        if self.connection.connected is None:
            return self.average
        connected = np.asarray(self.connection.connected)[rows]
        sources = connected.shape[1]
        synapses = np.zeros((len(self.filtered), len(rows)))
        np.add.at(synapses, np.broadcast_to(self.kind, sources), connected.T)
        weight = area(self.connection) / (self.connection.in_degree or sources)
        return weight * np.einsum("kc,kt->ct", synapses, self.filtered)


def afferent(connection: Connection, source: Firing, kind: NDArray[np.intp], time_grid: TimeGrid) -> Afferent:
    synapse = in_steps(connection, time_grid.dt)
    means = np.array([filtered(rates, time_grid.period, synapse) for rates in source.rates])
    return Afferent(connection, means, kind, float(source.iteration_error.max()))


@dataclass(frozen=True, eq=False)
class PopulationSolver:
    """All that the cells of one population are subject to, at one resolution."""

    population: Population
    drive: Floats
    afferents: list[Afferent]
    resolution: Resolution
    level: Level
    monitor: Monitor
    perturbed: Floats | float = 0.0

    @cached_property
    def time_grid(self) -> TimeGrid:
        return self.resolution.time_grid.refined(self.level.time)

    def in_the_past(self, steps: int | None = None) -> "PopulationSolver":
        """The past alone: one period of it, or repeated to fill so many steps."""
        index = np.arange(steps or self.time_grid.period) % self.time_grid.period
        afferents = [replace(each, filtered=each.filtered[:, index]) for each in self.afferents]
        return replace(self, drive=self.drive[index], afferents=afferents, perturbed=0.0)

    def drive_and_conductance(self, group: Kinds) -> tuple[Floats, Floats]:
        """The voltage flux's two coefficients, kinds × steps: τ_m dx/dt = −drive − noise · η − conductance · x."""
        theta, q = group.theta[:, None], group.q[:, None]
        drive, conductance = group.gain[:, None] * self.drive - theta, np.ones((len(group), self.drive.size))
        for each in self.afferents:
            g = q * each.felt_by(group.rows)
            drive += g * (each.connection.reversal - theta)
            conductance += g
        drive = drive / (theta - self.population.reset) + self.perturbed
        if not (largest := np.abs(drive).max() + conductance.max()) < LARGEST_DRIVE:
            raise ValueError(
                f'the input to population "{group.name}" is {largest:.2g} times its distance from reset to '
                "threshold, which is past what can be resolved; check the units"
            )
        return drive, conductance

    def scaled(self) -> ScaledCell:
        """For a cell whose threshold is 1 above its reset."""
        return self.resolution.scaled(self.population, self.level)

    def noise(self, group: Kinds) -> Floats:
        return self.population.sigma / (group.theta - self.population.reset)

    def scaled_cells(self, group: Kinds) -> list[ScaledCell]:
        base = self.scaled()
        return [base._replace(noise=noise) for noise in self.noise(group).tolist()]

    def settle(
        self, drive: Floats, conductance: Floats, scaled: ScaledCell, fired: Floats
    ) -> tuple[Density, float]:
        """A density in its state at time 0, and its iteration error. `fired` receives its spikes over one period."""
        density, iteration_error, _ = self._settle(
            drive[None], conductance[None], np.array([scaled.noise]), scaled, fired[None]
        )
        return density, float(iteration_error[0])

    def _settle(
        self, drive: Floats, conductance: Floats, noise: Floats, scaled: ScaledCell, fired: Floats
    ) -> tuple[Density, Floats, Floats]:
        floor = self.resolution.negligible_rate * self.time_grid.dt
        last, errors, limited, updates = settle_each(
            drive, conductance, noise, scaled, self.resolution.settling_rtol, floor, fired
        )
        self.monitor.count(updates)
        self.report(fired.size)
        return last, errors / (fired.mean(axis=1) + floor), limited

    def run(self, density: Density, drive: Floats, conductance: Floats, fired: Floats) -> None:
        """Advance a density by a step for each entry of `fired`."""
        stride = UPDATES_PER_CALL // density.moved.size + 1
        for start in range(0, fired.size, stride):
            steps = slice(start, start + stride)
            advance(density, drive[steps], conductance[steps], fired[steps])
            self.monitor.count(fired[steps].size * density.moved.size)
            self.report(fired[steps].size)

    def report(self, steps: int) -> None:
        """Count steps of one kind of cell as done."""
        self.monitor.report(self.level.cost * steps / self.time_grid.steps)

    def fire(self, group: Kinds) -> Firing:
        """Solve the density equation of each kind of cell."""
        drive, conductance = self.drive_and_conductance(group)
        fired, locking_error = np.empty_like(drive), np.zeros(len(group))
        if self.time_grid.future or self.population.sigma == 0:
            iteration_error = np.array(
                list(map(self._fire_one, drive, conductance, self.scaled_cells(group), fired))
            )
        else:
            scaled = self.scaled()
            _, iteration_error, limited = self._settle(drive, conductance, self.noise(group), scaled, fired)
            for kind in np.flatnonzero(limited).tolist():
                locking_error[kind] = locking_error_of(drive[kind], conductance[kind], scaled, fired[kind])
        stiffness = self.stiffness(group, drive, conductance)
        return Firing(
            fired / self.time_grid.dt, iteration_error + self.upstream_error, locking_error, stiffness
        )

    def _fire_one(self, drive: Floats, conductance: Floats, scaled: ScaledCell, fired: Floats) -> float:
        """Fill in the spikes of a kind that goes on past time 0, or has no noise. Returns their iteration error."""
        period = self.time_grid.period
        if not self.time_grid.future and may_lock(drive):
            fired[:], iteration_error = noiseless_firing(drive, conductance, scaled)
            self.monitor.count(NOISELESS_UPDATES * period)
            self.report(period)
            return iteration_error
        density, iteration_error = self.settle(drive, conductance, scaled, fired[:period])
        self.run(density, drive[period:], conductance[period:], fired[period:])
        return iteration_error

    def stiffness(self, group: Kinds, drive: Floats, conductance: Floats) -> float:
        """How far a step is from short, against the effective τ_m and the way from reset to threshold."""
        speed = drive.max() + 2 * self.noise(group).max()
        return float(self.time_grid.dt / self.population.tau_m * max(8 * conductance.max(), 2 * speed))

    @property
    def upstream_error(self) -> float:
        """A rate is seldom more than three times as sensitive, in relative terms, as its input."""
        return 3 * max((each.iteration_error for each in self.afferents), default=0.0)


def stages_of(network: Network) -> list[list[str]]:
    """The populations in an order in which sources come first; those in one loop share a stage."""
    heard: Mapping[str, set[str]] = {name: set() for name in network.populations}
    for connection in network.connections:
        heard[connection.target].add(connection.source)
    for via in heard:  # Warshall's transitive closure
        for upstream in heard.values():
            if via in upstream:
                upstream |= heard[via]
    stages: dict[frozenset[str], list[str]] = {}
    for name, upstream in heard.items():
        stages.setdefault(frozenset(upstream | {name}), []).append(name)
    return [stages[key] for key in sorted(stages, key=len)]
