"""The few kinds of cell that stand for a whole population, and their weights.

Cells that differ in θ and q are stood for by a Gauss rule of their own distribution. Wiring gives each
cell a pattern of synapse counts, and a normal offset of its drive, which takes a Gauss–Hermite rule. Both
rules gain nodes as the grid in v is refined, so the error estimate covers them.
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
from pdm.density.inputs.scatter import MOST_NODES, Wirings
from pdm.model.checks import Floats
from pdm.model.lazy import cached_property

# At level 0. They set only the cost: whether they suffice is measured.
CELL_NODES = 4.8  # along each of θ and q
NARROW = 0.15  # the CV of θ − reset or of q, above which there are more
WIDE = 0.2  # that above which two rules may well agree by chance
USUAL_NODES = 7  # the polynomials for so many are found at once, and serve all coarser levels
OFFSET_NODES = 9.0
COARSEST = -1  # coarser levels have no fewer offsets than this one,
SMALL_RULE = 2  # unless it has at most so many: they then take the average cell alone
FARTHEST_OFFSET = 7.0  # SDs; nodes beyond it weigh under 1e-11
NEGLIGIBLE = 1e-12  # a weight, or the part of a polynomial that lower ones do not span


class GaussRule(NamedTuple):
    """Gauss's nodes for some values, and the polynomials that are orthonormal over those values."""

    nodes: Floats
    polynomials: Floats  # degrees × values
    analysis: Floats  # degrees × nodes: from a function at the nodes to its coefficients


class Orthonormal:
    """The polynomials that are orthonormal over some values, by the recurrence of Stieltjes.

    They are polynomials in y / (y + mean of y), where y is a value's height above a floor. Otherwise
    the long tail of a skewed law would draw the nodes away from where the cells are.
    """

    def __init__(self, values: Floats, floor: float, count: int) -> None:
        self.floor = floor
        self.scale = float(values.mean()) - floor or 1.0
        self.bounds = values.min(), values.max()
        x = (values - floor) / (values - floor + self.scale)
        self.low, self.width = x.min(), np.ptp(x)
        x = (x - self.low) / (self.width or 1.0)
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
        x = self.low + self.width * np.clip(nodes, 0, 1)
        nodes = np.clip(self.floor + self.scale * x / (1 - x), *self.bounds)
        return GaussRule(nodes, self.rows[:count], vectors * vectors[0])


# Kept for as long as the cells are.
_KNOWN: WeakKeyDictionary[Kinds, dict[int, tuple[Orthonormal, Orthonormal, Floats]]] = WeakKeyDictionary()


def _polynomials(cells: Kinds, reset: float, count: int) -> tuple[Orthonormal, Orthonormal, Floats]:
    """Those in θ and in q, and the mean of each product of one of each. This is all the work per cell."""
    theta, q = Orthonormal(cells.theta, reset, count), Orthonormal(cells.q, 0.0, count)
    return theta, q, np.einsum("ac,bc->ab", theta.rows, q.rows) / len(cells)


class WiringRule(NamedTuple):
    """Each pattern at each of some offsets, which are in SDs of the drive's scatter."""

    pattern_weights: Floats
    offsets: Floats
    weights: Floats  # of patterns × offsets, flat


@cache
def wiring_rule(wirings: Wirings, level: int) -> WiringRule:
    count = 1
    if wirings.nodes > (SMALL_RULE if level < COARSEST else 0):
        level = max(level, COARSEST)
        # Even the smallest rule gains a node with each level, or their change would not show its error.
        usual = round(OFFSET_NODES * wirings.nodes / MOST_NODES * GRID_RATIO**level)
        count = max(usual, wirings.nodes + level - COARSEST)
    offsets, weights = np.polynomial.hermite_e.hermegauss(min(count, 300))
    kept = np.abs(offsets) < FARTHEST_OFFSET
    patterns = np.array(wirings.pattern_weights)
    return WiringRule(patterns, offsets[kept], np.outer(patterns, weights[kept] / weights.sum()).ravel())


@dataclass(frozen=True, eq=False)
class Members:
    """Each of some kinds, with each of some wirings."""

    base: Kinds
    shares: Floats  # of each base kind; those of a Gauss rule in two dimensions may be negative
    wiring: WiringRule
    kind_of_cell: NDArray[np.intp] | None = None  # where each cell is one of the base kinds
    rules: tuple[GaussRule, GaussRule] | None = None  # where the base kinds are nodes in θ and q

    @cached_property
    def kinds(self) -> Kinds:
        size, offsets = self.wiring.weights.size, self.wiring.offsets
        if size == 1:
            return self.base
        base, wiring = np.divmod(np.arange(len(self.base) * size), size)
        pattern, offset = np.divmod(wiring, offsets.size)
        return replace(self.base[base], offset=offsets[offset], pattern=pattern)

    @cached_property
    def weights(self) -> Floats:
        return np.outer(self.shares, self.wiring.weights).ravel()

    def over_wirings(self, rates: Floats) -> Floats:
        """From kinds × steps to the mean of each base kind."""
        weights = self.wiring.weights
        if weights.size == 1:
            return rates
        return np.einsum("z,kzt->kt", weights, rates.reshape(len(self.base), weights.size, -1))

    def moments(self, rates: Floats) -> Floats:
        """From kinds × steps to the population's mean and rms."""
        if len(rates) == 1:
            return np.concatenate([rates, rates])
        mean = np.einsum("k,kt->t", self.weights, rates)
        return np.array(
            [mean, np.sqrt(np.maximum(np.einsum("k,kt,kt->t", self.weights, rates, rates), mean**2))]
        )

    def activity(self, rates: Floats, iteration_error: float) -> Activity:
        return Activity(self.moments(rates), iteration_error, self.over_wirings(rates), self.kind_of_cell)

    def at_cells(self, values: Floats) -> Floats:
        """From rows for the base kinds to rows for the cells, of a function that is smooth in θ and q."""
        if self.rules is None:
            return values[self.kind_of_cell]
        theta, q = self.rules
        grid = values.reshape(theta.nodes.size, q.nodes.size, -1)
        terms = np.einsum("bj,ajz->abz", q.analysis, np.einsum("ai,ijz->ajz", theta.analysis, grid))
        return np.einsum("ac,acz->cz", theta.polynomials, np.einsum("bc,abz->acz", q.polynomials, terms))


def has_wide_law(neurons: Neurons) -> bool:
    """Whether it is a source whose θ or q spread so far that its Gauss rules converge erratically."""
    if neurons.cells is None or not neurons.is_source:
        return False
    return any(each.std() > WIDE * each.mean() for each in _heights(neurons.cells, neurons))


def _origin(cells: Kinds, neurons: Neurons) -> float:
    """The reset. An exponential cell's θ may lie below that, and is blurred by a few slopes."""
    cell = neurons.population
    return min(cell.reset, cells.theta.min() - 3 * cell.slope) if cell.slope else cell.reset


def _heights(cells: Kinds, neurons: Neurons) -> tuple[Floats, Floats]:
    return cells.theta - _origin(cells, neurons), cells.q


def _count(heights: Floats, level: Level) -> int:
    """The nodes along θ or q. A wide law has more, so that even the coarsest rule sees its shape."""
    if heights.min() == heights.max():
        return 1
    width = max(heights.std() / heights.mean() / NARROW, 1)
    return round(CELL_NODES * np.sqrt(width) * GRID_RATIO ** max(level.v_grid, COARSEST - 1))


def members_of(neurons: Neurons, level: Level, whole: bool = False) -> Members:
    """The members of a population, at a resolution. `whole` keeps all nodes, as interpolation needs."""
    wiring = wiring_rule(neurons.wirings, level.v_grid)
    cells = neurons.cells
    if cells is None:
        cell = neurons.population
        if cell.drive_gain is None:
            gain, kind = np.ones(1), np.zeros(1, np.intp)
        else:
            gain, kind = np.unique(np.round(cell.drive_gain, 14), return_inverse=True)
        base = Kinds(
            neurons.name, np.full(gain.size, cell.threshold), np.ones(gain.size), gain, 0 * kind[: gain.size]
        )
        return Members(base, np.bincount(kind) / kind.size, wiring, kind)
    counts = [_count(values, level) for values in _heights(cells, neurons)]
    if neurons.has_individual_inputs or neurons.is_source_by_cell or len(cells) <= counts[0] * counts[1]:
        return Members(cells, np.full(len(cells), 1 / len(cells)), wiring, np.arange(len(cells)))
    known, most = _KNOWN.setdefault(cells, {}), max(*counts, USUAL_NODES)
    if most not in known:
        known[most] = _polynomials(cells, _origin(cells, neurons), most)
    along_theta, along_q, products = known[most]
    theta, q = along_theta.gauss_rule(counts[0]), along_q.gauss_rule(counts[1])
    products = products[: theta.nodes.size, : q.nodes.size]
    shares = np.einsum("ai,ab,bj->ij", theta.analysis, products, q.analysis).ravel()
    base = plain_kinds(neurons.name, np.repeat(theta.nodes, q.nodes.size), np.tile(q.nodes, theta.nodes.size))
    if whole or neurons.is_scattered or neurons.wirings.differ:
        return Members(base, shares, wiring, rules=(theta, q))
    kept = np.flatnonzero(np.abs(shares) > NEGLIGIBLE)  # cells along a line need only the nodes on it
    return Members(base[kept], shares[kept], wiring)


def probes_of(neurons: Neurons, kinds: Kinds, level: Level) -> Members:
    """Cells with a population's input, which are no source themselves."""
    return Members(kinds, np.zeros(len(kinds)), wiring_rule(neurons.wirings, level.v_grid))
