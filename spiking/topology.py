"""A model as so many numbered cells, and the order in which its populations can be run."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from pdm.model import limits
from pdm.model.cells import Cells
from pdm.model.checks import Floats
from pdm.model.network import Connection, Network


@dataclass(frozen=True, eq=False)
class Topology:
    """A network with its cells. With `mean_field`, no spikes travel along its connections."""

    network: Network
    cells: Cells | None
    mean_field: bool

    def __post_init__(self) -> None:
        limits.refuse_above(
            limits.CELLS, sum(self.sizes.values()), "cells in all populations", "lower their size"
        )
        synapses = sum(self._synapse_count(c) for c in self.connections)
        limits.refuse_above(limits.SYNAPSES, synapses, "synapses", "lower size or in_degree")
        # Each takes the memory of several synapses, however few it sums.
        conductances = sum(self.sizes[c.target] for c in self.connections if self.is_sparse(c))
        limits.refuse_above(
            limits.SYNAPSES / 5, conductances, "conductances of single cells", "lower size, or drop in_degree"
        )

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The number of cells in each population."""
        sizes = {name: population.size for name, population in self.network.populations.items()}
        return sizes | ({self.cells.population: self.cells.theta.size} if self.cells else {})

    @cached_property
    def first_cells(self) -> dict[str, int]:
        """The number of each population's first cell, counting through the network."""
        return dict(zip(self.sizes, accumulate(self.sizes.values(), initial=0), strict=False))

    @property
    def connections(self) -> tuple[Connection, ...]:
        """The connections that carry spikes."""
        return () if self.mean_field else tuple(self.network.connections)

    @cached_property
    def components(self) -> list[list[str]]:
        """The populations in an order in which sources come first. Those in a loop share a component."""
        names = list(self.sizes)
        depends = np.eye(len(names), dtype=bool)
        for connection in self.connections:
            depends[names.index(connection.target), names.index(connection.source)] = True
        for via in range(len(names)):
            depends |= np.outer(depends[:, via], depends[via])
        components: dict[bytes, list[str]] = {}
        for index in np.argsort(depends.sum(axis=1), kind="stable"):
            components.setdefault(depends[index].tobytes(), []).append(names[index])
        return list(components.values())

    def into(self, component: list[str]) -> list[Connection]:
        """The connections that carry spikes into these populations."""
        return [c for c in self.connections if c.target in component]

    def loops(self, component: list[str]) -> list[Connection]:
        """The connections that carry spikes within a component."""
        return [c for c in self.into(component) if c.source in component]

    def in_degree(self, connection: Connection) -> int:
        """The number of synapses among which a connection's strength is divided."""
        return connection.in_degree or self.sizes[connection.source]

    def is_sparse(self, connection: Connection) -> bool:
        """Whether its targets hear different sources, so that each needs a conductance of its own."""
        return connection.connected is not None or self.in_degree(connection) < self.sizes[connection.source]

    def is_exchangeable(self, name: str) -> bool:
        """Whether a population's cells are independent copies of each other."""
        inputs = [c for c in self.network.connections if c.target == name]
        return not (
            any(not self.mean_field or c.connected is not None for c in inputs)
            or self.network.populations[name].drive_gain is not None
            or (self.cells is not None and self.cells.population == name)
        )

    def cell_parameters(self, name: str, cells: range) -> tuple[Floats, Floats, Floats]:
        """θ, q and the drive's gain for some of a population's cells."""
        population, part, ones = (
            self.network.populations[name],
            slice(cells.start, cells.stop),
            np.ones(len(cells)),
        )
        gain = ones if population.drive_gain is None else np.array(population.drive_gain[part])
        if self.cells is not None and self.cells.population == name:
            return self.cells.theta[part], self.cells.q[part], gain
        return population.threshold * ones, ones, gain

    def _synapse_count(self, connection: Connection) -> int:
        if connection.connected is not None:
            return int(np.count_nonzero(np.asarray(connection.connected)))
        return self.sizes[connection.target] * self.in_degree(connection) if self.is_sparse(connection) else 0
