"""True jumps. After one, the mass above a face is what lay above the same face shifted by the jump.

The number of jumps in a time is Poisson's, so the mass is a sum over that number. It is tested against the
threshold after each jump.
"""

import math

from pdm.density.grid.voltage_grid import DEGREE, VoltageGrid
from pdm.density.scheme.density import AdexParts, Density, Stencils
from pdm.density.scheme.upswing import add_interpolation, empty_stencils, weighted_sum
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, inline, piece
from pdm.runtime.simd import WIDTH, Vector, fill, larger, load, smaller, store

COLUMN, SIZE, UNIT_RATE = range(3)  # of a jump: the input that holds its white noise, and its rate for 1
NEGLIGIBLE = 1e-9  # the chance of more jumps, over their mean number
MOST_AT_ONCE = 200.0  # the mean number of jumps in one sum; the chance of none must not underflow


@piece
def jump_stencils(v_grid: VoltageGrid, jumps: Floats) -> Stencils:
    """For each jump and face. The last face keeps all that does not fire."""
    faces, bottom = v_grid.faces, v_grid.faces.size - 1
    stencils = empty_stencils(len(jumps) * faces.size)
    for jump in range(len(jumps)):
        volume = ZERO
        for face in range(faces.size):
            index = jump * faces.size + face
            foot = (
                faces[bottom]
                if face == bottom
                else min(max(faces[face] + jumps[jump, SIZE], 0.0), faces[bottom])
            )
            while faces[volume + 1] < foot:
                volume += 1
            if volume < bottom - 1:
                add_interpolation(stencils, index, foot, volume, v_grid, 1.0)
            else:  # only a straight line is stable where mass enters
                way = (foot - faces[volume]) / (faces[bottom] - faces[volume])
                stencils.first[index] = bottom - DEGREE
                stencils.weights[index, DEGREE - 1] = 1 - way
                stencils.weights[index, DEGREE] = way
    return stencils


@inline
def jump_moments(jumps: Floats, row: Floats) -> tuple[float, float, float]:
    """Their rate, and their parts of the drive and of the white noise."""
    rate = drive = white = 0.0
    for jump in jumps:
        own = row[int(jump[COLUMN])] * jump[UNIT_RATE]
        rate += own
        drive += own * jump[SIZE]
        white += own * jump[SIZE] ** 2
    return rate, drive, white


@inline
def jump_once(adex: AdexParts, row: Floats, rate: float, before: int, after: int, faces: int) -> None:
    """From one half of the scratch into the other."""
    for face in range(faces):
        store(adex.jumped, after + face * WIDTH, fill(0.0))
    for index, jump in enumerate(adex.jumps):
        share = row[int(jump[COLUMN])] * jump[UNIT_RATE] / rate
        fired = weighted_sum(adex.shifts, index * faces, adex.jumped, before)
        for face in range(1, faces):
            mass = weighted_sum(adex.shifts, index * faces + face, adex.jumped, before) - fired
            store(adex.jumped, after + face * WIDTH, load(adex.jumped, after + face * WIDTH) + share * mass)


@piece
def follow_jumps(rows: Floats, column: int, density: Density, adex: AdexParts, row: Floats) -> Vector:
    """Carry the mass in these rows through half a step's jumps. Returns what fires."""
    faces, stride = density.v_grid.faces.size, rows.shape[1]
    rate = jump_moments(adex.jumps, row)[0]
    parts = math.ceil(rate * density.dt_over_tau / (2 * MOST_AT_ONCE))
    everything = load(rows, (faces - 1) * stride + column)
    for _ in range(parts):
        expected = rate * density.dt_over_tau / (2 * parts)
        chance, left = math.exp(-expected), -math.expm1(-expected)
        for face in range(faces):
            store(adex.jumped, face * WIDTH, load(rows, face * stride + column))
            store(rows, face * stride + column, chance * load(rows, face * stride + column))
        count = 0
        while left > 0:
            before, after = count % 2 * faces * WIDTH, (count + 1) % 2 * faces * WIDTH
            jump_once(adex, row, rate, before, after, faces)
            count += 1
            chance *= expected / count
            weight = left if left - chance < NEGLIGIBLE * expected else chance
            left -= weight
            for face in range(faces):
                offset = face * stride + column
                store(rows, offset, load(rows, offset) + weight * load(adex.jumped, after + face * WIDTH))
    remaining, previous = load(rows, (faces - 1) * stride + column), fill(0.0)
    for face in range(1, faces - 1 if density.v_grid.limited and parts > 0 else 0):
        previous = smaller(larger(load(rows, face * stride + column), previous), remaining)
        store(rows, face * stride + column, previous)
    return everything - remaining
