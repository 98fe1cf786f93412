"""The fixed points of a network, stable or not.

Newton's method runs from many starts at once, on the cells' formula. It also runs with that formula
scaled down and up, lest its error hide a pair of states near a fold. The true equations then confirm
each candidate, and look for its partner across a fold.
"""

import itertools
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.stationary.network import (
    LostStateError,
    NetworkState,
    State,
    circuit_of,
    is_loop,
    lone_state,
    loop_state,
)
from pdm.density.stationary.rate_equations import (
    LONGEST_STEP,
    LOW_RATE,
    NEAR,
    RateEquations,
    exponential,
    logarithm,
)
from pdm.density.stationary.relaxation import LAG, Trials, relaxed
from pdm.model import limits
from pdm.model.checks import Floats
from pdm.runtime.progress import progress

FORMULA_ERROR = 1.25  # a factor that covers that of the cells' formula
STARTS = 96, 960  # the second round follows where the first finds many states, or leaves one wanting
MOST_VALUES = 4_000_000  # in the arrays of all the starts of a round, so a large loop gets fewer
FEWEST_STARTS = 12
BETWEEN = np.linspace(0.1, 0.9, 5)  # further starts, on the line between two states
MOST_PAIRED = 12  # the states that get those
HIGHEST_RATE = 100.0  # spikes per τ_m at which starts lie, where no refractory period sets a limit
SAME, CURVATURE_STEP = 1e-3, 0.03  # in the logarithm of a rate
FEW_STATES, MOST_STATES = 3, 100
TOO_MANY = "study each loop on its own; on a ring they form a continuum, of which solve finds one"


class Search(NamedTuple):
    states: list[NetworkState]
    starts: int
    is_balanced: bool  # whether the number of saddles leaves no state wanting


def search(unsolved: NetworkState) -> Search:
    """Each loop's states, under each state of its sources."""
    networks, total, balanced, level = [unsolved], 0, True, unsolved.level
    for _ in unsolved.components:
        following: list[NetworkState] = []
        for network in networks:
            if is_loop(inputs := network.next_inputs()):
                found, starts = _loop_states(RateEquations(circuit_of(inputs, level)), level)
                total += starts
                balanced &= _is_balanced(found)
            else:
                found = [lone_state(inputs[0], level)]
            following += map(network.extended, found)
        limits.refuse_above(MOST_STATES, len(following), "steady states", TOO_MANY)
        networks = following
    return Search(networks, total, balanced)


def highest_rates(equations: RateEquations) -> Floats:
    """How far the starts reach, in each unknown."""
    cells = [each.neurons.population for each in equations.circuit.inputs]
    return (
        1
        / np.array([max(cell.tau_ref, cell.tau_m / HIGHEST_RATE) for cell in cells])[equations.unknowns // 2]
    )


def _loop_states(equations: RateEquations, level: int) -> tuple[list[State], int]:
    """The fixed points that the search finds, and the starts that it took."""
    tried = np.empty((0, equations.unknowns.size))
    states: list[State] = []

    def confirm(points: Floats) -> None:
        waiting = list(points)
        while waiting and len(states) <= MOST_STATES:
            with suppress(LostStateError):
                state = loop_state(equations, level, equations.moments(waiting.pop(0)))
                if not any(is_same(state, other) for other in states):
                    states.append(state)
                    waiting += _partner(state, equations)

    for starts in dict.fromkeys(_affordable(equations, each) for each in STARTS):
        known, tried = len(tried), distinct(np.concatenate([tried, candidates(equations, starts)]))
        limits.refuse_above(3 * MOST_STATES, len(tried), "candidates for a steady state", TOO_MANY)
        confirm(tried[known:])
        if _is_balanced(states) and len(states) <= FEW_STATES:
            break
    if not _is_balanced(states):
        confirm(_between([state.moments[equations.unknowns] for state in states[:FEW_STATES]]))
    return states, starts


def _affordable(equations: RateEquations, starts: int) -> int:
    return min(starts, max(MOST_VALUES // equations.size, FEWEST_STARTS))


def _is_balanced(states: list[State]) -> bool:
    """Whether saddles are one fewer than other states. If rates are bounded, that holds of all of them."""
    matrices = (np.eye(1) if s.jacobian is None else np.eye(len(s.jacobian)) - s.jacobian for s in states)
    return sum(np.linalg.slogdet(each).sign for each in matrices) == 1


def is_same(one: State, other: State) -> bool:
    distance = np.abs(logarithm(one.moments) - logarithm(other.moments)).max()
    return bool(distance < 3 * (one.error + other.error) + SAME**2)


def distinct(points: Floats) -> Floats:
    kept = []
    while len(points):
        kept.append(points[0])
        points = points[np.abs(logarithm(points) - logarithm(points[0])).max(axis=1) >= SAME]
    return np.array(kept).reshape(-1, points.shape[1])


def _between(points: Floats | list[Floats]) -> Floats:
    pairs = itertools.combinations(map(logarithm, points), 2)
    return exponential(np.array([one + share * (other - one) for one, other in pairs for share in BETWEEN]))


def _partner(state: State, equations: RateEquations) -> list[Floats]:
    """Where a parabola along the state's softest direction has its other zero, if that is near."""
    assert state.jacobian is not None
    point = state.moments[equations.unknowns]
    scale = point + LOW_RATE
    left, sizes, right = np.linalg.svd(state.jacobian * scale / scale[:, None] - np.eye(point.size))
    moved = exponential(logarithm(point) + np.array([[CURVATURE_STEP], [-CURVATURE_STEP]]) * right[-1])
    ahead, behind = equations.residuals(moved, state.level, np.ones(1))[0] @ left[:, -1]
    slope, curvature = (ahead - behind) / (2 * CURVATURE_STEP), (ahead + behind) / (2 * CURVATURE_STEP**2)
    if max(abs(slope), sizes[-1] / 2) >= LONGEST_STEP * abs(curvature):
        return []
    return [exponential(logarithm(point) - slope / curvature * right[-1])]


def candidates(equations: RateEquations, count: int) -> Floats:
    """The formula's states, and those of its scaled forms that lead back to none of them."""
    highest = highest_rates(equations)
    scales = np.array([1.0, 1 / FORMULA_ERROR, FORMULA_ERROR][: 3 if equations.is_rough else 1])
    shares = _spread(_affordable(equations, count), len(equations.circuit.inputs))[:, equations.unknowns // 2]
    starts = [*exponential(math.log(LOW_RATE) + shares * np.log1p(highest / LOW_RATE))]
    trial = Trials(np.array([LAG]), np.ones(1), np.ones((1, equations.cells.tau_m.size)))
    for start in None, highest / 2:  # in a large loop, few other starts get anywhere
        starts += [*relaxed(equations, start, trial)[0]] * scales.size
    points, converged = _newton(equations, np.array(starts), np.resize(scales, len(starts)))
    first = distinct(points[converged])
    again = np.array([*first, *_between(first[:MOST_PAIRED])]).reshape(-1, highest.size)
    points, converged = _newton(equations, np.tile(again, (scales.size, 1)), np.repeat(scales, len(again)))
    scaled = distinct(points[converged])
    points, converged = _newton(equations, scaled, np.ones(len(scaled)))
    # A state that was reached by a long way round may have crossed a fold, so its start stays too.
    near = converged & (np.abs(logarithm(points) - logarithm(scaled)).max(axis=1) < LONGEST_STEP)
    return distinct(np.concatenate([points[converged], scaled[~near]]))


def _newton(equations: RateEquations, starts: Floats, factors: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Where each start ends, with the rates scaled by its own factor, and whether it has converged."""
    points, errors = np.empty_like(starts), np.empty(len(starts))
    size = max(MOST_VALUES // 10 // equations.size, 1)
    with progress("searching for states", len(starts)) as done:
        for batch in (slice(first, first + size) for first in range(0, len(starts), size)):
            points[batch], *_, errors[batch] = equations.fixed_points(
                starts[batch], None, factors[batch, None]
            )
            done(size)
    return points, errors < NEAR**2


def _spread(count: int, dimensions: int) -> Floats:
    """Points that fill the unit cube evenly: multiples of the square roots of primes."""
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    return np.outer(np.arange(float(count)), np.sqrt(list(itertools.islice(primes, dimensions)))) % 1
