"""The mass above any x, from the mass above the faces: a polynomial in each volume.

A table holds each volume's polynomial in Newton's form, for eight values of η at once.
"""

from pdm.density.grid.voltage_grid import DEGREE, REACH, VoltageGrid
from pdm.model.checks import Floats
from pdm.runtime.jit import inline
from pdm.runtime.simd import WIDTH, Vector, fill, if_less, item, lane, larger, load, smaller, store

ROW = (DEGREE + 1) * WIDTH  # numbers in the table for one volume


@inline
def fit_polynomials(
    state: Floats, column: int, top: int, end: int, v_grid: VoltageGrid, table: Floats
) -> None:
    """Those of the volumes between two faces.

    Divided differences run from each face downward, and belong to the volume `REACH` faces further on.
    """
    d0 = d1 = d2 = d3 = d4 = fill(0.0)
    for face in range(min(end + REACH, v_grid.faces.size - 1), max(top - REACH, 0) - 1, -1):
        span, row = face * DEGREE, (face + REACH) * ROW
        e0 = load(state, face * state.shape[1] + column)
        e1 = (d0 - e0) * item(v_grid.inverse_spans, span)
        e2 = (d1 - e1) * item(v_grid.inverse_spans, span + 1)
        e3 = (d2 - e2) * item(v_grid.inverse_spans, span + 2)
        e4 = (d3 - e3) * item(v_grid.inverse_spans, span + 3)
        store(table, row, e0)
        store(table, row + WIDTH, e1)
        store(table, row + 2 * WIDTH, e2)
        store(table, row + 3 * WIDTH, e3)
        store(table, row + 4 * WIDTH, e4)
        store(table, row + 5 * WIDTH, (d4 - e4) * item(v_grid.inverse_spans, span + 4))
        d0, d1, d2, d3, d4 = e0, e1, e2, e3, e4
    for index in range(len(v_grid.shortened)):
        volume, first = item(v_grid.shortened, 3 * index), item(v_grid.shortened, 3 * index + 1)
        for order in range(DEGREE + 1):
            kept = 1.0 if order <= item(v_grid.shortened, 3 * index + 2) else 0.0
            store(
                table, volume * ROW + order * WIDTH, kept * load(table, (first + REACH) * ROW + order * WIDTH)
            )


@inline
def in_volume(
    x: Vector, volume: int, state: Floats, column: int, v_grid: VoltageGrid, table: Floats
) -> Vector:
    """The mass above a given x that lies in this volume."""
    mass = load(table, volume * ROW + DEGREE * WIDTH)
    for order in range(DEGREE - 1, -1, -1):
        mass = mass * (x - item(v_grid.knots, volume * DEGREE + order)) + load(
            table, volume * ROW + order * WIDTH
        )
    if v_grid.limited:  # a volume gives up no less than nothing, and no more than it has
        top = volume * state.shape[1] + column
        return smaller(larger(mass, load(state, top)), load(state, top + state.shape[1]))
    return mass


@inline
def mass_above(
    foot: Vector, volume: int, state: Floats, column: int, v_grid: VoltageGrid, table: Floats
) -> tuple[Vector, int]:
    """The mass above each lane's foot, and the first lane's volume, which lies no higher than the one given.

    Feet lie in fitted volumes, deepen from lane to lane, and span few. Evaluating each of those for all
    lanes is faster than gathering each lane's own coefficients.
    """
    while item(v_grid.faces, volume + 1) < lane(foot, 0):
        volume += 1
    mass, other = in_volume(foot, volume, state, column, v_grid, table), volume + 1
    while item(v_grid.faces, other) < lane(foot, WIDTH - 1):
        mass = if_less(
            item(v_grid.faces, other), foot, in_volume(foot, other, state, column, v_grid, table), mass
        )
        other += 1
    return mass, volume
