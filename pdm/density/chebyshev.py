"""Polynomial interpolation on a rectangle, through Chebyshev points that include its edges."""

import numpy as np

from pdm.model.checks import Floats
from pdm.runtime.jit import inline, kernel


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
def fill_polynomials(x: float, values: Floats) -> None:
    """T₀(x), T₁(x), …"""
    before, current = x, 1.0
    for order in range(values.size):
        values[order] = current
        before, current = current, 2 * x * current - before


@kernel
def evaluate(series: Floats, x: Floats, y: Floats) -> Floats:
    """The series at points in [−1, 1]²."""
    along_x, along_y, values = np.empty(series.shape[0]), np.empty(series.shape[1]), np.empty(x.size)
    for point in range(x.size):
        fill_polynomials(x[point], along_x)
        fill_polynomials(y[point], along_y)
        value = 0.0
        for i in range(along_x.size):
            row = 0.0
            for j in range(along_y.size):
                row += series[i, j] * along_y[j]
            value += row * along_x[i]
        values[point] = value
    return values


@kernel
def moments(weights: Floats, x: Floats, y: Floats, rows: int, columns: int) -> Floats:
    """The weighted sum over the points of each product T_i(x) T_j(y)."""
    along_x, along_y, sums = np.empty(rows), np.empty(columns), np.zeros((rows, columns))
    for point in range(x.size):
        fill_polynomials(x[point], along_x)
        fill_polynomials(y[point], along_y)
        for i in range(rows):
            for j in range(columns):
                sums[i, j] += weights[point] * along_x[i] * along_y[j]
    return sums
