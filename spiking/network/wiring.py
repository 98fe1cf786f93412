"""Each synapse's source, weight and delay.

Each block of targets draws from a stream of its own, so the wiring is the same however blocks are grouped.
"""

from dataclasses import dataclass

import numpy as np
from numpy import uint64 as u64
from numpy.typing import NDArray

from pdm.model import limits
from pdm.model.network import Connection
from pdm.model.synapses import Synapses
from pdm.runtime.jit import kernel
from spiking.kernels.memory_layout import LANES
from spiking.kernels.noise import sfc64
from spiking.network.topology import Topology

Integers = NDArray[np.integer]
Singles = NDArray[np.float32]

# The first key under a run's seed says what the random numbers are for.
WIRING_STREAM, NOISE_STREAM, POISSON_STREAM, INITIAL_STREAM = range(4)
MOST_POISSON_IN_DEGREE = 2**31  # A spike picks its synapse with 32 random bits.


def stream(seed: int, *key: int) -> np.random.Generator:
    """Random numbers that are independent of those under any other seed or key."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def distinct_sources(rng: np.random.Generator, targets: int, sources: int, in_degree: int) -> Integers:
    """For each target, `in_degree` different sources, every such set being as likely."""
    if 4 * in_degree > sources:  # Repeats would be too common to redraw.
        return np.argpartition(rng.random((targets, sources)), in_degree - 1)[:, :in_degree].astype(np.int32)
    drawn = rng.integers(sources, size=(targets, in_degree), dtype=np.int32)
    while True:
        drawn.sort(axis=1)
        repeated = drawn[:, 1:] == drawn[:, :-1]
        if not repeated.any():
            return drawn
        drawn[:, 1:][repeated] = rng.integers(sources, size=np.count_nonzero(repeated))


def fan_out(
    topology: Topology, connection: Connection, number: int, cells: range, seed: int
) -> tuple[Integers, Integers]:
    """The synapses of a `Connection` onto some of its targets, listed by source.

    Returns:
        How many targets each source has; and those targets in turn, counted from the first of `cells`.
    """
    size, in_degree = topology.sizes[connection.source], topology.in_degree(connection)
    if connection.connected is not None:
        sources, targets = np.nonzero(np.asarray(connection.connected)[cells.start : cells.stop].T)
        return np.bincount(sources, minlength=size), targets
    blocks = [
        distinct_sources(
            stream(seed, WIRING_STREAM, number, first), min(LANES, cells.stop - first), size, in_degree
        )
        for first in cells[::LANES]
    ]
    sources = np.concatenate(blocks, axis=None)
    return np.bincount(sources, minlength=size), np.argsort(sources) // in_degree


@dataclass(frozen=True, eq=False)
class Draw:
    """The drawing of one `Synapses` onto some cells, begun as far as their in-degrees.

    `sources` is the number of cells in the source, or None if that is a Poisson source.
    """

    synapses: Synapses
    sources: int | None
    streams: list[np.random.Generator]
    in_degrees: list[Integers]

    @classmethod
    def begin(cls, topology: Topology, synapses: Synapses, number: int, cells: range, seed: int) -> "Draw":
        sources = topology.sizes.get(synapses.source)
        limits.refuse_above(MOST_POISSON_IN_DEGREE, synapses.in_degree, "in_degree", "raise the rate instead")
        streams = [stream(seed, WIRING_STREAM, number, first) for first in cells[::LANES]]
        in_degrees = [
            _in_degrees(rng, synapses, sources, min(LANES, cells.stop - first))
            for rng, first in zip(streams, cells[::LANES], strict=True)
        ]
        return cls(synapses, sources, streams, in_degrees)

    @property
    def count(self) -> int:
        """The number of synapses."""
        return sum(int(block.sum()) for block in self.in_degrees)

    def finish(self, targets: Integers, weights: Singles, delays: Singles, step: float) -> Integers:
        """Fill those of the arrays that are not empty, with the synapses listed by source.

        A Poisson source's are listed by target. Weights are multiples of the given one, and delays in steps.

        Returns:
            Where each source's synapses begin, and where the last ones end.
        """
        if self.sources is None:
            drawn: list[Integers] = []
            offsets = np.append(0, np.cumsum(np.concatenate(self.in_degrees)))
        else:
            drawn, offsets = self._sources(self.sources)
        ends, synapses = offsets[:-1].copy(), self.synapses
        for block, (rng, in_degrees) in enumerate(zip(self.streams, self.in_degrees, strict=True)):
            first, count = block * LANES, int(in_degrees.sum())
            places: Integers | slice
            if drawn:
                _place(places := drawn[block], in_degrees, first, ends, targets)
            else:
                places = slice(offsets[first], offsets[first] + count)
            if weights.size:
                weights[places] = cut_normal(rng, 1, synapses.weight_sd / abs(synapses.weight), count)
            if delays.size:
                delays[places] = cut_normal(rng, synapses.delay, synapses.delay_sd, count) / np.float32(step)
        return offsets

    def _sources(self, size: int) -> tuple[list[Integers], Integers]:
        """For each block its cells' sources, end to end; and the offsets of a list by source."""
        counts, drawn = np.zeros(size + 1, np.int64), []
        order = np.arange(size, dtype=np.uint32)
        for rng, in_degrees in zip(self.streams, self.in_degrees, strict=True):
            drawn.append(np.empty(in_degrees.sum(), np.uint32))
            seed = rng.integers(2**64, size=3, dtype=u64)
            _draw_sources(seed, in_degrees, not self.synapses.multapses, order, drawn[-1], counts[1:])
        return drawn, np.cumsum(counts)


def _in_degrees(rng: np.random.Generator, synapses: Synapses, sources: int | None, cells: int) -> Integers:
    mean = synapses.in_degree
    if synapses.wiring == "fixed":
        return int(mean) + (rng.random(cells) < mean % 1).astype(np.int64)
    if sources is None or synapses.multapses:  # as if from endlessly many cells
        return rng.poisson(mean, cells)
    return rng.binomial(sources, mean / sources, cells)


def cut_normal(rng: np.random.Generator, mean: float, sd: float, count: int) -> Singles:
    """Draws of a normal law, of which the negative ones are made again."""
    values = np.float32(mean) + np.float32(sd) * rng.standard_normal(count, np.float32)
    if (negative := np.flatnonzero(values < 0)).size:
        values[negative] = cut_normal(rng, mean, sd, negative.size)
    return values


@kernel
def _draw_sources(
    seed: NDArray, in_degrees: NDArray, distinct: bool, order: NDArray, drawn: NDArray, counts: NDArray
) -> None:
    """Draw each cell's sources. `distinct` ones shuffle the front of `order`, until all are taken."""
    a, b, c, size, filled = seed[0], seed[1], seed[2], len(order), 0
    for in_degree in in_degrees:
        first = filled
        for draw in range(in_degree):
            place = (draw if draw < size else draw % size) if distinct else 0
            word, a, b, c = sfc64(a, b, c, u64(filled))
            other = u64(place) + ((word >> u64(24)) * u64(size - place) >> u64(40))
            drawn[filled] = source = order[other]
            if distinct:
                order[other], order[place] = order[place], source
            counts[source] += 1
            filled += 1
        if distinct:  # Put `order` back, so that a block's wiring does not depend on the blocks before it.
            for index in range(first, filled):
                order[drawn[index]] = drawn[index]
            for place in range(min(in_degree, size)):
                order[place] = place


@kernel
def _place(drawn: NDArray, in_degrees: NDArray, first_cell: int, ends: NDArray, targets: NDArray) -> None:
    """Append each cell to its sources' lists of targets, and overwrite `drawn` with the places taken."""
    index = 0
    for cell in range(len(in_degrees)):
        for _ in range(in_degrees[cell]):
            source = drawn[index]
            drawn[index] = place = ends[source]
            targets[place], ends[source] = first_cell + cell, place + 1
            index += 1
