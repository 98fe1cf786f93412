"""A whole network at any resolution: sources first, each stage hearing those before it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pdm.density.inputs.stimulus import Stimulus
from pdm.density.states import loop as loops
from pdm.density.states.population import (
    Afferent,
    Firing,
    Kinds,
    PopulationSolver,
    afferent,
    kinds_of,
    stacked,
    stages_of,
)
from pdm.density.states.resolution import Level, first_resolution
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError
from pdm.model.network import Network
from pdm.model.tolerance import Tolerance
from pdm.runtime.monitor import Monitor
from pdm.runtime.threads import in_threads

PILOT = Level(time=-1)  # the resolution at which loops first find their state
TASKS_PER_LEVEL = 4  # few, since threads wait for each other outside the kernels
STEPS_PER_TASK = 20_000  # a task of several kinds has at most this many in all


class NetworkSolver:
    """Solves a network, except for the population named `apart`, whose cells are asked for separately."""

    def __init__(
        self,
        network: Network,
        stimuli: Mapping[str, Stimulus],
        window: tuple[float, float] | None,
        tolerance: Tolerance,
        apart: Sequence[str] = (),
    ) -> None:
        self.network, self.stimuli = network, stimuli
        self.resolution = first_resolution(network, stimuli, window, tolerance)
        self.names = [name for name in network.populations if name not in apart]
        self.monitor = Monitor()
        self.unstable: list[str] = []  # populations that start from an unstable state, with a nudge
        self._stages = [stage for stage in stages_of(network) if stage[0] not in apart]
        kinds = {name: kinds_of(name, network.populations[name]) for name in self.names}
        self.groups = {name: group for name, (group, _) in kinds.items()}
        self.kinds = {name: kind for name, (_, kind) in kinds.items()}
        self._solved: dict[Level, dict[str, Firing]] = {}
        self._population_solvers: dict[tuple[str, Level, int], PopulationSolver] = {}
        if any(
            c.source in stage and c.target in stage for c in network.connections for stage in self._stages
        ):
            self._solved[PILOT] = self._solve(PILOT)

    def populations(self, levels: Sequence[Level]) -> list[Firing]:
        """The rate of each population but those apart, at each level."""
        self._prepare(levels)
        return [
            stacked([self._averaged(name, self._solved[level][name]) for name in self.names])
            for level in levels
        ]

    def cells(self, group: Kinds, levels: Sequence[Level], lead: int = 0) -> list[Firing]:
        """The rate of each cell of a population that is a source of none, at each level.

        Their sources are solved with the step halved `lead` times more.
        """
        self._prepare([level.finer(lead) for level in levels])
        tasks = []
        for level in levels:
            around = self.population_solver(group.name, level, lead)
            size = max(min(STEPS_PER_TASK // around.time_grid.steps, -(-len(group) // TASKS_PER_LEVEL)), 1)
            tasks += [(around, group[start : start + size]) for start in range(0, len(group), size)]
        parts: dict[Level, list[Firing]] = {level: [] for level in levels}
        with self.monitor.showing(
            f"{len(group)} densities", len(group) * sum(level.cost for level in levels)
        ):
            firings = in_threads(lambda task: task[0].fire(task[1]), tasks, self.monitor.stop)
            for (around, _), firing in zip(tasks, firings, strict=True):
                parts[around.level].append(firing)
        return [stacked(parts[level]) for level in levels]

    def population_solver(self, name: str, level: Level, lead: int = 0) -> PopulationSolver:
        """The drive and all the conductances of a population."""
        if (name, level, lead) not in self._population_solvers:
            self._prepare([level.finer(lead)])
            own, finer = (self.resolution.time_grid.refined(level.time + more) for more in (0, lead))
            sources = {
                source: replace(firing, rates=own.resampled(firing.rates, finer))
                for source, firing in self._solved[level.finer(lead)].items()
            }
            self._population_solvers[name, level, lead] = self._around(name, level, sources)
        return self._population_solvers[name, level, lead]

    def afferents(self, level: Level) -> list[Afferent]:
        """The conductance of each connection."""
        self._prepare([level])
        time_grid, solved = self.resolution.time_grid.refined(level.time), self._solved[level]
        return [
            afferent(c, solved[c.source], self.kinds[c.source], time_grid) for c in self.network.connections
        ]

    def _prepare(self, levels: Sequence[Level]) -> None:
        missing = [level for level in levels if level not in self._solved]
        work = sum(map(len, self.groups.values())) * sum(level.cost for level in missing)
        with self.monitor.showing("solving populations", work):
            self._solved.update(
                zip(missing, in_threads(self._solve, missing, self.monitor.stop), strict=True)
            )

    def _averaged(self, name: str, firing: Firing) -> Firing:
        shares = np.bincount(self.kinds[name]) / self.kinds[name].size
        return Firing(
            np.einsum("k,kt->t", shares, firing.rates)[None],
            firing.iteration_error.max(keepdims=True),
            firing.locking_error.max(keepdims=True),
            firing.stiffness,
        )

    def _around(self, name: str, level: Level, known: Mapping[str, Firing]) -> PopulationSolver:
        """A population's surroundings, as far as the sources in `known` make them."""
        time_grid, population = self.resolution.time_grid.refined(level.time), self.network.populations[name]
        heard = [c for c in self.network.connections if c.target == name and c.source in known]
        afferents = [afferent(c, known[c.source], self.kinds[c.source], time_grid) for c in heard]
        drive = self.stimuli[name].step_means(time_grid.dt, time_grid.period, time_grid.future)
        around = PopulationSolver(population, drive, afferents, self.resolution, level, self.monitor)
        if name not in self.unstable:
            return around
        perturbed = loops.perturbation(
            self.unstable.index(name), time_grid.dt / population.tau_m, time_grid.future
        )
        return replace(around, perturbed=np.pad(perturbed, (time_grid.period, 0)))

    def _solve(self, level: Level) -> dict[str, Firing]:
        known: dict[str, Firing] = {}
        for stage in self._stages:
            if any(c.source in stage and c.target in stage for c in self.network.connections):
                known |= self._solve_loop(stage, level, known)
            else:
                known[stage[0]] = self._around(stage[0], level, known).fire(self.groups[stage[0]])
        return known

    def _loop(self, stage: list[str], level: Level, known: Mapping[str, Firing]) -> loops.Loop:
        within = [c for c in self.network.connections if c.source in stage and c.target in stage]
        outside = [self._around(name, level, known) for name in stage]
        return loops.Loop([self.groups[name] for name in stage], self.kinds, outside, within)

    def _solve_loop(self, stage: list[str], level: Level, known: Mapping[str, Firing]) -> dict[str, Firing]:
        time_grid, guess = self.resolution.time_grid.refined(level.time), None
        if PILOT in self._solved:
            pilot = np.concatenate([self._solved[PILOT][name].rates for name in stage])
            guess = time_grid.resampled(pilot, self.resolution.time_grid.refined(PILOT.time))
        past, iteration_error = self._loop_past(
            self._loop(stage, level, known).in_the_past(), guess, time_grid.future > 0
        )
        loop = self._loop(stage, level, known)  # again, since it may have earned a nudge
        return loop.firing(loops.follow(loop, past, guess) if time_grid.future else past, iteration_error)

    def _loop_past(self, loop: loops.Loop, guess: Floats | None, is_start: bool) -> tuple[Floats, float]:
        """The loop's steady state. The start of a transient may be an unstable one."""
        if guess is not None:
            loop = loop.with_slow_synapses() if loop.names[0] in self.unstable else loop
            return loops.steady_state_near(loop, guess[:, : loop.outside[0].time_grid.period], not is_start)
        try:
            return loops.first_steady_state(loop, must_be_stable=True)
        except NoSteadyStateError:
            if not is_start:
                raise
        self.unstable += loop.names
        return loops.first_steady_state(loop.with_slow_synapses(), must_be_stable=False)
