"""The motion of w, as an exchange of mass between nodes that follow its mean and SD.

Over a step, and at a spike, w undergoes an affine map. The mass at each node is shared out from its image
by Lagrange's weights. A coupling shifts that image in proportion to x, and is taken to second order.
"""

import math

from pdm.density.scheme.density import CENTRE, SPREAD, AdexParts, Density, node_rows
from pdm.density.scheme.reset import ring_row
from pdm.density.scheme.upswing import weighted_sum
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, inline, piece
from pdm.runtime.simd import WIDTH, Vector, fill, item, load, store, total

# The vectors that `moments` holds for each node, at one face: the mass above it, that mass's first moment
# about the reset, half its second moment, and the integral of the mass above x.
MASS, FIRST, SECOND, INTEGRAL = range(4)


@inline
def spread_of(density: Density, adex: AdexParts) -> float:
    """Accelerated iteration may leave any number in the state."""
    return max(density.state[-1, SPREAD], adex.least_spread / 2)


@inline
def node_value(density: Density, adex: AdexParts, node: int) -> float:
    if adex.nodes.size == 1:
        return 0.0
    return density.state[-1, CENTRE] + spread_of(density, adex) * adex.nodes[node]


@piece
def fill_shares(matrix: Floats, nodes: Floats, stretch: float, shift: float) -> None:
    """To × from, for the map of each node to stretch · node + shift."""
    for target in range(nodes.size):
        scale = 1.0
        for other in range(nodes.size):
            scale *= nodes[target] - nodes[other] if other != target else 1.0
        for source in range(nodes.size):
            image, share = stretch * nodes[source] + shift, 1 / scale
            for other in range(nodes.size):
                share *= image - nodes[other] if other != target else 1.0
            matrix[target, source] = share


@piece
def fill_derivative(matrix: Floats, before: Floats, drift: Floats, speed: float) -> None:
    for target in range(len(drift)):
        for source in range(len(drift)):
            matrix[target, source] = 0.0
            for via in range(len(drift)):
                matrix[target, source] += speed * drift[target, via] * before[via, source]


@inline
def mixed(adex: AdexParts, target: int, order: int) -> Vector:
    """What one node receives, through one of the matrices, from that order's moments of all nodes."""
    count, mass = adex.nodes.size, fill(0.0)
    for source in range(count):
        share = item(adex.matrices, (order * count + target) * count + source)
        mass = mass + share * load(adex.moments, (order * count + source) * WIDTH)
    return mass


@inline
def mix_row(density: Density, adex: AdexParts, offset: int) -> None:
    """Apply the first matrix to eight numbers at each node."""
    block = node_rows(density) * density.state.shape[1]
    for node in range(adex.nodes.size):
        store(adex.moments, node * WIDTH, load(density.state, node * block + offset))
    for node in range(adex.nodes.size):
        store(density.state, node * block + offset, mixed(adex, node, MASS))


@piece
def jump_at_spikes(density: Density, adex: AdexParts, newest: int) -> None:
    """Raise the w of the mass in this row of the ring."""
    stride = density.state.shape[1]
    fill_shares(adex.matrices[0], adex.nodes, 1.0, adex.dynamics.jump / spread_of(density, adex))
    for column in range(0, stride, WIDTH):
        mix_row(density, adex, newest * stride + column)


@inline
def standard_moments(density: Density, adex: AdexParts, step: int) -> tuple[float, float]:
    """The mean and the variance of w after a step, in the nodes' units."""
    stride, bottom, oldest = (
        density.state.shape[1],
        density.v_grid.faces.size - 1,
        ring_row(density, step + 1),
    )
    mean = square = 0.0
    for node in range(adex.nodes.size):
        mass = fill(0.0)
        for row in range(bottom, node_rows(density)):
            start, share = (node * node_rows(density) + row) * stride, adex.overrun if row == oldest else 1.0
            for column in range(0, stride, WIDTH):
                mass = mass + share * load(density.state, start + column)
        mean += total(mass) * adex.nodes[node]
        square += total(mass) * adex.nodes[node] ** 2
    return mean, square - mean * mean


@inline
def mix_with_coupling(density: Density, adex: AdexParts, column: int) -> None:
    """The matrix varies with x, so the mass above a face takes Taylor's series about the reset."""
    state, faces, count, moments = density.state, density.v_grid.faces, adex.nodes.size, adex.moments
    stride, block = state.shape[1], node_rows(density) * state.shape[1]
    apart = count * WIDTH
    for node in range(count):
        for volume in range(faces.size - 1):
            integral = weighted_sum(adex.integrals, volume, state, node * block + column)
            store(adex.areas, (volume * count + node) * WIDTH, integral)
    for offset in range(0, moments.size, WIDTH):
        store(moments, offset, fill(0.0))
    for face in range(1, faces.size):
        distance, middle = item(faces, face) - 1, (item(faces, face) + item(faces, face - 1)) / 2 - 1
        for node in range(count):
            mass, at = load(state, node * block + face * stride + column), node * WIDTH
            first, second, summed = at + FIRST * apart, at + SECOND * apart, at + INTEGRAL * apart
            integral = load(moments, summed) + load(adex.areas, ((face - 1) * count + node) * WIDTH)
            store(moments, second, load(moments, second) + middle * middle / 2 * (mass - load(moments, at)))
            store(moments, first, distance * mass - integral)
            store(moments, summed, integral)
            store(moments, at, mass)
        for node in range(count):
            mass = mixed(adex, node, MASS) + mixed(adex, node, FIRST) + mixed(adex, node, SECOND)
            store(state, node * block + face * stride + column, mass)


@piece
def relax_w(density: Density, adex: AdexParts, step: int) -> float:
    """Let w relax for a step, and move the nodes to where it was. Returns its mean before that."""
    state, dynamics, stride = density.state, adex.dynamics, density.state.shape[1]
    centre, spread = state[-1, CENTRE], spread_of(density, adex)
    mean, variance = standard_moments(density, adex, step)
    new_centre = centre + spread * mean
    new_spread = math.hypot(spread**2 * variance, adex.least_spread**2) ** 0.5
    state[-1, CENTRE], state[-1, SPREAD] = new_centre, new_spread
    lost = -math.expm1(-dynamics.decay * density.dt_over_tau)
    image = centre + lost * (dynamics.coupling * (dynamics.rest - 1) - centre)  # of the centre, at the reset
    fill_shares(
        adex.matrices[0], adex.nodes, (1 - lost) * spread / new_spread, (image - new_centre) / new_spread
    )
    for order in range(1, 3 if dynamics.coupling else 0):
        speed = -lost * dynamics.coupling / new_spread
        fill_derivative(adex.matrices[order], adex.matrices[order - 1], adex.drift, speed)
    for column in range(ZERO, stride, WIDTH):
        if dynamics.coupling:
            mix_with_coupling(density, adex, column)
        for row in range(density.v_grid.faces.size if dynamics.coupling else 1, node_rows(density)):
            mix_row(density, adex, row * stride + column)
    return new_centre
