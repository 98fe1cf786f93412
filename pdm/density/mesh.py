"""The cells in depth: fine at the threshold, at the reset and where the mass lies."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.envelope import Envelope, Setting, feature_width, spread
from pdm.density.lattice import SPARSENESS, step_deviation
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, piece

DEGREE = 5  # of the polynomial that reconstructs the mass above a depth
REACH = 2  # a full stencil starts this many faces above its cell
ROWS = 4  # the number of cells is a multiple of this, since diffusion takes as many faces at once
SUBSTEPS = 4  # per cell, when placing faces


class Mesh(NamedTuple):
    """Faces from the threshold down. The reset is one of them, and no stencil crosses it."""

    faces: Floats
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
    corner: float  # the depth that one cell of η moves in one step
    wake: float  # the depth to which a fast drive pulls the density back from the threshold
    wake_width: float  # of the edge that this leaves
    fineness: float
    refinement: float


@piece
def choose_grading(envelope: Envelope, setting: Setting) -> Grading:
    deviation = setting.noise * spread(setting, envelope.least_leak)
    unit_width = feature_width(setting, envelope.most_leak)
    top, bottom = envelope.shallowest - 4 * deviation, envelope.deepest + deviation
    moves = envelope.deepest - envelope.shallowest > 0.1 * setting.noise * unit_width + 1e-9
    if moves and top < 2 * deviation:
        bottom = max(bottom, envelope.furthest)  # volleys of spikes travel from the reset
    extent = max(bottom, 0.0) - max(top, 0.0)
    width = max(
        setting.noise * unit_width, extent / setting.most_features, 1e-3 * abs(envelope.shallowest), 1e-12
    )
    reset_width = max(width, 0.05 * abs(envelope.start - 1))
    fading = max(1.5 * deviation**2 / (abs(1 - envelope.shallowest) + deviation + 1e-100), reset_width / 4)
    corner = width / unit_width * SPARSENESS * step_deviation(setting.noise_pace) * setting.pace
    stroke = envelope.stroke * setting.pace
    wake = (envelope.swing + setting.noise) * stroke / 3
    blur = setting.noise * stroke * math.sqrt(envelope.stroke * setting.noise_pace)
    # A weak drive leaves a faint edge, which matters less.
    wake_width = max(
        blur * (1 + setting.noise / (envelope.swing + 1e-100) / 4), 3 * wake / setting.most_features, 1e-12
    )
    if wake > max(extent, 1.0):  # a slow drive, whose range is covered above
        wake_width = math.inf
    return Grading(
        top,
        bottom,
        width,
        reset_width,
        fading,
        corner,
        wake,
        wake_width,
        setting.fineness,
        setting.refinement,
    )


@piece
def cell_size(depth: float, grading: Grading) -> float:
    top, bottom, width, reset_width, fading, corner, wake, wake_width, fineness, refinement = grading
    outside = max(top - depth, depth - bottom, 0.0)
    bulk = 1 / (width + 0.2 * outside + 0.2 * max(depth - max(bottom, 1.0), 0.0))
    bulk = max(bulk, 3 / max(1.0, 8 * depth - 7), 1 / (wake_width + 0.5 * max(depth - wake, 0.0)))
    if depth > 1 and bottom < 1 + width:
        bulk = max(bulk, 1 / (fading + 0.4 * (depth - 1)))
    at_reset = 1.5 / (reset_width + abs(depth - 1) / 0.15)
    # Where the drift at threshold changes sign the density goes as depth^(1/6). With the power 4/5 the
    # cells there keep their shape as `corner` shrinks, and a fifth-order error shrinks in step with it.
    at_threshold = (depth / corner + 0.3) ** -0.8 / (corner * (1 + (depth / width) ** 2))
    at_threshold *= 1 + (refinement - 1) * depth / (depth + 20 * corner)
    return 1 / (fineness * (bulk + at_reset) + at_threshold)


@piece
def deeper(depth: float, cells: float, grading: Grading) -> float:
    """The depth a fraction of a cell further down, by the midpoint rule."""
    return depth + cells * cell_size(depth + cells * cell_size(depth, grading) / 2, grading)


@piece
def count_cells(start: float, end: float, grading: Grading) -> float:
    depth, following, count = start, deeper(start, 1 / SUBSTEPS, grading), 0.0
    while following < end:
        depth, following, count = following, deeper(following, 1 / SUBSTEPS, grading), count + 1 / SUBSTEPS
    return count + (end - depth) / (following - depth) / SUBSTEPS


@piece
def fill_segment(mesh: Mesh, first: int, last: int, count: float, grading: Grading) -> None:
    """Place the faces between two given ones, and keep the divided differences within them."""
    faces = mesh.faces
    for face in range(first + 1, last):
        faces[face] = faces[face - 1]
        for _ in range(SUBSTEPS):
            faces[face] = deeper(faces[face], count / ((last - first) * SUBSTEPS), grading)
    for face in range(first, last):
        for order in range(min(DEGREE, last - face)):
            mesh.inverse_spans[face, order] = 1 / (faces[face + order + 1] - faces[face])


@piece
def fill_stencils(mesh: Mesh, reset: int) -> None:
    """Stencils shorten toward the threshold, reset and bottom, since a one-sided quintic is unstable."""
    cells = mesh.faces.size - 1
    for cell in range(cells):
        for order in range(DEGREE):
            mesh.knots[cell, order] = mesh.faces[min(max(cell - REACH + order, 0), cells)]
    # Flow enters through the bottom cell, and only a straight line is stable there.
    shortened = (
        (0, 0, 3),
        (1, 0, 4),
        (reset, reset, 3),
        (reset + 1, reset, 4),
        (cells - 2, cells - 3, 3),
        (cells - 1, cells - 1, 1),
    )
    for index in range(len(mesh.shortened)):
        cell, first, degree = shortened[index]
        mesh.shortened[index, 0], mesh.shortened[index, 1], mesh.shortened[index, 2] = cell, first, degree
        for order in range(DEGREE):
            mesh.knots[cell, order] = mesh.faces[min(first + order, cells)]


@piece
def build_mesh(envelope: Envelope, setting: Setting) -> Mesh:
    grading = choose_grading(envelope, setting)
    deviation = max(setting.noise * spread(setting, envelope.least_leak), grading.reset_width)
    margin = math.sqrt(-2 * math.log(setting.tail)) * deviation
    beyond_mean = math.hypot(envelope.furthest - envelope.deepest, margin)
    end = max(envelope.deepest + beyond_mean, envelope.furthest + margin / 4)
    upper, lower = count_cells(0.0, 1.0, grading), count_cells(1.0, end, grading)
    below_reset = max(math.ceil(lower), DEGREE)
    cells = ROWS * math.ceil((max(upper, DEGREE) + below_reset) / ROWS)
    # A limiter biases the rate, so it is kept for features too narrow for the mesh, where ripples would.
    narrowest = setting.noise * feature_width(setting, envelope.most_leak)
    limited = setting.for_density or grading.width > 1.5 * setting.refinement * narrowest
    knots, inverse_spans = np.zeros((cells, DEGREE)), np.zeros((cells + 1, DEGREE))
    mesh = Mesh(np.zeros(cells + 1), knots, inverse_spans, np.zeros((6, 3), np.int64), limited)
    reset = cells - below_reset
    mesh.faces[reset], mesh.faces[cells] = 1.0, end
    fill_segment(mesh, ZERO, reset, upper, grading)
    fill_segment(mesh, reset, cells, lower, grading)
    fill_stencils(mesh, reset)
    return mesh
