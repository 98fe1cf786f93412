"""The flux along v, and through the threshold.

With η fixed, the flow over a step is an affine map of x, known exactly. The mass above a face after the
step is the mass above the face's foot before it, less what lay above the threshold's foot: that has fired.
"""

import math
from typing import NamedTuple

from pdm.density.scheme.density import Density
from pdm.density.scheme.occupancy import fill_faces, occupied_faces
from pdm.density.scheme.reconstruction import fit_polynomials, mass_above
from pdm.runtime.jit import inline
from pdm.runtime.simd import WIDTH, Vector, fill, if_less, item, lane, larger, load, smaller, store

# The corner looks the same at every step size and in every volume, so these two are pure numbers. They are
# those for which the error of order 3/2 vanishes wherever the corner lies; see the benchmark `threshold`.
ROUNDING = 1.15  # times Euler and Maclaurin's correction for a sum over η with a kink in it
GRAZING = 0.055  # of a gap; with η fixed over a step, too many slow cells would reach the threshold


class Flow(NamedTuple):
    """The mass that ends a step at x began it at its foot, stretch · x + shift + spread · η."""

    stretch: float
    shift: float
    spread: float
    braking: float  # how much the shift falls from one step to the next


@inline
def flow_over(duration: float, drive: float, conductance: float, sigma: float, braking: float) -> Flow:
    """The exact flow under constant inputs, for a duration in units of τ_m."""
    growth = math.expm1(conductance * duration)
    reach = growth / conductance
    return Flow(1 + growth, drive * reach, sigma * reach, braking * reach)


@inline
def reach_from_reset(flow: Flow, offset: Vector) -> Vector:
    """How far the flow takes mass from the reset."""
    return (1.0 - offset) / flow.stretch - 1.0


@inline
def threshold_foot(offset: Vector, gap: float) -> Vector:
    """The x from which mass reaches the threshold; `gap` is its change from one η to the next.

    It is max(offset, 0), but for the three values of η nearest to the corner, where the drift at
    threshold changes sign. There the density is singular, and two corrections cancel an error of dt^(3/2).
    """
    plain = larger(offset, 0.0)
    if gap == 0 or lane(offset, 0) >= 2 * gap or lane(offset, WIDTH - 1) <= -gap:
        return plain
    u = offset * (1 / gap)
    before = larger(u + 1.0, 0.0)
    rounding = if_less(u, 0.0, before * before * before * before, 1.0 + u * (u * (6.0 - u * u) - 6.0))
    grazing = larger(smaller(u, 2.0 - u), 0.0)
    return plain + gap * (if_less(u, 1.0, rounding * (ROUNDING / 12), 0.0) - GRAZING * grazing)


@inline
def overshoot(offset: Vector, braking: float) -> Vector:
    """How much further a cell gets in mid-step than at either end, if the offset falls `braking` a step.

    Weakly noisy cells fire at the crests of a fast drive, and their maps take half as long again without it.
    """
    if braking <= 0:
        return fill(0.0)
    margin = larger(braking / 2 - larger(offset, 0.0 - offset), 0.0)
    return margin * margin * (0.5 / braking)


@inline
def voltage_flux(density: Density, column: int, stretch: float, offset: Vector, edge: Vector) -> Vector:
    """Carry the mass along v into `moved`. Returns what has left: all that lay above the x `edge`."""
    state, v_grid, moved, table = density.state, density.v_grid, density.moved, density.scratch
    faces, stride, bottom = v_grid.faces, state.shape[1], v_grid.faces.size - 1
    first, last = occupied_faces(state, column, bottom)
    highest, deepest = item(faces, first), item(faces, last)
    store(state, first * stride + column, fill(0.0))  # or the trace above it would fire
    fit_polynomials(state, column, first, last, v_grid, table)
    edge = smaller(larger(edge, highest), deepest)
    gone, volume = mass_above(edge, first, state, column, v_grid, table)
    previous = gone = larger(gone, v_grid.least_flux)
    everything, face = load(state, bottom * stride + column), 1
    while first > 0 and face < bottom and item(faces, face) * stretch + lane(offset, WIDTH - 1) < highest:
        store(moved, face * stride + column, fill(0.0))
        face += 1
    while face < bottom and item(faces, face) * stretch + lane(offset, 0) < deepest:
        foot = smaller(larger(item(faces, face) * stretch + offset, edge), deepest)
        mass, volume = mass_above(foot, volume, state, column, v_grid, table)
        if v_grid.limited:
            previous = mass = smaller(larger(mass, previous), everything)
        store(moved, face * stride + column, mass - gone)
        face += 1
    fill_faces(moved, column, face, bottom + 1, everything - gone)
    return gone
