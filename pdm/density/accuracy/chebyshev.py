"""Polynomial interpolation on [−1, 1]², through Chebyshev points that include its edges.

Sums go through `einsum`, since BLAS may order them by its number of threads.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pdm.model.checks import Floats

BLOCK = 4096  # points whose polynomials are held at once, few enough to stay in the cache
# The last term may be small by symmetry or by chance, so it counts as at least this share of the one before.
LEAST_LAST_TERM = 0.25
ALIASING = 4  # a term left out errs twice, as itself and as its alias; the other 2 is a margin
SHORTEST_SERIES = 4  # the least degree at which the end of a series shows a trend of its own
SLOWEST_DECAY = 0.9  # from term to term; terms that do not fall at all then count 36 times


def nodes(count: int) -> Floats:
    """Points from 1 down to −1. Those for 2n − 1 include those for n, to the last bit."""
    return np.sin(np.pi * (0.5 - np.arange(count) / (count - 1))) if count > 1 else np.zeros(1)


def interval_of(x: Floats, count: int) -> NDArray[np.uint8]:
    """The interval between so many nodes in which each point lies. Counting is faster than a search."""
    return (x < nodes(count)[1:-1, None]).sum(axis=0, dtype=np.uint8)


@cache
def analysis(count: int) -> Floats:
    """The matrix that takes values at the nodes to coefficients: a cosine transform."""
    if count == 1:
        return np.ones((1, 1))
    index = np.arange(count)
    halved = np.where((index == 0) | (index == count - 1), 0.5, 1.0)
    return 2 / (count - 1) * np.outer(halved, halved) * np.cos(np.pi * np.outer(index, index) / (count - 1))


def coefficients(values: Floats) -> Floats:
    """The series through a matrix of values at the nodes."""
    rows, columns = values.shape
    return np.einsum("ib,jb->ij", np.einsum("ia,ab->ib", analysis(rows), values), analysis(columns))


def truncation(values: Floats, axis: int, noise: float = 0.0) -> float:
    """The error of interpolating these values along one axis, as the sum of the terms left out.

    Terms smaller than `noise` may be the values' own errors, and show no trend.
    """
    lines = values.T if axis else values
    if len(lines) == 1:
        return 0.0
    sizes = np.abs(np.einsum("ia,ab->ib", analysis(len(lines)), lines)).max(axis=1)
    degree = len(sizes) - 1
    decay = (max(sizes[-1], LEAST_LAST_TERM * sizes[-2]) / (sizes.max() + 1e-300)) ** (1 / degree)
    if degree < SHORTEST_SERIES:
        return float(ALIASING * decay * max(sizes[-1], LEAST_LAST_TERM * sizes[-2]))
    # A sharp bend makes the terms fall fast at first and slowly at the end, and it is the end that goes on.
    span = max(degree // 4, 2)
    lately = (max(sizes[-2:].max() - noise, 0) / (sizes[-2 - span :].max() + 1e-300)) ** (1 / span)
    decay = min(max(decay, lately), SLOWEST_DECAY)
    # Terms swing about their trend, so each of the last few is carried on to the end.
    last = (sizes[: -2 - span : -1] * decay ** np.arange(span + 1))[: degree // 2].max()
    return float(ALIASING * last * decay / (1 - decay))


def _polynomials(x: Floats, count: int) -> Floats:
    """A row for each of T₀(x), T₁(x), …"""
    rows, twice = np.empty((count + 1, x.size)), 2 * x
    rows[0], rows[1] = 1.0, x
    for order in range(2, count):
        np.subtract(twice * rows[order - 1], rows[order - 2], out=rows[order])
    return rows[:count]


def _blocks(x: Floats, y: Floats, shape: tuple[int, ...]) -> Iterator[tuple[slice, Floats, Floats]]:
    """Blocks of points, with the polynomials at their x and at their y."""
    for start in range(0, x.size, BLOCK):
        block = slice(start, start + BLOCK)
        yield block, _polynomials(x[block], shape[0]), _polynomials(y[block], shape[1])


def evaluate(series: Floats, x: Floats, y: Floats) -> Floats:
    """The series at some points."""
    values = np.empty(x.size)
    for block, along_x, along_y in _blocks(x, y, series.shape):
        values[block] = np.einsum("jp,jp->p", np.einsum("ij,ip->jp", series, along_x), along_y)
    return values


def moments(weights: Floats, x: Floats, y: Floats, shape: tuple[int, ...]) -> Floats:
    """The weighted sum over some points of each product T_i(x) T_j(y)."""
    sums = np.zeros(shape)
    for block, along_x, along_y in _blocks(x, y, shape):
        sums += np.einsum("ip,jp->ij", along_x * weights[block], along_y)
    return sums


def quadrature(sums: Floats) -> Floats:
    """The weights of the nodes that give the sum which has these `moments`."""
    rows, columns = sums.shape
    return np.einsum("aj,jb->ab", np.einsum("ia,ij->aj", analysis(rows), sums), analysis(columns))
