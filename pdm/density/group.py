"""Kinds of cell within a population, what they hear, and how they fire given that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pdm.density.clock import Clock
from pdm.density.envelope import Setting
from pdm.density.orbit import may_lock, noiseless_firing, smearing
from pdm.density.plan import Level, Plan
from pdm.density.settle import settle_each
from pdm.density.step import Ensemble, advance
from pdm.density.synapse import area, filtered, in_steps
from pdm.density.watch import Watch
from pdm.model.checks import Floats
from pdm.model.network import Connection, Network, Population

UPDATES_PER_CALL = 50_000_000  # of a finite volume; Ctrl-C is heard between calls
LARGEST_PUSH = 1e9


@dataclass(frozen=True, eq=False)
class Group:
    """Kinds of cell of one population. Each has a density of its own."""

    name: str
    theta: Floats
    q: Floats
    gain: Floats
    rows: NDArray[np.intp]  # of the `connected` matrices into the population

    def __len__(self) -> int:
        return self.theta.size

    def __getitem__(self, index: slice | NDArray[np.intp]) -> "Group":
        return Group(self.name, self.theta[index], self.q[index], self.gain[index], self.rows[index])


def kinds_of(name: str, population: Population) -> tuple[Group, NDArray[np.intp]]:
    """The kinds that a population's cells come in, and the kind of each cell (of one, if all are alike)."""
    gains = np.ones(1) if population.drive_gain is None else np.round(population.drive_gain, 14)
    gain, kind = np.unique(gains, return_inverse=True)
    return Group(
        name, np.full(gain.size, population.threshold), np.ones(gain.size), gain, np.zeros(gain.size, np.intp)
    ), kind


@dataclass(frozen=True, eq=False)
class Firing:
    """The rates (per ms) of several kinds of cell, or of several populations, at one resolution."""

    rates: Floats  # kinds × steps
    slack: Floats  # the relative error left by iteration, here and upstream
    smear: Floats  # the relative error left by a mesh too coarse for the noise, which solves do not show
    stiffness: float  # above 1, a step is too long for differences between levels to measure its error


def stacked(parts: list[Firing]) -> Firing:
    return Firing(
        np.concatenate([part.rates for part in parts]),
        np.concatenate([part.slack for part in parts]),
        np.concatenate([part.smear for part in parts]),
        max(part.stiffness for part in parts),
    )


@dataclass(frozen=True, eq=False)
class Afferent:
    """The conductance of one connection, before q."""

    connection: Connection
    filtered: Floats  # kinds of source × steps
    kind: NDArray[np.intp]  # of each source cell
    slack: float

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


def afferent(connection: Connection, source: Firing, kind: NDArray[np.intp], clock: Clock) -> Afferent:
    synapse = in_steps(connection, clock.dt)
    means = np.array([filtered(rates, clock.period, synapse) for rates in source.rates])
    return Afferent(connection, means, kind, float(source.slack.max()))


@dataclass(frozen=True, eq=False)
class Surroundings:
    """All that the cells of one population are subject to, at one resolution."""

    population: Population
    drive: Floats
    afferents: list[Afferent]
    plan: Plan
    level: Level
    watch: Watch
    nudge: Floats | float = 0.0

    @cached_property
    def clock(self) -> Clock:
        return self.plan.clock.refined(self.level.time)

    def in_the_past(self, steps: int | None = None) -> "Surroundings":
        """The past alone: one period of it, or repeated to fill so many steps."""
        index = np.arange(steps or self.clock.period) % self.clock.period
        afferents = [replace(each, filtered=each.filtered[:, index]) for each in self.afferents]
        return replace(self, drive=self.drive[index], afferents=afferents, nudge=0.0)

    def push_and_leak(self, group: Group) -> tuple[Floats, Floats]:
        """The voltage flux's two coefficients, kinds × steps: τ_m dx/dt = −push − noise · η − leak · x."""
        theta, q = group.theta[:, None], group.q[:, None]
        push, leak = group.gain[:, None] * self.drive - theta, np.ones((len(group), self.drive.size))
        for each in self.afferents:
            conductance = q * each.felt_by(group.rows)
            push += conductance * (each.connection.reversal - theta)
            leak += conductance
        push = push / (theta - self.population.reset) + self.nudge
        if not (largest := np.abs(push).max() + leak.max()) < LARGEST_PUSH:
            raise ValueError(
                f'the input to population "{group.name}" is {largest:.2g} times its distance from reset to '
                "threshold, which is past what can be resolved; check the units"
            )
        return push, leak

    def setting(self) -> Setting:
        """For a cell whose threshold is 1 above its reset."""
        return self.plan.setting(self.population, self.level)

    def noise(self, group: Group) -> Floats:
        return self.population.sigma / (group.theta - self.population.reset)

    def settings(self, group: Group) -> list[Setting]:
        base = self.setting()
        return [base._replace(noise=noise) for noise in self.noise(group).tolist()]

    def settle(self, push: Floats, leak: Floats, setting: Setting, fired: Floats) -> tuple[Ensemble, float]:
        """An ensemble in its state at time 0, and its slack. `fired` receives its spikes over one period."""
        ensemble, slack, _ = self._settle(
            push[None], leak[None], np.array([setting.noise]), setting, fired[None]
        )
        return ensemble, float(slack[0])

    def _settle(
        self, push: Floats, leak: Floats, noise: Floats, setting: Setting, fired: Floats
    ) -> tuple[Ensemble, Floats, Floats]:
        floor = self.plan.negligible_rate * self.clock.dt
        last, errors, limited = settle_each(push, leak, noise, setting, self.plan.settling_rtol, floor, fired)
        self.report(fired.size)
        return last, errors / (fired.mean(axis=1) + floor), limited

    def run(self, ensemble: Ensemble, push: Floats, leak: Floats, fired: Floats) -> None:
        """Advance an ensemble by a step for each entry of `fired`."""
        stride = UPDATES_PER_CALL // ensemble.moved.size + 1
        for start in range(0, fired.size, stride):
            steps = slice(start, start + stride)
            advance(ensemble, push[steps], leak[steps], fired[steps])
            self.report(fired[steps].size)

    def report(self, steps: int) -> None:
        """Count steps of one kind of cell as done."""
        self.watch.report(self.level.cost * steps / self.clock.steps)

    def fire(self, group: Group) -> Firing:
        """Solve the density equation of each kind of cell."""
        push, leak = self.push_and_leak(group)
        fired, smear = np.empty_like(push), np.zeros(len(group))
        if self.clock.future or self.population.sigma == 0:
            slack = np.array(list(map(self._fire_one, push, leak, self.settings(group), fired)))
        else:
            setting = self.setting()
            _, slack, limited = self._settle(push, leak, self.noise(group), setting, fired)
            for kind in np.flatnonzero(limited).tolist():
                smear[kind] = smearing(push[kind], leak[kind], setting, fired[kind])
        stiffness = self.stiffness(group, push, leak)
        return Firing(fired / self.clock.dt, slack + self.upstream_slack, smear, stiffness)

    def _fire_one(self, push: Floats, leak: Floats, setting: Setting, fired: Floats) -> float:
        """Fill in the spikes of a kind that goes on past time 0, or has no noise. Returns their slack."""
        period = self.clock.period
        if not self.clock.future and may_lock(push):
            fired[:], slack = noiseless_firing(push, leak, setting)
            self.report(period)
            return slack
        ensemble, slack = self.settle(push, leak, setting, fired[:period])
        self.run(ensemble, push[period:], leak[period:], fired[period:])
        return slack

    def stiffness(self, group: Group, push: Floats, leak: Floats) -> float:
        """How far a step is from short, against the effective τ_m and the way from reset to threshold."""
        speed = push.max() + 2 * self.noise(group).max()
        return float(self.clock.dt / self.population.tau_m * max(8 * leak.max(), 2 * speed))

    @property
    def upstream_slack(self) -> float:
        """A rate is seldom more than three times as sensitive, in relative terms, as its input."""
        return 3 * max((each.slack for each in self.afferents), default=0.0)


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
