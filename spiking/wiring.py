"""Which cell hears which."""

import numpy as np
from numpy.typing import NDArray

from spiking.memory_layout import LANES
from spiking.topology import Topology

Integers = NDArray[np.integer]

# The first key under a run's seed says what the random numbers are for.
WIRING_STREAM, NOISE_STREAM = range(2)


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


def fan_out(topology: Topology, number: int, cells: range, seed: int) -> tuple[Integers, Integers]:
    """The synapses of one connection onto some of its targets, listed by source.

    Returns:
        How many targets each source has; and those targets in turn, counted from the first of `cells`.
    """
    connection = topology.connections[number]
    size, in_degree = topology.sizes[connection.source], topology.in_degree(connection)
    if connection.connected is not None:
        sources, targets = np.nonzero(np.asarray(connection.connected)[cells.start : cells.stop].T)
        return np.bincount(sources, minlength=size), targets
    # A stream for each block keeps the wiring the same however the blocks are grouped.
    blocks = [
        distinct_sources(
            stream(seed, WIRING_STREAM, number, first), min(LANES, cells.stop - first), size, in_degree
        )
        for first in cells[::LANES]
    ]
    sources = np.concatenate(blocks, axis=None)
    return np.bincount(sources, minlength=size), np.argsort(sources) // in_degree
