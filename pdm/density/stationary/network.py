"""A whole network's stationary state: sources first, and each component under those before it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pdm.density.inputs.afferent import Activity
from pdm.density.inputs.circuit import Circuit
from pdm.density.inputs.level import Level
from pdm.density.inputs.members import members_of
from pdm.density.inputs.population_input import PopulationInput, poisson_activity, population_input
from pdm.density.inputs.problem import Problem
from pdm.density.inputs.time_grid import ONE_STEP
from pdm.density.stationary.cell import FIRST_LEVEL, ROUNDING
from pdm.density.stationary.population import StationaryPopulation
from pdm.density.stationary.rate_equations import NEAR, RateEquations
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError, listed
from pdm.model.lazy import cached_property

# The mean and the rms rate (per ms) of each population.
Moments = Mapping[str, Sequence[float] | Floats]


class LostStateError(NoSteadyStateError):
    """There is no state near the one expected, as can happen next to a fold."""


@dataclass(frozen=True, eq=False)
class State:
    """That of one component: a population in no loop, or all those of a loop."""

    populations: list[StationaryPopulation]
    equations: RateEquations | None = None  # of a loop
    jacobian: Floats | None = None
    error: float = 0.0  # relative, left by iteration

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.populations]

    @property
    def level(self) -> int:
        return self.populations[0].level

    @property
    def moments(self) -> Floats:
        return np.concatenate([each.moments for each in self.populations])

    def under(self, inputs: Sequence[PopulationInput], level: int) -> "State":
        """The same state under slightly other inputs, or at another level."""
        if self.equations is None:
            return lone_state(inputs[0], level)
        return loop_state(RateEquations(circuit_of(inputs, level)), level, self.moments, self.jacobian)


def circuit_of(inputs: Sequence[PopulationInput], level: int) -> Circuit:
    return Circuit(inputs, [members_of(each.neurons, Level(0, level)) for each in inputs])


def lone_state(input: PopulationInput, level: int) -> State:
    return State([StationaryPopulation.under(input, members_of(input.neurons, Level(0, level)), level)])


def loop_state(equations: RateEquations, level: int, near: Floats, jacobian: Floats | None = None) -> State:
    """The fixed point near some moments, stable or not."""
    circuit, known = equations.circuit, None if jacobian is None else jacobian[None]
    start = np.maximum(near[None, equations.unknowns], 0)
    found = equations.fixed_points(start, level, known=known)
    if not found.errors[0] < NEAR:
        raise LostStateError(
            f"the state of {listed(circuit.names)} is too near a fold to be resolved; move a parameter a "
            "little, and see what steady_states finds"
        )
    of_kinds = (circuit.split(each[0]) for each in (found.inputs, found.rates, found.least_errors))
    parts = zip(circuit.inputs_at(circuit.moments(found.rates.T)), circuit.members, *of_kinds, strict=True)
    populations = [StationaryPopulation(input, members, level, *own) for input, members, *own in parts]
    return State(populations, equations, found.jacobians[0], float(found.errors[0]))


@dataclass(frozen=True, eq=False)
class NetworkState:
    """The states of a network's first components, or of all. Rates are per ms."""

    components: Sequence[Sequence[PopulationInput]]
    given: Mapping[str, Activity]  # of the sources that are not solved
    names: Sequence[str] = ()  # of all populations and sources, in the model's order
    level: int = FIRST_LEVEL
    states: Sequence[State] = ()
    _fired: Mapping[str, Activity] = field(default_factory=dict)
    _finer: list["NetworkState"] = field(default_factory=list, init=False)

    @classmethod
    def unsolved(cls, problem: Problem, names: Collection[str]) -> "NetworkState":
        """For these populations, under the drives' past values."""
        given = poisson_activity(problem, ONE_STEP)
        sources = given | dict.fromkeys(problem.populations, Activity(np.zeros((2, 1))))
        components = [own for own in problem.components if own[0] in names]
        return cls(
            [[population_input(problem, name, ONE_STEP, 1.0, sources) for name in own] for own in components],
            given,
            list(problem.stimuli),
        )

    @cached_property
    def populations(self) -> dict[str, StationaryPopulation]:
        return {each.name: each for state in self.states for each in state.populations}

    @cached_property
    def activity(self) -> dict[str, Activity]:
        return {**self.given, **self._fired}

    @property
    def rates(self) -> Floats:
        return np.array([self.activity[name].moments[0, 0] for name in self.names])

    @property
    def error(self) -> float:
        """The relative error left by iteration."""
        return sum(state.error for state in self.states)

    @property
    def is_exact(self) -> bool:
        """Whether every cell's rate is a closed form."""
        return all(each.errors.max() <= ROUNDING for each in self.populations.values())

    def next_inputs(self) -> list[PopulationInput]:
        return [each.with_sources(self._fired) for each in self.components[len(self.states)]]

    def extended(self, state: State) -> "NetworkState":
        fired = {each.name: each.members.activity(each.rates[:, None], 0.0) for each in state.populations}
        return replace(self, states=(*self.states, state), _fired={**self._fired, **fired})

    def near(self, moments: Moments) -> "NetworkState":
        """The state of all components, with each loop's near these moments."""
        network = self
        for _ in self.components:
            if is_loop(inputs := network.next_inputs()):
                start = np.ravel([moments[each.neurons.name] for each in inputs])
                state = loop_state(RateEquations(circuit_of(inputs, self.level)), self.level, start)
            else:
                state = lone_state(inputs[0], self.level)
            network = network.extended(state)
        return network

    def at_level(self, level: int) -> "NetworkState":
        """The same state at a finer level. Each is found once, from the one before."""
        if level <= self.level:
            return self
        if not self._finer:
            self._finer.append(self._refined(self.level + 1))
        return self._finer[0].at_level(level)

    def _refined(self, level: int) -> "NetworkState":
        if self.is_exact and all(each.input.neurons.is_uniform for each in self.populations.values()):
            states = [
                replace(state, populations=[replace(each, level=level) for each in state.populations])
                for state in self.states
            ]
            return replace(self, level=level, states=states)
        network = replace(self, level=level, states=(), _fired={})
        for state in self.states:
            network = network.extended(state.under(network.next_inputs(), level))
        return network


def is_loop(component: Sequence[PopulationInput]) -> bool:
    return len(component) > 1 or component[0].neurons.name in component[0].sources
