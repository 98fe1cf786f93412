"""One time step of the density equation, as a conservative semi-Lagrangian finite-volume scheme.

Mass moves along v, and then η diffuses. No step size is unstable, and no mass is made or lost. For an
exponential cell half of the upswing comes on each side of the move along v, and so do half of any true
jumps. An adapting cell takes such a step at each node in w, and then the nodes exchange mass.
"""

from pdm.density.inputs.table import ADAPTATION, DRIVE, FIRST_SUBSTEP, NOISE_RATE, WHITE, Inputs
from pdm.density.scheme.adaptation import jump_at_spikes, node_value, relax_w
from pdm.density.scheme.coloured_noise import diffuse_eta, set_noise_rate
from pdm.density.scheme.density import AdexParts, Density, at_node, node_count
from pdm.density.scheme.jumps import follow_jumps, jump_moments
from pdm.density.scheme.reset import add_at_reset, rewind_ring, ring_row
from pdm.density.scheme.transport import braking_of, move_along_v
from pdm.density.scheme.upswing import follow_upswing
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, inline, kernel, piece, uncounted
from pdm.runtime.simd import WIDTH, fill, load, store, total

ROUNDING = 1e-12  # the share of the white noise that may be left once its jumps are taken off


@uncounted
@piece
def take_step(density: Density, step: int, inputs: Inputs, row: int) -> float:
    """Advance by one step under a row of the inputs. Returns the mass that fired."""
    table = inputs.table
    if density.eta_grid.kept.size > 1:
        set_noise_rate(density.eta_grid, table[row, NOISE_RATE] * density.dt_over_tau)
    braking = braking_of(density, table[row, DRIVE], table[row, FIRST_SUBSTEP] > 0)
    return step_of_any_cell(density, density.adex, step, inputs, row, braking)


@inline
def step_of_any_cell(
    density: Density, adex: AdexParts | None, step: int, inputs: Inputs, row: int, braking: float
) -> float:
    if adex is None:
        fired = move_along_v(density, step, inputs, row, 0.0, inputs.table[row, WHITE], braking)
        diffuse_eta(density.moved, density.state, density.v_grid.faces.size, density.eta_grid)
        return fired
    fired = 0.0
    for node in range(node_count(density)):
        fired += step_at_node(density, adex, node, step, inputs, row, braking)
    newest = ring_row(density, step)
    if adex.nodes.size > 1:
        jump_at_spikes(density, adex, newest)
    for node in range(node_count(density) if adex.at_once > 0 else 0):
        settle_returns(at_node(density, node), adex, node, newest)
    if adex.nodes.size > 1:
        # Half of this step's jumps come after its middle.
        inputs.table[row, ADAPTATION] = relax_w(density, adex, step) - adex.dynamics.jump * fired / 2
    return fired


@inline
def step_at_node(
    whole: Density, adex: AdexParts, node: int, step: int, inputs: Inputs, row: int, braking: float
) -> float:
    w = node_value(whole, adex, node) - adex.left_out
    density = at_node(whole, node)
    state, stride = density.state, density.state.shape[1]
    newest, own = ring_row(density, step) * stride, inputs.table[row]
    jump_rate, jump_drive, of_jumps = jump_moments(adex.jumps, own)
    for column in range(0, stride, WIDTH):
        store(adex.foreseen, node * stride + column, load(state, newest + column))
        escaped = follow_jumps(state, column, density, adex, own) if jump_rate > 0 else fill(0.0)
        store(adex.escaped, column, escaped + follow_upswing(state, column, density, adex))
    white = own[WHITE] - of_jumps if own[WHITE] - of_jumps > ROUNDING * of_jumps else 0.0
    fired = move_along_v(density, step, inputs, row, w + jump_drive, white, braking)
    for column in range(0, stride, WIDTH):
        escaped = load(adex.escaped, column) + follow_upswing(density.moved, column, density, adex)
        if jump_rate > 0:
            escaped = escaped + follow_jumps(density.moved, column, density, adex, own)
        store(state, newest + column, load(state, newest + column) + escaped)
        fired += total(escaped)
    diffuse_eta(density.moved, state, density.v_grid.faces.size, density.eta_grid)
    return fired


@inline
def settle_returns(density: Density, adex: AdexParts, node: int, newest: int) -> None:
    """Mass that returns within its own step was foreseen from the step before. Make up the difference."""
    stride = density.state.shape[1]
    for column in range(ZERO, stride, WIDTH):
        surplus = load(density.state, newest * stride + column) - load(adex.foreseen, node * stride + column)
        add_at_reset(density, column, adex.at_once * surplus)


@uncounted
@kernel
def advance(density: Density, inputs: Inputs, fired: Floats) -> None:
    """Take a step for each entry of `fired`, and record there the mass that fires."""
    for step in range(fired.size):
        fired[step] = take_step(density, step, inputs, step)
    rewind_ring(density, fired.size)
