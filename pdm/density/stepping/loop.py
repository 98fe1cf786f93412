"""A circuit with the solvers of its populations, at one resolution."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pdm.density.inputs.circuit import Circuit
from pdm.density.inputs.members import Members
from pdm.density.inputs.table import Inputs
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.stepping.population import PopulationSolver
from pdm.model.checks import Floats
from pdm.model.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Loop:
    members: Sequence[Members]
    solvers: Sequence[PopulationSolver]  # whose sources within the loop are silent

    @cached_property
    def circuit(self) -> Circuit:
        return Circuit([each.input for each in self.solvers], self.members)

    @property
    def time_grid(self) -> TimeGrid:
        return self.solvers[0].time_grid

    def inputs(self, moments: Floats) -> Iterator[Inputs]:
        """Those of each population's members, if the loop fires at these moments × steps."""
        pairs = zip(self.circuit.inputs_at(moments), self.members, strict=True)
        return (own.of(each.kinds) for own, each in pairs)

    def in_the_past(self, steps: int = 0) -> "Loop":
        """The loop under its past input alone: one period of it, and so many more steps."""
        solvers = [replace(each, input=each.input.in_the_past(steps), ending=None) for each in self.solvers]
        return replace(self, solvers=solvers)
