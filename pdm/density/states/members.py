"""The few kinds of cell that stand for a whole population, and their weights.

Cells that differ in θ and q are stood for by a Gauss rule of their own distribution. Random wiring
gives each cell a normal offset of its drive, which takes a Gauss–Hermite rule. Both gain nodes as the
grid in v is refined, so the error estimate covers them.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.afferent import Activity
from pdm.density.inputs.kinds import Kinds, plain_kinds
from pdm.density.inputs.problem import Neurons
from pdm.density.states.resolution import GRID_RATIO, Level
from pdm.model.checks import Floats

# At level 0. They set only the cost: whether they suffice is measured.
CELL_NODES = 4.2  # along each of θ and q
OFFSET_NODES = 9.0
FARTHEST_OFFSET = 7.0  # SDs; nodes beyond it weigh under 1e-11
NEGLIGIBLE = 1e-12  # a weight, or the part of a polynomial that lower ones do not span


@dataclass(frozen=True, eq=False)
class GaussRule:
    """Gauss's nodes for some values, and the polynomials that are orthonormal over those values."""

    nodes: Floats
    polynomials: Floats  # degrees × values
    analysis: Floats  # degrees × nodes: from a function at the nodes to its coefficients


def gauss_rule(values: Floats, count: int) -> GaussRule:
    """By the recurrence of Stieltjes. Fewer distinct values than `count` are themselves the nodes."""
    centre, width = values.mean(), np.ptp(values) or 1.0
    x, polynomials, jacobi = (
        (values - centre) / width,
        np.ones((count, values.size)),
        np.zeros((count, count)),
    )
    for degree in range(count):
        following = x * polynomials[degree]
        jacobi[degree, degree] = np.einsum("c,c", following, polynomials[degree]) / x.size
        for lower in range(max(degree - 1, 0), degree + 1):
            following -= jacobi[degree, lower] * polynomials[lower]
        square = np.einsum("c,c", following, following) / x.size
        if degree + 1 == count or square < NEGLIGIBLE:
            break
        jacobi[degree + 1, degree] = np.sqrt(square)
        np.multiply(following, 1 / np.sqrt(square), out=polynomials[degree + 1])
    nodes, vectors = np.linalg.eigh(jacobi[: degree + 1, : degree + 1])
    nodes = np.clip(centre + width * nodes, values.min(), values.max())
    return GaussRule(nodes, polynomials[: degree + 1], vectors * vectors[0])


@cache
def offset_rule(is_scattered: bool, level: int) -> tuple[Floats, Floats]:
    """Offsets of the drive, in SDs of its scatter, and their weights."""
    count = round(OFFSET_NODES * GRID_RATIO**level) if is_scattered else 1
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
        gains = np.ones(1) if cell.drive_gain is None else np.round(cell.drive_gain, 14)
        gain, kind = np.unique(gains, return_inverse=True)
        base = plain_kinds(neurons.name, np.full(gain.size, cell.threshold), np.ones(gain.size))
        return Members(replace(base, gain=gain), np.bincount(kind) / kind.size, *offsets, kind)
    count = round(CELL_NODES * GRID_RATIO**level.v_grid)
    if neurons.has_individual_inputs or neurons.is_heard_by_cell or len(cells) <= count**2:
        return Members(cells, np.full(len(cells), 1 / len(cells)), *offsets, np.arange(len(cells)))
    theta, q = gauss_rule(cells.theta, count), gauss_rule(cells.q, count)
    products = np.einsum("ac,bc->ab", theta.polynomials, q.polynomials) / len(cells)
    shares = np.einsum("ai,ab,bj->ij", theta.analysis, products, q.analysis).ravel()
    base = plain_kinds(neurons.name, np.repeat(theta.nodes, q.nodes.size), np.tile(q.nodes, theta.nodes.size))
    if neurons.is_scattered:
        return Members(base, shares, *offsets, rules=(theta, q))
    kept = np.flatnonzero(np.abs(shares) > NEGLIGIBLE)  # cells along a line need only the nodes on it
    return Members(base[kept], shares[kept], *offsets)


def probes_of(neurons: Neurons, kinds: Kinds, level: Level) -> Members:
    """Cells that hear what a population does, and that nobody hears."""
    return Members(kinds, np.zeros(len(kinds)), *offset_rule(neurons.is_scattered, level.v_grid))
