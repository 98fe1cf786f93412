"""A model as the solver needs it. Nothing else in the solver reads a network."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pdm.density.inputs.dynamics import firing_voltage
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.noise_spectrum import NoiseSpectrum
from pdm.density.inputs.projection import Jump, Projection, projection_of
from pdm.density.inputs.scatter import Wirings, with_scatter
from pdm.density.inputs.stimulus import Stimulus
from pdm.density.inputs.working_point import synapse_table
from pdm.model.cells import Cells, has_individual_inputs, randomly_wired
from pdm.model.checks import Floats, SpikeNoise
from pdm.model.lazy import cached_property
from pdm.model.network import Network, Population, neurons, wired_populations


@dataclass(frozen=True, eq=False)
class Neurons:
    """A population of integrate-and-fire cells, and all that reaches it."""

    name: str
    population: Population
    projections: list[Projection]
    cells: Kinds | None  # each cell, where they were given or have a row in `connected`
    has_individual_inputs: bool  # whether its cells differ in more than θ and q
    is_scattered: bool  # by random wiring, so that results hold the distribution of its rates
    wirings: Wirings  # under fixed wiring they may differ too
    is_source: bool
    is_source_by_cell: bool  # through `connected`
    size: int
    is_full: bool = False  # whether its spike noise counts in full
    jump_columns: int = 0  # the most sizes of true jump that any population of its network has
    spectrum: NoiseSpectrum | None = None  # of its noise, where one η and white noise do not hold that
    drive_shift: float = 0.0  # for q = 1; it stands for what a folded spectrum leaves out

    @property
    def diffusion_limit(self) -> "Neurons":
        """The same, with spike noise as the textbook has it."""
        projections = [replace(each, jump=None) for each in self.projections]
        return replace(
            self, projections=projections, is_full=False, jump_columns=0, spectrum=None, drive_shift=0.0
        )

    @cached_property
    def jumps(self) -> list[Jump]:
        return _jumps(self.projections)

    def jump_sizes(self, kinds: Kinds) -> Floats:
        """Kinds × `jump_columns`, in x."""
        weights = np.zeros(self.jump_columns)
        weights[: len(self.jumps)] = [each.weight for each in self.jumps]
        span = firing_voltage(self.population, kinds.theta) - self.population.reset
        return np.outer(kinds.q / span, weights)

    @cached_property
    def synapses(self) -> Floats:
        return synapse_table(self.projections, self.population.tau_m, self.jumps)

    @cached_property
    def noise_times(self) -> list[float]:
        """The correlation time (ms) of each source of coloured noise."""
        own = [self.population.tau_noise] if self.population.sigma > 0 else []
        return own + [each.rise + each.decay for each in self.projections if each.power and each.decay]

    @cached_property
    def has_white_noise(self) -> bool:
        return self.population.white > 0 or any(each.power and not each.decay for each in self.projections)

    @property
    def has_spike_noise(self) -> bool:
        """Whether the randomness of arriving spikes counts."""
        return any(each.power for each in self.projections)

    @property
    def folds_noise(self) -> bool:
        """Whether its η holds the noise of spikes, so that τ_n follows the rates."""
        return any(each.power and each.decay for each in self.projections)

    @property
    def is_uniform(self) -> bool:
        """Whether the same kinds stand for its cells at every level."""
        return self.cells is None and not self.wirings.differ

    @property
    def is_its_cells(self) -> bool:
        """Whether its cells' own rates say all that there is to say of it."""
        return self.cells is not None and not self.is_scattered and not self.wirings.differ

    @property
    def is_noiseless(self) -> bool:
        return not self.noise_times and not self.has_white_noise


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be solved."""

    populations: dict[str, Neurons]
    projections: list[Projection]  # in the order of the model's connections
    stimuli: Mapping[str, Stimulus]  # each population's drive, and each Poisson source's rate in Hz

    @property
    def is_full(self) -> bool:
        return any(each.is_full for each in self.populations.values())

    @property
    def diffusion_limit(self) -> "Problem":
        if not self.is_full:
            return self
        return replace(
            self, populations={name: own.diffusion_limit for name, own in self.populations.items()}
        )

    @property
    def poisson(self) -> list[str]:
        return [name for name in self.stimuli if name not in self.populations]

    @property
    def wired_cells(self) -> int:
        """The rows of the `connected` matrices, or 1."""
        return max(
            (len(each.connected) for each in self.projections if each.connected is not None), default=1
        )

    @cached_property
    def components(self) -> list[list[str]]:
        """The populations in an order in which sources come first. Those in one loop share a component."""
        bits = {name: 1 << index for index, name in enumerate(self.populations)}
        upstream = {
            name: sum({bits[name], *(bits.get(each.source, 0) for each in own.projections)})
            for name, own in self.populations.items()
        }
        for via, bit in bits.items():  # Warshall's transitive closure
            for name in [name for name, reached in upstream.items() if reached & bit]:
                upstream[name] |= upstream[via]
        components: dict[int, list[str]] = {}
        for name, reached in upstream.items():
            components.setdefault(reached, []).append(name)
        return [components[key] for key in sorted(components, key=int.bit_count)]

    @cached_property
    def depth(self) -> int:
        """The components in the longest chain."""
        depths: dict[str, int] = {}
        for names in self.components:
            sources = (each.source for name in names for each in self.populations[name].projections)
            depths |= dict.fromkeys(names, 1 + max((depths.get(each, 0) for each in sources), default=0))
        return max(depths.values())

    @cached_property
    def loops(self) -> list[list[str]]:
        return [
            names
            for names in self.components
            if any(each.source in names for each in self.populations[names[0]].projections)
        ]

    @property
    def loops_and_sources(self) -> set[str]:
        """The populations that are in a loop, or that reach one."""
        found = {name for names in self.loops for name in names}
        for names in reversed(self.components):
            if found.intersection(names):
                found.update(each.source for name in names for each in self.populations[name].projections)
        return found


def problem_of(
    network: Network, stimuli: Mapping[str, Stimulus], cells: Mapping[str, Cells], spike_noise: SpikeNoise
) -> Problem:
    """Reduce a network under these stimuli, with these cells in some of its populations."""
    populations, scattered, projections = neurons(network), randomly_wired(network), []
    sizes = {name: cells[name].q.size if name in cells else each.size for name, each in populations.items()}
    for connection in network.connections:
        sources, tau_m = sizes.get(connection.source, math.inf), populations[connection.target].tau_m
        projections.append(projection_of(connection, sources, tau_m, spike_noise))
    individual = {name for name in populations if has_individual_inputs(network, name)}
    unequal = {name for name, each in cells.items() if np.ptp(each.theta) or np.ptp(each.q)}
    projections, wirings = with_scatter(populations, projections, stimuli, individual | unequal, cells)
    sources_by_cell = {each.source for each in projections if each.connected is not None}
    for name in sources_by_cell:
        if sizes[name] != populations[name].size:
            raise ValueError(
                f'connected has a column for each of {populations[name].size} cells of "{name}"; got '
                f"{sizes[name]} cells, so pass the cells that it was made for"
            )
    wired, sources_of_any = wired_populations(network), {each.source for each in projections}
    incoming: dict[str, list[Projection]] = {name: [] for name in populations}
    for each in projections:
        incoming[each.target].append(each)
    jump_columns = max(len(_jumps(own)) for own in incoming.values())
    reduced = {
        name: Neurons(
            name,
            population,
            incoming[name],
            _each_cell(name, population, cells.get(name), name in wired),
            name in individual,
            name in scattered,
            wirings[name],
            name in sources_of_any,
            name in sources_by_cell,
            sizes[name],
            spike_noise == "full",
            jump_columns,
        )
        for name, population in populations.items()
    }
    return Problem(reduced, projections, stimuli)


def _jumps(projections: list[Projection]) -> list[Jump]:
    return list(dict.fromkeys(each.jump for each in projections if each.jump))


def _each_cell(name: str, population: Population, cells: Cells | None, is_wired: bool) -> Kinds | None:
    if cells is None and not is_wired:
        return None
    cells = cells or Cells(name, np.full(population.size, population.threshold), np.ones(population.size))
    gain = np.ones(cells.q.size) if population.drive_gain is None else np.array(population.drive_gain)
    return Kinds(name, cells.theta, cells.q, gain, np.arange(cells.q.size))
