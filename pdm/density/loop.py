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

from pdm.density.coupled import Links, Members, advance_together, with_ensemble
from pdm.density.group import UPDATES_PER_CALL, Firing, Group, Surroundings, afferent
from pdm.density.synapse import area, in_steps, periodic_stages
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError
from pdm.model.network import Connection

KICK = 0.01  # of the way from reset to threshold
RUNAWAY = 1000  # spikes per τ_m
RAMP = 4  # windows over which the connections are turned on
PATIENCE = 24  # windows without calming down, after which the network counts as oscillating
MOST_WINDOWS = 400
MOST_WORK = 1.5e9  # updates of a finite volume


def kick(index: int, pace: float, steps: int) -> Floats:
    """A push that fades with τ_m and differs between the populations of a loop, as means over steps."""
    return KICK / (1 + index) * -np.diff(np.exp(-pace * np.arange(steps + 1))) / pace


@dataclass(frozen=True, eq=False)
class Loop:
    """A loop at one resolution. Rates are arrays of members × steps, the members of all groups in a row."""

    groups: Sequence[Group]
    kinds: Mapping[str, NDArray[np.intp]]
    outside: Sequence[Surroundings]  # for each group, without the loop's own connections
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
        clock, cells = self.outside[0].clock, [each.population for each in self.outside]
        synaptic = max(c.delay + c.tau_rise + c.tau_decay for c in self.connections)
        memory = 2 * (synaptic + max(2 * cell.tau_m + cell.tau_ref for cell in cells))
        return clock.period * max(math.ceil(memory / (clock.dt * clock.period)), 1)

    def split(self, rates: Floats) -> list[Floats]:
        return [rates[self.members.population == index] for index in range(len(self.groups))]

    def inputs(self, rates: Floats | None) -> list[tuple[Floats, Floats]]:
        """Each group's push and leak if the loop fires at these rates, or if it is silent."""
        heard = []
        if rates is not None:
            firing = {
                name: Firing(own, np.zeros(1), np.zeros(1), 0)
                for name, own in zip(self.names, self.split(rates), strict=True)
            }
            clock = self.outside[0].clock
            heard = [afferent(c, firing[c.source], self.kinds[c.source], clock) for c in self.connections]
        return [
            replace(
                each, afferents=each.afferents + [a for a in heard if a.connection.target == group.name]
            ).push_and_leak(group)
            for group, each in zip(self.groups, self.outside, strict=True)
        ]

    def in_the_past(self, steps: int | None = None) -> "Loop":
        """The loop under its past input alone: one period of it, or so many steps."""
        return replace(self, outside=[each.in_the_past(steps) for each in self.outside])

    def sluggish(self) -> "Loop":
        """A loop with the same steady states, whose synapses are too slow to keep up a rhythm."""
        slow = 10 * max(each.population.tau_m for each in self.outside)
        connections = [
            replace(
                c, tau_rise=slow / 1000, tau_decay=slow, delay=0, alpha=c.alpha * c.tau_rise * 1000 / slow
            )
            for c in self.connections
        ]
        return replace(self, connections=connections)

    def firing(self, rates: Floats, slack: float) -> dict[str, Firing]:
        slack += max(each.upstream_slack for each in self.outside)
        return {
            group.name: Firing(
                own, np.full(len(own), slack), np.zeros(len(own)), each.stiffness(group, *inputs)
            )
            for group, each, own, inputs in zip(
                self.groups, self.outside, self.split(rates), self.inputs(rates), strict=True
            )
        }


class Run:
    """A loop in motion, from the state in which the rates of one period hold it."""

    def __init__(self, loop: Loop, past: Floats, inputs: list[tuple[Floats, Floats]]) -> None:
        """`inputs` starts with a period under `past`, and goes on with what the meshes must also suit."""
        self.loop, self.clock = loop, loop.outside[0].clock
        self.ensembles, self.size = None, 0
        for group, each, (push, leak) in zip(loop.groups, loop.outside, inputs, strict=True):
            for kind, setting in enumerate(each.settings(group)):
                ensemble, _ = each.settle(push[kind], leak[kind], setting, np.empty(self.clock.period))
                self.ensembles = with_ensemble(self.ensembles, ensemble)
                self.size += ensemble.moved.size
        spikes = (
            np.array([own.sum(axis=0) for own in loop.split(past * loop.members.share[:, None])])
            * self.clock.dt
        )
        self.links = self._links(spikes)
        self.history = spikes[:, np.arange(-int(self.links.times[:, 2].max()) - 2, 0) % self.clock.period]
        self.push, self.leak = (np.concatenate(part) for part in zip(*loop.inputs(None), strict=True))

    def _links(self, spikes: Floats) -> Links:
        names, connections, dt = self.loop.names, self.loop.connections, self.clock.dt
        source = np.array([names.index(c.source) for c in connections])
        target = np.array([names.index(c.target) for c in connections])
        cells = [self.loop.outside[index].population for index in target]
        pull = [
            (c.reversal - p.threshold) / (p.threshold - p.reset)
            for c, p in zip(connections, cells, strict=True)
        ]
        synapses, leak = [in_steps(c, dt) for c in connections], np.array([area(c) / dt for c in connections])
        stages = [
            periodic_stages(spikes[i], self.clock.period, s) for i, s in zip(source, synapses, strict=True)
        ]
        return Links(source, target, np.array(synapses), leak, leak * np.array(pull), np.array(stages))

    def advance(
        self, steps: NDArray[np.intp], coupling: Floats | float = 1.0, extra: Floats | float = 0.0
    ) -> Floats:
        """The rates while the outside input of these steps acts, with `extra` added to its push."""
        push, scale = self.push[:, steps] + extra, np.full(steps.size, coupling)
        stride, parts, past = UPDATES_PER_CALL // self.size + 1, [], self.history.shape[1]
        for start in range(0, steps.size, stride):
            part = slice(start, start + stride)
            pushes, leaks = (
                np.ascontiguousarray(push[:, part]),
                np.ascontiguousarray(self.leak[:, steps[part]]),
            )
            fired = np.empty_like(pushes)
            history = np.ascontiguousarray(np.pad(self.history, ((0, 0), (0, scale[part].size))))
            advance_together(
                self.ensembles, self.loop.members, self.links, pushes, leaks, scale[part], history, fired
            )
            self.history = history[:, -past:]
            parts.append(fired / self.clock.dt)
            self._refuse_runaway(parts[-1])
            # How long settling takes is not known, so only the steps after time 0 count as progress.
            self.loop.outside[0].report(fired.size if steps[0] >= self.clock.period else 0)
        return np.concatenate(parts, axis=1)

    def _refuse_runaway(self, rates: Floats) -> None:
        if not rates.mean(axis=1).max() * self.loop.outside[0].population.tau_m < RUNAWAY:
            raise NoSteadyStateError(
                f"the rates of {self.loop.names} run away without bound, so there is no steady state; "
                "weaken the excitation or lengthen tau_ref. evolve can follow the rise only briefly, "
                "and from a quiet start"
            )

    def window(self, coupling: Floats | float = 1.0, extra: Floats | float = 0.0) -> Floats:
        return self.advance(np.arange(self.loop.window) % self.clock.period, coupling, extra)

    def turn_on(self) -> Floats:
        """Bring the loop's connections up slowly from nothing. Returns the rates on the way."""
        ramp = np.sin(np.linspace(0, np.pi / 2, RAMP * self.loop.window)) ** 2
        return np.concatenate([self.window(part) for part in np.split(ramp, RAMP)], axis=1)

    def settle(self, must_be_stable: bool) -> tuple[Floats, float]:
        """Run until the rates repeat with the drive. Returns one period of them, and its relative error."""
        loop, plan = self.loop, self.loop.outside[0].plan
        paces = [self.clock.dt / loop.outside[index].population.tau_m for index in loop.members.population]
        rates = self.window(
            extra=np.array([kick(index, pace, loop.window) for index, pace in enumerate(paces)])
        )
        unrest: list[float] = []
        while True:
            before, rates = rates, self.window()
            cycle = rates.reshape(len(rates), -1, self.clock.period).mean(axis=1)
            both = np.concatenate([before, rates], axis=1).reshape(len(rates), -1, self.clock.period)
            departure = np.abs(both - cycle[:, None]).mean(axis=(1, 2))
            unrest.append(float(np.max(departure / (cycle.mean(axis=1) + plan.negligible_rate))))
            slack = _remaining(unrest)
            spent = len(unrest) >= MOST_WINDOWS or (
                len(unrest) > 8 and len(unrest) * loop.window * self.size > MOST_WORK
            )
            if slack <= plan.settling_rtol:
                return cycle, slack
            if spent or (
                len(unrest) > PATIENCE and _swings(before, rates, self.clock.period) and not _calming(unrest)
            ):
                if must_be_stable and not _calming(unrest):
                    raise NoSteadyStateError(
                        f"the steady state of {loop.names} is unstable: the network oscillates by itself, "
                        f"straying from its mean rate by {100 * unrest[-1]:.3g}%. Use evolve to follow it"
                    )
                return cycle, min(slack, unrest[-1] * len(unrest))


def _remaining(unrest: list[float]) -> float:
    """The sum of all changes still to come, if they keep shrinking as they have lately."""
    if len(unrest) < 3:
        return math.inf
    if unrest[-1] < 1e-12:
        return unrest[-1]
    ratio = max(unrest[-1] / unrest[-2], math.sqrt(unrest[-1] / unrest[-3]))
    return unrest[-1] / (1 - ratio) if ratio < 1 else math.inf


def _calming(unrest: list[float]) -> bool:
    """Whether the unrest is still falling, or is down to what the flux limiter leaves."""
    span = min(len(unrest), PATIENCE) // 2
    return max(unrest[-span:]) < max(0.9 * max(unrest[-2 * span : -span]), 1e-5)


def _swings(before: Floats, rates: Floats, period: int) -> bool:
    """Whether the rates go up and down from one period to the next, as opposed to creeping one way."""
    means = np.concatenate([before, rates], axis=1).reshape(len(rates), -1, period).mean(axis=2)
    changes = np.diff(means, axis=1)
    return bool(np.abs(changes).sum() > 1.5 * np.abs(changes.sum(axis=1)).sum())


def first_steady_state(loop: Loop, must_be_stable: bool) -> tuple[Floats, float]:
    """The state reached by turning the connections on slowly, in a loop under its past input."""
    period = loop.outside[0].clock.period
    silence, alone = np.zeros((loop.members.share.size, period)), loop.inputs(None)
    # A mesh must suit the input, which depends on the rates: a rehearsal shows their range.
    rehearsal = Run(loop, silence, alone)
    heard = np.concatenate([silence, rehearsal.turn_on(), rehearsal.window(), rehearsal.window()], axis=1)
    run = Run(loop, silence, loop.in_the_past(heard.shape[1]).inputs(heard))
    run.turn_on()
    return run.settle(must_be_stable)


def steady_state_near(loop: Loop, guess: Floats, must_be_stable: bool) -> tuple[Floats, float]:
    """The state reached from the rates that another resolution gave."""
    return Run(loop, guess, loop.inputs(guess)).settle(must_be_stable)


def follow(loop: Loop, past: Floats, guess: Floats | None) -> Floats:
    """The whole series of rates, from the steady `past` on. A guess at it lets the meshes suit it."""
    clock = loop.outside[0].clock
    if guess is None:
        guess = follow(loop, past, past[:, np.arange(clock.steps) % clock.period])
    run = Run(loop, past, loop.inputs(np.concatenate([past, guess[:, clock.period :]], axis=1)))
    return np.concatenate([past, run.advance(np.arange(clock.period, clock.steps))], axis=1)
