"""The faces between which the mass lies. A step passes over the empty volumes outside them.

The unknown is cumulative, so a trace of mass outside those faces moves to the nearest volume within them, and
none is lost.
"""

from pdm.density.grid.voltage_grid import DEGREE, REACH, ROWS
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, inline
from pdm.runtime.simd import Vector, larger, load, store, total

# The most mass that counts as none.
TRACE_ABOVE = 1e-18  # It might have fired. One such in every microsecond is a thousandth of `UNRESOLVED`.
TRACE_BELOW = 1e-15  # It is a difference from the total, and so holds that total's rounding error.


@inline
def magnitude(mass: Vector) -> float:
    return total(larger(mass, 0.0 - mass))


@inline
def occupied_faces(state: Floats, column: int, bottom: int) -> tuple[int, int]:
    """The first and the last, for eight values of η. They differ, and are multiples of `ROWS`.

    No volume outside them has any mass within its stencil, so its polynomial would be flat.
    """
    first, last, stride = ZERO, bottom, state.shape[1]
    while first + ROWS < last:
        lowest_knot = first + ROWS - 1 + DEGREE - REACH
        if magnitude(load(state, lowest_knot * stride + column)) > TRACE_ABOVE:
            break
        first += ROWS
    everything = load(state, bottom * stride + column)
    while first + ROWS < last:
        highest_knot = last - ROWS - REACH
        if magnitude(everything - load(state, highest_knot * stride + column)) > TRACE_BELOW:
            break
        last -= ROWS
    return first, last


@inline
def fill_faces(state: Floats, column: int, start: int, end: int, mass: Vector) -> None:
    """Put the same mass above a range of faces, so that the volumes between them are empty."""
    while start < end:
        store(state, start * state.shape[1] + column, mass)
        start += 1
