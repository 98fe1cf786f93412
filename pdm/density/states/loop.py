"""Populations that hear one another, at one resolution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdm.density.inputs.afferent import Activity
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.inputs.projection import Projection
from pdm.density.inputs.table import Inputs
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.states.members import Members
from pdm.density.states.population import PopulationSolver
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError

RUNAWAY = 1000  # spikes per τ_m


@dataclass(frozen=True, eq=False)
class Loop:
    """Its state is `moments`: the mean and the rms rate (per ms) of each population, × steps."""

    members: Sequence[Members]
    solvers: Sequence[PopulationSolver]  # whose sources within the loop are silent

    @property
    def names(self) -> list[str]:
        return [each.base.name for each in self.members]

    @property
    def time_grid(self) -> TimeGrid:
        return self.solvers[0].time_grid

    @property
    def projections(self) -> list[Projection]:
        """Those within the loop."""
        heard = (each for solver in self.solvers for each in solver.heard.neurons.projections)
        return [each for each in heard if each.source in self.names]

    def hearing(self, moments: Floats) -> list[PopulationInput]:
        """What each population hears if the loop fires at these rates."""
        within = {name: Activity(own) for name, own in zip(self.names, moments, strict=True)}
        return [solver.heard.hearing(within) for solver in self.solvers]

    def inputs(self, moments: Floats) -> list[Inputs]:
        """The same as the inputs of each population's members."""
        return [heard.of(each.kinds) for heard, each in zip(self.hearing(moments), self.members, strict=True)]

    def split(self, rates: Floats) -> list[Floats]:
        """From the rates of all members in a row to those of each population's."""
        return np.split(rates, np.cumsum([len(each.kinds) for each in self.members])[:-1])

    def moments(self, rates: Floats) -> Floats:
        return np.array(
            [each.moments(own) for each, own in zip(self.members, self.split(rates), strict=True)]
        )

    def in_the_past(self, steps: int = 0) -> "Loop":
        """The loop under its past input alone: one period of it, and so many more steps."""
        solvers = [replace(each, heard=each.heard.in_the_past(steps), ending=None) for each in self.solvers]
        return replace(self, solvers=solvers)

    def refuse_runaway(self, rate: float) -> None:
        if not rate * self.solvers[0].heard.neurons.population.tau_m < RUNAWAY:
            raise NoSteadyStateError(
                f"the rates of {self.names} run away without bound, so there is no steady state; "
                "weaken the excitation or lengthen tau_ref. evolve can follow the rise only briefly, "
                "and from a quiet start"
            )
