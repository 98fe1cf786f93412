"""The part of a step along v: mass flows out through the threshold and back in at the reset.

White noise acts before and after that flow.
"""

from pdm.density.inputs.table import (
    CONDUCTANCE,
    DRIVE,
    END,
    EXTRA_DRIVE,
    EXTRA_WHITE,
    FIRST_SUBSTEP,
    NOISE_RATE,
    SIGMA,
    Inputs,
)
from pdm.density.scheme.coloured_noise import matched_sigma
from pdm.density.scheme.density import Density
from pdm.density.scheme.reset import reinject, returning_mass, ring_row, share_returning_at_once
from pdm.density.scheme.voltage_flux import (
    Flow,
    flow_over,
    overshoot,
    reach_from_reset,
    threshold_foot,
    voltage_flux,
)
from pdm.density.scheme.white_noise import (
    centre_on_reset,
    diffuse_v,
    leading_share,
    threshold_slip,
)
from pdm.model.checks import Floats
from pdm.runtime.jit import inline
from pdm.runtime.simd import WIDTH, Vector, fill, item, larger, load, store, total


@inline
def drift(density: Density, column: int, flow: Flow, inflow: Vector, absorbed: Vector) -> Vector:
    """Carry the mass of eight values of η along v, from `state` into `moved`. Returns the mass that fires."""
    eta = density.eta_grid.eta
    offset, gap = flow.shift + flow.spread * load(eta, column), flow.spread * (item(eta, 1) - item(eta, 0))
    edge = threshold_foot(offset, gap) + overshoot(offset, flow.braking)
    gone = absorbed + voltage_flux(density, column, flow.stretch, offset, edge)
    return reinject(density, column, flow.stretch, reach_from_reset(flow, offset), inflow, gone)


@inline
def transport(
    density: Density, numerov: Floats | None, column: int, flow: Flow, diffusion: float, inflow: Vector
) -> Vector:
    """`drift`, with any white noise shared out before and after it."""
    if numerov is None:
        return drift(density, column, flow, inflow, fill(0.0))
    offset, at_once = (
        flow.shift + flow.spread * load(density.eta_grid.eta, column),
        share_returning_at_once(density.eta_grid),
    )
    leading = slip = absorbed = expected = fill(0.0)
    if diffusion > 0:
        outflow = offset if density.v_grid.is_threshold else fill(0.0)
        leading, slip = leading_share(outflow, diffusion), threshold_slip(outflow, diffusion)
        absorbed = diffuse_v(density.state, column, density, leading * diffusion, slip)
        # What the rest of the diffusion will absorb is foreseen, so that it can return in this step.
        expected = absorbed * (1.0 / larger(leading, 0.5) - 1.0)
    fired = drift(density, column, flow, inflow, absorbed + expected)
    if diffusion > 0:
        reach = reach_from_reset(flow, offset)
        centre_on_reset(density, column, inflow + at_once * fired, reach, diffusion)
        unforeseen = diffuse_v(density.moved, column, density, (1.0 - leading) * diffusion, slip) - expected
        if at_once > 0:
            unforeseen = reinject(density, column, flow.stretch, reach, fill(0.0), unforeseen)
            centre_on_reset(density, column, at_once * unforeseen, reach, diffusion)
        return fired + unforeseen
    return fired


@inline
def braking_of(density: Density, drive: float, is_cut: bool) -> float:
    """How fast the drive is falling: the least of its last two changes and of the next, extrapolated.

    So neither a jump nor the end of a ramp counts.
    """
    recent = density.recent
    if is_cut:  # a jump within a step would show as two changes
        recent[0] = drive
    last, before = recent[0] - drive, recent[1] - recent[0]
    recent[0], recent[1] = drive, recent[0]
    return min(min(last, before), 2 * last - before)


@inline
def release_refractory(density: Density, step: int) -> int:
    """Put the mass that returns in this step in the last row of `moved`. Returns the ring's freed row."""
    faces, stride = density.v_grid.faces.size, density.state.shape[1]
    overdue, due = ring_row(density, step) * stride, ring_row(density, step + 1) * stride
    for column in range(0, stride, WIDTH):
        returning = returning_mass(density.state, due, overdue, density.eta_grid, column)
        store(density.moved, faces * stride + column, returning)
    for column in range(0, stride, WIDTH):
        store(density.state, overdue + column, fill(0.0))
    return overdue


@inline
def move_along_v(
    density: Density, step: int, inputs: Inputs, row: int, w: float, white: float, braking: float
) -> float:
    """Take `state` into `moved`, with w taken off the drive, under this white noise. Returns what fired."""
    table, substeps = inputs
    state, moved, dt_over_tau = density.state, density.moved, density.dt_over_tau
    drive, conductance = table[row, DRIVE] - w, table[row, CONDUCTANCE]
    sigma = matched_sigma(table[row, SIGMA], conductance, table[row, NOISE_RATE], dt_over_tau)
    substep, start, count = int(table[row, FIRST_SUBSTEP]), 0.0, fill(0.0)
    firing = release_refractory(density, step)
    returning = density.v_grid.faces.size * state.shape[1]
    while start < 1:
        share = substeps[substep, END] - start
        flow = flow_over(
            share * dt_over_tau, drive + substeps[substep, EXTRA_DRIVE], conductance, sigma, braking
        )
        diffusion = (white + substeps[substep, EXTRA_WHITE]) * share * dt_over_tau / 2
        for column in range(0, state.shape[1], WIDTH):
            inflow = share * load(moved, returning + column)
            fired = transport(density, density.numerov, column, flow, diffusion, inflow)
            store(state, firing + column, load(state, firing + column) + fired)
            count = count + fired
        start, substep = substeps[substep, END], substep + 1
        for offset in range(0, returning if start < 1 else 0, WIDTH):
            store(state, offset, load(moved, offset))
    return total(count)
