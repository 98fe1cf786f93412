"""A slow variable carried on a few nodes.

A mass at any value is shared out over the nodes by Lagrange's weights, some of them negative. That keeps
as many moments as there are nodes, and any affine map of the variable keeps them exactly.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from pdm.model.checks import Floats

FEW = 4  # nodes; more draw closer than Gauss and Hermite's, since a skewed law needs detail more than reach
CLOSING = 1 / 7  # the power of their number by which they do


@cache
def standard_nodes(count: int) -> tuple[Floats, Floats]:
    """Nodes for a variable with mean 0 and SD 1, and about their shares of the mass."""
    nodes, weights = hermegauss(count)
    return nodes * min(FEW / count, 1.0) ** CLOSING, weights / math.fsum(weights)


def shares(nodes: Floats, points: Floats) -> Floats:
    """Nodes × points: each node's share of a unit mass at each point."""
    same = np.eye(nodes.size, dtype=bool)
    factors = (points[:, None, None] - nodes) / (nodes[:, None] - nodes + same)
    return np.where(same, 1.0, factors).prod(axis=2).T


def drift_matrix(nodes: Floats) -> Floats:
    """To × from: how the masses change while the variable rises at unit speed."""
    gaps = nodes[:, None] - nodes + np.eye(nodes.size)
    products = gaps.prod(axis=1)
    matrix = -products / products[:, None] / gaps
    np.fill_diagonal(matrix, 0.0)
    return matrix - np.diag(matrix.sum(axis=0))
