"""Polynomial interpolation on a rectangle, through Chebyshev points that include its edges."""

import numpy as np

from pdm.model.checks import Floats
from pdm.runtime.jit import inline, kernel

BLOCK = 128  # points whose polynomials are held at once


def nodes(count: int) -> Floats:
    """Points from 1 down to −1. Those for 2n − 1 include those for n, to the last bit."""
    return np.sin(np.pi * (0.5 - np.arange(count) / (count - 1))) if count > 1 else np.zeros(1)


def analysis(count: int) -> Floats:
    """The matrix that takes values at the nodes to coefficients: a cosine transform."""
    if count == 1:
        return np.ones((1, 1))
    index = np.arange(count)
    halved = np.where((index == 0) | (index == count - 1), 0.5, 1.0)
    return 2 / (count - 1) * np.outer(halved, halved) * np.cos(np.pi * np.outer(index, index) / (count - 1))


def coefficients(values: Floats) -> Floats:
    return analysis(values.shape[0]) @ values @ analysis(values.shape[1]).T


def truncation(series: Floats, axis: int) -> tuple[float, float]:
    """The interpolation error along one axis, and the ratio of successive terms from which it follows."""
    sizes = np.abs(series).sum(axis=1 - axis)
    if sizes.size == 1:
        return 0.0, 0.0
    # The last term alone may be small by symmetry or by chance, so the one before it counts too.
    ratio = min(max(*(sizes[-2:] / (sizes[-3:-1] + 1e-300)), 0.1), 1.0)
    following = ratio * max(sizes[-1], ratio * sizes[-2] / 2)
    # Aliasing doubles the terms left out.
    return float(2.5 * following * (1 + ratio**2)), float(ratio)


@inline
def fill_polynomials(x: Floats, values: Floats) -> None:
    """T₀(x), T₁(x), … as rows, so that the inner loops run over points and vectorise."""
    for point in range(x.size):
        values[0, point], values[1, point] = 1.0, x[point]
    for order in range(2, len(values)):
        for point in range(x.size):
            values[order, point] = 2 * x[point] * values[order - 1, point] - values[order - 2, point]


@kernel
def evaluate(series: Floats, x: Floats, y: Floats) -> Floats:
    """The series at points in [−1, 1]²."""
    rows, columns = series.shape
    along_x, along_y, values = np.empty((rows + 1, BLOCK)), np.empty((columns + 1, BLOCK)), np.zeros(x.size)
    for start in range(0, x.size, BLOCK):
        block = values[start : start + BLOCK]
        fill_polynomials(x[start : start + BLOCK], along_x)
        fill_polynomials(y[start : start + BLOCK], along_y)
        for i in range(rows):
            for j in range(columns):
                term = series[i, j]
                for point in range(block.size):
                    block[point] += term * along_x[i, point] * along_y[j, point]
    return values


@kernel
def moments(weights: Floats, x: Floats, y: Floats, rows: int, columns: int) -> Floats:
    """The weighted sum of each product T_i(x) T_j(y), in parts along a last axis."""
    along_x, along_y = np.empty((rows + 1, BLOCK)), np.empty((columns + 1, BLOCK))
    sums = np.zeros((rows, columns, BLOCK))
    for start in range(0, x.size, BLOCK):
        block = weights[start : start + BLOCK]
        fill_polynomials(x[start : start + BLOCK], along_x)
        fill_polynomials(y[start : start + BLOCK], along_y)
        for i in range(rows):
            for j in range(columns):
                for point in range(block.size):
                    sums[i, j, point] += block[point] * along_x[i, point] * along_y[j, point]
    return sums


@inline
def interval_of(x: float, nodes: Floats) -> int:
    """Counting has no branches to mispredict, as a search would."""
    count = 0
    for index in range(1, nodes.size - 1):
        count += nodes[index] > x
    return count


@kernel
def look_up(table: Floats, x: Floats, y: Floats, x_nodes: Floats, y_nodes: Floats) -> Floats:
    """For each point, the table's entry for the intervals between nodes in which it lies."""
    values = np.empty(x.size)
    for point in range(x.size):
        values[point] = table[interval_of(x[point], x_nodes), interval_of(y[point], y_nodes)]
    return values
