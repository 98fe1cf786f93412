"""A run in time that goes on from the densities of an earlier one."""

import math
from dataclasses import replace
from threading import RLock

import numpy as np

from pdm.density.inputs.kinds import Kinds, kinds_from
from pdm.density.inputs.level import Level
from pdm.density.inputs.problem import Problem
from pdm.density.inputs.synapse import DELAY_REACH
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.stationary.network import Moments
from pdm.density.stepping.checkpoints import Checkpoint, Checkpoints, Key
from pdm.density.stepping.network import NetworkSolver
from pdm.density.stepping.resolution import Resolution
from pdm.density.stepping.time_step import COARSEST, period_of, time_grid_of
from pdm.model.lazy import cached_property
from pdm.runtime.monitor import Monitor

SYNAPTIC_MEMORY = 16  # time constants after which a synapse has forgotten, to 1e-7
MEMBRANE_MEMORY = 4  # τ_m of past input, from which the grids of a run that goes on are chosen


def memory_steps(problem: Problem, dt: float) -> int:
    """The steps of the past that a run needs in order to go on: a multiple of four."""
    synaptic = [
        each.delay + DELAY_REACH * each.delay_sd + SYNAPTIC_MEMORY * (each.rise + each.decay)
        for each in problem.projections
    ]
    membrane = [MEMBRANE_MEMORY * each.population.tau_m for each in problem.populations.values()]
    return COARSEST * math.ceil(max(synaptic + membrane) / (COARSEST * dt) + 1)


class Earlier:
    """The run from time 0 to some checkpoints. It is computed again where they lack a density."""

    def __init__(self, kept: Checkpoints, problem: Problem, whole: Resolution, start: Moments | None) -> None:
        self.kept, self._problem, self._whole, self._start = kept, problem, whole, start
        self._monitor = Monitor()
        self._again = Checkpoints(kept.time, kept.dt, kept.memory, most_numbers=math.inf)
        self._lock = RLock()

    def continued(self, ending: Checkpoints | None) -> NetworkSolver:
        """The run that goes on, with the steps that were kept as its past."""
        old, origin = self._whole.time_grid, self.kept.time
        window = old.window[0] - origin, old.window[1] - origin
        jumps, kinks = (times[times > origin] - origin for times in (old.jumps, old.kinks))
        future = old.future - round(origin / old.dt)
        time_grid = TimeGrid(old.dt, self.kept.memory, future, False, window, jumps, kinks, origin)
        resolution, unstable = replace(self._whole, time_grid=time_grid), list(self.kept.unstable)
        return NetworkSolver(
            self._problem,
            resolution,
            unstable=unstable,
            earlier=self._checkpoint,
            ending=ending,
            monitor=self._monitor,
        )

    @cached_property
    def _solver(self) -> NetworkSolver:
        window, none = (0.0, self.kept.time), np.empty(0)
        time_grid = time_grid_of(self.kept.dt, period_of(self._problem), window, none, none)
        return NetworkSolver(
            self._problem,
            replace(self._whole, time_grid=time_grid),
            self._start,
            ending=self._again,
            monitor=self._monitor.silent(),
        )

    def _checkpoint(self, key: Key, kind: Kinds) -> Checkpoint:
        if key in self.kept.entries:
            return self.kept.entries[key]
        with self._lock:
            self._solver.solved(key.level.finer(key.lead))
            if key in self._again.entries:
                return self._again.entries[key]
            solver = self._solver.population_solver(kind.name, key.level, key.lead, key.role)
        solver.fire(kind)
        return self._again.entries[key]

    def advance_unused(self, solver: NetworkSolver, ending: Checkpoints) -> None:
        """Bring along the densities that a later run had no need of, since the next one may."""
        unused = [key for key in self.kept.entries if key not in ending.entries]
        solver.at_levels([key.level for key in unused if key.role == "member"])
        probes: dict[tuple[str, Level, int], list[tuple[float, ...]]] = {}
        for key in unused:
            if key.role == "probe":
                probes.setdefault((key.name, key.level, key.lead), []).append(key.kind)
        for (name, level, lead), rows in probes.items():
            solver.population_solver(name, level, lead).fire(kinds_from(name, rows))
