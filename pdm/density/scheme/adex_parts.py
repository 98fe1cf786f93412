"""What the density of exponential or adapting cells needs besides a leaky one's, and a guess at its state."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from pdm.density.grid.adex_voltage import followed_spread, mean_row
from pdm.density.grid.free_voltage import AdexNodes, ScaledCell
from pdm.density.grid.mean_adaptation import new_profile, rate_and_mean, readiness, steady_w
from pdm.density.grid.noise_grid import NoiseGrid
from pdm.density.grid.voltage_grid import VoltageGrid
from pdm.density.inputs.table import Inputs
from pdm.density.scheme.density import CENTRE, SPREAD, AdexParts, Density, node_rows
from pdm.density.scheme.jumps import jump_stencils
from pdm.density.scheme.upswing import integral_stencils, speed_left_out, upswing_stencils
from pdm.runtime.jit import ZERO, inline, piece
from pdm.runtime.simd import WIDTH, aligned_zeros, zeros

LEAST_SPREAD = 0.25  # of a jump, which the nodes must reach however rare it is; and of a coupling's spread
BURST_SPREAD = 0.5  # more of a jump, for cells that burst


@inline
def is_leaky(adex: AdexNodes) -> bool:
    return adex.dynamics.slope == 0 and adex.nodes.size == 1 and adex.jumps.size == 0


@piece
def foresee_returns(eta_grid: NoiseGrid) -> None:
    """Let the last step's spikes stand in for those that return within their own step."""
    size, matrices = eta_grid.eta.size, eta_grid.matrices
    for first in range(0, len(matrices), 3 * size):
        for index in range(size):
            matrices[first + 2 * size + index, index] += matrices[first + size + index, index]
            matrices[first + size + index, index] = 0.0


@piece
def build_parts(
    inputs: Inputs, v_grid: VoltageGrid, eta_grid: NoiseGrid, scaled: ScaledCell, adex: AdexNodes
) -> AdexParts:
    dynamics, count, size = adex.dynamics, adex.nodes.size, eta_grid.eta.size
    overrun, at_once = scaled.refractory_steps - eta_grid.wait, 0.0
    if eta_grid.wait == 0 and not is_leaky(adex):
        at_once = 1 - overrun
        foresee_returns(eta_grid)
    row = mean_row(inputs.table, ZERO, len(inputs.table))
    of_jumps = (LEAST_SPREAD + BURST_SPREAD * readiness(row, dynamics)) * dynamics.jump
    # A step must shift w by little against the nodes' spacing, or the series for a coupling would fail.
    shift = dynamics.coupling * dynamics.decay * scaled.dt_over_tau * max(v_grid.faces[-1] - 1, 1.0)
    of_coupling = math.hypot(LEAST_SPREAD * followed_spread(row, dynamics), math.sqrt(count) * shift)
    return AdexParts(
        dynamics,
        upswing_stencils(v_grid, dynamics, scaled.dt_over_tau / 2),
        speed_left_out(dynamics),
        integral_stencils(v_grid),
        adex.nodes,
        adex.drift,
        math.hypot(of_jumps, of_coupling) + 1e-6,
        overrun,
        at_once,
        aligned_zeros(count, size),
        aligned_zeros(ZERO + 1, size),
        np.empty((ZERO + 3, count, count)),
        aligned_zeros(v_grid.faces.size * count, ZERO + WIDTH),
        aligned_zeros(4 * count, ZERO + WIDTH),
        adex.jumps,
        jump_stencils(v_grid, adex.jumps),
        aligned_zeros(2 * v_grid.faces.size, ZERO + WIDTH),
    )


def parts_if_needed(*arguments: Any) -> AdexParts | None:
    """`build_parts` in compiled code, or None if its last argument is."""
    return None if arguments[-1] is None else build_parts(*arguments)


@overload(parts_if_needed, strict=False)
def _typed_parts(*arguments: Any) -> Any:
    """A test within one compiled function would give all densities an optional type."""
    if arguments[-1] == types.none:
        return lambda *arguments: None
    return lambda *arguments: build_parts(*arguments)


@piece
def guess_adex_state(
    density: Density, inputs: Inputs, period: int, scaled: ScaledCell, adex: AdexNodes
) -> None:
    """The rough cell's stationary state under the mean inputs, alike at each η and w."""
    state, faces, eta, dynamics = density.state, density.v_grid.faces, density.eta_grid.eta, adex.dynamics
    row, profile = mean_row(inputs.table, ZERO, period), new_profile()
    refractory = scaled.refractory_steps * scaled.dt_over_tau
    w = steady_w(row, dynamics, refractory)
    rate, _ = rate_and_mean(row, w, dynamics, refractory, profile)
    rows, point = zeros(node_rows(density)), ZERO
    for face in range(faces.size):
        while point + 2 < profile.shape[1] and profile[0, point + 1] < faces[face]:
            point += 1
        way = min((faces[face] - profile[0, point]) / (profile[0, point + 1] - profile[0, point]), 1.0)
        rows[face] = profile[1, point] + way * (profile[1, point + 1] - profile[1, point])
    rows[faces.size - 1] = profile[1, -1]
    for face in range(faces.size):
        rows[face] *= (1 - rate * refractory) / profile[1, -1]
    for slot in range(faces.size, rows.size):
        rows[slot] = rate * scaled.dt_over_tau
    weights = 0.0
    for value in eta:
        weights += math.exp(-(value**2))
    for node in range(adex.nodes.size):
        for column in range(eta.size):
            share = adex.weights[node] * math.exp(-(eta[column] ** 2)) / weights
            for index in range(rows.size):
                state[node * rows.size + index, column] = share * rows[index]
    if adex.nodes.size > 1:
        state[-1, CENTRE] = w
        state[-1, SPREAD] = math.hypot(dynamics.jump / 2, followed_spread(row, dynamics))
