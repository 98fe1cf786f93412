"""Many cells' rates from two sets of nodes: many at a coarse resolution, and few that are refined.

The difference between the coarse rate and the refined one is about a thousandth of either, so a few
nodes interpolate it well enough:

    rate = coarse rate, from the many nodes + correction, from the few
"""

from dataclasses import dataclass, replace

import numpy as np

from pdm.density.accuracy import chebyshev
from pdm.density.accuracy.cell_solves import CellSolves, RateBlock, Refined
from pdm.density.accuracy.rectangle import POWER, Rectangle, root
from pdm.density.accuracy.refinement import UNRESOLVED
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.level import Level
from pdm.model.checks import Floats
from pdm.model.tolerance import Tolerance

COARSE = Level(time=-1)  # of the many nodes; a solve there costs a quarter of an estimate
FEWEST_NODES, MOST_NODES = 5, 33  # along one side, at the coarse resolution
# The most of the tolerance that the refined nodes, and the coarse interpolation, may each take. The whole
# error is checked too, so these set only the cost; the benchmark `speed` chose them.
NODE_SHARE, COARSE_SHARE = 0.8, 0.7
NOISE_SHARE = 0.025  # by so much of the tolerance, solves in time steps are rough from node to node
CORRECTION_MARGIN = 0.5  # its series is so short that `truncation` overstates its error several times


@dataclass(frozen=True, eq=False)
class CoarseNodes:
    """The rates (Hz) at the many nodes."""

    rectangle: Rectangle
    mean: Floats
    series: Floats
    allowed: float  # the error in the root that all rates in their range can bear
    noise: float  # in the root; it is part of each node's own error

    @classmethod
    def solved(cls, rectangle: Rectangle, solves: CellSolves) -> "CoarseNodes":
        series = 1000 * solves.firings(_nodes(rectangle, solves.cells), [COARSE])[0].rates
        mean = solves.time_grid(COARSE).mean(series)
        allowed = _allowed_in_root(mean, solves.tolerance)
        is_smooth = solves.solver.resolution.is_stationary
        return cls(rectangle, mean, series, allowed, 0.0 if is_smooth else NOISE_SHARE * allowed)

    @property
    def truncation(self) -> Floats:
        return self.rectangle.truncation(root(self.mean), self.noise)


def interpolate(solves: CellSolves, cells: Kinds) -> RateBlock | None:
    """The rates of cells that differ only in θ and q, or None if it takes more nodes than there are cells."""
    many, few, lead = Rectangle.spanning(cells.theta, cells.q, (FEWEST_NODES, FEWEST_NODES)), None, 0
    resolution = solves.solver.resolution
    while len(many) < len(cells) and max(many.counts) <= MOST_NODES:
        coarse = CoarseNodes.solved(many, solves)
        shares = coarse.truncation / coarse.allowed
        if shares.sum() > COARSE_SHARE and not (solves.is_spent and len(cells) > MOST_NODES**2):
            if _is_hopeless(coarse, len(cells)):
                break
            many = many.doubled(int(shares.argmax()))
            continue
        if few is None:
            few, lead = many.halved().halved(), solves.lead_for(len(many.halved()))
        if resolution.is_stationary and resolution.has_wide_law:
            few = many  # the sources' error then rules, and it weighs on each cell differently
        block, truncation = _corrected(coarse, few, lead, solves)
        if solves.is_spent or not truncation.any():
            return block
        which, axis = np.unravel_index(truncation.argmax(), truncation.shape)
        many, few = (many, few.doubled(int(axis))) if which else (many.doubled(int(axis)), few)
    return None


def _nodes(rectangle: Rectangle, like: Kinds) -> Kinds:
    return replace(like[np.zeros(len(rectangle), np.intp)], theta=rectangle.theta, q=rectangle.q)


def _allowed_in_root(rates: Floats, tolerance: Tolerance) -> float:
    """The error in the root that every rate in the range of these can bear."""
    rates = np.geomspace(np.abs(rates).min() + UNRESOLVED, np.abs(rates).max() + UNRESOLVED)
    return float(np.min(root(rates + tolerance.for_mean(rates)) - root(rates)))


def _is_hopeless(coarse: CoarseNodes, cells: int) -> bool:
    """Whether the nodes would outnumber the cells, if the error went on falling geometrically with them."""
    roots, counts = root(coarse.mean), np.array(coarse.rectangle.counts)
    errors = np.clip(coarse.truncation / (roots.max() + 1e-300), 1e-300, 0.9)
    allowed = min(COARSE_SHARE * coarse.allowed / (roots.max() + 1e-300), 0.9)
    needed = np.maximum(counts * np.log(allowed) / np.log(errors), counts)
    return bool(counts.max() > FEWEST_NODES and (needed.prod() > cells or needed.max() > 2 * MOST_NODES))


def _corrected(
    coarse: CoarseNodes, few: Rectangle, lead: int, solves: CellSolves
) -> tuple[RateBlock, Floats]:
    """The cells' rates, and the errors that more nodes should mend: (coarse, correction) × (θ, q), or 0."""
    many, tolerance = coarse.rectangle, solves.tolerance
    groups = list(solves.refined(_nodes(few, solves.cells), NODE_SHARE, lead))
    refined, errors = np.empty((2, len(few)))
    for each in groups:
        refined[each.rows], errors[each.rows] = each.mean, each.error
    rough = CoarseNodes.solved(few, solves)
    correction = root(refined) - root(rough.mean)
    roots = root(coarse.mean) + few.carried_to(many, correction)
    # Along a side where every node is refined, the correction needs no interpolation of its own.
    of_correction = CORRECTION_MARGIN * few.truncation(correction, np.inf) * np.less(few.counts, many.counts)
    # Either the coarse rates or the refined ones may be the rougher, by errors that are counted elsewhere.
    of_coarse = np.minimum(many.truncation(roots, coarse.noise), coarse.truncation)
    truncation = np.array([of_coarse, of_correction])
    at_cells = np.abs(many.at_cells(roots))
    mean = at_cells**POWER
    allowed, interpolating = (
        tolerance.for_mean(mean) + UNRESOLVED,
        (at_cells + truncation.sum()) ** POWER - mean,
    )
    shares = few.worst_around(errors / (tolerance.for_mean(refined) + UNRESOLVED))
    if solves.solver.resolution.is_stationary and len(groups) > 1:
        shares[:] = shares.max()  # the step from one group's level to the next rings through the series
    level = Level(*map(max, zip(*(each.level for each in groups), strict=True)))
    course, course_errors = _average_course(coarse, rough, groups, level, mean, solves)
    course_error = max(each.course_error for each in groups) + float(course_errors.sum())
    error = np.hypot(shares * allowed, interpolating)  # they are independent, and each is seldom reached
    block = RateBlock(mean, error, mean.size * course, mean.size * course_error, level)
    if course_errors.sum() > (1 - NODE_SHARE) * tolerance.for_course(course.max()) + UNRESOLVED:
        return block, np.array([course_errors, np.zeros(2)])
    # Where the nodes themselves miss the tolerance, more of them will not help.
    missed = (error > tolerance.for_mean(mean)) & (interpolating > (1 - NODE_SHARE) / 2 * allowed)
    return block, truncation * missed.any()


def _summed_shapes(nodes: CoarseNodes | Refined, weights: Floats) -> Floats:
    """A weighted sum of courses with a mean of 1. Those differ less between cells than the rates do."""
    return np.einsum(
        "n,nt->t", weights.ravel(), (nodes.series + UNRESOLVED) / (np.abs(nodes.mean)[:, None] + UNRESOLVED)
    )


def _average_course(
    coarse: CoarseNodes,
    rough: CoarseNodes,
    groups: list[Refined],
    level: Level,
    mean: Floats,
    solves: CellSolves,
) -> tuple[Floats, Floats]:
    """The average course of cells with these mean rates, and its interpolation error along θ and q."""
    time_grid, many, (rows, columns) = solves.time_grid(level), coarse.rectangle, rough.rectangle.counts
    if not solves.with_course:
        return np.full(time_grid.steps, mean.mean()), np.zeros(2)
    moments = chebyshev.moments(mean / mean.size, *many.places, many.counts)
    weights = chebyshev.quadrature(moments[:rows, :columns]).ravel()
    missed = _summed_shapes(coarse, chebyshev.quadrature(moments)) - _summed_shapes(rough, weights)
    course = time_grid.interpolated(missed, solves.time_grid(COARSE))
    for each in groups:
        course += time_grid.interpolated(
            _summed_shapes(each, weights[each.rows]), solves.time_grid(each.level)
        )
    # Evenly spread cells cancel the odd terms, so the last two of each side stand for those left out.
    last = ((order >= n - 2) & (n > 1) for order, n in zip(np.indices(many.counts), many.counts, strict=True))
    left_out = (_summed_shapes(coarse, chebyshev.quadrature(moments * terms)) for terms in last)
    return course, np.array([np.abs(each).max() / 2 for each in left_out])
