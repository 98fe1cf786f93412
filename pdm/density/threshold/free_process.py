"""A cell without a threshold, whose voltage and noise stay Gaussian.

Time is in units of τ_m. The voltage is 0 at the threshold and −1 at the reset:

    dv = (drive − conductance · v + sigma · η) dt + √white dW₁
    dη = −noise_rate · η dt + √noise_rate dW₂

A Gaussian is held as its moments, with a trailing 1 that makes their equations linear.
"""

import math
from typing import NamedTuple

import numpy as np

from pdm.model.checks import Floats
from pdm.runtime.jit import inline, kernel, piece

VAR_V, COVARIANCE, VAR_ETA, MEAN_V, MEAN_ETA, ONE = range(6)
DRIVE, CONDUCTANCE, SIGMA, NOISE_RATE, WHITE = range(5)
UNDERFLOW = -300.0  # a smaller exponent counts as −∞, which keeps products out of the slow subnormal range
TAYLOR_TERMS, TAYLOR_RANGE = 10, 0.125  # they leave 3e-18


class Cell(NamedTuple):
    """A cell under constant input. The first five are its inputs."""

    drive: float
    conductance: float
    sigma: float
    noise_rate: float  # τ_m / τ_n
    white: float  # the square of the white noise's amplitude
    refractory: float  # τ_ref / τ_m
    held: bool  # whether η stands still in the refractory period


def _generators() -> Floats:
    """What each input adds to the matrix A of d moments/dt = A · moments, which is upper triangular."""
    a = np.zeros((5, 6, 6))
    a[DRIVE, MEAN_V, ONE] = 1
    a[CONDUCTANCE, [MEAN_V, VAR_V, COVARIANCE], [MEAN_V, VAR_V, COVARIANCE]] = -1, -2, -1
    a[SIGMA, [MEAN_V, VAR_V, COVARIANCE], [MEAN_ETA, COVARIANCE, VAR_ETA]] = 1, 2, 1
    a[NOISE_RATE, [MEAN_ETA, COVARIANCE, VAR_ETA], [MEAN_ETA, COVARIANCE, VAR_ETA]] = -1, -1, -2
    a[NOISE_RATE, VAR_ETA, ONE] = a[WHITE, VAR_V, ONE] = 1
    return a


GENERATORS = _generators()


def generator(cell: Cell) -> Floats:
    return np.einsum("p,pab->ab", cell[:5], GENERATORS)


def stationary_moments(cell: Cell) -> Floats:
    covariance = cell.sigma / (2 * (cell.conductance + cell.noise_rate))
    variance = (cell.white / 2 + cell.sigma * covariance) / cell.conductance
    return np.array([variance, covariance, 0.5, cell.drive / cell.conductance, 0.0, 1.0])


@piece
def multiply(left: Floats, right: Floats, factor: float, out: Floats) -> None:
    """out = factor · left · right, for upper triangular matrices. `out` may be `left`."""
    for row in range(6):
        for column in range(5, row - 1, -1):
            product = 0.0
            for k in range(row, column + 1):
                product += left[row, k] * right[k, column]
            out[row, column] = factor * product


@kernel
def exponentials(matrix: Floats, times: Floats, out: Floats) -> None:
    """e^(matrix · t) for each time, by Taylor's series and squaring.

    Unlike a closed form or a Padé approximant, this keeps the relative accuracy of entries that
    start as t³, and does not mind if τ_n equals τ_m.
    """
    term, fastest = np.empty((6, 6)), -min(matrix[VAR_V, VAR_V], matrix[VAR_ETA, VAR_ETA])
    for index in range(times.size):
        power, time, squarings = out[index], times[index], 0
        while time * fastest > TAYLOR_RANGE:
            time, squarings = time / 2, squarings + 1
        for row in range(6):
            for column in range(6):
                power[row, column] = term[row, column] = 1.0 if row == column else 0.0
        for order in range(1, TAYLOR_TERMS + 4):
            multiply(term, matrix, time / order, term)
            for row in range(6):
                for column in range(row, 6):
                    power[row, column] += term[row, column]
        for _ in range(squarings):
            for row in range(6):
                for column in range(row, 6):
                    term[row, column] = power[row, column]
            multiply(term, term, 1.0, power)


def propagators(cell: Cell, times: Floats) -> Floats:
    """The matrices that carry moments over each time."""
    out = np.empty((times.size, 6, 6))
    exponentials(generator(cell), times.ravel(), out)
    return out


@inline
def moment(propagator: Floats, start: Floats, row: int) -> float:
    value = 0.0
    for column in range(row, 6):
        value += propagator[row, column] * start[column]
    return value


@inline
def gaussian(propagator: Floats, start: Floats) -> tuple[float, float, float, float, float, float]:
    """The means of v and η, the variance of v, and the slope, offset and precision of v given η."""
    mean_v, mean_eta = moment(propagator, start, MEAN_V), moment(propagator, start, MEAN_ETA)
    var_v, var_eta = moment(propagator, start, VAR_V), moment(propagator, start, VAR_ETA)
    slope = moment(propagator, start, COVARIANCE) / var_eta
    # Rounding may leave nothing of the difference, at ages so short that no mass is near the threshold.
    conditional = max(var_v - slope * slope * var_eta, 1e-15 * var_v)
    return mean_v, mean_eta, var_v, 1 / var_eta, slope, 1 / conditional


@inline
def exp(exponent: float) -> float:
    return math.exp(exponent) if exponent > UNDERFLOW else 0.0


@kernel
def at_threshold(propagator: Floats, starts: Floats, eta: Floats, out: Floats) -> None:
    """Fill out[age, row, start] with the density at the threshold for each η, and last the mass above it."""
    for age in range(len(propagator)):
        for j in range(len(starts)):
            mean_v, mean_eta, var_v, of_eta, slope, of_v = gaussian(propagator[age], starts[j])
            height = math.sqrt(of_eta * of_v) / (2 * math.pi)
            for i in range(eta.size):
                d_eta = eta[i] - mean_eta
                d_v = mean_v + slope * d_eta
                out[age, i, j] = height * exp(-0.5 * (of_eta * d_eta * d_eta + of_v * d_v * d_v))
            z = mean_v / math.sqrt(2 * var_v)
            out[age, eta.size, j] = 0.5 * math.erfc(-z) if z > 0 or -z * z > UNDERFLOW else 0.0


@kernel
def gradients(propagator: Floats, starts: Floats, masses: Floats, eta: Floats, out: Floats) -> None:
    """Add to out[age, c, a, row] the derivative of `at_threshold` in moment a, times moment c at the start.

    The sum runs over the starts, each with its mass.
    """
    slopes = np.zeros((5, eta.size + 1))
    for age in range(len(propagator)):
        for j in range(len(starts)):
            mean_v, mean_eta, var_v, of_eta, slope, of_v = gaussian(propagator[age], starts[j])
            height = math.sqrt(of_eta * of_v) / (2 * math.pi)
            for i in range(eta.size):
                d_eta = eta[i] - mean_eta
                d_v = mean_v + slope * d_eta
                density = height * exp(-0.5 * (of_eta * d_eta * d_eta + of_v * d_v * d_v))
                p_v = -of_v * d_v
                p_eta = of_eta * d_eta - slope * p_v
                slopes[MEAN_V, i], slopes[MEAN_ETA, i] = p_v * density, p_eta * density
                slopes[VAR_V, i] = 0.5 * (p_v * p_v - of_v) * density
                slopes[COVARIANCE, i] = (p_v * p_eta + slope * of_v) * density
                slopes[VAR_ETA, i] = 0.5 * (p_eta * p_eta - of_eta - slope * slope * of_v) * density
            marginal = exp(-0.5 * mean_v * mean_v / var_v) / math.sqrt(2 * math.pi * var_v)
            slopes[MEAN_V, eta.size], slopes[VAR_V, eta.size] = marginal, -0.5 * mean_v / var_v * marginal
            for c in range(6):
                weight = masses[j] * starts[j, c]
                if weight != 0:
                    for a in range(5):
                        for i in range(eta.size + 1):
                            out[age, c, a, i] += weight * slopes[a, i]
