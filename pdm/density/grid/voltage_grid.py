"""The faces of the volumes in x, and the stencils through which polynomials run."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.grid.free_voltage import FreeVoltage, ScaledCell
from pdm.density.grid.grading import Grading, choose_grading, volume_size
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, piece, uncounted
from pdm.runtime.simd import aligned_zeros, zeros

DEGREE = 5  # of the polynomial that reconstructs the mass above a given x
REACH = 2  # a full stencil starts this many faces above its volume
ROWS = 4  # the number of volumes is a multiple of this, since diffusion takes as many faces at once
PARTS = 4  # of a volume, when placing faces
UNLIMITED = 1.5  # fluxes are limited where the grid's features are more than so many times too wide


class VoltageGrid(NamedTuple):
    """Faces from the threshold down. The reset is one of them, and no stencil crosses it."""

    faces: Floats
    reset: int  # the index of its face
    knots: Floats  # the faces through which each volume's polynomial runs, but for its last
    inverse_spans: Floats  # [i, m] = 1 / (faces[i + m + 1] − faces[i]), or 0 across the reset or bottom
    shortened: NDArray[np.int64]  # volume, first face and degree of the stencils that start elsewhere
    limited: bool  # whether fluxes are limited so that no mass turns negative
    least_flux: float  # through the threshold: 0, or −∞ where masses have both signs
    is_threshold: bool


@piece
def next_face(x: float, volumes: float, grading: Grading) -> float:
    """The x a fraction of a volume further down, by the midpoint rule."""
    return x + volumes * volume_size(x + volumes * volume_size(x, grading) / 2, grading)


@piece
def count_volumes(start: float, end: float, grading: Grading) -> float:
    x, following, count = start, next_face(start, 1 / PARTS, grading), 0.0
    while following < end:
        x, following, count = following, next_face(following, 1 / PARTS, grading), count + 1 / PARTS
    return count + (end - x) / (following - x) / PARTS


@uncounted
@piece
def fill_segment(v_grid: VoltageGrid, first: int, last: int, count: float, grading: Grading) -> None:
    """Place the faces between two given ones, and keep the divided differences within them."""
    faces = v_grid.faces
    for face in range(first + 1, last):
        faces[face] = faces[face - 1]
        for _ in range(PARTS):
            faces[face] = next_face(faces[face], count / ((last - first) * PARTS), grading)
    for face in range(first, last):
        for order in range(min(DEGREE, last - face)):
            v_grid.inverse_spans[face, order] = 1 / (faces[face + order + 1] - faces[face])


@uncounted
@piece
def fill_stencils(v_grid: VoltageGrid) -> None:
    """Stencils shorten toward the threshold, reset and bottom, since a one-sided quintic is unstable."""
    volumes, reset = v_grid.faces.size - 1, v_grid.reset
    for volume in range(volumes):
        for order in range(DEGREE):
            v_grid.knots[volume, order] = v_grid.faces[min(max(volume - REACH + order, 0), volumes)]
    # Flow enters through the bottom volume, and only a straight line is stable there.
    shortened = (
        (0, 0, 3),
        (1, 0, 4),
        (reset, reset, 3),
        (reset + 1, reset, 4),
        (volumes - 2, volumes - 3, 3),
        (volumes - 1, volumes - 1, 1),
    )
    for index in range(len(v_grid.shortened)):
        volume, first, degree = shortened[index]
        v_grid.shortened[index, 0], v_grid.shortened[index, 1], v_grid.shortened[index, 2] = (
            volume,
            first,
            degree,
        )
        for order in range(DEGREE):
            v_grid.knots[volume, order] = v_grid.faces[min(first + order, volumes)]


@piece
def build_voltage_grid(free: FreeVoltage, scaled: ScaledCell, signed: bool) -> VoltageGrid:
    grading = choose_grading(free, scaled)
    deviation = max(free.widest, grading.reset_width)
    margin = math.sqrt(-2 * math.log(scaled.tail)) * deviation
    beyond_mean = math.hypot(free.farthest_from_reset - free.farthest, margin)
    end = max(free.farthest + beyond_mean, free.farthest_from_reset + margin / 4)
    upper, lower = count_volumes(0.0, 1.0, grading), count_volumes(1.0, end, grading)
    below_reset = max(math.ceil(lower), DEGREE)
    volumes = ROWS * math.ceil((max(upper, DEGREE) + below_reset) / ROWS)
    # A limiter biases the rate, so it is kept for features too narrow for the grid, where ripples would.
    limited = scaled.for_density or grading.width > UNLIMITED * scaled.refinement * free.narrowest
    faces, reset, shortened = (
        zeros(volumes + 1),
        volumes - below_reset,
        np.empty((ZERO + 6, ZERO + 3), np.int64),
    )
    knots, inverse_spans = aligned_zeros(volumes, ZERO + DEGREE), aligned_zeros(volumes + 1, ZERO + DEGREE)
    least_flux = -math.inf if signed else 0.0
    v_grid = VoltageGrid(
        faces, reset, knots, inverse_spans, shortened, limited and not signed, least_flux, free.is_threshold
    )
    faces[reset], faces[volumes] = 1.0, end
    fill_segment(v_grid, ZERO, reset, upper, grading)
    fill_segment(v_grid, reset, volumes, lower, grading)
    fill_stencils(v_grid)
    return v_grid
