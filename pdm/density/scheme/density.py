"""The state that the scheme advances.

The unknown is the mass above each face, for each η:

    face      0     1     2   ...   reset   ...   N
    x     0 ----|-----|-- ... --- 1 --- ... --|      above[0] = 0
    volume       0     1                     N-1         above[N] = all mass with this η

An adapting cell has such rows, with their ring, for each node in w. One more row ends its state, with the
mean and the SD of w at which the nodes stand.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.grid.noise_grid import NoiseGrid
from pdm.density.grid.voltage_grid import VoltageGrid
from pdm.density.inputs.dynamics import Dynamics
from pdm.model.checks import Floats
from pdm.runtime.jit import inline

CENTRE, SPREAD = range(2)  # the columns of that last row


class Stencils(NamedTuple):
    """Fixed weights of the masses above neighbouring faces."""

    first: NDArray[np.int64]  # the face at which each starts
    weights: Floats


class AdexParts(NamedTuple):
    """What a step needs besides, in a network with exponential or adapting cells, or true jumps."""

    dynamics: Dynamics
    upswing: Stencils  # the mass above each face's foot, for the faces that half a step's upswing moves
    left_out: float  # the constant part of the upswing that the drive takes instead
    integrals: Stencils  # the integral over each volume of the mass above x
    nodes: Floats  # in w, as SDs from its mean
    drift: Floats  # their `drift_matrix`
    least_spread: float
    overrun: float  # the share of the ring's oldest row that is still refractory after a step
    at_once: float  # the share of a step's spikes that return within it
    foreseen: Floats  # scratch: the last step's spikes at each node
    escaped: Floats  # scratch: the spikes of the first half of the upswing
    matrices: Floats  # scratch: three between the nodes
    areas: Floats  # scratch: the sums of `integrals`, a vector for each volume and node
    moments: Floats  # scratch: four vectors for each node
    jumps: Floats
    shifts: Stencils  # the mass above each face, shifted by each jump
    jumped: Floats  # scratch: two vectors for each face


class Density(NamedTuple):
    """The density of identical cells, with all that a step needs."""

    state: Floats  # a row of the mass above each face; then a ring of the mass fired in the last steps
    v_grid: VoltageGrid
    eta_grid: NoiseGrid
    numerov: Floats | None  # the weights of `white_noise`; None leaves that out of the compiled code
    dt_over_tau: float  # dt / τ_m
    recent: Floats  # the drive of the last two steps
    moved: Floats  # scratch: the rows after transport, before η diffuses; then the mass that returns
    scratch: Floats  # the polynomials of `reconstruction`, or the factors of `white_noise`
    adex: AdexParts | None  # None leaves those cells out of the compiled code


@inline
def node_rows(density: Density) -> int:
    """The rows of the state for one node in w."""
    return density.v_grid.faces.size + density.eta_grid.wait + 1


@inline
def node_count(density: Density) -> int:
    return len(density.state) // node_rows(density)


@inline
def at_node(density: Density, node: int) -> Density:
    """A view of one node's rows."""
    rows, moved_rows = node_rows(density), density.v_grid.faces.size + 1
    return Density(
        density.state[node * rows : (node + 1) * rows],
        density.v_grid,
        density.eta_grid,
        density.numerov,
        density.dt_over_tau,
        density.recent,
        density.moved[node * moved_rows : (node + 1) * moved_rows],
        density.scratch,
        density.adex,
    )


def by_node(state: Floats, rows: int) -> Floats:
    """A view of a state with so many rows for each node in w, as nodes × rows × η."""
    return state[: len(state) // rows * rows].reshape(-1, rows, state.shape[1])


def over_nodes(density: Density) -> Floats:
    """The rows of all cells, whatever their w."""
    return by_node(density.state, density.v_grid.faces.size + density.eta_grid.wait + 1).sum(axis=0)
