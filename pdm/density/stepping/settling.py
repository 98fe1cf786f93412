"""Running a loop until its rates repeat with its drive.

An unstable state is never reached this way. A perturbation first knocks the network off any symmetry that
could hold it on a saddle.
"""

import math

import numpy as np

from pdm.density.stationary.stability import unstable
from pdm.density.stepping.loop import Loop
from pdm.density.stepping.run import Run, perturbation
from pdm.model import limits
from pdm.model.checks import Floats

PATIENCE = 24  # windows without calming down, after which the network counts as oscillating
MOST_WINDOWS = 400
MOST_WORK = 1.5e9  # updates of a finite volume
MOST_WINDOW_STEPS = 1_000_000
TRIAL_WINDOWS = 3


def window_of(loop: Loop) -> int:
    """Steps that make whole periods and outlast every memory in the loop."""
    time_grid, cells = loop.time_grid, [each.input.neurons.population for each in loop.solvers]
    synaptic = max(sum(each.filter) for each in loop.circuit.channels)
    slowest = max(cell.adaptation.tau / 2 if cell.adaptation else 0 for cell in cells)
    memory = 2 * (synaptic + slowest + max(2 * cell.tau_m + cell.tau_ref for cell in cells))
    remedy = f"shorten the loop's longest delay or synaptic time, {synaptic:g} ms"
    limits.refuse_above(
        MOST_WINDOW_STEPS, memory / time_grid.dt, "time steps for one round of a loop", remedy
    )
    return time_grid.period * max(math.ceil(memory / (time_grid.dt * time_grid.period)), 1)


def fitted_run(loop: Loop, moments: Floats) -> Run:
    """A run from a poor guess at the mean moments. Grids must suit the input, so a trial shows its range."""
    guess = np.repeat(moments[:, None], loop.time_grid.period, axis=1)
    steps = np.arange(TRIAL_WINDOWS * window_of(loop)) % loop.time_grid.period
    trial = loop.circuit.moments(
        Run(loop, guess, loop.inputs(guess)).advance(steps, _kicks(loop, steps.size))
    )
    return Run(loop, guess, loop.in_the_past(steps.size).inputs(np.hstack([guess, trial])))


def _kicks(loop: Loop, steps: int) -> Floats:
    kicks = [
        perturbation(index, each.scaled.dt_over_tau, 0, steps) for index, each in enumerate(loop.solvers)
    ]
    return np.repeat(kicks, [len(each.kinds) for each in loop.members], axis=0)


def settled(run: Run, must_be_stable: bool) -> tuple[Floats, float]:
    """One period of the members' rates, once they repeat, and its relative error."""
    loop, resolution, period = run.loop, run.loop.solvers[0].resolution, run.time_grid.period
    steps = np.arange(window_of(loop)) % period
    means, departures = loop.circuit.moments(run.advance(steps, _kicks(loop, steps.size)))[::2], []
    while True:
        rates = run.advance(steps)
        before, means = means, loop.circuit.moments(rates)[::2]
        both = np.concatenate([before, means], axis=1).reshape(len(means), -1, period)
        cycle = both[:, both.shape[1] // 2 :].mean(axis=1, keepdims=True)
        departure = np.abs(both - cycle).mean(axis=(1, 2)) / (
            cycle.mean(axis=(1, 2)) + resolution.negligible_rate
        )
        departures.append(float(departure.max()))
        error, count = _remaining(departures), len(departures)
        spent = count >= MOST_WINDOWS or (count > 8 and count * steps.size * run.size > MOST_WORK)
        hopeless = spent or (count > PATIENCE and _oscillates(both) and not _is_decaying(departures))
        if error <= resolution.settling_rtol or hopeless:
            break
    if (
        error > resolution.settling_rtol
        and must_be_stable
        and _oscillates(both)
        and not _is_decaying(departures)
    ):
        raise unstable(
            loop.circuit.names,
            f"the network oscillates by itself, straying from its mean rate by {100 * departures[-1]:.3g}%",
        )
    return rates.reshape(len(rates), -1, period).mean(axis=1), min(error, departures[-1] * count)


def _remaining(departures: list[float]) -> float:
    """The sum of all changes still to come, if they keep shrinking as they have lately."""
    if len(departures) < 3:
        return math.inf
    if departures[-1] < 1e-12:
        return departures[-1]
    ratio = max(departures[-1] / departures[-2], math.sqrt(departures[-1] / departures[-3]))
    return departures[-1] / (1 - ratio) if ratio < 1 else math.inf


def _is_decaying(departures: list[float]) -> bool:
    """Whether the unrest is still falling, or is down to what the flux limiter leaves."""
    span = min(len(departures), PATIENCE) // 2
    return max(departures[-span:]) < max(0.9 * max(departures[-2 * span : -span]), 1e-5)


def _oscillates(periods: Floats) -> bool:
    """Whether the rates go up and down from one period to the next, as opposed to creeping one way."""
    changes = np.diff(periods.mean(axis=2), axis=1)
    return bool(np.abs(changes).sum() > 1.5 * np.abs(changes.sum(axis=1)).sum())
