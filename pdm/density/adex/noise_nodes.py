"""Nodes in η, for each node in w.

At each w the density is η's Gaussian times a continuous function that is a polynomial on each side of a
corner: the η from which a cell fires. The nodes are the eigenvalues of η among such functions, and crowd
toward the corner. A mass is kept divided by the root of its node's weight, which makes diffusion symmetric.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdm.model.checks import Floats

LOWEST_CORNER, HIGHEST_CORNER = -2.0, 4.0  # further out, next to no cell meets the corner
# The polynomials are in the root of the distance from the corner plus an offset. That is least for a sharp
# corner, and grows with the width in η over which an upswing rounds the corner off.
LEAST_OFFSET, MOST_OFFSET, OFFSET_PER_WIDTH = 0.2, 1.2, 8.0
REACH = 9.0  # of the Gaussian e^(−η²)


class NoiseNodes(NamedTuple):
    """For all the corners, end to end."""

    eta: Floats
    root: Floats  # of each node's weight
    diffusion: Floats  # the Ornstein–Uhlenbeck generator, at unit rate
    slope: Floats  # ∂/∂η, of the density over the Gaussian
    overlap: Floats  # takes a density from any corner's nodes to any other's


def without_noise(corners: int) -> NoiseNodes:
    still = np.zeros((corners, corners))
    return NoiseNodes(np.zeros(corners), np.ones(corners), still, still, np.ones((corners, corners)))


def noise_nodes(corners: Floats, width: float, degree: int) -> NoiseNodes:
    """2 · degree + 1 nodes for each corner."""
    corners = np.clip(corners, LOWEST_CORNER, HIGHEST_CORNER)
    points, root = _quadrature(corners, degree)
    offset = min(LEAST_OFFSET + OFFSET_PER_WIDTH * width, MOST_OFFSET)
    values, slopes = _basis(points - corners[:, None], offset, root, degree)
    eta, vectors = np.linalg.eigh((values * points) @ values.mT)
    values, slopes = vectors.mT @ values, vectors.mT @ slopes
    diffusion, slope = (
        np.einsum("kl,kij->kilj", np.eye(corners.size), blocks).reshape(eta.size, -1)
        for blocks in (-(slopes @ slopes.mT) / 2, values @ slopes.mT)
    )
    values = values.reshape(eta.size, -1)
    return NoiseNodes(eta.ravel(), values @ root, diffusion, slope, values @ values.T)


@cache
def _gauss_legendre(count: int) -> tuple[Floats, Floats]:
    return legendre.leggauss(count)


def _quadrature(corners: Floats, degree: int) -> tuple[Floats, Floats]:
    """Points, and the roots of their Gaussian weights. No panel holds a corner."""
    edges = np.sort(np.append(corners, np.linspace(-REACH, REACH, 7)))
    nodes, weights = _gauss_legendre(degree + 22)
    half = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + half * (1 + nodes)
    weights = half * weights * np.exp(-(points**2))
    return points.ravel(), np.sqrt(weights / weights.sum()).ravel()


def _basis(distance: Floats, offset: float, root: Floats, degree: int) -> tuple[Floats, Floats]:
    """Orthonormal functions and their slopes, times `root`: corners × functions × points.

    Stieltjes's recurrence gives those that vanish at the corner and on one side. The constant comes last.
    """
    # A function and its slope lie along the first axis, and the two sides along the third.
    sides = np.stack([distance < 0, distance >= 0], axis=1) * root
    away = np.sqrt(np.abs(distance[:, None]) + offset)
    growth = np.sign(distance[:, None]) / (2 * away)
    away -= np.sqrt(offset)
    latest = np.stack([away * sides, growth * sides])
    before = np.zeros_like(latest)
    functions = []
    for _ in range(degree):
        norm = np.linalg.norm(latest[0], axis=-1, keepdims=True)
        latest = latest / norm
        functions.append(latest)
        following = (away - np.vecdot(away * latest[0], latest[0])[..., None]) * latest - norm * before
        following[1] += growth * latest[0]
        before, latest = latest, following
    found = np.concatenate(functions, axis=2)
    constant = -(found[0] @ root)[:, None] @ found
    constant[0] += root
    constant /= np.linalg.norm(constant[0], axis=-1, keepdims=True)
    values, slopes = np.concatenate([found, constant], axis=2)
    return values, slopes
