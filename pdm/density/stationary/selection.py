"""Which state a network is in: the one near a given start, or the one that it reaches from silence."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from pdm.density.stationary.network import LostStateError, Moments, NetworkState, circuit_of, is_loop
from pdm.density.stationary.rate_equations import LOW_RATE, NEAR, RateEquations, logarithm
from pdm.density.stationary.relaxation import LAG, Escape, Trials, relaxed
from pdm.density.stationary.search import FORMULA_ERROR, SAME, STARTS, candidates, distinct
from pdm.density.stationary.stability import Stability, stability
from pdm.model.checks import Floats
from pdm.model.errors import ApproximationWarning, NoSteadyStateError, listed, warn

# The rates are followed in three trials, the likeliest first. They differ in the cells' lag, in how abruptly
# the cells come to life, in the formula's error, and in a bias such as a finite network has by chance.
LAGS = LAG * np.array([1.0, 2.0, 3.0])
ONSETS = np.array([1.0, 0.05, 1.3])
SIDES = np.array([[0.0], [1.0], [-1.0]])
BIAS = 0.03
NUDGE = 0.05  # off a saddle, in the logarithm of a rate
MOST_DETOURS = 3  # past a saddle, or past a state that only the formula has


class Selected(NamedTuple):
    network: NetworkState
    stabilities: list[Stability]  # of its loops

    @property
    def is_stable(self) -> bool:
        return all(each.is_stable for each in self.stabilities)

    def require_stable(self) -> NetworkState:
        for each in self.stabilities:
            each.require()
        return self.network


def selected_state(unsolved: NetworkState, start: Moments | None) -> Selected:
    """The state, which need not be stable. It warns where chance could lead to another."""
    if start is not None or not any(map(is_loop, unsolved.components)):
        with suppress(LostStateError):
            return _with_stability(unsolved.near(start or {}))
    paths = _Paths(unsolved)
    endings = paths.endings(start)
    reached = list(paths.onward(endings[0]))
    others = paths.states_at(endings[1:])
    likeliest = reached[-1:]
    while not (reached and reached[-1].is_stable) and (network := next(others, None)):
        reached.append(_with_stability(network))
    if not reached:
        raise paths.failure(endings[0])
    if not (chosen := reached.pop()).is_stable:
        return (likeliest or [chosen])[0]
    rivals = chain((each.network for each in reached), others)
    if differing := next(filter(None, (_differing(chosen.network, each) for each in rivals)), None):
        warn(
            f"the state of {listed(differing)} is a close call: a slightly different start, or chance in a "
            "finite network, leads to another; steady_states lists them, and initial= picks one",
            ApproximationWarning,
        )
    return chosen


def warn_if_dormant(network: NetworkState) -> None:
    """A loop that no input wakes is seldom meant to be silent."""
    for state in network.states:
        is_silent = state.moments.max() < LOW_RATE
        if state.equations and is_silent and (candidates(state.equations, STARTS[0]) > 10 * LOW_RATE).any():
            warn(
                f"nothing wakes {listed(state.names)} from silence, but activity may keep itself going "
                "there; steady_states lists all states, and initial= picks one, for the simulator too",
                ApproximationWarning,
            )


def _with_stability(network: NetworkState) -> Selected:
    selected = Selected(network, [stability(each) for each in network.states if each.equations])
    if selected.is_stable and selected.stabilities:
        network.at_level(0)  # next to a fold, a state of the first level may be lost at the usual one
    return selected


def _differing(one: NetworkState, other: NetworkState) -> list[str]:
    return [
        name
        for name, each in one.populations.items()
        if np.abs(logarithm(each.moments) - logarithm(other.populations[name].moments)).max() > 10 * SAME
    ]


class _Paths:
    """The loops and all their sources as one circuit, since a late input can decide a race."""

    def __init__(self, unsolved: NetworkState) -> None:
        self.unsolved = unsolved
        last = max(index for index, each in enumerate(unsolved.components) if is_loop(each))
        inputs = [each for own in unsolved.components[: last + 1] for each in own if each.neurons.is_source]
        self.circuit = circuit_of(inputs, unsolved.level)
        self.equations = RateEquations(self.circuit)
        self._calibration = np.ones((1, self.circuit.first_kind[-1]))  # the true rates over the formula's

    def _point(self, moments: Moments) -> Floats:
        return np.ravel([moments[name] for name in self.circuit.names])[self.equations.unknowns]

    def _near(self, point: Floats) -> NetworkState:
        moments = self.equations.moments(point).reshape(-1, 2)
        return self.unsolved.near(dict(zip(self.circuit.names, moments, strict=True)))

    def endings(self, start: Moments | None) -> Floats:
        """The distinct points at which the trials end.

        Where the formula's error could decide, it is made right at the least active of them, since that is
        where a network either stays or ignites.
        """
        point = None if start is None else self._point(start)
        bias = 1 + BIAS * SIDES * (self.circuit.asymmetry - 0.5)[self.circuit.targets.population]
        error = FORMULA_ERROR ** (SIDES * self.equations.is_rough)
        endings = self._followed(point, Trials(LAGS, ONSETS, bias * error))
        if len(endings) > 1 and self.equations.is_rough:
            self._calibrate(endings[endings.sum(axis=1).argmin()])
            endings = self._followed(point, Trials(LAGS, ONSETS, bias * self._calibration))
        if not len(endings):  # the rates never rest, and circle no state that Newton's method finds
            endings = candidates(self.equations, STARTS[0])
            endings = endings[np.argsort(endings.sum(axis=1))[:1]]
        if not len(endings):
            raise self.failure(0 * self.equations.highest)
        return endings

    def _followed(self, start: Floats | None, trials: Trials, escape: Escape | None = None) -> Floats:
        points, at_rest = relaxed(self.equations, start, trials, escape)
        found = self.equations.fixed_points(points, None, self._calibration)
        converged = found.errors < NEAR
        return distinct(np.where(converged[:, None], found.points, points)[converged | at_rest])

    def _calibrate(self, point: Floats) -> None:
        inputs = self.equations.inputs(point[None])
        true, rough = (self.equations.cells.rates(inputs, level)[0] for level in (self.unsolved.level, None))
        self._calibration = (true + LOW_RATE) / (rough + LOW_RATE)

    def states_at(self, points: Floats) -> Iterator[NetworkState]:
        for point in points:
            with suppress(LostStateError):
                yield self._near(point)

    def onward(self, point: Floats) -> Iterator[Selected]:
        """The true state at a point, and those to which the rates go on if it is a saddle, or is none."""
        for _ in range(MOST_DETOURS + 1):
            escape = None
            with suppress(LostStateError):
                yield (found := _with_stability(self._near(point)))
                if not (saddles := [each for each in found.stabilities if each.is_saddle]):
                    return
                point, escape = self._beside(found.network, saddles[0])
            self._calibrate(point)
            following = self._followed(point, Trials(LAGS[:1], ONSETS[:1], self._calibration), escape)
            if not len(following) or (following >= self.equations.highest).any():
                return
            point = following[0]

    def _beside(self, network: NetworkState, saddle: Stability) -> tuple[Floats, Escape]:
        assert saddle.growing is not None
        assert saddle.gain is not None
        growth, own = saddle.growing.real, saddle.state.moments
        direction = saddle.gain.mode(growth) / (own + LOW_RATE)
        nudged = own * np.exp(NUDGE * direction / np.abs(direction).max())
        moments = {name: each.moments for name, each in network.populations.items()}
        moments |= zip(saddle.state.names, nudged.reshape(-1, 2), strict=True)
        return self._point(moments), Escape(0.3 / growth, 8 / growth)

    def failure(self, ending: Floats) -> NoSteadyStateError:
        if (ending >= self.equations.highest).any():
            return self.circuit.runaway()
        return NoSteadyStateError(
            f"the rates of {listed(self.circuit.names)} reach no steady state; steady_states searches for "
            "all, and evolve shows what happens"
        )
