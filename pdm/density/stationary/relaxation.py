"""Where a circuit's rates end up, under its own delays and time constants.

The cells count as their formula, which their rates follow with a lag. A delay counts as two leaky stages.
Steps are linearly implicit, and grow into Newton's as the rates come to rest. Times are in ms.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.stationary.rate_equations import RateEquations
from pdm.model.checks import Floats
from pdm.runtime.progress import progress

# From silence, a cell comes to life after three uniform times, each of τ_ref and so many τ_m. The
# simulator's cells do the same.
ONSET = 5
LATENCY = 1.0  # τ_m, that a cell then takes to come near its threshold
LAG = 0.4  # τ_m, for cells that fire slowly
STEP_ERROR = 0.03  # of a rate, in one step
SLOW_RATE = 3e-4  # per ms; changes of slower rates count as if they were this fast
AT_REST = 1e-2  # the relative change in a time that outlasts every time constant
MOST_STEPS = 300
SLOPE_STEPS = 5  # for which the inputs' slopes are kept


class Trials(NamedTuple):
    lags: Floats  # in τ_m
    onsets: Floats  # factors on the time in which the cells come to life
    factors: Floats  # on the rate of each kind


class Escape(NamedTuple):
    """How to leave a saddle. A step much longer than `step` would lead back to it."""

    step: float
    duration: float


def relaxed(
    equations: RateEquations, start: Floats | None, trials: Trials, escape: Escape | None = None
) -> tuple[Floats, NDArray[np.bool_]]:
    """Where each trial ends, from rest at a point or from silence; and whether it is at rest there.

    One that is not gives its late average, which a rhythm circles.
    """
    lags, onsets, factors = trials
    circuit, identity = equations.circuit, np.eye(equations.unknowns.size)
    tau_m = circuit.tau_m[equations.unknowns // 2]
    rise, decay, delay, _ = equations.link_filters.T
    times = np.array([delay / 2, delay / 2, rise, decay])[:, None]
    rates = np.tile(0 * tau_m if start is None else start, (lags.size, 1))
    stages = np.tile(rates[:, equations.link_origins], (len(times), 1, 1))
    onset = _Onset(equations, onsets, start is None)
    horizon = max(onset.end, 5 * times.sum(axis=0).max(), 5 * tau_m.max(), escape.duration if escape else 0)
    time, step, speed, before = 0.0, tau_m.min() / 4, np.zeros_like(rates), 0.0
    late, late_time = np.zeros_like(rates), 0.0
    at_rest: Any = np.zeros(lags.size, bool)
    with progress("the way from silence", MOST_STEPS) as done:
        for count in range(MOST_STEPS):
            done(1)
            step = min(step, escape.step if escape and time < escape.duration else max(time, step) * 2)
            passed = step / (step + times)
            signals = equations.signals(
                _advanced(stages, rates[:, equations.link_origins], passed)[-1], onset.outside(time + step)
            )
            inputs, alive = circuit.steady_inputs(signals), factors * onset.alive(time + step)
            of_kinds = alive * equations.cells.rates(inputs, None)[0]
            if count % SLOPE_STEPS == 0:
                slopes = equations.slopes(signals)
            gains = equations.gains(alive, passed.prod(axis=0)[0])
            # A cell that fires fast follows its input faster than its membrane does.
            inertia = lags[:, None] / (1 / tau_m + 2 * rates) / step
            matrices = identity * (1 + inertia[:, None]) - equations.jacobians(
                inputs, of_kinds, slopes, None, gains
            )
            # Where the determinant is negative, the step would go against a growing mode.
            if (np.linalg.slogdet(matrices).sign <= 0).any():
                step /= 3
                continue
            change = np.linalg.solve(matrices, (equations.point(of_kinds) - rates)[..., None])[..., 0]
            following = np.clip(rates + change, rates / 10, equations.highest)
            scale = np.maximum(rates, following) + SLOW_RATE
            error = float((np.abs(following - rates - step * speed) / scale).max()) * step / (step + before)
            if error < 2 * STEP_ERROR:
                at_rest = (np.abs(following - rates) * horizon <= AT_REST * scale * min(step, horizon)).all(
                    axis=1
                )
                if time > horizon and at_rest.all():
                    return following, at_rest
                if count > MOST_STEPS // 2:
                    late, late_time = late + step * following, late_time + step
                stages = _advanced(stages, following[:, equations.link_origins], passed)
                speed = (following - rates) / step
                rates, time, before = following, time + step, step
            step *= min(max(0.9 * (STEP_ERROR / (error + 1e-300)) ** 0.5, 0.25), 3)
    return np.where(at_rest[:, None] | (late_time == 0), rates, late / (late_time + 1e-300)), at_rest


def _advanced(stages: Floats, rates: Floats, passed: Floats) -> Floats:
    """Leaky stages in a row, after an implicit step."""
    following = np.empty_like(stages)
    for index, share in enumerate(passed):
        following[index] = rates = stages[index] + share * (rates - stages[index])
    return following


class _Onset:
    """How cells come to life, and how the synapses from outside the circuit fill."""

    def __init__(self, equations: RateEquations, onsets: Floats, from_silence: bool) -> None:
        circuit = equations.circuit
        cells = [each.neurons.population for each in circuit.inputs]
        widths = np.array([each.tau_ref + ONSET * each.tau_m for each in cells])
        self._widths = onsets[:, None] * widths[circuit.targets.population]
        self._latency = LATENCY * equations.cells.tau_m
        self._filling = np.array(
            [[each.delay + each.rise + each.decay + 1e-9] for each in circuit.projections]
        )
        self._passed = 0.0 if from_silence else np.inf
        self.end = max(3 * widths.max() + self._latency.max(), 5 * self._filling.max()) * from_silence

    def alive(self, time: float) -> Floats:
        """The share of each kind: Irwin and Hall's law."""
        x = np.clip((time + self._passed - self._latency) / self._widths, 0, 3)
        return (x**3 - 3 * np.maximum(x - 1, 0) ** 3 + 3 * np.maximum(x - 2, 0) ** 3) / 6

    def outside(self, time: float) -> Floats:
        return -np.expm1(-(time + self._passed) / self._filling)
