"""The refractory period, and the return of mass at the reset."""

from pdm.density.grid.noise_grid import NoiseGrid
from pdm.density.scheme.density import Density, node_count, node_rows
from pdm.model.checks import Floats
from pdm.runtime.jit import inline, piece
from pdm.runtime.simd import WIDTH, Vector, fill, if_less, item, lane, larger, load, smaller, store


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
def ring_row(density: Density, step: int) -> int:
    """The row that takes this step's spikes, once it has given up those of `wait` + 1 steps before."""
    return density.v_grid.faces.size + step % (density.eta_grid.wait + 1)


@piece
def reverse_rows(state: Floats, first: int, end: int) -> None:
    stride = state.shape[1]
    for row in range((end - first) // 2):
        upper, lower = (first + row) * stride, (end - 1 - row) * stride
        for column in range(0, stride, WIDTH):
            kept = load(state, upper + column)
            store(state, upper + column, load(state, lower + column))
            store(state, lower + column, kept)


@piece
def rewind_ring(density: Density, steps: int) -> None:
    """Turn the ring after some steps, so that the next step counts as step 0. Three reversals make a turn."""
    for node in range(node_count(density)):
        start = node * node_rows(density)
        first, middle = start + density.v_grid.faces.size, start + ring_row(density, steps)
        end = start + node_rows(density)
        reverse_rows(density.state, first, middle)
        reverse_rows(density.state, middle, end)
        reverse_rows(density.state, first, end)


@inline
def add_at_reset(density: Density, column: int, mass: Vector) -> None:
    """Add mass to the state, in the two volumes beside the reset."""
    for face in range(density.v_grid.reset, density.v_grid.faces.size):
        offset, share = face * density.state.shape[1] + column, 0.5 if face == density.v_grid.reset else 1.0
        store(density.state, offset, load(density.state, offset) + share * mass)


@inline
def reinjected_above(x: float, inverse_reach: Vector, bend: float) -> Vector:
    """The share of a step's steady inflow at the reset that ends the step above a given x."""
    way = smaller(larger((x - 1.0) * inverse_reach, 0.0), 1.0)
    # The time taken to come this far is a logarithm; `bend` is the first term of its series.
    age = way + bend * way * (way - 1.0)
    return if_less(inverse_reach, 0.0, 1.0 - age, age)


@inline
def share_returning_at_once(eta_grid: NoiseGrid) -> float:
    """Of the mass that fires in a step. It is 0 unless τ_ref is shorter than the step."""
    return item(eta_grid.early, 0) if eta_grid.wait == 0 else 0.0


@inline
def reinject(
    density: Density, column: int, stretch: float, reach: Vector, inflow: Vector, gone: Vector
) -> Vector:
    """Add the mass that returns at the reset to `moved`. Returns all the mass that fires in the step.

    `reach` is how far the flow takes mass from the reset in a step, and `gone` has crossed the threshold.
    """
    v_grid, moved = density.v_grid, density.moved
    stride, faces, bend = moved.shape[1], v_grid.faces.size, (1 - 1 / stretch) / 2
    inverse_reach = 1.0 / if_less(reach * reach, 1e-200, 1e-100, reach)
    # Mass may fire again within the step in which it returns, and even return within it.
    again, at_once = reinjected_above(0.0, inverse_reach, bend), share_returning_at_once(density.eta_grid)
    fired = (gone + again * larger(inflow, v_grid.least_flux)) / (1.0 - at_once * again)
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
