"""The volumes in η, and the matrices that move mass between them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.grid.free_voltage import FreeVoltage, ScaledCell, deviation
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, piece
from pdm.runtime.simd import WIDTH, aligned_zeros, zeros

# A Gaussian sampled this sparsely, in standard deviations, still sums like its integral to 1e-6.
SPARSENESS = 1.2
KERNEL_REACH = 5.4  # standard deviations
NARROWEST = 0.35  # the least variance, in volumes, that a sampled Gaussian can be given at any mean
RAREST = 7.5  # standard deviations to threshold; further off, the rate is below 1e-9 Hz
CORNER_PLACE = 0.25  # between two values of η; the error left there is the mean over all places
IDLE_DURATION = 10.0  # dt / τ_n for a cell with no coloured noise: it gives the smallest η grid
MOST_DURATIONS = 16  # bounds the memory where τ_n ranges widely; the blend's mean and variance stay exact


class NoiseGrid(NamedTuple):
    """Equally spaced values of η. Matrices are [from, to]; a band lists the rows that reach eight columns."""

    eta: Floats
    propagator: Floats  # over one step
    band: NDArray[np.int64]
    early: Floats  # takes the mass that fired `wait` steps ago to the reset
    late: Floats  # the same for one step earlier; together they honour any τ_ref
    return_band: NDArray[np.int64]
    wait: int
    kept: Floats  # the share of η that a step keeps, at each of the values of τ_n that span the inputs'
    matrices: Floats  # the three matrices at each of those, from which the ones in use are blended


@piece
def step_deviation(duration: float) -> float:
    """The standard deviation that η gains in a time given in units of τ_n."""
    return math.sqrt(-math.expm1(-2 * duration) / 2)


@piece
def sample_gaussian(mean: float, variance: float, first: int, weights: Floats) -> None:
    """Fill in probabilities on the integers from `first` on that have exactly this mean and variance."""
    centre, width = mean, variance
    for _ in range(3):
        mass = drift = square = 0.0
        for k in range(weights.size):
            weights[k] = math.exp(-((first + k - centre) ** 2) / (2 * width))
            mass += weights[k]
            drift += weights[k] * (first + k - mean)
            square += weights[k] * (first + k - mean) ** 2
        centre, width = centre - drift / mass, width + variance - square / mass
    for k in range(weights.size):
        weights[k] /= mass


@piece
def noise_propagator(matrix: Floats, eta: Floats, duration: float, share: float, moving: float) -> None:
    """Fill in the Ornstein–Uhlenbeck transition matrix over a time in units of τ_n, times a share.

    A time too short for the η grid is spent by a part of the mass, `moving`, which goes so much further
    that all of it has the right mean and variance. Mass that would leave the η grid stays in its end volumes.
    """
    size, spacing = eta.size, eta[1] - eta[0]
    variance = (step_deviation(duration) / spacing) ** 2 / moving
    weights = zeros(int(2 * KERNEL_REACH * math.sqrt(variance)) + 1)
    weights[0] = 1.0  # all there is to it, if no time passes
    for row in range(size):
        drift = eta[row] * math.expm1(-duration) / (spacing * moving)
        first = math.floor(row + drift - weights.size / 2) + 1
        if duration > 0:
            sample_gaussian(row + drift, max(variance - (1 - moving) * drift**2, NARROWEST), first, weights)
        for k in range(weights.size):
            matrix[row, min(max(first + k, 0), size - 1)] += share * weights[k]


@piece
def find_band(matrices: Floats, first: int, last: int) -> NDArray[np.int64]:
    """For each group of lanes, the range of rows in which the matrices of these kinds have an entry."""
    size = matrices.shape[1]
    band = np.empty((size // WIDTH, ZERO + 2), np.int64)
    for group in range(len(band)):
        band[group, 0] = band[group, 1] = 0
    for row in range(size):
        for index in range(len(matrices) // size):
            for column in range(size if first <= index % 3 <= last else 0):
                if matrices[index * size + row, column] != 0:
                    group = column // WIDTH
                    if band[group, 1] == 0:
                        band[group, 0] = row
                    band[group, 1] = row + 1
    return band


@piece
def noise_values(free: FreeVoltage, scaled: ScaledCell, spacing: float) -> Floats:
    """The η grid reaches as high as the η that carries a cell to threshold, however rarely."""
    tail = -2 * math.log(scaled.tail)  # its edge in standard deviations, squared
    rarity, anchor = 0.0, 0.0
    if free.typical.sigma > 0:
        distance = (free.nearest - free.bottleneck) / deviation(free.typical)
        rarity = min(max(distance, 0.0), RAREST)
        if not scaled.for_density:
            # The drift at threshold changes sign at the same place in a volume at every resolution,
            # so that what is left of the corner's error shrinks steadily.
            anchor = (
                min(max(-free.typical.drive / free.typical.sigma, -1e6), 1e6) / spacing + CORNER_PLACE
            ) % 1
    # A Gaussian tail is smaller than its exponential factor by about e², which is 4 in these squares.
    low, high = -math.sqrt((tail - 4) / 2), math.sqrt((tail + rarity**2) / 2)
    size = WIDTH * (math.ceil((high - low) / (spacing * WIDTH)) if free.typical.sigma > 0 else 1)
    first = round((low + high) / (2 * spacing) - (size - 1) / 2 - anchor)
    eta = zeros(size)
    for k in range(size):
        eta[k] = (first + k + anchor) * spacing
    return eta


@piece
def step_durations(free: FreeVoltage, dt_over_tau: float) -> Floats:
    """Values of dt / τ_n that span the inputs', so close that a blend of two errs less than the step does."""
    least, span = free.least_noise_rate * dt_over_tau, math.log(free.most_noise_rate / free.least_noise_rate)
    if free.typical.sigma == 0:
        least, span = IDLE_DURATION, 0.0
    durations = zeros(1 + min(math.ceil(span / math.sqrt(least) - 1e-7), MOST_DURATIONS))
    for index in range(durations.size):
        durations[index] = least * math.exp(span * index / max(durations.size - 1, 1))
    return durations


@piece
def build_noise_grid(free: FreeVoltage, scaled: ScaledCell) -> NoiseGrid:
    """An η grid as fine as one step's diffusion: its propagator is positive, and exact in variance."""
    durations = step_durations(free, scaled.dt_over_tau)
    eta = noise_values(free, scaled, SPARSENESS * step_deviation(durations[0]))
    wait, size = int(scaled.refractory_steps + 1e-9), eta.size
    overrun = scaled.refractory_steps - wait
    matrices, kept = aligned_zeros(3 * durations.size * size, size), zeros(durations.size)
    for index, duration in enumerate(durations):
        # Both parts of the returning mass find η aged by τ_ref itself. If each had its own whole steps, the
        # error would swing with the overrun, and extrapolation would magnify it.
        ageing, first = 0.0 if scaled.held else duration * scaled.refractory_steps, 3 * index * size
        moving = overrun if wait == 0 and ageing > 0 else 1.0
        noise_propagator(matrices[first:], eta, duration, 1.0, 1.0)
        noise_propagator(matrices[first + size :], eta, ageing if wait > 0 else 0.0, 1 - overrun, 1.0)
        noise_propagator(matrices[first + 2 * size :], eta, ageing, overrun, moving)
        kept[index] = math.exp(-duration)
    used = matrices if durations.size == 1 else aligned_zeros(3 * size, size)
    band, return_band = find_band(matrices, ZERO, ZERO), find_band(matrices, ZERO + 1, ZERO + 2)
    return NoiseGrid(
        eta, used[:size], band, used[size : 2 * size], used[2 * size :], return_band, wait, kept, matrices
    )
