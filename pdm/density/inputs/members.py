"""The few kinds of cell that stand for a whole population, and their weights.

Cells that differ in θ and q are stood for by a Gauss rule of their own distribution. Random wiring
gives each cell a normal offset of its drive, which takes a Gauss–Hermite rule. Both gain nodes as the
grid in v is refined, so the error estimate covers them.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.afferent import Activity
from pdm.density.inputs.kinds import Kinds, plain_kinds
from pdm.density.inputs.level import GRID_RATIO, Level
from pdm.density.inputs.problem import Neurons
from pdm.model.checks import Floats
from pdm.model.lazy import cached_property

# At level 0. They set only the cost: whether they suffice is measured.
CELL_NODES = 4.8  # along each of θ and q
USUAL_NODES = 7  # the polynomials for so many are found at once, and serve all coarser levels
OFFSET_NODES = 9.0
COARSEST = -1  # coarser levels have no fewer nodes than this one
FARTHEST_OFFSET = 7.0  # SDs; nodes beyond it weigh under 1e-11
NEGLIGIBLE = 1e-12  # a weight, or the part of a polynomial that lower ones do not span


class GaussRule(NamedTuple):
    """Gauss's nodes for some values, and the polynomials that are orthonormal over those values."""

    nodes: Floats
    polynomials: Floats  # degrees × values
    analysis: Floats  # degrees × nodes: from a function at the nodes to its coefficients


class Orthonormal:
    """The polynomials that are orthonormal over some values, by the recurrence of Stieltjes."""

    def __init__(self, values: Floats, count: int) -> None:
        self.low, self.high = values.min(), values.max()
        x = (values - self.low) / (self.high - self.low or 1.0)
        rows, jacobi, scratch = (
            np.ones((count + 1, x.size)),
            np.zeros((count + 1, count + 1)),
            np.empty_like(x),
        )
        for degree in range(count):
            following = np.multiply(x, rows[degree], out=rows[degree + 1])
            jacobi[degree, degree] = np.einsum("c,c", following, rows[degree]) / x.size
            for lower in range(max(degree - 1, 0), degree + 1):
                following -= np.multiply(jacobi[degree, lower], rows[lower], out=scratch)
            square = np.einsum("c,c", following, following) / x.size
            if square < NEGLIGIBLE:  # there are no more distinct values
                break
            jacobi[degree + 1, degree] = np.sqrt(square)
            following *= 1 / np.sqrt(square)
        self.rows, self.jacobi = rows[: degree + 1], jacobi[: degree + 1, : degree + 1]

    def gauss_rule(self, count: int) -> GaussRule:
        nodes, vectors = np.linalg.eigh(self.jacobi[:count, :count])
        nodes = self.low + (self.high - self.low) * np.clip(nodes, 0, 1)
        return GaussRule(nodes, self.rows[:count], vectors * vectors[0])


# Kept for as long as the cells are.
_KNOWN: WeakKeyDictionary[Kinds, dict[int, tuple[Orthonormal, Orthonormal, Floats]]] = WeakKeyDictionary()


def _polynomials(cells: Kinds, count: int) -> tuple[Orthonormal, Orthonormal, Floats]:
    """Those in θ and in q, and the mean of each product of one of each. This is all the work per cell."""
    theta, q = Orthonormal(cells.theta, count), Orthonormal(cells.q, count)
    return theta, q, np.einsum("ac,bc->ab", theta.rows, q.rows) / len(cells)


@cache
def offset_rule(is_scattered: bool, level: int) -> tuple[Floats, Floats]:
    """Offsets of the drive, in SDs of its scatter, and their weights."""
    count = round(OFFSET_NODES * GRID_RATIO ** max(level, COARSEST)) if is_scattered else 1
    offsets, weights = np.polynomial.hermite_e.hermegauss(min(count, 300))
    kept = np.abs(offsets) < FARTHEST_OFFSET
    return offsets[kept], weights[kept] / weights.sum()


@dataclass(frozen=True, eq=False)
class Members:
    """Each of some kinds, at each of some offsets."""

    base: Kinds
    shares: Floats  # of each base kind; those of a Gauss rule in two dimensions may be negative
    offsets: Floats
    offset_weights: Floats
    kind_of_cell: NDArray[np.intp] | None = None  # where each cell is one of the base kinds
    rules: tuple[GaussRule, GaussRule] | None = None  # where the base kinds are nodes in θ and q

    @cached_property
    def kinds(self) -> Kinds:
        if self.offsets.size == 1:
            return self.base
        repeated = self.base[np.repeat(np.arange(len(self.base)), self.offsets.size)]
        return replace(repeated, offset=np.tile(self.offsets, len(self.base)))

    @cached_property
    def weights(self) -> Floats:
        return np.outer(self.shares, self.offset_weights).ravel()

    def over_offsets(self, rates: Floats) -> Floats:
        """From kinds × steps to the mean of each base kind."""
        if self.offsets.size == 1:
            return rates
        return np.einsum(
            "z,kzt->kt", self.offset_weights, rates.reshape(len(self.base), self.offsets.size, -1)
        )

    def moments(self, rates: Floats) -> Floats:
        """From kinds × steps to the population's mean and rms."""
        if len(rates) == 1:
            return np.concatenate([rates, rates])
        mean = np.einsum("k,kt->t", self.weights, rates)
        return np.array(
            [mean, np.sqrt(np.maximum(np.einsum("k,kt,kt->t", self.weights, rates, rates), mean**2))]
        )

    def activity(self, rates: Floats, iteration_error: float) -> Activity:
        return Activity(self.moments(rates), iteration_error, self.over_offsets(rates), self.kind_of_cell)

    def at_cells(self, values: Floats) -> Floats:
        """From rows for the base kinds to rows for the cells, of a function that is smooth in θ and q."""
        if self.rules is None:
            return values[self.kind_of_cell]
        theta, q = self.rules
        grid = values.reshape(theta.nodes.size, q.nodes.size, -1)
        terms = np.einsum("bj,ajz->abz", q.analysis, np.einsum("ai,ijz->ajz", theta.analysis, grid))
        return np.einsum("ac,acz->cz", theta.polynomials, np.einsum("bc,abz->acz", q.polynomials, terms))


def members_of(neurons: Neurons, level: Level) -> Members:
    """The members of a population, at a resolution."""
    offsets, cells = offset_rule(neurons.is_scattered, level.v_grid), neurons.cells
    if cells is None:
        cell = neurons.population
        if cell.drive_gain is None:
            gain, kind = np.ones(1), np.zeros(1, np.intp)
        else:
            gain, kind = np.unique(np.round(cell.drive_gain, 14), return_inverse=True)
        base = Kinds(
            neurons.name, np.full(gain.size, cell.threshold), np.ones(gain.size), gain, 0 * kind[: gain.size]
        )
        return Members(base, np.bincount(kind) / kind.size, *offsets, kind)
    count = round(CELL_NODES * GRID_RATIO ** max(level.v_grid, COARSEST))
    if neurons.has_individual_inputs or neurons.is_source_by_cell or len(cells) <= count**2:
        return Members(cells, np.full(len(cells), 1 / len(cells)), *offsets, np.arange(len(cells)))
    known, most = _KNOWN.setdefault(cells, {}), max(count, USUAL_NODES)
    if most not in known:
        known[most] = _polynomials(cells, most)
    along_theta, along_q, products = known[most]
    theta, q = along_theta.gauss_rule(count), along_q.gauss_rule(count)
    products = products[: theta.nodes.size, : q.nodes.size]
    shares = np.einsum("ai,ab,bj->ij", theta.analysis, products, q.analysis).ravel()
    base = plain_kinds(neurons.name, np.repeat(theta.nodes, q.nodes.size), np.tile(q.nodes, theta.nodes.size))
    if neurons.is_scattered:
        return Members(base, shares, *offsets, rules=(theta, q))
    kept = np.flatnonzero(np.abs(shares) > NEGLIGIBLE)  # cells along a line need only the nodes on it
    return Members(base[kept], shares[kept], *offsets)


def probes_of(neurons: Neurons, kinds: Kinds, level: Level) -> Members:
    """Cells with a population's input, which are no source themselves."""
    return Members(kinds, np.zeros(len(kinds)), *offset_rule(neurons.is_scattered, level.v_grid))
