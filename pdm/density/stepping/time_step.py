"""The time step: how long the model lets it be, and how it fits between the samples of the stimuli.

The benchmarks `speed` and `error_estimates` set the numbers here. They decide only the cost, since
whether a step suffices is measured, in `accuracy`.
"""

import math
from collections.abc import Iterator

import numpy as np

from pdm.density.inputs.problem import Problem
from pdm.density.inputs.stimulus import Stimulus
from pdm.density.inputs.time_grid import TimeGrid, are_multiples
from pdm.model.checks import Floats
from pdm.model.drives import Samples, common_period

# The steps in each time scale at rtol = 1e-3.
MEMBRANE_STEPS = 20  # in τ_m
WHITE_STEPS = 32  # in τ_m, with white noise
TRUE_JUMP_STEPS = 200  # in τ_m, with true jumps, which pull against the flow between them
NOISE_STEPS = 8  # in τ_n
BURST_STEPS = 16  # in the shortest interval of an exponential cell
SYNAPSE_STEPS = 10  # in a pulse's rise and decay
MOST_SYNAPSE_STEPS = 200  # in τ_m; a still shorter pulse acts through its area alone
PERIOD_STEPS = 48
CORNER_SHARE = 0.028  # of the voltage's SD: how far the change of η over a step may move the voltage

COARSEST = 4  # steps that make one of the coarsest solve
JUMP_STEPS = 8  # between two jumps, since rate(t) is not assessed within two steps of either
ABRUPT = 1 / 20  # of a step: a shorter ramp counts as a jump
MANY_JUMPS = 100  # past this, close jumps count as kinks or as a rough drive
SHARP_KINK = 0.01  # a change of slope, in ranges of the stimulus for each step
FINEST = 16  # a step is shortened at most so many times, for the tolerance or for τ_ref


def period_of(problem: Problem) -> float | None:
    return common_period(stimulus.past for stimulus in problem.stimuli.values())


def natural_steps(problem: Problem, has_time: bool) -> Iterator[tuple[float, str]]:
    """Steps (ms) that each suit one time scale of the model at rtol = 1e-3, and which that is."""
    for name, each in problem.populations.items():
        tau_m = each.population.tau_m
        yield tau_m / (WHITE_STEPS if each.has_white_noise else MEMBRANE_STEPS), f'tau_m of "{name}"'
        if (cell := each.population).slope:
            theta = cell.threshold if each.cells is None else each.cells.theta.min()
            upswing = tau_m * math.exp(min((theta - cell.reset) / cell.slope, 10))
            yield (cell.tau_ref + upswing) / BURST_STEPS, f'a burst of "{name}", whose reset is above θ,'
        if each.jumps and has_time:
            yield tau_m / TRUE_JUMP_STEPS, f'the jumps of "{name}"'
        if adaptation := each.population.adaptation:
            pace = max(math.sqrt(abs(adaptation.coupling) * adaptation.tau / tau_m), 1)  # of a resonance
            yield adaptation.tau / (MEMBRANE_STEPS * pace), f'the adaptation of "{name}"'
        for time in each.noise_times:
            corner = (CORNER_SHARE * tau_m * time / math.sqrt(2 * (tau_m + time))) ** (2 / 3)
            yield min(corner, time / NOISE_STEPS), f'noise of {time:g} ms in "{name}"'
        for projection in each.projections if has_time else ():
            source, pulse = projection.source, projection.rise + projection.decay
            if source in problem.populations or any(map(callable, problem.stimuli[source].drives)):
                yield max(pulse / SYNAPSE_STEPS, tau_m / MOST_SYNAPSE_STEPS), f'a synapse onto "{name}"'
    for stimulus in problem.stimuli.values():
        for period in {drive.period for drive in stimulus.drives if callable(drive) and drive.period}:
            yield period / PERIOD_STEPS, f"a drive of {1000 / period:g} Hz"


def fitted_time_grid(
    problem: Problem, window: tuple[float, float] | None, longest: float, earlier: float | None
) -> TimeGrid:
    """Steps no longer than `longest`, with edges where the stimuli jump or bend, as far as that can be.

    A step that an `earlier` run has used is kept, or halved until it is short enough.
    """
    period = period_of(problem)
    start, end = window or (0.0, period or 0.0)
    jumps, kinks, limit = np.empty(0), np.empty(0), longest
    if end:
        jumps, kinks = _jumps_and_kinks(problem, period, end, longest)
        limit = _step_limit(problem, jumps, longest)
    if earlier is None:
        unit = _sampling_unit(period, kinks, longest) or period
        for anchor in *jumps[:MANY_JUMPS], end, start:
            unit = _common_divisor(unit, float(anchor), min(2 * limit, unit or math.inf)) or unit
        dt = _dividing_step(unit, limit) if unit else limit
    else:
        dt = earlier / 2 ** max(math.ceil(math.log2(earlier / longest) - 1e-9), 0)
    return time_grid_of(dt, period, window, jumps, kinks)


def time_grid_of(
    dt: float, period: float | None, window: tuple[float, float] | None, jumps: Floats, kinks: Floats
) -> TimeGrid:
    # Reading rate(t) at the window's end takes three more steps, of the coarsest solve too.
    future = COARSEST * (math.ceil(window[1] / (COARSEST * dt)) + 3) if window else 0
    steps = round(period / dt) if period else 1
    return TimeGrid(dt, steps, future, period is None, window or (0.0, period or 0.0), jumps, kinks)


def _jumps_and_kinks(problem: Problem, period: float | None, end: float, dt: float) -> tuple[Floats, Floats]:
    """The times at which a stimulus jumps, and those at which it bends.

    Many close jumps would leave little of rate(t) to be assessed. If they are evenly spaced they count as
    kinks, and if they are closer than half a step, as a rough drive.
    """
    stimuli, kinks = problem.stimuli.values(), _kinks(problem, end, dt)
    jumps: Floats = np.unique(np.concatenate([stimulus.jumps(end, ABRUPT * dt) for stimulus in stimuli]))
    if jumps.size <= MANY_JUMPS or _closest(jumps, dt) >= JUMP_STEPS * dt:
        return jumps, kinks
    if _closest(jumps, dt) < dt / 2:
        return jumps[:0], kinks
    both = np.union1d(kinks, jumps)
    return (jumps[:0], both) if _sampling_unit(period, both, dt) else (jumps, kinks)


def _closest(jumps: Floats, dt: float) -> float:
    return float(np.diff(jumps)[np.diff(jumps) > 1e-6 * dt].min(initial=np.inf))


def _step_limit(problem: Problem, jumps: Floats, dt: float) -> float:
    """The longest step, up to `dt`, that suits the stimuli."""
    limit = min(dt, max(_closest(jumps, dt), dt) / JUMP_STEPS)
    if any(_has_close_samples(stimulus, dt) for stimulus in problem.stimuli.values()):
        # A cell that a pulse fires must not return before the pulse is over, as it can within a step.
        refractory = [each.population.tau_ref for each in problem.populations.values()]
        limit = min([limit, *(max(time, dt / FINEST) for time in refractory if time > 0)])
    return limit


def _has_close_samples(stimulus: Stimulus, dt: float) -> bool:
    samples = (drive._knots[0] for drive in stimulus.drives if isinstance(drive, Samples))
    return any(np.diff(times).min(initial=np.inf) < dt for times in samples)


def _kinks(problem: Problem, end: float, dt: float) -> Floats:
    """The samples of each stimulus that reaches the voltage unfiltered, and bends sharply at any of them."""
    unfiltered = [(name, 0.0) for name in problem.populations]
    unfiltered += [
        (p.source, p.delay) for p in problem.projections if p.source in problem.poisson and not p.decay
    ]
    kinks = [np.empty(0)]
    for name, delay in unfiltered:
        knots = np.unique(problem.stimuli[name].knots(0.0, end))
        if knots.size > 2:
            values = problem.stimuli[name].at(knots)
            if np.abs(np.diff(np.diff(values) / np.diff(knots))).max() * dt > SHARP_KINK * np.ptp(values):
                kinks.append(knots[knots + delay < end] + delay)
    return np.unique(np.concatenate(kinks))


def _sampling_unit(period: float | None, kinks: Floats, longest: float) -> float | None:
    """The interval between evenly spaced kinks. A very short one is doubled, for refinement to reach."""
    unit = float(np.diff(kinks).min(initial=np.inf))
    if unit == np.inf:
        return None
    unit = kinks[-1] / round(kinks[-1] / unit)  # the difference of two late times has lost digits
    if not are_multiples(np.append(kinks, period or 0.0), unit):
        return None
    most = COARSEST * longest / 2 if unit < longest / 2 else 0.0
    while unit <= most and are_multiples(np.array(period or 0.0), 2 * unit):
        unit *= 2
    return unit if unit >= longest / 2 else None


def _common_divisor(one: float | None, other: float, least: float) -> float | None:
    """Euclid's algorithm on times, given up once the divisor is below `least`."""
    one, negligible = one or 0.0, 1e-4 * least
    while other > negligible:
        one, other = other, abs(math.remainder(one, other))
    return one if one >= least else None


def _dividing_step(unit: float, longest: float) -> float:
    """A step of at most `longest`, with which even the coarsest solve divides this time."""
    count = math.ceil(unit / (COARSEST * longest) - 1e-9)
    # A count with many factors of 2 lets a long period be thinned evenly. It costs up to 1/32 more steps.
    grain = 2 ** max(count.bit_length() - 6, 0)
    return unit / (COARSEST * grain * math.ceil(count / grain))
