"""Kinds of cell: what may differ within a population."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdm.model.checks import Floats


@dataclass(frozen=True, eq=False)
class Kinds:
    """Kinds of cell of one population. Each has a density of its own."""

    name: str
    theta: Floats
    q: Floats
    gain: Floats
    rows: NDArray[np.intp]  # of the `connected` matrices into the population
    offset: Floats = field(default_factory=lambda: np.zeros(1))  # of the drive, in SDs of wiring's scatter
    pattern: NDArray[np.intp] = field(default_factory=lambda: np.zeros(1, np.intp))  # of synapse counts

    def __post_init__(self) -> None:
        for name in "offset", "pattern":
            if getattr(self, name).shape != self.theta.shape:
                object.__setattr__(self, name, getattr(self, name).repeat(self.theta.size))

    def __len__(self) -> int:
        return self.theta.size

    @property
    def columns(self) -> tuple[NDArray[Any], ...]:
        return self.theta, self.q, self.gain, self.rows, self.offset, self.pattern

    def __getitem__(self, index: slice | NDArray[np.intp]) -> "Kinds":
        return Kinds(self.name, *(column[index] for column in self.columns))


def kinds_from(name: str, rows: Sequence[tuple[float, ...]]) -> Kinds:
    """From each kind's values in the columns."""
    return Kinds(name, *map(np.array, zip(*rows, strict=True)))


def plain_kinds(name: str, theta: Floats, q: Floats) -> Kinds:
    """Cells that differ in θ and q alone."""
    return Kinds(name, theta, q, np.ones(q.size), np.zeros(q.size, np.intp))
