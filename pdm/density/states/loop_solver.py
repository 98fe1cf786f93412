"""Which state a loop is in, and that state at each resolution.

The state is chosen once, at a coarse resolution. Every other resolution starts from it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.table import Inputs
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.states.firing import Firing
from pdm.density.states.loop import Loop
from pdm.density.states.noiseless import locking_error_of
from pdm.density.states.run import Run, follow
from pdm.density.states.settling import rehearsed, settled, unstable
from pdm.density.states.stationary import NEAR, FixedPoint, StationaryLoop, first_fixed_point, polished
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError

# The leading eigenvalue (per ms) of a stationary loop at given moments, or None if it cannot be told.
Judge = Callable[[StationaryLoop, Floats], complex | None]


class LoopState(NamedTuple):
    firing: Firing  # of all members in a row
    moments: Floats  # populations × 2 × steps
    time_grid: TimeGrid
    jacobian: Floats | None = None  # under a constant input
    is_stable: bool = True


def first_state(loop: Loop, start: Floats | None, judge: Judge | None, is_start: bool) -> LoopState:
    """The state of a loop under its past input: near some moments, or else the one reached from silence.

    It must be stable, unless it is the start of a run in time.
    """
    point = first_fixed_point(_averaged(loop), start)
    guess = np.repeat(point.moments.reshape(-1, 2, 1), loop.time_grid.period, axis=2)
    if not loop.time_grid.constant:
        return _run_to_rest(rehearsed(loop, guess), is_start)
    eigenvalue = judge(StationaryLoop(loop), point.moments) if judge and point.error < NEAR else None
    if eigenvalue is not None and (eigenvalue.real < 0 or eigenvalue.imag or start is not None):
        if eigenvalue.real >= 0 and not is_start:
            raise unstable(loop.names, _described(eigenvalue))
        return _at_rest(loop, point, eigenvalue.real < 0)
    try:
        moments = _run_to_rest(rehearsed(loop, guess), is_start=False).moments.ravel()
    except NoSteadyStateError:
        if not is_start:
            raise
        return _at_rest(loop, point, is_stable=False)
    if start is not None and not np.allclose(moments, point.moments, rtol=0.1, atol=1e-5):
        if not is_start:
            raise unstable(loop.names, "the rates move away from it")
        return _at_rest(loop, point, is_stable=False)
    return _at_rest(loop, polished(StationaryLoop(loop), moments), is_stable=True)


def state_near(loop: Loop, known: LoopState) -> LoopState:
    """The same state at this loop's resolution."""
    past = loop.time_grid.resampled(known.moments[..., : known.time_grid.period], known.time_grid)
    if loop.time_grid.constant:
        return _at_rest(loop, polished(StationaryLoop(loop), past.ravel(), known.jacobian), known.is_stable)
    is_start = loop.solvers[0].resolution.time_grid.future > 0
    return _run_to_rest(Run(loop, past, loop.inputs(past)), is_start)._replace(is_stable=known.is_stable)


def course(loop: Loop, past: LoopState, known: LoopState | None) -> LoopState:
    """The loop's run in time from its past state. Another level's run lets the grids suit it."""
    guess = None if known is None else loop.time_grid.resampled(known.moments, known.time_grid)
    state = state_of(loop, follow(loop, past.firing.rates, guess), float(past.firing.iteration_error.max()))
    return state._replace(jacobian=past.jacobian, is_stable=past.is_stable)


def state_of(loop: Loop, rates: Floats, error: float) -> LoopState:
    """The state in which the members fire at these rates, with this relative error."""
    moments = loop.moments(rates)
    stiffness = max(each.stiffness(own) for each, own in zip(loop.solvers, loop.inputs(moments), strict=True))
    return LoopState(
        Firing(rates, np.full(len(rates), error), np.zeros(len(rates)), stiffness), moments, loop.time_grid
    )


def _averaged(loop: Loop) -> Loop:
    """The loop under the time average of its input."""
    return replace(loop, solvers=[replace(each, heard=each.heard.averaged()) for each in loop.solvers])


def _at_rest(loop: Loop, point: FixedPoint, is_stable: bool) -> LoopState:
    firing = replace(point.firing, iteration_error=point.firing.iteration_error + point.error)
    return LoopState(firing, point.moments.reshape(-1, 2, 1), loop.time_grid, point.jacobian, is_stable)


def _run_to_rest(run: Run, is_start: bool) -> LoopState:
    state = state_of(run.loop, *settled(run, must_be_stable=not is_start))
    if not any(run.limited):
        return state
    # A grid that unlocks one kind from the drive shifts what all the others hear.
    alone = [Inputs(table, own.substeps) for own in run.loop.inputs(state.moments) for table in own.table]
    error = max(
        locking_error_of(alone[k], run.kinds[k][0].scaled, state.firing.rates[k] * run.time_grid.dt)
        for k in np.flatnonzero(run.limited).tolist()
    )
    return state._replace(firing=replace(state.firing, locking_error=np.full(len(alone), error)))


def _described(eigenvalue: complex) -> str:
    growth = f"departures from it grow at {1000 * eigenvalue.real:.3g} per second"
    if not eigenvalue.imag:
        return growth
    frequency = 1000 * abs(eigenvalue.imag) / (2 * np.pi)
    return f"the network oscillates by itself at {frequency:.3g} Hz, and {growth}"
