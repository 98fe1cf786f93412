"""A whole network at any resolution: sources first, each stage hearing those before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from threading import RLock
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.afferent import Activity, Afferent, afferent
from pdm.density.inputs.kinds import Kinds, kinds_from
from pdm.density.inputs.population_input import population_input
from pdm.density.inputs.problem import Problem
from pdm.density.states.checkpoints import Checkpoint, Checkpoints, Key, Role
from pdm.density.states.firing import Firing, stacked
from pdm.density.states.loop import Loop
from pdm.density.states.loop_solver import Judge, LoopState, course, first_state, state_near, state_of
from pdm.density.states.members import Members, members_of, probes_of
from pdm.density.states.population import PopulationSolver
from pdm.density.states.resolution import Level, Resolution
from pdm.density.states.run import perturbation
from pdm.runtime.monitor import Monitor
from pdm.runtime.threads import in_threads

TASKS_PER_LEVEL = 4  # few, since threads wait for each other outside the kernels
STEPS_PER_TASK = 20_000  # a task of several kinds has at most this many in all


class Solved(NamedTuple):
    """A network at one resolution."""

    members: dict[str, Members]
    firing: dict[str, Firing]  # of each population's members
    activity: dict[str, Activity]  # of the Poisson sources too
    loops: dict[str, LoopState]  # under the name of each one's first population


@dataclass(eq=False)
class NetworkSolver:
    """Solves the populations in `names`. The others are sources of none, and are asked for cell by cell."""

    problem: Problem
    resolution: Resolution
    names: Sequence[str]
    judge: Judge | None = None
    start: Mapping[str, tuple[float, float]] | None = (
        None  # the mean and rms rate (per ms) to start loops from
    )
    earlier: Checkpoints | None = None  # at the time grid's origin
    ending: Checkpoints | None = None
    monitor: Monitor = field(default_factory=Monitor)

    def __post_init__(self) -> None:
        self.unstable = list(self.earlier.unstable) if self.earlier else []  # these are perturbed at time 0
        self._stages = [stage for stage in self.problem.stages if stage[0] in self.names]
        self._solved: dict[Level, Solved] = {}
        self._members: dict[tuple[str, int], Members] = {}
        self._solvers: dict[tuple[str, Level, int, Role], PopulationSolver] = {}
        self._lock = RLock()
        self._pilot: Solved | None = None
        if self.problem.has_loop:
            self._pilot = self.solved(self.resolution.pilot)

    def members(self, name: str, level: Level) -> Members:
        if (name, level.v_grid) not in self._members:
            self._members[name, level.v_grid] = members_of(self.problem.populations[name], level)
        return self._members[name, level.v_grid]

    @property
    def densities(self) -> int:
        """How many there are at level 0."""
        return sum(len(self.members(name, Level()).kinds) for name in self.names)

    def solved(self, level: Level) -> Solved:
        return self.at_levels([level])[0]

    def at_levels(self, levels: Sequence[Level]) -> list[Solved]:
        levels = [self.resolution.distinct(level) for level in levels]
        missing = [level for level in dict.fromkeys(levels) if level not in self._solved]
        if self.resolution.is_stepless:  # threads would only wait for each other
            self._solved.update((level, self._solve(level)) for level in missing)
        elif missing:
            with self.monitor.showing(
                "solving populations", self.densities * sum(each.cost for each in missing)
            ):
                self._solved.update(
                    zip(missing, in_threads(self._solve, missing, self.monitor.stop), strict=True)
                )
        return [self._solved[level] for level in levels]

    def populations(self, levels: Sequence[Level]) -> list[Firing]:
        """The rate of each population in `names`, at each level."""
        return [
            stacked([each.firing[name].combined(each.activity[name].moments[:1]) for name in self.names])
            for each in self.at_levels(levels)
        ]

    def cells(self, kinds: Kinds, levels: Sequence[Level], lead: int = 0) -> list[Firing]:
        """The rates of cells that hear what their population does, at each level.

        Their sources are solved with the step halved `lead` times more.
        """
        self.at_levels([level.finer(lead) for level in levels])
        levels, tasks = [self.resolution.distinct(level) for level in levels], []
        probes = {level: probes_of(self.problem.populations[kinds.name], kinds, level) for level in levels}
        for level, each in probes.items():
            solver, count = self.population_solver(kinds.name, level, lead), len(each.kinds)
            size = max(min(STEPS_PER_TASK // solver.time_grid.steps, -(-count // TASKS_PER_LEVEL)), 1)
            tasks += [(solver, each.kinds[start : start + size]) for start in range(0, count, size)]
        parts: dict[Level, list[Firing]] = {level: [] for level in probes}
        work = sum(len(each.kinds) * level.cost for level, each in probes.items())
        with self.monitor.showing(f"{len(kinds)} densities", work):
            firings = in_threads(lambda task: task[0].fire(task[1]), tasks, self.monitor.stop)
            for (solver, _), firing in zip(tasks, firings, strict=True):
                parts[solver.level].append(firing)
        whole = ((probes[level], stacked(parts[level])) for level in levels)
        return [firing.combined(each.over_offsets(firing.rates), len(kinds)) for each, firing in whole]

    def population_solver(
        self, name: str, level: Level, lead: int = 0, role: Role = "probe"
    ) -> PopulationSolver:
        """A population with all that it hears, once the network is solved."""
        if (name, level, lead, role) not in self._solvers:
            own, finer = (self.resolution.time_grid.refined(level.time + more) for more in (0, lead))
            sources = {
                source: each.on_steps(lambda series: own.resampled(series, finer))
                for source, each in self.solved(level.finer(lead)).activity.items()
            }
            self._solvers[name, level, lead, role] = replace(
                self._solver(name, level, sources), role=role, lead=lead
            )
        return self._solvers[name, level, lead, role]

    def afferents(self, level: Level) -> list[Afferent]:
        """The signals of each projection."""
        time_grid, activity = self.resolution.time_grid.refined(level.time), self.solved(level).activity
        return [afferent(each, activity[each.source], time_grid) for each in self.problem.projections]

    def poisson_activity(self, level: Level) -> dict[str, Activity]:
        time_grid = self.resolution.time_grid.refined(level.time)
        rates = {
            name: self.problem.stimuli[name].step_means(time_grid) / 1000 for name in self.problem.poisson
        }
        return {name: Activity(np.array([each, each])) for name, each in rates.items()}

    def loop(self, stage: list[str], level: Level, sources: Mapping[str, Activity]) -> Loop:
        """A stage's populations, given the activity of all that they hear from outside it."""
        silence = Activity(np.zeros((2, self.resolution.time_grid.refined(level.time).steps)))
        solvers = [self._solver(name, level, {**sources, **dict.fromkeys(stage, silence)}) for name in stage]
        return Loop([self.members(name, level) for name in stage], solvers)

    def _solver(self, name: str, level: Level, sources: Mapping[str, Activity]) -> PopulationSolver:
        time_grid = self.resolution.time_grid.refined(level.time)
        heard = population_input(self.problem, name, time_grid, self.resolution.natural_step, sources)
        if name in self.unstable:
            first = round(time_grid.origin / time_grid.dt) - time_grid.period
            dt_over_tau = time_grid.dt / heard.neurons.population.tau_m
            kick = perturbation(self.unstable.index(name), dt_over_tau, first, time_grid.steps)
            heard = replace(heard, perturbation=kick)
        earlier = self._checkpoint if self.earlier else None
        return PopulationSolver(
            heard, self.resolution, level, self.monitor, ending=self.ending, earlier=earlier
        )

    def _solve(self, level: Level) -> Solved:
        members = {name: self.members(name, level) for name in self.names}
        solved = Solved(members, {}, self.poisson_activity(level), {})
        for stage in self._stages:
            if self.problem.is_loop(stage):
                self._solve_loop(stage, level, solved)
            else:
                (name,) = stage
                firing = solved.firing[name] = self._solver(name, level, solved.activity).fire(
                    members[name].kinds
                )
                solved.activity[name] = members[name].activity(
                    firing.rates, float(firing.iteration_error.max())
                )
        return solved

    def _solve_loop(self, stage: list[str], level: Level, solved: Solved) -> None:
        known, loop = self._pilot and self._pilot.loops[stage[0]], self.loop(stage, level, solved.activity)
        past, is_start = loop.in_the_past(), loop.time_grid.future > 0
        if self.earlier:
            rates = [
                solver.past_rates(each.kinds) for solver, each in zip(loop.solvers, loop.members, strict=True)
            ]
            state = state_of(past, np.concatenate(rates), self.resolution.settling_rtol)
        elif known:
            state = state_near(past, known)
        else:
            start = np.array([self.start[name] for name in stage]).ravel() if self.start else None
            state = first_state(past, start, self.judge, is_start)
            self.unstable += [] if state.is_stable else stage
        if is_start:
            state = course(self.loop(stage, level, solved.activity), state, known or None)
        solved.loops[stage[0]], end = state, 0
        upstream = max(solver.upstream_error for solver in loop.solvers)
        for name, members, moments in zip(stage, loop.members, state.moments, strict=True):
            firing, end = state.firing[end : end + len(members.kinds)], end + len(members.kinds)
            firing = solved.firing[name] = replace(firing, iteration_error=firing.iteration_error + upstream)
            activity = members.activity(firing.rates, float(firing.iteration_error.max()))
            solved.activity[name] = replace(activity, moments=moments)

    @cached_property
    def _replay(self) -> "NetworkSolver":
        """The run from time 0 to this one's origin."""
        assert self.earlier is not None
        ending = Checkpoints(self.earlier.time, self.earlier.dt, self.earlier.memory, most_numbers=math.inf)
        resolution = self.resolution.up_to_origin(self.problem)
        return replace(
            self, resolution=resolution, earlier=None, ending=ending, monitor=self.monitor.silent()
        )

    def _checkpoint(self, key: Key, kind: Kinds) -> Checkpoint:
        """A density at the origin: as the earlier run kept it, or else computed again."""
        assert self.earlier is not None
        if key in self.earlier.entries:
            return self.earlier.entries[key]
        with self._lock:
            kept = self._replay.ending.entries if self._replay.ending else {}
            self._replay.solved(key.level.finer(key.lead))
            solver = (
                None
                if key in kept
                else self._replay.population_solver(kind.name, key.level, key.lead, key.role)
            )
        if solver is not None:
            solver.fire(kind)
        return kept[key]

    def advance_unused(self) -> None:
        """Bring along the earlier run's densities that this one had no need of, since the next one may."""
        assert self.ending is not None
        probes: dict[tuple[str, Level, int], list[tuple[float, ...]]] = {}
        unused = [
            key for key in (self.earlier.entries if self.earlier else ()) if key not in self.ending.entries
        ]
        self.at_levels([key.level for key in unused if key.role == "member"])
        for key in unused:
            if key.role == "probe":
                probes.setdefault((key.name, key.level, key.lead), []).append(key.kind)
        for (name, level, lead), rows in probes.items():
            self.population_solver(name, level, lead).fire(kinds_from(name, rows))
