"""The exponential term's own flow.

Under it exp((x − onset) / slope) falls at unit speed, whatever the inputs are. So each face has the same
foot in every step, and the mass above that foot is a fixed sum over six faces.

At a low peak this flow and the rest would fire cells by turns, with an error of first order. So there the
term's value at the peak is left out of this flow, and joins the drive.
"""

import math

import numpy as np

from pdm.density.grid.adex_voltage import has_low_peak
from pdm.density.grid.voltage_grid import DEGREE, REACH, VoltageGrid
from pdm.density.inputs.dynamics import Dynamics
from pdm.density.scheme.density import AdexParts, Density, Stencils
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, inline, piece
from pdm.runtime.simd import WIDTH, Vector, aligned_zeros, fill, item, load, store

POINTS = DEGREE + 1
STILL = 1e-10  # a face that moves by less than this share of a slope stays


@piece
def add_interpolation(
    stencils: Stencils, index: int, x: float, volume: int, v_grid: VoltageGrid, factor: float
) -> None:
    """Add to a stencil a multiple of the weights for the mass above an x in this volume."""
    faces, bottom = v_grid.faces, v_grid.faces.size - 1
    top, end = (ZERO, v_grid.reset) if volume < v_grid.reset else (v_grid.reset, bottom)
    first, last = max(volume - REACH, top), min(volume - REACH + DEGREE, end)
    stencils.first[index] = min(first, bottom - DEGREE)
    for face in range(first, last + 1):
        weight = factor
        for other in range(first, last + 1):
            if other != face:
                weight *= (x - faces[other]) / (faces[face] - faces[other])
        stencils.weights[index, face - stencils.first[index]] += weight


@piece
def empty_stencils(count: int) -> Stencils:
    return Stencils(np.empty(count, np.int64), aligned_zeros(count, ZERO + POINTS))


@piece
def speed_left_out(dynamics: Dynamics) -> float:
    is_low = dynamics.slope > 0 and has_low_peak(dynamics)
    return dynamics.slope * math.exp(dynamics.onset / dynamics.slope) if is_low else 0.0


@piece
def foot_of(x: float, dynamics: Dynamics, duration: float) -> float:
    slope = dynamics.slope
    if has_low_peak(dynamics):
        lost = math.expm1(-duration * speed_left_out(dynamics) / slope)
        return x + slope * math.log1p(-lost * math.expm1(-x / slope))
    height = (dynamics.onset - x) / slope + math.log(duration)
    return x + slope * (max(height, 0.0) + math.log1p(math.exp(-abs(height))))


@piece
def upswing_stencils(v_grid: VoltageGrid, dynamics: Dynamics, duration: float) -> Stencils:
    faces, count, volume = v_grid.faces, ZERO, ZERO
    while dynamics.slope > 0 and count < faces.size - 1:
        if (
            count > 0
            and abs(foot_of(faces[count], dynamics, duration) - faces[count]) < STILL * dynamics.slope
        ):
            break
        count += 1
    stencils = empty_stencils(count)
    for face in range(count):
        foot = min(foot_of(faces[face], dynamics, duration), faces[-1])
        while faces[volume + 1] < foot:
            volume += 1
        add_interpolation(stencils, face, foot, volume, v_grid, 1.0)
    return stencils


@piece
def integral_stencils(v_grid: VoltageGrid) -> Stencils:
    """By Gauss's rule with two points."""
    faces = v_grid.faces
    stencils = empty_stencils(faces.size - 1)
    for volume in range(faces.size - 1):
        half = (faces[volume + 1] - faces[volume]) / 2
        for point in -math.sqrt(1 / 3), math.sqrt(1 / 3):
            add_interpolation(stencils, volume, faces[volume] + half * (1 + point), volume, v_grid, half)
    return stencils


@inline
def weighted_sum(stencils: Stencils, index: int, rows: Floats, offset: int) -> Vector:
    """One stencil's sum, for eight values of η. `offset` is that of their first face."""
    stride, mass = rows.shape[1], fill(0.0)
    offset += item(stencils.first, index) * stride
    for point in range(POINTS):
        mass = mass + item(stencils.weights, index * POINTS + point) * load(rows, offset + point * stride)
    return mass


@inline
def follow_upswing(rows: Floats, column: int, density: Density, adex: AdexParts) -> Vector:
    """Carry the mass in these rows through half a step's upswing. Returns what fires."""
    count, stride = adex.upswing.first.size, rows.shape[1]
    if count == 0:
        return fill(0.0)
    for face in range(count):
        store(density.scratch, face * WIDTH, weighted_sum(adex.upswing, face, rows, column))
    fired = load(density.scratch, 0)
    for face in range(count):
        store(rows, face * stride + column, load(density.scratch, face * WIDTH) - fired)
    for face in range(count, density.v_grid.faces.size):
        store(rows, face * stride + column, load(rows, face * stride + column) - fired)
    return fired
