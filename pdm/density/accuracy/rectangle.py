"""The rectangle in (θ, q) that holds some cells, and Chebyshev nodes on it.

What is interpolated is the fourth root of the rate. It is about as smooth as the logarithm, but it
vanishes with the rate, so rates too small to resolve do not disturb the others.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdm.density.accuracy import chebyshev
from pdm.model.checks import Floats

POWER = 4  # of the root; even, so that no interpolated rate is negative


def root(rate: Floats) -> Floats:
    """The root of a rate's size. Below the resolution of the grid a rate may have either sign."""
    return np.abs(rate) ** (1 / POWER)


class Side(NamedTuple):
    """The range of θ or of q, and the cells' places in it, from −1 to 1."""

    low: float
    high: float
    places: Floats

    @classmethod
    def spanning(cls, values: Floats) -> "Side":
        low, high = float(values.min()), float(values.max())
        return cls(low, high, (values - low) / (high - low) * 2 - 1 if high > low else np.zeros(values.size))

    def nodes(self, count: int) -> Floats:
        way = (1 + chebyshev.nodes(count)) / 2
        return self.low * (1 - way) + self.high * way


@dataclass(frozen=True, eq=False)
class Rectangle:
    """Nodes that span some cells. Values at the nodes are flat arrays, in which q runs fastest."""

    sides: tuple[Side, Side]
    counts: tuple[int, ...]

    @classmethod
    def spanning(cls, theta: Floats, q: Floats, counts: tuple[int, int]) -> "Rectangle":
        """With so many nodes along θ and q, or with one where the cells do not differ."""
        sides = Side.spanning(theta), Side.spanning(q)
        return cls(sides, tuple(n if s.high > s.low else 1 for s, n in zip(sides, counts, strict=True)))

    def __len__(self) -> int:
        return self.counts[0] * self.counts[1]

    @property
    def theta(self) -> Floats:
        return np.repeat(self.sides[0].nodes(self.counts[0]), self.counts[1])

    @property
    def q(self) -> Floats:
        return np.tile(self.sides[1].nodes(self.counts[1]), self.counts[0])

    @property
    def places(self) -> tuple[Floats, Floats]:
        return self.sides[0].places, self.sides[1].places

    def doubled(self, axis: int) -> "Rectangle":
        """With a new node between every two along one side."""
        return replace(self, counts=tuple(2 * n - 1 if i == axis else n for i, n in enumerate(self.counts)))

    def halved(self) -> "Rectangle":
        """With every second node along each side that has more than three."""
        return replace(self, counts=tuple((n + 1) // 2 if n > 3 else n for n in self.counts))

    def series(self, at_nodes: Floats) -> Floats:
        return chebyshev.coefficients(at_nodes.reshape(self.counts))

    def truncation(self, at_nodes: Floats, noise: float = 0.0) -> Floats:
        """The error of interpolating these values, along θ and along q."""
        return np.array([chebyshev.truncation(at_nodes.reshape(self.counts), axis, noise) for axis in (0, 1)])

    def carried_to(self, other: "Rectangle", at_nodes: Floats) -> Floats:
        """These values, interpolated at another set of nodes on the same rectangle."""
        x, y = np.meshgrid(*map(chebyshev.nodes, other.counts), indexing="ij")
        return chebyshev.evaluate(self.series(at_nodes), x.ravel(), y.ravel())

    def at_cells(self, at_nodes: Floats) -> Floats:
        """These values, interpolated at the cells."""
        return chebyshev.evaluate(self.series(at_nodes), *self.places)

    def worst_around(self, at_nodes: Floats) -> Floats:
        """For each cell, the largest value at the four nodes around it."""
        padded = np.pad(at_nodes.reshape(self.counts), (0, 1), mode="edge")
        along_theta = np.maximum(padded[:-1], padded[1:])
        worst = np.maximum(along_theta[:, :-1], along_theta[:, 1:])
        return worst[tuple(map(chebyshev.interval_of, self.places, self.counts))]
