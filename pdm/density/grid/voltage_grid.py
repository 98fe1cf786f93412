"""The cells in x: fine at the threshold, at the reset and where the mass lies."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.grid.free_voltage import FreeVoltage, ScaledCell, feature_width, variances
from pdm.density.grid.noise_grid import SPARSENESS, step_deviation
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, piece, uncounted
from pdm.runtime.simd import aligned_zeros, zeros

DEGREE = 5  # of the polynomial that reconstructs the mass above a given x
REACH = 2  # a full stencil starts this many faces above its cell
ROWS = 4  # the number of cells is a multiple of this, since diffusion takes as many faces at once
SUBSTEPS = 4  # per cell, when placing faces
NARROWING = 0.3  # the narrowest feature that is resolved, as a share of the typical one
LAYER_CELLS = 0.7  # for each unit of fineness and each e-fold of distance from a layer of white noise


class VoltageGrid(NamedTuple):
    """Faces from the threshold down. The reset is one of them, and no stencil crosses it."""

    faces: Floats
    reset: int  # the index of its face
    knots: Floats  # the faces through which each cell's polynomial runs, but for its last
    inverse_spans: Floats  # [i, m] = 1 / (faces[i + m + 1] − faces[i]), or 0 across the reset or bottom
    shortened: NDArray[np.int64]  # cell, first face and degree of the stencils that start elsewhere
    limited: bool  # whether fluxes are limited so that no mass turns negative


class Grading(NamedTuple):
    """The lengths from which the local cell size follows."""

    top: float  # the range that needs cells of a fixed size
    bottom: float
    width: float  # of the features in that range
    reset_width: float
    fading: float  # the length over which the density fades below the reset
    corner: float  # the x that one cell of η moves in one step
    layer: float  # the x over which white noise spreads in one step; infinite without it
    ripple_range: float  # the x to which a fast drive pulls the density back from the threshold
    ripple_width: float  # of the edge that this leaves
    fineness: float
    refinement: float


@piece
def choose_grading(free: FreeVoltage, scaled: ScaledCell) -> Grading:
    typical, deviation = free.typical, free.widest
    # Noise that fades for a while leaves features that have not had the time to narrow.
    narrowest = max(free.narrowest, NARROWING * feature_width(typical))
    top, bottom = free.nearest - 4 * deviation, free.farthest + deviation
    moves = free.farthest - free.nearest > 0.1 * narrowest + 1e-9
    if moves and top < 2 * deviation:
        bottom = max(bottom, free.farthest_from_reset)  # volleys of spikes travel from the reset
    extent = max(bottom, 0.0) - max(top, 0.0)
    width = max(narrowest, extent / scaled.most_features, 1e-3 * abs(free.nearest), 1e-12)
    reset_width = max(width, 0.05 * abs(free.start - 1))
    fading = max(1.5 * deviation**2 / (abs(1 - free.nearest) + deviation + 1e-100), reset_width / 4)
    # Noise too weak for the grid counts as the noise that would leave features of this width.
    unit_width = math.sqrt(variances(typical.conductance, 1.0, typical.noise_rate, 0.0)[1])
    sigma = max(typical.sigma, math.sqrt(width**2 - narrowest**2) / unit_width)
    noise_step, white_step = typical.noise_rate * scaled.dt_over_tau, typical.white * scaled.dt_over_tau
    corner = sigma * SPARSENESS * step_deviation(noise_step) * scaled.dt_over_tau
    corner = max(corner, math.sqrt(white_step))
    swing_time = free.swing_steps * scaled.dt_over_tau
    ripple_range = (free.swing + typical.sigma) * swing_time / 3
    blur = math.sqrt(free.swing_steps * ((typical.sigma * swing_time) ** 2 * noise_step + white_step))
    # A weak drive leaves a faint edge, which matters less.
    ripple_width = max(
        blur * (1 + typical.sigma / (free.swing + 1e-100) / 4), 3 * ripple_range / scaled.most_features, 1e-12
    )
    if ripple_range > max(extent, 1.0):  # a slow drive, whose range is covered above
        ripple_width = math.inf
    return Grading(
        top,
        bottom,
        width,
        reset_width,
        fading,
        corner,
        corner if typical.white > 0 else math.inf,
        ripple_range,
        ripple_width,
        scaled.fineness,
        scaled.refinement,
    )


@piece
def cell_size(x: float, grading: Grading) -> float:
    top, bottom, width, reset_width, fading, corner, layer, ripple_range, ripple_width = grading[:-2]
    outside = max(top - x, x - bottom, 0.0)
    bulk = 1 / (width + 0.2 * outside + 0.2 * max(x - max(bottom, 1.0), 0.0))
    bulk = max(bulk, 3 / max(1.0, 8 * x - 7), 1 / (ripple_width + 0.5 * max(x - ripple_range, 0.0)))
    if x > 1 and bottom < 1 + width:
        bulk = max(bulk, 1 / (fading + 0.4 * (x - 1)))
    at_reset = 1.5 / (reset_width + abs(x - 1) / 0.15)
    # Where the drift at threshold changes sign the density goes as x^(1/6). With the power 4/5 the
    # cells there keep their shape as `corner` shrinks, and a fifth-order error shrinks in step with it.
    at_threshold = (x / corner + 0.3) ** -0.8 / (corner * (1 + (x / width) ** 2))
    at_threshold *= 1 + (grading.refinement - 1) * x / (x + 20 * corner)
    in_layers = 1 / (layer + x / LAYER_CELLS) + 2 / (layer + 2 * abs(x - 1) / LAYER_CELLS)
    return 1 / (grading.fineness * (bulk + at_reset + in_layers) + at_threshold)


@piece
def next_face(x: float, cells: float, grading: Grading) -> float:
    """The x a fraction of a cell further down, by the midpoint rule."""
    return x + cells * cell_size(x + cells * cell_size(x, grading) / 2, grading)


@piece
def count_cells(start: float, end: float, grading: Grading) -> float:
    x, following, count = start, next_face(start, 1 / SUBSTEPS, grading), 0.0
    while following < end:
        x, following, count = following, next_face(following, 1 / SUBSTEPS, grading), count + 1 / SUBSTEPS
    return count + (end - x) / (following - x) / SUBSTEPS


@uncounted
@piece
def fill_segment(v_grid: VoltageGrid, first: int, last: int, count: float, grading: Grading) -> None:
    """Place the faces between two given ones, and keep the divided differences within them."""
    faces = v_grid.faces
    for face in range(first + 1, last):
        faces[face] = faces[face - 1]
        for _ in range(SUBSTEPS):
            faces[face] = next_face(faces[face], count / ((last - first) * SUBSTEPS), grading)
    for face in range(first, last):
        for order in range(min(DEGREE, last - face)):
            v_grid.inverse_spans[face, order] = 1 / (faces[face + order + 1] - faces[face])


@uncounted
@piece
def fill_stencils(v_grid: VoltageGrid) -> None:
    """Stencils shorten toward the threshold, reset and bottom, since a one-sided quintic is unstable."""
    cells, reset = v_grid.faces.size - 1, v_grid.reset
    for cell in range(cells):
        for order in range(DEGREE):
            v_grid.knots[cell, order] = v_grid.faces[min(max(cell - REACH + order, 0), cells)]
    # Flow enters through the bottom cell, and only a straight line is stable there.
    shortened = (
        (0, 0, 3),
        (1, 0, 4),
        (reset, reset, 3),
        (reset + 1, reset, 4),
        (cells - 2, cells - 3, 3),
        (cells - 1, cells - 1, 1),
    )
    for index in range(len(v_grid.shortened)):
        cell, first, degree = shortened[index]
        v_grid.shortened[index, 0], v_grid.shortened[index, 1], v_grid.shortened[index, 2] = (
            cell,
            first,
            degree,
        )
        for order in range(DEGREE):
            v_grid.knots[cell, order] = v_grid.faces[min(first + order, cells)]


@piece
def build_voltage_grid(free: FreeVoltage, scaled: ScaledCell) -> VoltageGrid:
    grading = choose_grading(free, scaled)
    deviation = max(free.widest, grading.reset_width)
    margin = math.sqrt(-2 * math.log(scaled.tail)) * deviation
    beyond_mean = math.hypot(free.farthest_from_reset - free.farthest, margin)
    end = max(free.farthest + beyond_mean, free.farthest_from_reset + margin / 4)
    upper, lower = count_cells(0.0, 1.0, grading), count_cells(1.0, end, grading)
    below_reset = max(math.ceil(lower), DEGREE)
    cells = ROWS * math.ceil((max(upper, DEGREE) + below_reset) / ROWS)
    # A limiter biases the rate, so it is kept for features too narrow for the grid, where ripples would.
    limited = scaled.for_density or grading.width > 1.5 * scaled.refinement * free.narrowest
    faces, reset, shortened = zeros(cells + 1), cells - below_reset, np.empty((ZERO + 6, ZERO + 3), np.int64)
    knots, inverse_spans = aligned_zeros(cells, ZERO + DEGREE), aligned_zeros(cells + 1, ZERO + DEGREE)
    v_grid = VoltageGrid(faces, reset, knots, inverse_spans, shortened, limited)
    faces[reset], faces[cells] = 1.0, end
    fill_segment(v_grid, ZERO, reset, upper, grading)
    fill_segment(v_grid, reset, cells, lower, grading)
    fill_stencils(v_grid)
    return v_grid
