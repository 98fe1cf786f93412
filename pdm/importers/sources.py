"""What the two readers find: the senders of spikes and currents, and a table of their connections."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.importers.waveform import Term
from pdm.model.checks import Indices

# A row for each connection, in NEST's units. At port 0, a spike's weight picks the receptor by its sign.
LINK = np.dtype([("source", "i8"), ("target", "i8"), ("weight", "f8"), ("delay", "f8"), ("port", "i8")])
Links = NDArray[Any]


class Spikes(NamedTuple):
    """Poisson spikes, whose rate (Hz) is the sum of some terms."""

    rate: tuple[Term, ...]
    shared: bool  # whether all of a sender's connections carry the same train
    lag: float = 0.0  # ms, on the way to the sender


class Current(NamedTuple):
    """A current (pA), to which each connection adds Gaussian noise that is drawn anew at intervals (ms)."""

    description: str
    mean: Term
    sd: Term = Term((0.0,))
    interval: float = 0.0


class Refusal(NamedTuple):
    """A sender that cannot be stated. It matters only if it reaches a named cell."""

    description: str
    remedy: str


Signal = Spikes | Current | Refusal


@dataclass(frozen=True, eq=False)
class Source:
    """Nodes that all send alike. With no signal they are a named population of cells."""

    ids: Indices
    signal: Signal | None
    name: str | None = None


def grouped(links: Links, keys: NDArray[Any]) -> Iterator[tuple[Any, Links]]:
    """Each distinct key, rising, with its rows."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(links[order], starts)[1:], strict=True)


def per_cell(links: Links, cells: Indices, values: Any = None) -> NDArray[Any]:
    """The number of connections onto each of the cells, or the sum of their values."""
    return np.bincount(np.searchsorted(cells, links["target"]), values, minlength=cells.size)
