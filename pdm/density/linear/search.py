"""All the fixed points of a loop that many starts lead to.

Newton's method runs from all starts at once, on a formula for the rates that is cheap and rough. It also
runs with that formula scaled down and up, lest its error hide a pair of states near a fold. The true
equations then confirm each candidate.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from pdm.density.inputs.table import CONDUCTANCE, DRIVE, NOISE_RATE, SIGMA
from pdm.density.linear.population import channels_of, inputs_under
from pdm.density.linear.stage import FLOOR, Stage, StageState
from pdm.density.states.stationary import NEAR, SLOW_RATE, relaxed
from pdm.density.threshold.siegert import siegert_rates
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError

STARTS = 96
BETWEEN = np.linspace(0.1, 0.9, 5)  # further starts, on the line between two states
HIGHEST_RATE = 100.0  # spikes per τ_m, where no refractory period sets a limit
LOW_RATE = 1e-5  # per ms; starts are spread evenly in log(rate + this)
FAST_ERROR, SLOW_ERROR = 1.1, 1.5  # the factor by which the formula may err, for fast noise and for slow
FROZEN_NODES = 12
ITERATIONS, LONGEST_STEP, SHORTEST_STEP = 40, 1.5, 1e-3  # in log rate; and as a share of Newton's step
CONVERGED, SAME = 1e-6, 1e-3  # in log rate
MOST_STATES = 64


def highest_rates(stage: Stage) -> Floats:
    """How fast each population may fire, per ms."""
    cells = (each.neurons.population for each in stage.heard)
    return np.array([1 / max(cell.tau_ref, cell.tau_m / HIGHEST_RATE) for cell in cells])


def rough_rates(rows: Floats, refractory: float, is_slow: bool) -> Floats:
    """Siegert's rates. Of slow noise, a part counts as frozen, and the rest as white."""
    if not is_slow:
        return siegert_rates(rows, refractory, nodes=8)
    offsets, weights = np.polynomial.hermite_e.hermegauss(FROZEN_NODES)
    leak, rate = rows[:, CONDUCTANCE], rows[:, NOISE_RATE]
    variance, frozen = (
        rows[:, SIGMA] ** 2 / (2 * leak * (leak + rate)),
        0.9 / (1 + 0.25 * np.sqrt(rate / leak)),
    )
    split = np.repeat(rows[:, None], FROZEN_NODES, axis=1)
    split[..., DRIVE] += (leak * np.sqrt(frozen * variance))[:, None] * offsets
    split[..., SIGMA] = np.sqrt(2 * leak * rate * (1 - frozen) * variance)[:, None]
    rates = siegert_rates(split.reshape(-1, rows.shape[1]), refractory, corrected=False, nodes=8)
    return rates.reshape(-1, FROZEN_NODES) @ weights / weights.sum()


@dataclass(frozen=True, eq=False)
class RoughLoop:
    """The map from the rates that a loop hears to those that it gives, by the rough formula."""

    stage: Stage

    @cached_property
    def highest(self) -> Floats:
        return np.repeat(highest_rates(self.stage), 2)

    @cached_property
    def _outside(self) -> list[Floats]:
        return [
            heard.signals(each.kinds)
            for heard, each in zip(self.stage.heard, self.stage.members, strict=True)
        ]

    def given(self, trials: Floats) -> Floats:
        """From trials × moments to the same."""
        names, columns = self.stage.names, []
        for heard, members, outside in zip(self.stage.heard, self.stage.members, self._outside, strict=True):
            signals, cell = np.repeat(outside, len(trials), axis=1), heard.neurons.population
            for each in channels_of(heard):
                if each.projection.source in names:
                    column = 2 * names.index(each.projection.source) + each.moment
                    signals[0, :, each.position, each.signal] = trials[:, column]
            rows = inputs_under(heard, members, signals)
            rates = rough_rates(
                rows.reshape(-1, rows.shape[2]), cell.tau_ref / cell.tau_m, heard.neurons.has_slow_noise
            )
            columns.append(members.moments(rates.reshape(-1, len(trials)) / cell.tau_m))
        return np.maximum(np.concatenate(columns).T, 0.0)

    def firing(self, moments: Floats) -> Floats:
        if not (moments < 10 * self.highest).all():
            raise NoSteadyStateError(
                f"the rates of {self.stage.names} run away without bound, so there is no steady state; "
                "weaken the excitation or lengthen tau_ref"
            )
        return self.given(moments[None])[0]

    def moments(self, firing: Floats) -> Floats:
        return firing

    def jacobian(self, moments: Floats, firing: Floats) -> Floats:
        steps = 1e-6 * (moments + SLOW_RATE)
        return (self.given(moments + np.diag(steps)) - firing).T / steps

    def solutions(self, starts: Floats, factors: Floats) -> tuple[Floats, Any]:
        """Where Newton's method ends, in logarithms, with the rates scaled by a factor for each start.

        A step is shortened until the next one would be shorter (Deuflhard's test). Also returns which
        starts have converged.
        """
        heard, (floor, ceiling) = self.stage.pathways.heard, (logarithm(0.0), logarithm(2 * self.highest))

        def residual(points: Floats, factor: Floats) -> Floats:
            return logarithm(factor[:, None] * self.given(rates_of(points))) - points

        points, share = starts.copy(), np.ones(len(starts))
        converged, going = np.zeros(len(starts), bool), np.arange(len(starts))
        for _ in range(ITERATIONS):
            if not going.size:
                break
            here, factor = points[going], factors[going]
            shifted = here[:, None] + 1e-6 * np.eye(here.shape[1])[heard]
            value = residual(here, factor)
            moved = residual(shifted.reshape(-1, here.shape[1]), np.repeat(factor, heard.size))
            matrix = np.tile(np.eye(here.shape[1]), (going.size, 1, 1))
            matrix[:, :, heard] = (value[:, None] - moved.reshape(shifted.shape)).transpose(0, 2, 1) / 1e-6
            inverse = np.linalg.inv(matrix + 1e-12 * np.eye(here.shape[1]))
            step = (inverse @ value[..., None])[..., 0]
            length = np.abs(step).max(axis=1)
            converged[going] = length < CONVERGED
            taken = np.minimum(share[going], LONGEST_STEP / (length + 1e-300))
            trial = np.clip(here + taken[:, None] * step, floor, ceiling)
            better = np.abs(inverse @ residual(trial, factor)[..., None]).max(axis=(1, 2)) < length
            points[going[better]] = trial[better]
            share[going] = np.where(better, np.minimum(3 * taken, 1), taken / 4)
            going = going[~converged[going] & (share[going] > SHORTEST_STEP)]
        return points, converged


def logarithm(rates: Any) -> Floats:
    return np.log(rates + LOW_RATE)


def rates_of(points: Floats) -> Floats:
    return np.maximum(np.exp(points) - LOW_RATE, 0.0)


def state_from_silence(stage: Stage) -> StageState:
    """The state that `solve` takes: the one that a loop reaches when its synapses are turned on slowly."""
    start = np.repeat(SLOW_RATE / 10 / np.arange(1, len(stage.names) + 1), 2)
    if not any(each.neurons.has_slow_noise for each in stage.heard):
        start = relaxed(cast(Any, RoughLoop(stage)), start).moments
        if (state := stage.polished(start)).error < NEAR:
            return state
    point = relaxed(cast(Any, _Bounded(stage.heard, stage.level)), start)
    return stage.polished(point.moments, point.jacobian)


class _Bounded(Stage):
    def firing(self, moments: Floats) -> Any:
        RoughLoop(self).firing(moments)
        return super().firing(moments)


def all_states(stage: Stage) -> list[StageState]:
    """The fixed points that the search finds, stable or not."""
    rough, states = RoughLoop(stage), []

    def confirm(candidates: Floats) -> None:
        for moments in candidates:
            state = stage.polished(moments)
            if state.error < NEAR**2 * 10 and not any(_is_same(state, other) for other in states):
                states.append(state)

    confirm(rates_of(_candidates(rough)))
    if not is_balanced(states):
        pairs = itertools.combinations([logarithm(state.moments) for state in states[:8]], 2)
        confirm(
            rates_of(np.array([one + share * (other - one) for one, other in pairs for share in BETWEEN]))
        )
    return states


def is_balanced(states: list[StageState]) -> bool:
    """Whether saddles are one fewer than other states. If rates are bounded, that holds of all of them."""
    signs = [
        1 if s.jacobian is None else np.linalg.slogdet(np.eye(len(s.jacobian)) - s.jacobian)[0]
        for s in states
    ]
    return sum(signs) == 1


def _is_same(one: StageState, other: StageState) -> bool:
    tolerance = 10 * (one.error + other.error) + CONVERGED
    return bool(np.allclose(one.moments, other.moments, rtol=tolerance, atol=tolerance * FLOOR))


def _candidates(rough: RoughLoop) -> Floats:
    """The rough formula's states, and those of its scaled forms that lead back to none of them."""
    stage = rough.stage
    error = SLOW_ERROR if any(each.neurons.has_slow_noise for each in stage.heard) else FAST_ERROR
    scales = [1.0, 1 / error, error] if any(each.neurons.noise_times for each in stage.heard) else [1.0]
    shares = np.repeat(_spread(STARTS, len(stage.names)), 2, axis=1)
    starts = np.concatenate(
        [logarithm(0.0) + shares * (logarithm(rough.highest) - logarithm(0.0)), _relaxed(rough)]
    )
    points, converged = rough.solutions(starts, np.resize(scales, len(starts)))
    first = _distinct(points[converged])
    pairs = itertools.combinations(first[:12], 2)
    between = [one + share * (other - one) for one, other in pairs for share in BETWEEN]
    again = np.array([*first, *between]).reshape(-1, starts.shape[1])
    points, converged = rough.solutions(np.tile(again, (len(scales), 1)), np.repeat(scales, len(again)))
    scaled = _distinct(points[converged])
    points, converged = rough.solutions(scaled, np.ones(len(scaled)))
    # A state that was reached by a long way round may have crossed a fold, so its start stays too.
    near = converged & (np.abs(points - scaled).max(axis=1, initial=0) < 3 * math.log(error))
    return _distinct(np.concatenate([points[converged], scaled[~near]]))[: 3 * MOST_STATES]


def _relaxed(rough: RoughLoop) -> Floats:
    """Where the rates go from silence and from their highest. In a large loop few other starts get there."""
    found, count = [np.empty((0, rough.highest.size))], len(rough.stage.names)
    for start in SLOW_RATE / 10 / np.repeat(np.arange(1, count + 1), 2), rough.highest / 2:
        try:
            found.append(np.tile(logarithm(relaxed(cast(Any, rough), start).moments), (3, 1)))
        except NoSteadyStateError:
            continue
    return np.concatenate(found)


def _spread(count: int, dimensions: int) -> Floats:
    """Points that fill the unit cube evenly: multiples of the square roots of primes."""
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    return np.outer(np.arange(count), np.sqrt(list(itertools.islice(primes, dimensions)))) % 1


def _distinct(points: Floats) -> Floats:
    repeated = np.tril(np.abs(points[:, None] - points).max(axis=2, initial=0) < SAME, -1).any(axis=1)
    return points[~repeated]
