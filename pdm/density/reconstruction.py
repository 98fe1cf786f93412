"""The mass above any depth, from the mass above the faces: a polynomial in each cell.

A table holds each cell's polynomial in Newton's form, for eight values of η at once.
"""

from pdm.density.lanes import WIDTH, Lanes, fill, if_less, item, lane, larger, load, smaller, store
from pdm.density.mesh import DEGREE, REACH, Mesh
from pdm.model.checks import Floats
from pdm.runtime.jit import inline

ROW = (DEGREE + 1) * WIDTH  # numbers in the table for one cell


@inline
def fit_polynomials(state: Floats, column: int, mesh: Mesh, table: Floats) -> None:
    """Divided differences from each face downward. They belong to the cell `REACH` faces further on."""
    d0 = d1 = d2 = d3 = d4 = fill(0.0)
    for face in range(mesh.faces.size - 1, -1, -1):
        span, row = face * DEGREE, (face + REACH) * ROW
        e0 = load(state, face * state.shape[1] + column)
        e1 = (d0 - e0) * item(mesh.inverse_spans, span)
        e2 = (d1 - e1) * item(mesh.inverse_spans, span + 1)
        e3 = (d2 - e2) * item(mesh.inverse_spans, span + 2)
        e4 = (d3 - e3) * item(mesh.inverse_spans, span + 3)
        store(table, row, e0)
        store(table, row + WIDTH, e1)
        store(table, row + 2 * WIDTH, e2)
        store(table, row + 3 * WIDTH, e3)
        store(table, row + 4 * WIDTH, e4)
        store(table, row + 5 * WIDTH, (d4 - e4) * item(mesh.inverse_spans, span + 4))
        d0, d1, d2, d3, d4 = e0, e1, e2, e3, e4
    for index in range(len(mesh.shortened)):
        cell, first = item(mesh.shortened, 3 * index), item(mesh.shortened, 3 * index + 1)
        for order in range(DEGREE + 1):
            kept = 1.0 if order <= item(mesh.shortened, 3 * index + 2) else 0.0
            store(
                table, cell * ROW + order * WIDTH, kept * load(table, (first + REACH) * ROW + order * WIDTH)
            )


@inline
def in_cell(depth: Lanes, cell: int, state: Floats, column: int, mesh: Mesh, table: Floats) -> Lanes:
    """The mass above a depth that lies in this cell."""
    mass = load(table, cell * ROW + DEGREE * WIDTH)
    for order in range(DEGREE - 1, -1, -1):
        mass = mass * (depth - item(mesh.knots, cell * DEGREE + order)) + load(
            table, cell * ROW + order * WIDTH
        )
    if mesh.limited:  # a cell gives up no less than nothing, and no more than it has
        top = cell * state.shape[1] + column
        return smaller(larger(mass, load(state, top)), load(state, top + state.shape[1]))
    return mass


@inline
def mass_above(
    foot: Lanes, cell: int, state: Floats, column: int, mesh: Mesh, table: Floats
) -> tuple[Lanes, int]:
    """The mass above each lane's foot, and the first lane's cell, which lies no higher than the one given.

    Feet deepen from lane to lane, and span few cells. Evaluating each of those for all lanes is faster
    than gathering each lane's own coefficients.
    """
    foot = smaller(foot, item(mesh.faces, mesh.faces.size - 1))
    while item(mesh.faces, cell + 1) < lane(foot, 0):
        cell += 1
    mass, other = in_cell(foot, cell, state, column, mesh, table), cell + 1
    while item(mesh.faces, other) < lane(foot, WIDTH - 1):
        mass = if_less(item(mesh.faces, other), foot, in_cell(foot, other, state, column, mesh, table), mass)
        other += 1
    return mass, cell
