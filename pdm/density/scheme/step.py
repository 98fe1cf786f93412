"""One time step of the density equation, as a conservative semi-Lagrangian finite-volume scheme.

Voltage is measured as x = (θ − v) / (θ − reset), so that

    τ_m dx/dt = −drive(t) − noise · η − conductance(t) · x.

The unknown is the mass above each face, for each η:

    face      0     1     2   ...   reset   ...   N
    x     0 ----|-----|-- ... --- 1 --- ... --|      above[0] = 0
    cell         0     1                     N-1         above[N] = all mass with this η

With η fixed, the flow over a step is an affine map of x, known exactly. The mass above a face after the
step is the mass above the face's foot before it, less what lay above the threshold's foot: that has
fired. Then η diffuses, by a fixed matrix. No step size is unstable, and no mass is made or lost.
"""

import math
from typing import NamedTuple

from pdm.density.grid.noise_grid import NoiseGrid
from pdm.density.grid.voltage_grid import ROWS, VoltageGrid
from pdm.density.scheme.reconstruction import fit_polynomials, mass_above
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, inline, kernel, piece
from pdm.runtime.simd import (
    WIDTH,
    Vector,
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


class Density(NamedTuple):
    """The density of identical cells, with all that a step needs."""

    state: Floats  # a row of the mass above each face; then a ring of the mass fired in the last steps
    v_grid: VoltageGrid
    eta_grid: NoiseGrid
    noise: float
    dt_over_tau: float  # dt / τ_m
    recent: Floats  # the drive of the last two steps
    moved: Floats  # scratch: the rows after transport, before diffusion; then the mass that returns
    polynomials: Floats  # scratch: the table of `reconstruction`


@inline
def threshold_foot(offset: Vector, gap: float) -> Vector:
    """The x from which mass reaches the threshold; `gap` is its change from one η to the next.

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
def overshoot(offset: Vector, braking: float) -> Vector:
    """How much further a cell gets in mid-step than at either end, if the offset falls `braking` a step."""
    if braking <= 0:
        return fill(0.0)
    margin = larger(braking / 2 - larger(offset, 0.0 - offset), 0.0)
    return margin * margin * (0.5 / braking)


@inline
def reinjected_above(x: float, inverse_reach: Vector, bend: float) -> Vector:
    """The share of a step's steady inflow at the reset that ends the step above a given x."""
    way = smaller(larger((x - 1.0) * inverse_reach, 0.0), 1.0)
    # The time taken to come this far is a logarithm; `bend` is the first term of its series.
    age = way + bend * way * (way - 1.0)
    return if_less(inverse_reach, 0.0, 1.0 - age, age)


@inline
def returning_mass(state: Floats, due: int, overdue: int, eta_grid: NoiseGrid, column: int) -> Vector:
    """The mass that ends its refractory period in this step, from two rows of the ring."""
    stride, group = eta_grid.eta.size, column // WIDTH
    early = late = fill(0.0)
    for k in range(item(eta_grid.return_band, 2 * group), item(eta_grid.return_band, 2 * group + 1)):
        early = early + item(state, due + k) * load(eta_grid.early, k * stride + column)
        late = late + item(state, overdue + k) * load(eta_grid.late, k * stride + column)
    return early + late if eta_grid.wait > 0 else late


@inline
def voltage_flux(density: Density, column: int, stretch: float, offset: Vector, edge: Vector) -> Vector:
    """Carry the mass along v into `moved`. Returns what has left: all that lay above the x `edge`."""
    state, v_grid, _, _, _, _, moved, table = density
    stride, bottom = state.shape[1], v_grid.faces.size - 1
    fit_polynomials(state, column, v_grid, table)
    gone, cell = mass_above(edge, ZERO, state, column, v_grid, table)
    previous = gone = larger(gone, 0.0)
    everything = load(state, bottom * stride + column)
    for face in range(1, bottom):
        foot = larger(item(v_grid.faces, face) * stretch + offset, edge)
        mass, cell = mass_above(foot, cell, state, column, v_grid, table)
        if v_grid.limited:
            previous = mass = smaller(larger(mass, previous), everything)
        store(moved, face * stride + column, mass - gone)
    store(moved, bottom * stride + column, everything - gone)
    return gone


@inline
def reinject(density: Density, column: int, stretch: float, offset: Vector, gone: Vector) -> Vector:
    """Add the mass that returns at the reset to `moved`. Returns all the mass that fires in the step."""
    _, v_grid, eta_grid, _, _, _, moved, _ = density
    stride, faces, bend = moved.shape[1], v_grid.faces.size, (1 - 1 / stretch) / 2
    reach = (1.0 - offset) / stretch - 1.0  # how far mass gets from the reset in a step
    inverse_reach = 1.0 / if_less(reach * reach, 1e-200, 1e-100, reach)
    # Mass may fire again within the step in which it returns, and even return within it.
    again, inflow = reinjected_above(0.0, inverse_reach, bend), load(moved, faces * stride + column)
    at_once = item(eta_grid.early, 0) if eta_grid.wait == 0 else 0.0
    fired = (gone + again * larger(inflow, 0.0)) / (1.0 - at_once * again)
    inflow = inflow + at_once * fired
    top, bottom = 1 + min(lane(reach, WIDTH - 1), 0.0), 1 + max(lane(reach, 0), 0.0)
    face, staying = faces - 1, inflow + gone - fired
    while face > 0 and (face == faces - 1 or item(v_grid.faces, face) > bottom):
        store(moved, face * stride + column, load(moved, face * stride + column) + staying)
        face -= 1
    while face > 0 and item(v_grid.faces, face) >= top:
        above = inflow * (reinjected_above(item(v_grid.faces, face), inverse_reach, bend) - again)
        store(moved, face * stride + column, load(moved, face * stride + column) + above)
        face -= 1
    return fired


@inline
def transport(
    density: Density, step: int, stretch: float, shift: float, spread: float, braking: float
) -> float:
    """Move mass along v, through the threshold and back in at the reset. Returns the mass that fired."""
    state, v_grid, eta_grid, _, _, _, moved, _ = density
    faces, stride, slots = v_grid.faces.size, eta_grid.eta.size, eta_grid.wait + 1
    overdue, due = (faces + step % slots) * stride, (faces + (step + 1) % slots) * stride
    for column in range(0, stride, WIDTH):
        store(moved, faces * stride + column, returning_mass(state, due, overdue, eta_grid, column))
    gap, count = spread * (item(eta_grid.eta, 1) - item(eta_grid.eta, 0)), fill(0.0)
    for column in range(0, stride, WIDTH):
        offset = shift + spread * load(eta_grid.eta, column)
        edge = larger(threshold_foot(offset, gap), 0.0) + overshoot(offset, braking)
        fired = reinject(
            density, column, stretch, offset, voltage_flux(density, column, stretch, offset, edge)
        )
        store(state, overdue + column, fired)
        count = count + fired
    return total(count)


@inline
def diffuse(moved: Floats, state: Floats, faces: int, eta_grid: NoiseGrid) -> None:
    """Let η diffuse for one step: multiply each face's row by the propagator."""
    stride = eta_grid.eta.size
    for group in range(stride // WIDTH):
        column = group * WIDTH
        for row in range(stride, faces * stride, ROWS * stride):
            a = b = c = d = fill(1e-200)  # keeps empty cells out of the slow subnormal range
            for k in range(item(eta_grid.band, 2 * group), item(eta_grid.band, 2 * group + 1)):
                weights = load(eta_grid.propagator, k * stride + column)
                a = a + item(moved, row + k) * weights
                b = b + item(moved, row + stride + k) * weights
                c = c + item(moved, row + 2 * stride + k) * weights
                d = d + item(moved, row + 3 * stride + k) * weights
            store(state, row + column, a)
            store(state, row + stride + column, b)
            store(state, row + 2 * stride + column, c)
            store(state, row + 3 * stride + column, d)


@piece
def take_step(density: Density, step: int, drive: float, conductance: float) -> float:
    """Advance by one step under its mean drive and conductance. Returns the mass that fired."""
    density = borrowed(density)
    growth = math.expm1(conductance * density.dt_over_tau)
    recent, reach = density.recent, growth / conductance
    braking = min(
        recent[0] - drive, recent[1] - recent[0]
    )  # the smaller of two, so that a jump does not count
    recent[0], recent[1] = drive, recent[0]
    # The foot of x lies at stretch · x + shift + spread · η.
    fired = transport(density, step, 1 + growth, drive * reach, density.noise * reach, braking * reach)
    diffuse(density.moved, density.state, density.v_grid.faces.size, density.eta_grid)
    return fired


@piece
def rewind_ring(density: Density, steps: int) -> None:
    """Turn the ring after some steps, so that the next step counts as step 0."""
    ring = density.state[density.v_grid.faces.size :]
    before = ring.copy()
    for slot in range(len(ring)):
        for column in range(ring.shape[1]):
            ring[slot, column] = before[(slot + steps) % len(ring), column]


@kernel
def advance(density: Density, drive: Floats, conductance: Floats, fired: Floats) -> None:
    """Take a step for each entry of `fired`, and record there the mass that fires."""
    for step in range(fired.size):
        fired[step] = take_step(density, step, drive[step], conductance[step])
    rewind_ring(density, fired.size)
