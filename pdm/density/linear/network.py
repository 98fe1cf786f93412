"""A whole network's stationary state: sources first, each stage hearing those before it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdm.density.inputs.afferent import Activity
from pdm.density.inputs.population_input import population_input
from pdm.density.inputs.problem import Problem
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.linear.loop_gain import Pathways
from pdm.density.linear.population import StationaryPopulation
from pdm.density.linear.stage import FIRST_LEVEL, Stage, StageState
from pdm.density.states.stationary import NEAR
from pdm.density.threshold.panels import Complexes
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError

ONE_STEP = TimeGrid(1.0, 1, 0, True, (0.0, 0.0), np.empty(0))  # all that a constant input needs


class LostStateError(NoSteadyStateError):
    """A state that a coarse level shows is gone at a finer one, as can happen next to a fold."""


@dataclass(frozen=True, eq=False)
class NetworkState:
    """The states of a problem's first stages, or of all. Rates are per ms."""

    problem: Problem
    stages: Sequence[StageState] = ()
    level: int = FIRST_LEVEL

    @cached_property
    def populations(self) -> dict[str, StationaryPopulation]:
        return {each.name: each for stage in self.stages for each in stage.populations}

    @cached_property
    def activity(self) -> dict[str, Activity]:
        """Of the Poisson sources too."""
        given = {
            name: self.problem.stimuli[name].step_means(ONE_STEP) / 1000 for name in self.problem.poisson
        }
        fired = {
            name: each.members.activity(each.rates[:, None], 0.0) for name, each in self.populations.items()
        }
        return {name: Activity(np.array([rate, rate])) for name, rate in given.items()} | fired

    @property
    def names(self) -> list[str]:
        """Of all populations and Poisson sources, in the model's order."""
        return list(self.problem.stimuli)

    @property
    def rates(self) -> Floats:
        return np.array([self.activity[name].moments[0, 0] for name in self.names])

    @property
    def kinds(self) -> int:
        return sum(each.rates.size for each in self.populations.values())

    @property
    def error(self) -> float:
        """The relative error left by iteration."""
        return sum(stage.error for stage in self.stages)

    def next_stage(self) -> Stage:
        names = self.problem.stages[len(self.stages)]
        sources = self.activity | dict.fromkeys(names, Activity(np.zeros((2, 1))))
        return Stage(
            [population_input(self.problem, name, ONE_STEP, 1.0, sources) for name in names], self.level
        )

    def extended(self, stage: StageState) -> "NetworkState":
        return NetworkState(self.problem, (*self.stages, stage), self.level)

    def at_level(self, level: int) -> "NetworkState":
        """The same state at another resolution."""
        if level == self.level:
            return self
        state = NetworkState(self.problem, (), level)
        for known in self.stages:
            stage = state.next_stage()
            found = stage.polished(known.moments, known.jacobian) if stage.is_loop else stage.alone()
            if not found.error < NEAR:
                raise LostStateError(
                    f"the state of {stage.names} is too near a fold to be resolved; move a parameter a "
                    "little, and see what steady_states finds"
                )
            state = state.extended(found)
        return state

    def response(self, s: Complexes, name: str) -> Complexes:
        """How each mean rate follows e^(st) in one population's drive, or in a Poisson source's rate."""
        names, changes = self.names, np.zeros((s.size, len(self.names), 2), complex)
        if name not in self.populations:
            changes[:, names.index(name)] = 1
        for stage, populations, *_ in self.stages:
            if name not in stage.names and not changes.any():  # the change starts further on
                continue
            responses = [
                each.susceptibility(
                    s, np.concatenate([each.drive_slopes * (each.name == name), each.slopes], 2)
                )
                for each in populations
            ]
            pathways = Pathways(names, [each.channels for each in populations])
            gain = pathways.gain(s, [each[..., 1:] for each in responses])
            direct = np.concatenate([each[..., :1] for each in responses], axis=1)
            direct += gain @ changes.reshape(s.size, -1, 1)
            own = [names.index(each) for each in stage.names]
            within = gain.reshape(s.size, -1, len(names), 2)[:, :, own].reshape(s.size, 2 * len(own), -1)
            changes[:, own] = np.linalg.solve(np.eye(2 * len(own)) - within, direct).reshape(s.size, -1, 2)
        return changes[..., 0].T
