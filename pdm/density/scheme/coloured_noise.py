"""The flux along η: an Ornstein–Uhlenbeck process, advanced by its transition matrix."""

import math

from pdm.density.grid.noise_grid import NoiseGrid
from pdm.density.grid.voltage_grid import ROWS
from pdm.density.scheme.occupancy import fill_faces, occupied_faces
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, inline, piece
from pdm.runtime.simd import WIDTH, fill, item, load, store

LEAST_MASS = 1e-200  # keeps empty volumes out of the slow subnormal range


@inline
def matched_sigma(sigma: float, conductance: float, noise_rate: float, dt_over_tau: float) -> float:
    """The amplitude for which the free voltage keeps its variance, though η moves in steps."""
    membrane, both = conductance * dt_over_tau, (conductance + noise_rate) * dt_over_tau
    return sigma * math.sqrt((12 + membrane * membrane) / (12 + both * both))


@piece
def set_noise_rate(eta_grid: NoiseGrid, duration: float) -> None:
    """Blend the matrices of the two nearest durations, so that η keeps its law and forgets at this rate."""
    kept, matrices, index = math.exp(-duration), eta_grid.matrices, 0
    while index + 2 < eta_grid.kept.size and eta_grid.kept[index + 1] > kept:
        index += 1
    share = (eta_grid.kept[index] - kept) / (eta_grid.kept[index] - eta_grid.kept[index + 1])
    size, stride = eta_grid.propagator.size, eta_grid.eta.size
    for kind, blend in enumerate((eta_grid.propagator, eta_grid.early, eta_grid.late)):
        band, first = eta_grid.return_band if kind else eta_grid.band, (3 * index + kind) * size
        for group in range(stride // WIDTH):
            for row in range(band[group, 0], band[group, 1]):
                offset = row * stride + group * WIDTH
                slower, faster = load(matrices, first + offset), load(matrices, first + 3 * size + offset)
                store(blend, offset, slower + share * (faster - slower))


@inline
def diffuse_eta(moved: Floats, state: Floats, faces: int, eta_grid: NoiseGrid) -> None:
    """Let η diffuse for one step: multiply each occupied face's row by the propagator."""
    stride, bottom = eta_grid.eta.size, faces - 1
    first, last = bottom, ZERO
    for column in range(0, stride, WIDTH):
        top, end = occupied_faces(moved, column, bottom)
        first, last = min(first, top), max(last, end)
    for column in range(0, stride, WIDTH):
        store(moved, last * stride + column, load(moved, bottom * stride + column))
    for column in range(0, stride, WIDTH):
        group = column // WIDTH
        fill_faces(state, column, ZERO + 1, first + 1, fill(LEAST_MASS))
        for row in range((first + 1) * stride, (last + 1) * stride, ROWS * stride):
            a = b = c = d = fill(LEAST_MASS)
            for k in range(item(eta_grid.band, 2 * group), item(eta_grid.band, 2 * group + 1)):
                weights = load(eta_grid.propagator, k * stride + column)
                a = a + item(moved, row + k) * weights
                b = b + item(moved, row + stride + k) * weights
                c = c + item(moved, row + 2 * stride + k) * weights
                d = d + item(moved, row + 3 * stride + k) * weights
            store(state, row + column, a)
            store(state, row + stride + column, b)
            store(state, row + 2 * stride + column, c)
            store(state, row + 3 * stride + column, d)
        fill_faces(state, column, last + 1, faces, load(state, last * stride + column))
