"""Cells' rates, interpolated over the rectangle in (θ, q) that holds them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pdm.density.accuracy import chebyshev
from pdm.density.accuracy.refinement import UNRESOLVED, Estimate
from pdm.density.states.resolution import Level
from pdm.model.checks import Floats
from pdm.model.tolerance import Tolerance

NODE_SHARE = 0.85  # of the tolerance, for the solves at the nodes; interpolation has the rest


@dataclass(frozen=True, eq=False)
class RateBlock:
    """The rates (Hz) of some cells. `series` and `course_error` are summed over them."""

    mean: Floats
    error: Floats
    series: Floats  # on the steps of `level`
    course_error: float
    level: Level


class Rectangle:
    """Chebyshev nodes that span some cells."""

    def __init__(self, theta: Floats, q: Floats, counts: list[int]) -> None:
        self.counts = counts
        (theta_nodes, self.x), (q_nodes, self.y) = _side(theta, counts[0]), _side(q, counts[1])
        self.theta, self.q = np.repeat(theta_nodes, counts[1]), np.tile(q_nodes, counts[0])

    def _log_series(self, nodes: Estimate) -> Floats:
        return chebyshev.coefficients(np.log(nodes.mean + UNRESOLVED).reshape(self.counts))

    def is_hopeless(self, nodes: Estimate, tolerance: Tolerance) -> bool:
        """Whether interpolation would fail by far, however well the nodes were solved."""
        error = sum(chebyshev.truncation(self._log_series(nodes), axis)[0] for axis in (0, 1))
        highest = nodes.mean.argmax()
        return bool(
            error * nodes.mean[highest]
            > 10 * (tolerance.for_mean(nodes.mean) + nodes.mean_parts.total)[highest]
        )

    def interpolate(
        self, nodes: Estimate, tolerance: Tolerance, with_course: bool
    ) -> tuple[RateBlock, list[int]]:
        """The cells' rates, and how many more nodes each side needs for them to meet the tolerance."""
        bound = float(nodes.mean.max() + nodes.mean_parts.total.max())
        if bound < tolerance.atol / 10:
            return self._silent(nodes, bound), [0, 0]
        series = self._log_series(nodes)
        mean = np.exp(chebyshev.evaluate(series, self.x, self.y))
        solving = mean * self._worst_around(nodes.mean_parts.total / (nodes.mean + UNRESOLVED))
        errors, decays = np.array([chebyshev.truncation(series, axis) for axis in (0, 1)]).T
        errors = np.expm1(np.minimum(errors, 50))
        allowed = tolerance.for_mean(mean)
        room = np.min(np.maximum(allowed - solving, (1 - NODE_SHARE) * allowed) / mean)
        if with_course:
            course, course_errors = self._course(nodes, mean)
        else:
            course, course_errors = np.full(nodes.series.shape[1], mean.sum()), np.zeros(2)
        course_room = (1 - NODE_SHARE) * tolerance.for_course(course.max() / mean.size) * mean.size
        course_error = mean.size * float(nodes.course_parts.total[0]) + course_errors.sum()
        more = np.maximum(
            _more_nodes(errors / room, decays), _more_nodes(course_errors / course_room, decays)
        )
        return RateBlock(
            mean, solving + mean * errors.sum(), course, course_error, nodes.level
        ), more.tolist()

    def _silent(self, nodes: Estimate, bound: float) -> RateBlock:
        """Cells that all but never fire: the nodes, which include the corners, bound their rates."""
        count, course = self.x.size, nodes.series.mean(axis=0)
        mean, error = np.full(count, nodes.mean.mean()), np.full(count, bound)
        return RateBlock(mean, error, count * course, count * float(nodes.series.max()), nodes.level)

    def highest_nearby(self, at_nodes: Floats) -> Floats:
        """For each node, the largest value at it and the eight around it."""
        padded = np.pad(at_nodes.reshape(self.counts), 1, mode="edge")
        return sliding_window_view(padded, (3, 3)).max(axis=(2, 3)).ravel()

    def _worst_around(self, at_nodes: Floats) -> Floats:
        """For each cell, the largest value at the four nodes around it."""
        padded = np.pad(at_nodes.reshape(self.counts), (0, 1), mode="edge")
        worst = sliding_window_view(padded, (2, 2)).max(axis=(2, 3))
        return chebyshev.look_up(worst, self.x, self.y, *map(chebyshev.nodes, self.counts))

    def _course(self, nodes: Estimate, mean: Floats) -> tuple[Floats, Floats]:
        """The cells' summed time course, and its interpolation error along each side.

        The shape of the course is interpolated, and weighted by each cell's own mean rate.
        """
        rows, columns = self.counts
        shapes = ((nodes.series + UNRESOLVED) / (nodes.mean[:, None] + UNRESOLVED)).reshape(rows, columns, -1)
        along_theta = np.einsum("ia,abt->ibt", chebyshev.analysis(rows), shapes)
        terms = np.einsum("jb,ibt->ijt", chebyshev.analysis(columns), along_theta)
        terms *= chebyshev.moments(mean, self.x, self.y, rows, columns).sum(axis=2, keepdims=True)
        # Evenly spread cells cancel the odd terms, so the last two of each side stand for those left out.
        last = np.abs(terms[-2:].sum(axis=1)).max(), np.abs(terms[:, -2:].sum(axis=0)).max()
        return terms.sum(axis=(0, 1)), np.array(last) * (np.array(self.counts) > 1) / 2


def _side(values: Floats, count: int) -> tuple[Floats, Floats]:
    """Nodes that span the values, and the values' places on [−1, 1]."""
    low, high = values.min(), values.max()
    way = (1 + chebyshev.nodes(count)) / 2
    places = (values - low) * (2 / (high - low)) - 1 if count > 1 else np.zeros(values.size)
    return low * (1 - way) + high * way, places


def _more_nodes(excess: Floats, decays: Floats) -> Floats:
    """How many nodes each side lacks, given its error as a share of what both may have together."""
    if excess.sum() <= 1:
        return np.zeros(2, int)
    gain = -np.log(np.clip(decays, 0.25, 0.7))
    return np.ceil(np.log(np.maximum(2.5 * excess, 1)) / gain).astype(int)
