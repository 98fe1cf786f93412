"""A loop's periodic state, and its course in time, at one resolution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.table import DRIVE, Inputs
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.stationary.network import Moments, NetworkState
from pdm.density.stationary.selection import selected_state
from pdm.density.stationary.stability import unstable
from pdm.density.stepping.firing import Firing
from pdm.density.stepping.loop import Loop
from pdm.density.stepping.noiseless import locking_error_of
from pdm.density.stepping.run import Course, Run, follow
from pdm.density.stepping.settling import fitted_run, settled
from pdm.model.checks import Floats

# A bias of this share of the way from reset to threshold tests a symmetry. It is unstable if the rates of
# equal populations then part by this share of their peak, which is hundreds of times the direct effect.
PROBING_BIAS, PARTING = 1e-6, 3e-3


class LoopState(NamedTuple):
    firing: Firing  # of all members in a row
    moments: Floats  # × steps
    time_grid: TimeGrid


def periodic_state(loop: Loop, known: LoopState | None, start: Moments | None) -> LoopState:
    """The state under the past input, which must be stable unless a run in time starts from it.

    It is chosen once, from the stationary state under the average input. Other resolutions start from that.
    """
    if known is None:
        averaged = NetworkState([[each.input.averaged() for each in loop.solvers]], {})
        run = fitted_run(loop, selected_state(averaged, start).network.states[0].moments)
    else:
        past = loop.time_grid.resampled(known.moments[..., : known.time_grid.period], known.time_grid)
        run = Run(loop, past, loop.inputs(past))
    rates, error = settled(run, must_be_stable=not loop.solvers[0].resolution.time_grid.future)
    state = state_of(loop, Course(rates, run.adaptation[:, -rates.shape[1] :]), error)
    if not any(run.limited) or not all(each.is_leaky for each in loop.solvers):
        return state
    # A grid that unlocks one kind from the drive shifts what all the others receive.
    alone = [Inputs(table, own.substeps) for own in loop.inputs(state.moments) for table in own.table]
    error = max(
        locking_error_of(alone[k], run.kinds[k][0].scaled, state.firing.rates[k] * run.time_grid.dt)
        for k in np.flatnonzero(run.limited).tolist()
    )
    return state._replace(firing=replace(state.firing, locking_error=np.full(len(alone), error)))


def require_rest(loop: Loop, moments: Floats) -> None:
    """Try a stationary state that has no eigenvalues to go by, such as one of cells without noise."""
    rates, _ = settled(fitted_run(loop, moments), must_be_stable=True)
    if not np.allclose(loop.circuit.moments(rates)[:, 0], moments, rtol=0.1, atol=1e-5):
        raise unstable(loop.circuit.names, "the rates move away from it")


def course(loop: Loop, past: Floats, error: float, known: LoopState | None) -> LoopState:
    """The loop's run in time from its members' past rates. Another level's run lets the grids suit it."""
    if known is None:
        guess = loop.circuit.moments(follow(loop, past, _held(loop, past)).rates)
    else:
        guess = loop.time_grid.resampled(known.moments, known.time_grid)
    return state_of(loop, follow(loop, past, guess), error)


def state_of(loop: Loop, course: Course, error: float) -> LoopState:
    """The state in which the members fire at these rates, with this relative error."""
    rates, adaptation = course
    moments = loop.circuit.moments(rates)
    stiffness, of_nodes = 0.0, []
    for solver, members, own in zip(loop.solvers, loop.members, loop.inputs(moments), strict=True):
        stiffness = max(stiffness, solver.stiffness(own))
        of_nodes.append(solver.node_errors(members.kinds, own))
    firing = Firing(rates, np.full(len(rates), error), np.concatenate(of_nodes), stiffness, adaptation)
    return LoopState(firing, moments, loop.time_grid)


def tied_populations(loop: Loop, past: Floats, known: LoopState) -> list[str]:
    """Those that have equal inputs, and that the least difference between them would drive apart."""
    ramp = np.linspace(1, 2, loop.time_grid.steps)
    drives = np.array([(each.table[..., DRIVE] @ ramp).sum() for each in loop.inputs(_held(loop, past))])
    order = np.argsort(drives)
    is_equal = np.isclose(drives[order[1:]], drives[order[:-1]], rtol=1e-8, atol=0)
    one, other = order[1:][is_equal], order[:-1][is_equal]
    if not one.size:
        return []
    # On the same grids, which suit equal populations equally.
    guess = known.moments.copy()
    for first, second in zip(2 * other, 2 * one, strict=True):
        guess[second : second + 2] = guess[first : first + 2]
    unkept = replace(loop, solvers=[replace(each, ending=None) for each in loop.solvers])
    bias = PROBING_BIAS * loop.circuit.asymmetry[loop.circuit.targets.population, None]
    plain, biased = (
        loop.circuit.moments(follow(unkept, past, guess, each).rates)[::2] for each in (0 * bias, bias)
    )
    change = biased - plain
    parted = np.abs(change[one] - change[other]).max(axis=1) > PARTING * biased[one].max(axis=1) + 1e-6
    return [loop.circuit.names[index] for index in np.union1d(one[parted], other[parted]).tolist()]


def _held(loop: Loop, past: Floats) -> Floats:
    """The moments, if the past rates went on."""
    return loop.circuit.moments(past)[:, np.arange(loop.time_grid.steps) % loop.time_grid.period]
