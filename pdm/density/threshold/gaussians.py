"""What the free process's Gaussians hold at and above the threshold, at each age and each η.

There is a row for each η: the mass above the threshold, plus the density at it times a `depth`. One more
row is the mass alone, for all η together. The kernels take eight ages at once.
"""

import math

import numpy as np

from pdm.density.threshold.free_process import COVARIANCE, MEAN_ETA, MEAN_V, ONE, VAR_ETA, VAR_V
from pdm.density.threshold.normal import UNDERFLOW, density_and_share, exp
from pdm.model.checks import Floats
from pdm.runtime.jit import inline, kernel, uncounted
from pdm.runtime.simd import WIDTH, Vector, fill, if_less, lane, larger, load, smaller, store, total

# A Gaussian's shape: its means, 1 / SD of v and of η, and the slope and 1 / SD of v given η.
CENTRE_V, CENTRE_ETA, PER_V, PER_ETA, SLOPE, PER_V_GIVEN_ETA = range(6)


def at_threshold(propagators: Floats, starts: Floats, eta: Floats, depth: float) -> Floats:
    """Ages × rows × starts."""
    shapes = _shapes(propagators, starts)
    out = np.empty((len(shapes) * WIDTH, eta.size + 1, len(starts)))
    fill_rows(shapes, eta, depth, out)
    return out[: len(propagators)]


def gradients(propagators: Floats, starts: Floats, masses: Floats, eta: Floats, depth: float) -> Floats:
    """Ages × c × a × rows: the derivative of `at_threshold` in moment a, times moment c at the start.

    The sum runs over the starts, each with its mass.
    """
    shapes = _shapes(propagators, starts)
    out = np.empty((len(shapes) * WIDTH, 6, 5, eta.size + 1))
    fill_gradients(shapes, masses[:, None] * starts, eta, depth, np.empty((6, 5, WIDTH)), out)
    return out[: len(propagators)]


def _shapes(propagators: Floats, starts: Floats) -> Floats:
    """Blocks of ages × starts × shape × ages in the block. The last age fills up the last block."""
    shapes = np.empty((-(-len(propagators) // WIDTH), len(starts), 6, WIDTH))
    fill_shapes(propagators, starts, np.empty((2, ONE, 6, WIDTH)), shapes)
    return shapes


@uncounted
@kernel
def fill_shapes(propagators: Floats, starts: Floats, scratch: Floats, shapes: Floats) -> None:
    entries, moments = scratch[0], scratch[1, 0]
    for block in range(len(shapes)):
        for age in range(WIDTH):
            own = propagators[min(block * WIDTH + age, len(propagators) - 1)]
            for row in range(ONE):
                for column in range(6):
                    entries[row, column, age] = own[row, column]
        for start in range(len(starts)):
            for row in range(ONE):
                moment = fill(0.0)
                for column in range(row, 6):
                    moment = moment + starts[start, column] * part(entries[row], column)
                store(moments, row * WIDTH, moment)
            var_v, var_eta, covariance = (
                part(moments, VAR_V),
                part(moments, VAR_ETA),
                part(moments, COVARIANCE),
            )
            # Rounding may leave nothing of the difference, at ages when no mass is near the threshold.
            conditional = larger(var_v - covariance * covariance / var_eta, 1e-15 * var_v)
            shape = shapes[block, start]
            store(shape, CENTRE_V * WIDTH, part(moments, MEAN_V))
            store(shape, CENTRE_ETA * WIDTH, part(moments, MEAN_ETA))
            store(shape, SLOPE * WIDTH, covariance / var_eta)
            for age in range(WIDTH):
                shape[PER_V, age] = 1 / math.sqrt(lane(var_v, age))
                shape[PER_ETA, age] = 1 / math.sqrt(lane(var_eta, age))
                shape[PER_V_GIVEN_ETA, age] = 1 / math.sqrt(lane(conditional, age))


@inline
def part(shape: Floats, index: int) -> Vector:
    return load(shape, index * WIDTH)


@inline
def scores(shape: Floats, eta: float) -> tuple[Vector, Vector]:
    """How many SDs an η lies above the mean, and how many the mean of v there lies above the threshold."""
    d_eta = eta - part(shape, CENTRE_ETA)
    d_v = part(shape, CENTRE_V) + part(shape, SLOPE) * d_eta
    return d_eta * part(shape, PER_ETA), d_v * part(shape, PER_V_GIVEN_ETA)


@inline
def vanishes(z_eta: Vector, z_v: Vector) -> bool:
    below = smaller(z_v, fill(0.0))
    return bool(total(if_less(z_eta * z_eta + below * below, -2 * UNDERFLOW, 1.0, 0.0)) == 0)


@inline
def density_and_mass(shape: Floats, z_eta: Vector, z_v: Vector) -> tuple[Vector, Vector]:
    of_eta = exp(-0.5 * z_eta * z_eta) * part(shape, PER_ETA) * (1 / math.sqrt(2 * math.pi))
    density, share = density_and_share(z_v)
    return of_eta * density * part(shape, PER_V_GIVEN_ETA), of_eta * share


@uncounted
@kernel
def fill_rows(shapes: Floats, eta: Floats, depth: float, out: Floats) -> None:
    for block in range(len(shapes)):
        for row in range(eta.size + 1):
            for start in range(shapes.shape[1]):
                shape = shapes[block, start]
                value = fill(0.0)
                if row == eta.size:
                    value = density_and_share(part(shape, CENTRE_V) * part(shape, PER_V))[1]
                else:
                    z_eta, z_v = scores(shape, eta[row])
                    if not vanishes(z_eta, z_v):
                        density, mass = density_and_mass(shape, z_eta, z_v)
                        value = mass + depth * density
                for age in range(WIDTH):
                    out[block * WIDTH + age, row, start] = lane(value, age)


@inline
def add(sums: Floats, weights: Floats, moment: int, derivative: Vector) -> None:
    for c in range(6):
        offset = (5 * c + moment) * WIDTH
        store(sums, offset, load(sums, offset) + weights[c] * derivative)


@inline
def add_row(sums: Floats, weights: Floats, shape: Floats, eta: float, depth: float) -> None:
    """A Gaussian's derivative in a variance is half its second derivative in the mean."""
    z_eta, z_v = scores(shape, eta)
    if vanishes(z_eta, z_v):
        return
    density, mass = density_and_mass(shape, z_eta, z_v)
    layer = depth * density
    slope = part(shape, SLOPE)
    of_v = part(shape, PER_V_GIVEN_ETA) * part(shape, PER_V_GIVEN_ETA)
    of_eta = part(shape, PER_ETA) * part(shape, PER_ETA)
    # The logarithmic derivatives of η's own law in its mean, and of the density in the two means.
    p_own = z_eta * part(shape, PER_ETA)
    p_v = 0 - z_v * part(shape, PER_V_GIVEN_ETA)
    p_eta = p_own - slope * p_v
    add(sums, weights, MEAN_V, density + p_v * layer)
    add(sums, weights, MEAN_ETA, p_own * mass - slope * density + p_eta * layer)
    add(sums, weights, VAR_V, 0.5 * (p_v * density + (p_v * p_v - of_v) * layer))
    add(sums, weights, COVARIANCE, p_eta * density + (p_v * p_eta + slope * of_v) * layer)
    above = (p_own * p_own - of_eta) * mass - slope * (p_own + p_eta) * density
    add(sums, weights, VAR_ETA, 0.5 * (above + (p_eta * p_eta - of_eta - slope * slope * of_v) * layer))


@inline
def add_last_row(sums: Floats, weights: Floats, shape: Floats) -> None:
    per_v = part(shape, PER_V)
    z = part(shape, CENTRE_V) * per_v
    density = exp(-0.5 * z * z) * per_v * (1 / math.sqrt(2 * math.pi))
    add(sums, weights, MEAN_V, density)
    add(sums, weights, VAR_V, -0.5 * z * per_v * density)


@uncounted
@kernel
def fill_gradients(
    shapes: Floats, weights: Floats, eta: Floats, depth: float, sums: Floats, out: Floats
) -> None:
    for block in range(len(shapes)):
        for row in range(eta.size + 1):
            for offset in range(0, sums.size, WIDTH):
                store(sums, offset, fill(0.0))
            for start in range(shapes.shape[1]):
                if row == eta.size:
                    add_last_row(sums, weights[start], shapes[block, start])
                else:
                    add_row(sums, weights[start], shapes[block, start], eta[row], depth)
            for age in range(WIDTH):
                for c in range(6):
                    for a in range(5):
                        out[block * WIDTH + age, c, a, row] = sums[c, a, age]
