"""A whole network at any resolution: sources first, and each component under those before it."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from threading import RLock
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.afferent import Activity, Afferent, afferent
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.level import Level
from pdm.density.inputs.members import Members, members_of, probes_of
from pdm.density.inputs.population_input import poisson_activity, population_input
from pdm.density.inputs.problem import Problem
from pdm.density.stationary.network import Moments, NetworkState
from pdm.density.stationary.selection import selected_state, warn_if_dormant
from pdm.density.stepping.checkpoints import Checkpoint, Checkpoints, Key, Role
from pdm.density.stepping.firing import Firing, stacked
from pdm.density.stepping.loop import Loop
from pdm.density.stepping.loop_solver import LoopState, course, periodic_state, require_rest, tied_populations
from pdm.density.stepping.population import PopulationSolver
from pdm.density.stepping.resolution import Resolution
from pdm.density.stepping.run import perturbation
from pdm.model.checks import Floats
from pdm.model.errors import ApproximationWarning, NoSteadyStateError, listed, warn
from pdm.runtime.blas import one_blas_thread
from pdm.runtime.monitor import Monitor
from pdm.runtime.threads import in_threads

TASKS_PER_LEVEL = 2  # few, since threads wait for each other outside the kernels
STEPS_PER_TASK = 20_000  # a task of several kinds has at most this many in all
FORMULA_WORK = 0.01  # of a rate in closed form, against that of one under coloured noise
TIE_BIAS = 1e-3  # of the way from reset to threshold; a finite network has about as much by chance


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
    start: Moments | None = None  # near which loops look for their state
    probed: Collection[str] = ()  # output populations whose own rates are not wanted
    unstable: list[str] = field(default_factory=list)  # these are perturbed at time 0
    earlier: Callable[[Key, Kinds], Checkpoint] | None = None  # the densities at the time grid's origin
    ending: Checkpoints | None = None
    monitor: Monitor = field(default_factory=Monitor)

    def __post_init__(self) -> None:
        self.names = [
            name
            for name, each in self.problem.populations.items()
            if each.is_source or not (name in self.probed or each.is_its_cells)
        ]
        self._components = [names for names in self.problem.components if names[0] in self.names]
        self.bias: dict[str, float] = {}  # of the drive from time 0 on, that breaks a tie
        self._solved: dict[Level, Solved] = {}
        self._members: dict[tuple[str, int], Members] = {}
        self._solvers: dict[tuple[str, Level, int, Role], PopulationSolver] = {}
        self._lock = RLock()
        self._first: Solved | None = None
        has_constant_past = self.resolution.time_grid.constant and not self.earlier
        if self.resolution.is_stationary or (self.problem.loops and has_constant_past):
            self._stationary = self._stationary_state()
        if self.problem.loops:
            self._first = self.solved(self.resolution.first_level)

    @one_blas_thread
    def _stationary_state(self) -> NetworkState:
        """That under the past drives. It must be stable, unless a run in time starts from it."""
        needed = self.names if self.resolution.is_stationary else self.problem.loops_and_sources
        network, stabilities = selected_state(NetworkState.unsolved(self.problem, needed), self.start)
        for each in stabilities:
            try:
                if each.obstacle is None:
                    each.require()
                else:
                    require_rest(self._loop_at_rest(each.state.names, network), each.state.moments)
            except NoSteadyStateError:
                if self.resolution.is_stationary:
                    raise
                self.unstable += each.state.names
        if self.resolution.is_stationary and self.start is None:
            warn_if_dormant(network)
        return network

    def _loop_at_rest(self, names: list[str], network: NetworkState) -> Loop:
        level = Level(-1, -1)
        steps = self.resolution.time_grid.refined(level.time).steps
        held = {
            name: each.on_steps(lambda rate: rate.repeat(steps, axis=1))
            for name, each in network.activity.items()
        }
        return self.loop(names, level, held).in_the_past()

    def members(self, name: str, level: Level) -> Members:
        if (name, level.v_grid) not in self._members:
            self._members[name, level.v_grid] = members_of(self.problem.populations[name], level)
        return self._members[name, level.v_grid]

    @property
    def densities(self) -> int:
        """How many there are at level 0."""
        return sum(len(self.members(name, Level()).kinds) for name in self.names)

    def stationary_work(self, level: Level, probes: int = 0) -> float:
        """That of the members at a level and of so many more cells, under constant drives."""
        kinds = sum(len(self.members(name, level).kinds) for name in self.names)
        is_exact = not any(each.noise_times for each in self.problem.populations.values())
        return (kinds + probes) * (FORMULA_WORK if is_exact else 1.0)

    def solved(self, level: Level) -> Solved:
        return self.at_levels([level])[0]

    def at_levels(self, levels: Sequence[Level]) -> list[Solved]:
        levels = [self.resolution.distinct(level) for level in levels]
        missing = [level for level in dict.fromkeys(levels) if level not in self._solved]
        if self.resolution.is_stationary:
            self._solved.update((level, self._solve_stationary(level)) for level in missing)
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
        """The rates of cells that receive what their population does, at each level.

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
        return [firing.combined(each.over_wirings(firing.rates), len(kinds)) for each, firing in whole]

    def population_solver(
        self, name: str, level: Level, lead: int = 0, role: Role = "probe"
    ) -> PopulationSolver:
        """A population with all that it receives, once the network is solved."""
        if (name, level, lead, role) not in self._solvers:
            own, finer = (self.resolution.time_grid.refined(level.time + more) for more in (0, lead))
            activity = self.solved(level.finer(lead)).activity
            sources = {
                each.source: activity[each.source].on_steps(lambda series: own.resampled(series, finer))
                for each in self.problem.populations[name].projections
            }
            self._solvers[name, level, lead, role] = replace(
                self._solver(name, level, sources), role=role, lead=lead
            )
        return self._solvers[name, level, lead, role]

    def afferents(self, level: Level) -> Iterator[Afferent]:
        """The signals of each projection."""
        time_grid, activity = self.resolution.time_grid.refined(level.time), self.solved(level).activity
        return (afferent(each, activity[each.source], time_grid) for each in self.problem.projections)

    def loop(self, names: list[str], level: Level, sources: Mapping[str, Activity]) -> Loop:
        """A loop's populations, given the activity of their sources outside it."""
        silence = Activity(np.zeros((2, self.resolution.time_grid.refined(level.time).steps)))
        sources = {**sources, **dict.fromkeys(names, silence)}
        return Loop(
            [self.members(name, level) for name in names],
            [self._solver(name, level, sources) for name in names],
        )

    def _solver(self, name: str, level: Level, sources: Mapping[str, Activity]) -> PopulationSolver:
        time_grid = self.resolution.time_grid.refined(level.time)
        input = population_input(self.problem, name, time_grid, self.resolution.natural_step, sources)
        if name in self.unstable:
            first = round(time_grid.origin / time_grid.dt) - time_grid.period
            dt_over_tau = time_grid.dt / input.neurons.population.tau_m
            kick = perturbation(self.unstable.index(name), dt_over_tau, first, time_grid.steps)
            input = replace(input, perturbation=kick)
        if name in self.bias:
            bias = self.bias[name] * (np.arange(time_grid.steps) >= time_grid.period)
            input = replace(input, perturbation=input.perturbation + bias)
        return PopulationSolver(
            input, self.resolution, level, self.monitor, ending=self.ending, earlier=self.earlier
        )

    @one_blas_thread
    def _stationary_at(self, level: Level) -> NetworkState:
        with self._lock:
            return self._stationary.at_level(level.v_grid)

    def _solve_stationary(self, level: Level) -> Solved:
        network = self._stationary_at(level)
        populations = network.populations
        firing = {
            name: Firing(each.rates[:, None], each.errors + network.error, 0 * each.errors, 0.0)
            for name, each in populations.items()
        }
        return Solved(
            {name: each.members for name, each in populations.items()}, firing, network.activity, {}
        )

    def _solve(self, level: Level) -> Solved:
        members = {name: self.members(name, level) for name in self.names}
        solved = Solved(
            members, {}, poisson_activity(self.problem, self.resolution.time_grid.refined(level.time)), {}
        )
        for names in self._components:
            if names in self.problem.loops:
                loop = self.loop(names, level, solved.activity)
                state = solved.loops[names[0]] = self._solve_loop(loop, level, solved.activity)
                edges = loop.circuit.first_kind.tolist()
                own = [state.firing[first:last] for first, last in pairwise(edges)]
                upstream = max(loop.solvers, key=lambda solver: solver.upstream_error)
            else:
                upstream = self._solver(names[0], level, solved.activity)
                own = [upstream.alone(members[names[0]].kinds)]
            for name, firing in zip(names, own, strict=True):
                solved.firing[name] = upstream.with_upstream_error(firing)
                # Along a chain errors add. Multiplying them would make every long one seem hopeless.
                error = float(firing.iteration_error.max()) + upstream.upstream_error
                solved.activity[name] = members[name].activity(firing.rates, error)
        return solved

    def _solve_loop(self, loop: Loop, level: Level, sources: Mapping[str, Activity]) -> LoopState:
        names = loop.circuit.names
        known = self._first.loops[names[0]] if self._first else None
        if not loop.time_grid.future and not loop.time_grid.constant:
            return periodic_state(loop, known, self.start)
        past, error = self._past(loop, level, known)
        state = course(loop, past, error, known)
        if known is None and (tied := tied_populations(loop, past, state)):
            warn(
                f"{listed(tied)} are tied, and the least difference drives them apart, so in spikes chance "
                "picks the winner and the time; here a small bias does. Make their inputs differ to choose",
                ApproximationWarning,
            )
            self.bias |= zip(names, (TIE_BIAS * loop.circuit.asymmetry).tolist(), strict=True)
            return course(self.loop(names, level, sources), past, error, None)
        return state

    def _past(self, loop: Loop, level: Level, known: LoopState | None) -> tuple[Floats, float]:
        """The rates of a loop's members before time 0, and their relative error."""
        if self.earlier:
            pairs = zip(loop.solvers, loop.members, strict=True)
            rates = np.concatenate([solver.past_rates(each.kinds) for solver, each in pairs])
        elif loop.time_grid.constant:
            populations = self._stationary_at(level).populations
            rates = np.concatenate([populations[name].rates for name in loop.circuit.names])[:, None]
        else:
            firing = periodic_state(loop.in_the_past(), known, self.start).firing
            return firing.rates, float(firing.iteration_error.max())
        return rates, self.resolution.settling_rtol
