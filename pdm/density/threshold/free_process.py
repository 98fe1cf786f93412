"""A cell without a threshold, whose voltage and noise stay Gaussian.

Time is in units of τ_m. The voltage is 0 at the threshold and −1 at the reset:

    dv = (drive − conductance · v + sigma · η) dt + √white dW₁
    dη = −noise_rate · η dt + √noise_rate dW₂

A Gaussian is held as its moments, with a trailing 1 that makes their equations linear.
"""

from typing import NamedTuple

import numpy as np

from pdm.model.checks import Floats
from pdm.runtime.jit import kernel, piece

VAR_V, COVARIANCE, VAR_ETA, MEAN_V, MEAN_ETA, ONE = range(6)
DRIVE, CONDUCTANCE, SIGMA, NOISE_RATE, WHITE = range(5)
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
    return np.dot(cell[:5], GENERATORS.reshape(5, -1)).reshape(6, 6)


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
