"""A model as so many numbered cells, and the order in which its populations can be run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pdm.model import limits
from pdm.model.adaptation import Adaptation
from pdm.model.cells import Cells, has_individual_inputs
from pdm.model.checks import Floats
from pdm.model.drives import Drive, is_transient
from pdm.model.lazy import cached_property
from pdm.model.network import Connection, Network, Population, neurons
from pdm.model.synapses import Poisson, Synapses

Link = Connection | Synapses

CONDUCTANCE_BYTES = 5  # as a multiple of a synapse's: a cell's own conductance, however few inputs it sums


class CellNoise(NamedTuple):
    """σ and the white noise of each cell."""

    sigma: Floats
    white: Floats


@dataclass(frozen=True, eq=False)
class Topology:
    """A network with its cells.

    `given` names the mean inputs, "conductance" and "synaptic_drive", that stand in for spikes.
    `noise` replaces a population's own, where that differs between its cells.
    """

    network: Network
    cells: Mapping[str, Cells] = field(default_factory=dict)
    given: frozenset[str] = frozenset()
    noise: Mapping[str, CellNoise] = field(default_factory=dict)

    def __post_init__(self) -> None:
        limits.refuse_above(
            limits.CELLS, sum(self.sizes.values()), "cells in all populations", "lower their size"
        )
        for link in self.connections:
            self._check_sources(link)
        synapses = sum(map(self._synapse_count, self.connections))
        limits.refuse_above(limits.SYNAPSES, synapses, "synapses", "lower size or in_degree")
        own: list[Link] = [*filter(self.is_sparse, self.projections.values()), *self.synapses.values()]
        limits.refuse_above(
            limits.SYNAPSES / CONDUCTANCE_BYTES,
            sum(self.sizes[link.target] for link in own),
            "conductances of single cells",
            "lower size, or drop in_degree",
        )

    @cached_property
    def populations(self) -> dict[str, Population]:
        """Those that have cells, which Poisson sources do not."""
        return neurons(self.network)

    @cached_property
    def adapting(self) -> dict[str, Adaptation]:
        """The adaptation of each population that has one."""
        return {name: p.adaptation for name, p in self.populations.items() if p.adaptation}

    @cached_property
    def rates(self) -> dict[str, Drive]:
        """The rate (Hz) of each Poisson source."""
        return {name: p.rate for name, p in self.network.populations.items() if isinstance(p, Poisson)}

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The number of cells in each population."""
        sizes = {name: population.size for name, population in self.populations.items()}
        return sizes | {name: cells.theta.size for name, cells in self.cells.items()}

    @cached_property
    def first_cells(self) -> dict[str, int]:
        """The number of each population's first cell, counting through the network."""
        return dict(zip(self.sizes, accumulate(self.sizes.values(), initial=0), strict=False))

    @cached_property
    def connections(self) -> tuple[Link, ...]:
        """The connections that carry spikes. Their places here are their numbers."""
        return tuple(link for link in self.network.connections if input_name(link) not in self.given)

    @cached_property
    def projections(self) -> dict[int, Connection]:
        """Each `Connection` between cells, by its number."""
        numbered = enumerate(self.connections)
        return {n: c for n, c in numbered if isinstance(c, Connection) and c.source in self.sizes}

    @cached_property
    def synapses(self) -> dict[int, Synapses]:
        """The other connections, by their numbers."""
        return {n: as_synapses(c) for n, c in enumerate(self.connections) if n not in self.projections}

    @cached_property
    def _distances(self) -> Floats:
        """The fewest connections that lead to each population from each, or inf."""
        names = list(self.sizes)
        distances = np.where(np.eye(len(names), dtype=bool), 0, np.inf)
        for link in self.into(names):
            distances[names.index(link.target), names.index(link.source)] = link.target != link.source
        for via in range(len(names)):
            distances = np.minimum(distances, distances[:, via, None] + distances[via])
        return distances

    @cached_property
    def components(self) -> list[list[str]]:
        """The populations in an order in which sources come first. Those in a loop share a component."""
        names, depends = list(self.sizes), np.isfinite(self._distances)
        components: dict[bytes, list[str]] = {}
        for index in np.argsort(depends.sum(axis=1), kind="stable"):
            components.setdefault(depends[index].tobytes(), []).append(names[index])
        return list(components.values())

    def diameter(self, component: list[str]) -> int:
        """The most connections that it takes to get from one of its populations to another, or 1."""
        inside = np.isin(list(self.sizes), component)
        return max(int(self._distances[np.ix_(inside, inside)].max()), 1)

    def into(self, component: list[str]) -> list[Link]:
        """The connections that carry the spikes of cells into these populations."""
        return [c for c in self.connections if c.target in component and c.source in self.sizes]

    def loops(self, component: list[str]) -> list[Link]:
        """The connections that carry spikes within a component."""
        return [c for c in self.into(component) if c.source in component]

    def is_in_loop(self, link: Link) -> bool:
        return any(link.source in component and link.target in component for component in self.components)

    def in_degree(self, connection: Connection) -> int:
        """The number of synapses among which a connection's strength is divided."""
        return connection.in_degree or self.sizes[connection.source]

    def is_sparse(self, connection: Connection) -> bool:
        """Whether its targets have different sources, so that each needs a conductance of its own."""
        return connection.connected is not None or self.in_degree(connection) < self.sizes[connection.source]

    def listed(self, synapses: Synapses) -> tuple[bool, bool, bool]:
        """Whether each synapse's target, weight and delay must be stored."""
        rate = self.rates.get(synapses.source)
        # No delay changes a train of constant rate.
        steady = rate is not None and not (callable(rate) and (rate.period or is_transient(rate)))
        return rate is None, synapses.weight_sd > 0, synapses.delay_sd > 0 and not steady

    def is_randomly_wired(self, name: str) -> bool:
        return any(s.target == name and s.wiring == "random" for s in self.synapses.values())

    @cached_property
    def _given_differences(self) -> set[str]:
        """The populations whose cells the user told apart."""
        return {
            name for name in self.sizes if name in self.cells or has_individual_inputs(self.network, name)
        }

    @cached_property
    def drawn(self) -> set[str]:
        """The populations whose cells differ by the draw of their synapses, or of sources that differ."""
        drawn = {link.target for link in self.connections if is_uneven(link)}
        sparse = [link for link in self.into(list(self.sizes)) if self.draws_sources(link)]
        while (
            new := {
                link.target
                for link in sparse
                if link.source in drawn or link.source in self._given_differences
            }
            - drawn
        ):
            drawn |= new
        return drawn

    def draws_sources(self, link: Link) -> bool:
        """Whether each target has its own random few of the source's cells."""
        if isinstance(link, Synapses):
            return link.source in self.sizes and link.in_degree > 0
        return link.source in self.sizes and link.connected is None and self.is_sparse(link)

    @cached_property
    def reports_spread(self) -> bool:
        """Whether a result has the distribution of the cells' rates."""
        return bool(self.cells) or any(map(self.is_randomly_wired, self.sizes))

    @cached_property
    def has_cell_rates(self) -> bool:
        """Whether a run measures the rates of single cells: for that, or for the error of their sample."""
        return self.reports_spread or not all(map(self.is_exchangeable, self.drawn))

    def is_varied(self, name: str) -> bool:
        """Whether a population's cells differ in their rates."""
        return name in self.drawn or name in self._given_differences

    def is_exchangeable(self, name: str) -> bool:
        """Whether sets of a population's cells are independent copies of each other."""
        return not (self.into([name]) or name in self._given_differences or self.is_randomly_wired(name))

    def lowest_theta(self, name: str) -> float:
        return float(self.cells[name].theta.min()) if name in self.cells else self.populations[name].threshold

    def cell_parameters(self, name: str, cells: range) -> tuple[Floats, Floats, Floats]:
        """θ, q and the drive's gain for some of a population's cells."""
        population, part, ones = self.populations[name], slice(cells.start, cells.stop), np.ones(len(cells))
        gain = ones if population.drive_gain is None else np.array(population.drive_gain[part])
        if name in self.cells:
            return self.cells[name].theta[part], self.cells[name].q[part], gain
        return population.threshold * ones, ones, gain

    def cell_noise(self, name: str, cells: range) -> CellNoise:
        population, part = self.populations[name], slice(cells.start, cells.stop)
        if name in self.noise:
            return CellNoise(self.noise[name].sigma[part], self.noise[name].white[part])
        return CellNoise(np.full(len(cells), population.sigma), np.full(len(cells), population.white))

    def _check_sources(self, link: Link) -> None:
        """The cells of a source replace its size, against which the model checked its connections."""
        if link.source not in self.cells:
            return
        where, count = f"connection {link.source}->{link.target}", self.sizes[link.source]
        if isinstance(link, Connection) and link.connected is not None:
            if (needed := np.shape(link.connected)[1]) != count:
                raise ValueError(f"{where} is wired from exactly {needed} cells; got {count}, so pass those")
        elif (link.in_degree or 0) > count and (
            isinstance(link, Connection) or (link.wiring == "random" and not link.multapses)
        ):
            raise ValueError(
                f'{where} draws {link.in_degree:g} distinct sources, and "{link.source}" has {count} cells; '
                "give it more cells, or lower in_degree"
            )

    def _synapse_count(self, link: Link) -> float:
        if isinstance(link, Synapses) or link.source in self.rates:
            return self.sizes[link.target] * (link.in_degree or 0) * any(self.listed(as_synapses(link)))
        if link.connected is not None:
            return int(np.count_nonzero(np.asarray(link.connected)))
        return self.sizes[link.target] * self.in_degree(link) if self.is_sparse(link) else 0


def is_uneven(link: Link) -> bool:
    """Whether its targets differ in the number or the weights of their synapses."""
    if isinstance(link, Connection):
        return False
    return link.wiring == "random" or link.weight_sd > 0 or link.in_degree % 1 > 0


def input_name(link: Link) -> str:
    """The variable of a result that holds a connection's mean effect."""
    return "synaptic_drive" if link.reversal is None else "conductance"


def as_synapses(link: Link) -> Synapses:
    """A connection that has an in-degree, stated by the peak of one spike's pulse."""
    if isinstance(link, Synapses):
        return link
    in_degree = link.in_degree or 1
    charge = link.strength * link.alpha * link.tau_rise / in_degree
    return Synapses(
        link.source,
        link.target,
        in_degree,
        charge / _area(link.tau_rise, link.tau_decay),
        tau=link.tau_decay,
        tau_rise=link.tau_rise,
        reversal=link.reversal,
        delay=link.delay,
    )


def weight_moments(synapses: Synapses) -> tuple[float, float]:
    """The mean and the mean square of the weights. Cutting their law at 0 raises both."""
    law, spread = NormalDist(), synapses.weight_sd / abs(synapses.weight or 1)
    raised = 1 + spread * law.pdf(1 / spread) / law.cdf(1 / spread) if spread else 1
    return synapses.weight * raised, synapses.weight**2 * (raised + spread**2)


def pulse_area(synapses: Synapses, tau_m: float) -> float:
    """The integral (ms) of what one spike of unit weight adds to the drive or the conductance."""
    return _area(synapses.tau_rise, synapses.tau) if synapses.tau else tau_m


def _area(tau_rise: float, tau_decay: float) -> float:
    """That of a difference of exponentials whose peak is 1."""
    fast, slow = sorted([tau_rise, tau_decay])
    if fast == 0:
        return slow
    excess = slow / fast - 1
    return slow * math.exp(math.log1p(excess) / excess if excess else 1)
