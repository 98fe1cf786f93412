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
from pdm.runtime.simd import WIDTH, Vector, fill, if_less, lane, load, smaller, store, total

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
    ages = np.minimum(np.arange(-(-len(propagators) // WIDTH) * WIDTH), len(propagators) - 1)
    moments = starts @ propagators[ages, :ONE].transpose(1, 2, 0)
    var_v, var_eta = moments[VAR_V], moments[VAR_ETA]
    slope = moments[COVARIANCE] / var_eta
    # Rounding may leave nothing of the difference, at ages so short that no mass is near the threshold.
    conditional = np.maximum(var_v - slope * moments[COVARIANCE], 1e-15 * var_v)
    per_v, per_eta, per_v_given_eta = 1 / np.sqrt([var_v, var_eta, conditional])
    shapes = np.array([moments[MEAN_V], moments[MEAN_ETA], per_v, per_eta, slope, per_v_given_eta])
    return np.ascontiguousarray(shapes.reshape(6, len(starts), -1, WIDTH).transpose(2, 1, 0, 3))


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
