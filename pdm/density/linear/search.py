"""The fixed points of a loop, stable or not. A point holds the logarithms of the moments.

Newton's method runs from many starts at once, on a rough formula for the rates. It also runs with that
formula scaled down and up, lest its error hide a pair of states near a fold. The true equations then
confirm each candidate, and look for its partner across a fold.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdm.density.linear.rough_loop import FORMULA_ERROR, RoughLoop, highest_rates, refuse_runaway
from pdm.density.linear.stage import FLOOR, Stage, StageState
from pdm.density.states.stationary import NEAR, SLOW_RATE, relaxed
from pdm.model import limits
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError

STARTS = 96, 960  # the second round follows where the first finds many states, or leaves one wanting
BETWEEN = np.linspace(0.1, 0.9, 5)  # further starts, on the line between two states
MOST_PAIRED = 12  # the states that get those
LOW_RATE = 1e-5  # per ms; it is added to a rate before the logarithm is taken
ITERATIONS, SHORTEST_SHARE = 40, 1e-3  # a start is given up if it cannot take this share of Newton's step
# In the logarithm of a rate:
LONGEST_STEP = 1.5
DIFFERENCE, CONVERGED, SAME = 1e-6, 1e-6, 1e-3
CURVATURE_STEP = 0.03
FEW_STATES, MOST_STATES = 3, 100


def state_from_silence(stage: Stage) -> StageState:
    """The state that `solve` takes: the one that a loop reaches when its synapses are turned on slowly."""
    start = _near_silence(stage)
    if not any(each.neurons.has_slow_noise for each in stage.heard):
        start = _relaxed(RoughLoop(stage), start)
        if (state := stage.polished(start)).error < NEAR:
            return state
    return stage.polished(_relaxed(_Bounded(stage.heard, stage.level), start))


class _Bounded(Stage):
    def firing(self, moments: Floats) -> Any:
        refuse_runaway(self, moments)
        return super().firing(moments)


def _near_silence(stage: Stage) -> Floats:
    """Not quite silence, which would hold a symmetric network on its saddle."""
    return np.repeat(SLOW_RATE / 10 / np.arange(1, len(stage.names) + 1), 2)


def _relaxed(system: RoughLoop | Stage, start: Floats) -> Floats:
    return relaxed(system, start).moments


def all_states(stage: Stage) -> tuple[list[StageState], int]:
    """The fixed points that the search finds, and the starts that it took."""
    rough, tried = RoughLoop(stage), np.empty((0, 2 * len(stage.names)))
    states: list[StageState] = []

    def confirm(points: Floats) -> None:
        waiting = list(_rates(points))
        while waiting and len(states) <= MOST_STATES:
            state = stage.polished(waiting.pop(0))
            if state.error < NEAR and not any(is_same(state, other) for other in states):
                states.append(state)
                waiting += _partner(state)

    for starts in STARTS:
        known, tried = len(tried), _distinct(np.concatenate([tried, _candidates(rough, starts)]))
        remedy = "use fewer populations"
        limits.refuse_above(3 * MOST_STATES, len(tried), "candidates for a steady state", remedy)
        confirm(tried[known:])
        if is_balanced(states) and len(states) <= FEW_STATES:
            break
    if not is_balanced(states):
        confirm(np.array(_between([_logarithm(state.moments) for state in states[:FEW_STATES]])))
    return states, starts


def _between(points: Any) -> list[Floats]:
    pairs = itertools.combinations(points, 2)
    return [one + share * (other - one) for one, other in pairs for share in BETWEEN]


def is_balanced(states: list[StageState]) -> bool:
    """Whether saddles are one fewer than other states. If rates are bounded, that holds of all of them."""
    matrices = (np.eye(1) if s.jacobian is None else np.eye(len(s.jacobian)) - s.jacobian for s in states)
    return sum(np.linalg.slogdet(each).sign for each in matrices) == 1


def is_same(one: StageState, other: StageState) -> bool:
    tolerance = 3 * (one.error + other.error) + CONVERGED
    return bool(np.allclose(one.moments, other.moments, rtol=tolerance, atol=tolerance * FLOOR))


def _partner(state: StageState) -> list[Floats]:
    """Where a parabola along the state's softest direction has its other zero, if that is near."""
    stage, moments, scale = state.stage, state.moments, state.moments + LOW_RATE
    jacobian = stage.jacobian(moments, state.populations) * scale / scale[:, None]
    left, sizes, right = np.linalg.svd(jacobian - np.eye(moments.size))
    moved = _logarithm(moments) + CURVATURE_STEP * right[-1]
    residual = left[:, -1] @ (_logarithm(stage.moments(stage.firing(_rates(moved)))) - moved)
    curvature = (residual - sizes[-1] * CURVATURE_STEP) / CURVATURE_STEP**2
    if sizes[-1] >= LONGEST_STEP * abs(curvature):
        return []
    return [_rates(_logarithm(moments) - sizes[-1] / curvature * right[-1])]


def _candidates(rough: RoughLoop, count: int) -> Floats:
    """The rough formula's states, and those of its scaled forms that lead back to none of them."""
    stage, highest = rough.stage, np.repeat(highest_rates(rough.stage), 2)
    is_exact = not any(each.neurons.noise_times for each in stage.heard)
    scales = [1.0] if is_exact else [1.0, 1 / FORMULA_ERROR, FORMULA_ERROR]
    shares = np.repeat(_spread(count, len(stage.names)), 2, axis=1)
    starts = list(_logarithm(0.0) + shares * (_logarithm(highest) - _logarithm(0.0)))
    for start in _near_silence(stage), highest / 2:  # in a large loop, few other starts get anywhere
        try:
            starts += [_logarithm(_relaxed(rough, start))] * len(scales)
        except NoSteadyStateError:
            continue
    points, converged = _newton(rough, np.array(starts), np.resize(scales, len(starts)))
    first = _distinct(points[converged])
    again = np.array([*first, *_between(first[:MOST_PAIRED])]).reshape(-1, highest.size)
    points, converged = _newton(rough, np.tile(again, (len(scales), 1)), np.repeat(scales, len(again)))
    scaled = _distinct(points[converged])
    points, converged = _newton(rough, scaled, np.ones(len(scaled)))
    # A state that was reached by a long way round may have crossed a fold, so its start stays too.
    near = converged & (np.abs(points - scaled).max(axis=1, initial=0) < LONGEST_STEP)
    return _distinct(np.concatenate([points[converged], scaled[~near]]))


def _newton(rough: RoughLoop, starts: Floats, factors: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Where each start ends, with the rates scaled by its own factor, and whether it has converged.

    A step is shortened until the next one would be shorter (Deuflhard's test).
    """
    heard, identity = rough.stage.pathways.heard, np.eye(starts.shape[1])
    bounds = _logarithm(0.0), _logarithm(2 * np.repeat(highest_rates(rough.stage), 2))

    def residual(points: Floats, factor: Floats) -> Floats:
        return _logarithm(factor[:, None] * rough.given(_rates(points))) - points

    points, share = starts.copy(), np.ones(len(starts))
    converged, going = np.zeros(len(starts), bool), np.arange(len(starts))
    for _ in range(ITERATIONS):
        if not going.size:
            break
        here, factor = points[going], factors[going]
        value, shifted = residual(here, factor), here[:, None] + DIFFERENCE * identity[heard]
        moved = residual(shifted.reshape(-1, len(identity)), np.repeat(factor, heard.size))
        matrix = np.tile(identity, (going.size, 1, 1))
        matrix[:, :, heard] = (value[:, None] - moved.reshape(shifted.shape)).transpose(0, 2, 1) / DIFFERENCE
        inverse = np.linalg.inv(matrix + 1e-12 * identity)
        step = (inverse @ value[..., None])[..., 0]
        length = np.abs(step).max(axis=1)
        converged[going] = length < CONVERGED
        taken = np.minimum(share[going], LONGEST_STEP / (length + 1e-300))
        trial = np.clip(here + taken[:, None] * step, *bounds)
        better = np.abs(inverse @ residual(trial, factor)[..., None]).max(axis=(1, 2)) < length
        points[going[better]] = trial[better]
        share[going] = np.where(better, np.minimum(3 * taken, 1), taken / 4)
        going = going[~converged[going] & (share[going] > SHORTEST_SHARE)]
    return points, converged


def _logarithm(rates: Any) -> Floats:
    return np.log(rates + LOW_RATE)


def _rates(points: Floats) -> Floats:
    return np.maximum(np.exp(points) - LOW_RATE, 0.0)


def _spread(count: int, dimensions: int) -> Floats:
    """Points that fill the unit cube evenly: multiples of the square roots of primes."""
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    return np.outer(np.arange(float(count)), np.sqrt(list(itertools.islice(primes, dimensions)))) % 1


def _distinct(points: Floats) -> Floats:
    kept = []
    while len(points):
        kept.append(points[0])
        points = points[np.abs(points - points[0]).max(axis=1) >= SAME]
    return np.array(kept).reshape(-1, points.shape[1])
