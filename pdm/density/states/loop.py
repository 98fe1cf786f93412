"""Populations that hear one another: their steady state, its stability, and their course in time.

The steady state is found by running the network, so an unstable one is never reached. A kick first
knocks the network off any symmetry that could hold it on a saddle.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.synapse import area, in_steps, periodic_stages
from pdm.density.states.coupled_step import Links, Members, advance_together, with_density
from pdm.density.states.population import UPDATES_PER_CALL, Firing, Kinds, PopulationSolver, afferent
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError
from pdm.model.network import Connection

PERTURBATION = 0.01  # of the way from reset to threshold
RUNAWAY = 1000  # spikes per τ_m
RAMP = 4  # windows over which the connections are turned on
PATIENCE = 24  # windows without calming down, after which the network counts as oscillating
MOST_WINDOWS = 400
MOST_WORK = 1.5e9  # updates of a finite volume


def perturbation(index: int, dt_over_tau: float, steps: int) -> Floats:
    """A drive that fades with τ_m and differs between the populations of a loop, as means over steps."""
    return PERTURBATION / (1 + index) * -np.diff(np.exp(-dt_over_tau * np.arange(steps + 1))) / dt_over_tau


@dataclass(frozen=True, eq=False)
class Loop:
    """A loop at one resolution. Rates are arrays of members × steps, the members of all groups in a row."""

    groups: Sequence[Kinds]
    kinds: Mapping[str, NDArray[np.intp]]
    outside: Sequence[PopulationSolver]  # for each group, without the loop's own connections
    connections: Sequence[Connection]

    @property
    def names(self) -> list[str]:
        return [group.name for group in self.groups]

    @cached_property
    def members(self) -> Members:
        shares = [np.bincount(self.kinds[name]) / self.kinds[name].size for name in self.names]
        return Members(
            np.repeat(np.arange(len(shares)), [share.size for share in shares]), np.concatenate(shares)
        )

    @cached_property
    def window(self) -> int:
        """Steps that make whole periods and outlast every memory in the loop."""
        time_grid, cells = self.outside[0].time_grid, [each.population for each in self.outside]
        synaptic = max(c.delay + c.tau_rise + c.tau_decay for c in self.connections)
        memory = 2 * (synaptic + max(2 * cell.tau_m + cell.tau_ref for cell in cells))
        return time_grid.period * max(math.ceil(memory / (time_grid.dt * time_grid.period)), 1)

    def split(self, rates: Floats) -> list[Floats]:
        return [rates[self.members.population == index] for index in range(len(self.groups))]

    def inputs(self, rates: Floats | None) -> list[tuple[Floats, Floats]]:
        """Each group's drive and conductance if the loop fires at these rates, or if it is silent."""
        heard = []
        if rates is not None:
            firing = {
                name: Firing(own, np.zeros(1), np.zeros(1), 0)
                for name, own in zip(self.names, self.split(rates), strict=True)
            }
            time_grid = self.outside[0].time_grid
            heard = [afferent(c, firing[c.source], self.kinds[c.source], time_grid) for c in self.connections]
        return [
            replace(
                each, afferents=each.afferents + [a for a in heard if a.connection.target == group.name]
            ).drive_and_conductance(group)
            for group, each in zip(self.groups, self.outside, strict=True)
        ]

    def in_the_past(self, steps: int | None = None) -> "Loop":
        """The loop under its past input alone: one period of it, or so many steps."""
        return replace(self, outside=[each.in_the_past(steps) for each in self.outside])

    def with_slow_synapses(self) -> "Loop":
        """A loop with the same steady states, whose synapses are too slow to keep up a rhythm."""
        slow = 10 * max(each.population.tau_m for each in self.outside)
        connections = [
            replace(
                c, tau_rise=slow / 1000, tau_decay=slow, delay=0, alpha=c.alpha * c.tau_rise * 1000 / slow
            )
            for c in self.connections
        ]
        return replace(self, connections=connections)

    def firing(self, rates: Floats, iteration_error: float) -> dict[str, Firing]:
        iteration_error += max(each.upstream_error for each in self.outside)
        return {
            group.name: Firing(
                own, np.full(len(own), iteration_error), np.zeros(len(own)), each.stiffness(group, *inputs)
            )
            for group, each, own, inputs in zip(
                self.groups, self.outside, self.split(rates), self.inputs(rates), strict=True
            )
        }


class Run:
    """A loop in motion, from the state in which the rates of one period hold it."""

    def __init__(self, loop: Loop, past: Floats, inputs: list[tuple[Floats, Floats]]) -> None:
        """`inputs` starts with a period under `past`, and goes on with what the grids must also suit."""
        self.loop, self.time_grid = loop, loop.outside[0].time_grid
        self.densities, self.size = None, 0
        for group, each, (drive, conductance) in zip(loop.groups, loop.outside, inputs, strict=True):
            for kind, scaled in enumerate(each.scaled_cells(group)):
                density, _ = each.settle(
                    drive[kind], conductance[kind], scaled, np.empty(self.time_grid.period)
                )
                self.densities = with_density(self.densities, density)
                self.size += density.moved.size
        spikes = (
            np.array([own.sum(axis=0) for own in loop.split(past * loop.members.share[:, None])])
            * self.time_grid.dt
        )
        self.links = self._links(spikes)
        self.history = spikes[:, np.arange(-int(self.links.times[:, 2].max()) - 2, 0) % self.time_grid.period]
        self.drive, self.conductance = (np.concatenate(part) for part in zip(*loop.inputs(None), strict=True))

    def _links(self, spikes: Floats) -> Links:
        names, connections, dt = self.loop.names, self.loop.connections, self.time_grid.dt
        source = np.array([names.index(c.source) for c in connections])
        target = np.array([names.index(c.target) for c in connections])
        cells = [self.loop.outside[index].population for index in target]
        pull = [
            (c.reversal - p.threshold) / (p.threshold - p.reset)
            for c, p in zip(connections, cells, strict=True)
        ]
        synapses, conductance = (
            [in_steps(c, dt) for c in connections],
            np.array([area(c) / dt for c in connections]),
        )
        stages = [
            periodic_stages(spikes[i], self.time_grid.period, s)
            for i, s in zip(source, synapses, strict=True)
        ]
        return Links(
            source, target, np.array(synapses), conductance, conductance * np.array(pull), np.array(stages)
        )

    def advance(
        self, steps: NDArray[np.intp], coupling: Floats | float = 1.0, extra: Floats | float = 0.0
    ) -> Floats:
        """The rates while the outside input of these steps acts, with `extra` added to its drive."""
        drive, scale = self.drive[:, steps] + extra, np.full(steps.size, coupling)
        stride, parts, past = UPDATES_PER_CALL // self.size + 1, [], self.history.shape[1]
        for start in range(0, steps.size, stride):
            part = slice(start, start + stride)
            drives, conductances = (
                np.ascontiguousarray(drive[:, part]),
                np.ascontiguousarray(self.conductance[:, steps[part]]),
            )
            fired = np.empty_like(drives)
            history = np.ascontiguousarray(np.pad(self.history, ((0, 0), (0, scale[part].size))))
            advance_together(
                self.densities,
                self.loop.members,
                self.links,
                drives,
                conductances,
                scale[part],
                history,
                fired,
            )
            self.history = history[:, -past:]
            parts.append(fired / self.time_grid.dt)
            self._refuse_runaway(parts[-1])
            self.loop.outside[0].monitor.count(fired.shape[1] * self.size)
            # How long settling takes is not known, so only the steps after time 0 count as progress.
            self.loop.outside[0].report(fired.size if steps[0] >= self.time_grid.period else 0)
        return np.concatenate(parts, axis=1)

    def _refuse_runaway(self, rates: Floats) -> None:
        if not rates.mean(axis=1).max() * self.loop.outside[0].population.tau_m < RUNAWAY:
            raise NoSteadyStateError(
                f"the rates of {self.loop.names} run away without bound, so there is no steady state; "
                "weaken the excitation or lengthen tau_ref. evolve can follow the rise only briefly, "
                "and from a quiet start"
            )

    def window(self, coupling: Floats | float = 1.0, extra: Floats | float = 0.0) -> Floats:
        return self.advance(np.arange(self.loop.window) % self.time_grid.period, coupling, extra)

    def turn_on(self) -> Floats:
        """Bring the loop's connections up slowly from nothing. Returns the rates on the way."""
        ramp = np.sin(np.linspace(0, np.pi / 2, RAMP * self.loop.window)) ** 2
        return np.concatenate([self.window(part) for part in np.split(ramp, RAMP)], axis=1)

    def settle(self, must_be_stable: bool) -> tuple[Floats, float]:
        """Run until the rates repeat with the drive. Returns one period of them, and its relative error."""
        loop, resolution = self.loop, self.loop.outside[0].resolution
        dts_over_tau = [
            self.time_grid.dt / loop.outside[index].population.tau_m for index in loop.members.population
        ]
        rates = self.window(
            extra=np.array(
                [
                    perturbation(index, dt_over_tau, loop.window)
                    for index, dt_over_tau in enumerate(dts_over_tau)
                ]
            )
        )
        departures: list[float] = []
        while True:
            before, rates = rates, self.window()
            cycle = rates.reshape(len(rates), -1, self.time_grid.period).mean(axis=1)
            both = np.concatenate([before, rates], axis=1).reshape(len(rates), -1, self.time_grid.period)
            departure = np.abs(both - cycle[:, None]).mean(axis=(1, 2))
            departures.append(float(np.max(departure / (cycle.mean(axis=1) + resolution.negligible_rate))))
            iteration_error = _remaining(departures)
            spent = len(departures) >= MOST_WINDOWS or (
                len(departures) > 8 and len(departures) * loop.window * self.size > MOST_WORK
            )
            if iteration_error <= resolution.settling_rtol:
                return cycle, iteration_error
            if spent or (
                len(departures) > PATIENCE
                and _oscillates(before, rates, self.time_grid.period)
                and not _is_decaying(departures)
            ):
                if must_be_stable and not _is_decaying(departures):
                    raise NoSteadyStateError(
                        f"the steady state of {loop.names} is unstable: the network oscillates by itself, "
                        f"straying from its mean rate by {100 * departures[-1]:.3g}%. Use evolve to follow it"
                    )
                return cycle, min(iteration_error, departures[-1] * len(departures))


def _remaining(departures: list[float]) -> float:
    """The sum of all changes still to come, if they keep shrinking as they have lately."""
    if len(departures) < 3:
        return math.inf
    if departures[-1] < 1e-12:
        return departures[-1]
    ratio = max(departures[-1] / departures[-2], math.sqrt(departures[-1] / departures[-3]))
    return departures[-1] / (1 - ratio) if ratio < 1 else math.inf


def _is_decaying(departures: list[float]) -> bool:
    """Whether the unrest is still falling, or is down to what the flux limiter leaves."""
    span = min(len(departures), PATIENCE) // 2
    return max(departures[-span:]) < max(0.9 * max(departures[-2 * span : -span]), 1e-5)


def _oscillates(before: Floats, rates: Floats, period: int) -> bool:
    """Whether the rates go up and down from one period to the next, as opposed to creeping one way."""
    means = np.concatenate([before, rates], axis=1).reshape(len(rates), -1, period).mean(axis=2)
    changes = np.diff(means, axis=1)
    return bool(np.abs(changes).sum() > 1.5 * np.abs(changes.sum(axis=1)).sum())


def first_steady_state(loop: Loop, must_be_stable: bool) -> tuple[Floats, float]:
    """The state reached by turning the connections on slowly, in a loop under its past input."""
    period = loop.outside[0].time_grid.period
    silence, alone = np.zeros((loop.members.share.size, period)), loop.inputs(None)
    # A grid must suit the input, which depends on the rates: a rehearsal shows their range.
    trial = Run(loop, silence, alone)
    heard = np.concatenate([silence, trial.turn_on(), trial.window(), trial.window()], axis=1)
    run = Run(loop, silence, loop.in_the_past(heard.shape[1]).inputs(heard))
    run.turn_on()
    return run.settle(must_be_stable)


def steady_state_near(loop: Loop, guess: Floats, must_be_stable: bool) -> tuple[Floats, float]:
    """The state reached from the rates that another resolution gave."""
    return Run(loop, guess, loop.inputs(guess)).settle(must_be_stable)


def follow(loop: Loop, past: Floats, guess: Floats | None) -> Floats:
    """The whole series of rates, from the steady `past` on. A guess at it lets the grids suit it."""
    time_grid = loop.outside[0].time_grid
    if guess is None:
        guess = follow(loop, past, past[:, np.arange(time_grid.steps) % time_grid.period])
    run = Run(loop, past, loop.inputs(np.concatenate([past, guess[:, time_grid.period :]], axis=1)))
    return np.concatenate([past, run.advance(np.arange(time_grid.period, time_grid.steps))], axis=1)
