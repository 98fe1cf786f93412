"""Many cells' rates from two sets of nodes: many at a coarse resolution, and few that are refined.

The difference between the coarse rate and the refined one is about a thousandth of either, so a few
nodes interpolate it well enough:

    rate = coarse rate, from the many nodes + correction, from the few
"""

from dataclasses import dataclass, replace

import numpy as np

from pdm.density.accuracy import chebyshev
from pdm.density.accuracy.cell_solves import CellSolves, RateBlock
from pdm.density.accuracy.rectangle import POWER, Rectangle, root
from pdm.density.accuracy.refinement import UNRESOLVED, Estimate
from pdm.density.inputs.kinds import Kinds
from pdm.density.states.resolution import Level
from pdm.model.checks import Floats
from pdm.model.tolerance import Tolerance

COARSE = Level(time=-1)  # of the many nodes; a solve there costs a quarter of an estimate
FEWEST_NODES, MOST_NODES = 5, 33  # along one side, at the coarse resolution
# The most of the tolerance that the refined nodes, and the coarse interpolation, may each take. The sum of
# all parts is checked too, so these set only the cost; the benchmark `speed` chose them.
NODE_SHARE, COARSE_SHARE = 0.7, 0.5


@dataclass(frozen=True, eq=False)
class CoarseNodes:
    """The rates (Hz) at the many nodes."""

    rectangle: Rectangle
    mean: Floats
    series: Floats

    @classmethod
    def solved(cls, rectangle: Rectangle, solves: CellSolves) -> "CoarseNodes":
        series = 1000 * solves.firings(_nodes(rectangle, solves.cells), [COARSE])[0].rates
        return cls(rectangle, solves.time_grid(COARSE).mean(series), series)


def interpolate(solves: CellSolves, cells: Kinds) -> RateBlock | None:
    """The rates of cells that differ only in θ and q, or None if it takes more nodes than there are cells."""
    many, few = Rectangle.spanning(cells.theta, cells.q, (FEWEST_NODES, FEWEST_NODES)), None
    while len(many) < len(cells) and max(many.counts) <= MOST_NODES:
        coarse = CoarseNodes.solved(many, solves)
        shares = _coarse_shares(coarse, solves)
        if shares.sum() > COARSE_SHARE and not (solves.is_spent and len(cells) > MOST_NODES**2):
            many = many.doubled(int(shares.argmax()))
            continue
        few = few or many.halved()
        block, truncation = _corrected(coarse, few, solves)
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


def _coarse_shares(coarse: CoarseNodes, solves: CellSolves) -> Floats:
    """The share of the tolerance that interpolating the coarse rates takes, along θ and along q."""
    rectangle, tolerance = coarse.rectangle, solves.tolerance
    shares = rectangle.truncation(root(coarse.mean)) / _allowed_in_root(coarse.mean, tolerance)
    if not solves.with_course or shares.sum() > COARSE_SHARE:
        return shares
    course, errors = _course_and_errors(coarse, rectangle.interpolated(coarse.mean))
    allowed = (1 - NODE_SHARE) * tolerance.for_course(course.max())
    return np.maximum(shares, COARSE_SHARE * errors / (allowed + UNRESOLVED))


def _corrected(coarse: CoarseNodes, few: Rectangle, solves: CellSolves) -> tuple[RateBlock, Floats]:
    """The cells' rates, and the errors that more nodes should mend: (coarse, correction) × (θ, q), or 0."""
    many, tolerance = coarse.rectangle, solves.tolerance
    refined = solves.refined(_nodes(few, solves.cells), NODE_SHARE, solves.lead_for(len(few)))
    rough = CoarseNodes.solved(few, solves)
    correction = root(refined.mean) - root(rough.mean)
    roots = root(coarse.mean) + few.carried_to(many, correction)
    # Along a side where every node is refined, the correction needs no interpolation of its own.
    truncation = np.array(
        [many.truncation(roots), few.truncation(correction) * np.less(few.counts, many.counts)]
    )
    at_cells = np.abs(many.at_cells(roots))
    mean = at_cells**POWER
    allowed, interpolating = (
        tolerance.for_mean(mean) + UNRESOLVED,
        (at_cells + truncation.sum()) ** POWER - mean,
    )
    shares = few.worst_around(refined.mean_parts.total / (tolerance.for_mean(refined.mean) + UNRESOLVED))
    course = _summed_course(coarse, rough, refined, mean, solves)
    block = RateBlock(mean, shares * allowed + interpolating, *course, refined.level)
    # Where the nodes themselves miss the tolerance, more of them will not help.
    missed = (block.error > tolerance.for_mean(mean)) & (interpolating > (1 - NODE_SHARE) / 2 * allowed)
    return block, truncation * missed.any()


def _shapes(series: Floats, mean: Floats) -> Floats:
    """Time courses with a mean of 1. They differ less between cells than the rates do."""
    return (series + UNRESOLVED) / (np.abs(mean)[:, None] + UNRESOLVED)


def _course_and_errors(coarse: CoarseNodes, mean: Floats) -> tuple[Floats, Floats]:
    """The average course of cells with these mean rates, and its interpolation error along θ and q."""
    rectangle, shapes = coarse.rectangle, _shapes(coarse.series, coarse.mean)
    moments = chebyshev.moments(mean / mean.size, *rectangle.places, rectangle.counts)
    # Evenly spread cells cancel the odd terms, so the last two of each side stand for those left out.
    last = [
        (order >= n - 2) * (n > 1) / 2
        for order, n in zip(np.indices(moments.shape), moments.shape, strict=True)
    ]
    weights = np.array([chebyshev.quadrature(moments * part).ravel() for part in (1, *last)])
    courses = np.einsum("wn,nt->wt", weights, shapes)
    return courses[0], np.abs(courses[1:]).max(axis=1)


def _summed_course(
    coarse: CoarseNodes, rough: CoarseNodes, refined: Estimate, mean: Floats, solves: CellSolves
) -> tuple[Floats, float]:
    """The cells' summed time course, and its error."""
    time_grid = solves.time_grid(refined.level)
    if not solves.with_course:
        return np.full(time_grid.steps, mean.sum()), 0.0
    weights = rough.rectangle.weights(mean / mean.size)
    course, errors = _course_and_errors(coarse, mean)
    missed = course - np.einsum("n,nt->t", weights, _shapes(rough.series, rough.mean))
    course = np.einsum("n,nt->t", weights, _shapes(refined.series, refined.mean))
    course += time_grid.interpolated(missed, solves.time_grid(COARSE))
    return mean.size * course, mean.size * float(refined.course_parts.total[0] + errors.sum())
