"""One time step of the density equation, as a conservative semi-Lagrangian finite-volume scheme.

Voltage is measured as the depth x = (θ − v) / (θ − reset), so that

    τ_m dx/dt = −push(t) − noise · η − leak(t) · x.

The unknown is the mass above each face, for each η:

    face      0     1     2   ...   reset   ...   N
    depth     0 ----|-----|-- ... --- 1 --- ... --|      above[0] = 0
    cell         0     1                     N-1         above[N] = all mass with this η

With η fixed, the flow over a step is an affine map of x, known exactly. The mass above a face after the
step is the mass above the face's foot before it, less what lay above the threshold's foot: that has
fired. Then η diffuses, by a fixed matrix. No step size is unstable, and no mass is made or lost.
"""

import math
from typing import NamedTuple

from pdm.density.lanes import (
    WIDTH,
    Lanes,
    borrowed,
    fill,
    if_less,
    item,
    lane,
    larger,
    load,
    smaller,
    store,
    total,
)
from pdm.density.lattice import Lattice
from pdm.density.mesh import DEGREE, ROWS, Mesh
from pdm.model.checks import Floats
from pdm.runtime.jit import inline, kernel, piece


class Ensemble(NamedTuple):
    """The density of identical cells, with all that a step needs."""

    state: Floats  # a row of the mass above each face; then a ring of the mass fired in the last steps
    mesh: Mesh
    lattice: Lattice
    noise: float
    pace: float  # dt / τ_m
    recent: Floats  # the push of the last two steps
    moved: Floats  # scratch: the rows after transport, before diffusion; then the mass that returns
    differences: Floats  # scratch: faces × (DEGREE + 1) lanes


@inline
def divide_differences(state: Floats, column: int, stride: int, mesh: Mesh, table: Floats) -> None:
    """Newton's divided differences of the mass above, from each face downward."""
    d0 = d1 = d2 = d3 = d4 = fill(0.0)
    for face in range(mesh.faces.size - 1, -1, -1):
        span, row = face * DEGREE, face * (DEGREE + 1) * WIDTH
        e0 = load(state, face * stride + column)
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


@inline
def newton_polynomial(depth: Lanes, first: int, degree: int, mesh: Mesh, table: Floats) -> Lanes:
    """The polynomial through the mass above the faces from `first` on."""
    row = first * (DEGREE + 1) * WIDTH
    mass = load(table, row + degree * WIDTH)
    for order in range(degree - 1, -1, -1):
        mass = mass * (depth - item(mesh.faces, first + order)) + load(table, row + order * WIDTH)
    return mass


@inline
def reconstruct(depth: Lanes, cell: int, mesh: Mesh, table: Floats) -> Lanes:
    """The mass above a depth within one cell."""
    first, size = item(mesh.stencil, cell), (DEGREE + 1) * WIDTH
    degree = item(mesh.degree, cell)
    if degree == DEGREE:  # the same call, but one that the compiler unrolls
        mass = newton_polynomial(depth, first, DEGREE, mesh, table)
    else:
        mass = newton_polynomial(depth, first, degree, mesh, table)
    if mesh.limited:  # a cell gives up no less than nothing, and no more than it has
        return smaller(larger(mass, load(table, cell * size)), load(table, (cell + 1) * size))
    return mass


@inline
def mass_above(foot: Lanes, cell: int, mesh: Mesh, table: Floats) -> tuple[Lanes, int]:
    """The mass above each lane's foot, and the cell of the first. Feet deepen with η and with the face."""
    last = mesh.faces.size - 2
    foot = smaller(foot, item(mesh.faces, last + 1))
    while cell < last and item(mesh.faces, cell + 1) < lane(foot, 0):
        cell += 1
    mass, other = reconstruct(foot, cell, mesh, table), cell + 1
    while item(mesh.faces, other) < lane(foot, WIDTH - 1):
        mass = if_less(item(mesh.faces, other), foot, reconstruct(foot, other, mesh, table), mass)
        other += 1
    return mass, cell


@inline
def threshold_foot(offset: Lanes, gap: float) -> Lanes:
    """The depth from which mass reaches the threshold; `gap` is its change from one η to the next.

    The outflow has a kink in η where the drift changes sign, and a plain sum over η would err by an
    amount that swings with the kink's place. The two nearest rows carry Euler and Maclaurin's correction.
    """
    if gap == 0 or lane(offset, 0) >= gap or lane(offset, WIDTH - 1) <= -gap:
        return offset
    u = offset * (1 / gap)
    before = larger(u + 1.0, 0.0)
    rounded = if_less(u, 0.0, before * before * before * before, 1.0 + u * (6.0 + u * (6.0 - u * u)))
    return if_less(u, 1.0, rounded * (gap / 12), offset)


@inline
def overshoot(offset: Lanes, braking: float) -> Lanes:
    """How much further a cell gets in mid-step than at either end, when the offset falls by `braking` a step."""
    if braking <= 0:
        return fill(0.0)
    margin = larger(braking / 2 - larger(offset, 0.0 - offset), 0.0)
    return margin * margin * (0.5 / braking)


@inline
def reinjected_above(depth: float, inverse_reach: Lanes, bend: float) -> Lanes:
    """The share of a step's steady inflow at the reset that ends the step above a depth."""
    way = smaller(larger((depth - 1.0) * inverse_reach, 0.0), 1.0)
    # The time taken to come this far is a logarithm; `bend` is the first term of its series.
    age = way + bend * way * (way - 1.0)
    return if_less(inverse_reach, 0.0, 1.0 - age, age)


@inline
def returning_mass(state: Floats, due: int, overdue: int, lattice: Lattice, column: int) -> Lanes:
    """The mass that ends its refractory period in this step, from two rows of the ring."""
    stride, group = lattice.eta.size, column // WIDTH
    early = late = fill(0.0)
    for k in range(item(lattice.return_band, 2 * group), item(lattice.return_band, 2 * group + 1)):
        early = early + item(state, due + k) * load(lattice.early, k * stride + column)
        late = late + item(state, overdue + k) * load(lattice.late, k * stride + column)
    return early + late if lattice.wait > 0 else late


@inline
def transport(
    ensemble: Ensemble, step: int, stretch: float, shift: float, spread: float, braking: float
) -> float:
    """Move mass along v, through the threshold and back in at the reset. Returns the mass that fired."""
    state, mesh, lattice, _, _, _, moved, table = ensemble
    faces, stride, slots = mesh.faces.size, lattice.eta.size, lattice.wait + 1
    overdue, due = (faces + step % slots) * stride, (faces + (step + 1) % slots) * stride
    for column in range(0, stride, WIDTH):
        store(moved, faces * stride + column, returning_mass(state, due, overdue, lattice, column))
    at_once = item(lattice.early, 0) if lattice.wait == 0 else 0.0
    gap = spread * (item(lattice.eta, 1) - item(lattice.eta, 0))
    bend, count = (1 - 1 / stretch) / 2, 0.0
    for column in range(0, stride, WIDTH):
        divide_differences(state, column, stride, mesh, table)
        offset = shift + spread * load(lattice.eta, column)
        reach = (1.0 - offset) / stretch - 1.0  # how far mass gets from the reset in a step
        inverse_reach = 1.0 / if_less(reach * reach, 1e-200, 1e-100, reach)
        top, bottom = 1 + min(lane(reach, WIDTH - 1), 0.0), 1 + max(lane(reach, 0), 0.0)
        edge = larger(threshold_foot(offset, gap), 0.0) + overshoot(offset, braking)
        gone = larger(mass_above(edge, 0, mesh, table)[0], 0.0)
        # Mass may fire again within the step in which it returns, and even return within it.
        again, inflow = reinjected_above(0.0, inverse_reach, bend), load(moved, faces * stride + column)
        fired = (gone + again * larger(inflow, 0.0)) / (1.0 - at_once * again)
        inflow = inflow + at_once * fired
        previous, cell, everything = gone, 0, load(state, (faces - 1) * stride + column)
        for face in range(1, faces - 1):
            depth = item(mesh.faces, face)
            mass, cell = mass_above(larger(depth * stretch + offset, edge), cell, mesh, table)
            previous = smaller(larger(mass, previous), everything) if mesh.limited else mass
            mass = previous - gone
            if depth > bottom:
                mass = mass + inflow * (1.0 - again)
            elif depth >= top:
                mass = mass + inflow * (reinjected_above(depth, inverse_reach, bend) - again)
            store(moved, face * stride + column, mass)
        store(moved, (faces - 1) * stride + column, everything + inflow - fired)
        store(state, overdue + column, fired)
        count += total(fired)
    return count


@inline
def diffuse(moved: Floats, state: Floats, faces: int, lattice: Lattice) -> None:
    """Let η diffuse for one step: multiply each face's row by the propagator."""
    stride = lattice.eta.size
    for group in range(stride // WIDTH):
        column = group * WIDTH
        for row in range(stride, faces * stride, ROWS * stride):
            a = b = c = d = fill(0.0)
            for k in range(item(lattice.band, 2 * group), item(lattice.band, 2 * group + 1)):
                weights = load(lattice.propagator, k * stride + column)
                a = a + item(moved, row + k) * weights
                b = b + item(moved, row + stride + k) * weights
                c = c + item(moved, row + 2 * stride + k) * weights
                d = d + item(moved, row + 3 * stride + k) * weights
            store(state, row + column, a)
            store(state, row + stride + column, b)
            store(state, row + 2 * stride + column, c)
            store(state, row + 3 * stride + column, d)


@piece
def take_step(ensemble: Ensemble, step: int, push: float, leak: float) -> float:
    """Advance by one step under its mean push and leak. Returns the mass that fired."""
    ensemble = borrowed(ensemble)
    growth = math.expm1(leak * ensemble.pace)
    recent, reach = ensemble.recent, growth / leak
    braking = min(
        recent[0] - push, recent[1] - recent[0]
    )  # the smaller of two, so that a jump does not count
    recent[0], recent[1] = push, recent[0]
    # The foot of the depth x lies at stretch · x + shift + spread · η.
    fired = transport(ensemble, step, 1 + growth, push * reach, ensemble.noise * reach, braking * reach)
    diffuse(ensemble.moved, ensemble.state, ensemble.mesh.faces.size, ensemble.lattice)
    return fired


@piece
def rewind_ring(ensemble: Ensemble, steps: int) -> None:
    """Turn the ring after some steps, so that the next step counts as step 0."""
    ring = ensemble.state[ensemble.mesh.faces.size :]
    before = ring.copy()
    for slot in range(len(ring)):
        for column in range(ring.shape[1]):
            ring[slot, column] = before[(slot + steps) % len(ring), column]


@kernel
def advance(ensemble: Ensemble, push: Floats, leak: Floats, fired: Floats) -> None:
    """Take a step for each entry of `fired`, and record there the mass that fires."""
    for step in range(fired.size):
        fired[step] = take_step(ensemble, step, push[step], leak[step])
    rewind_ring(ensemble, fired.size)
