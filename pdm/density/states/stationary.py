"""The stationary rates of a loop under constant input, by Newton's method.

The unknown is `moments`: the mean and the rms rate (per ms) of each population, in one flat array.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from pdm.density.inputs.table import CONDUCTANCE, DRIVE, FIRST_SUBSTEP, NOISE_RATE, SIGMA, WHITE, uncut
from pdm.density.states.firing import Firing, stacked
from pdm.density.states.loop import Loop
from pdm.density.threshold.siegert import siegert_rates
from pdm.model.checks import Floats

SLOW_RATE = 1e-4  # per ms; changes of slower rates count as if they were this fast
DIFFERENCE = 0.01  # the step for a derivative, as a share of the input's own scale: above the grids' jitter
LEAST_DEVIATION = 1e-3  # the scale of the drive where there is less noise than this
NEAR = 1e-3  # the relative distance from a fixed point at which relaxation hands over to Newton's method
MOST_RELAXATIONS, MOST_CORRECTIONS, MOST_JACOBIANS = 200, 20, 5
SMOOTH, FEW_KINDS = (
    1e-12,
    12,
)  # a loop of few coloured kinds is solved to this relative error, so that fits work


class FixedPoint(NamedTuple):
    moments: Floats
    jacobian: Floats  # of the moments that the cells give, in those that they hear
    firing: Firing  # of all members in a row
    error: float  # relative


@dataclass(frozen=True, eq=False)
class StationaryLoop:
    """The map from the rates that a loop's cells hear to those that they fire at."""

    loop: Loop
    rough: bool = False  # whether Siegert's formula stands in, which is within a few percent for fast noise

    def tables(self, trials: Floats) -> list[Floats]:
        """Each population's kinds × trials × inputs, for moments × trials."""
        return [inputs.table for inputs in self.loop.inputs(trials.reshape(len(self.loop.members), 2, -1))]

    def _respond(self, index: int, rows: Floats) -> Firing:
        solver = self.loop.solvers[index]
        if not self.rough:
            return solver.repeating(uncut(np.ascontiguousarray(rows[:, None])))
        cell, none = solver.heard.neurons.population, np.zeros(len(rows))
        return Firing(siegert_rates(rows, cell.tau_ref / cell.tau_m)[:, None] / cell.tau_m, none, none, 0.0)

    def firing(self, moments: Floats) -> Firing:
        self.loop.refuse_runaway(moments.max())
        return stacked(
            [self._respond(index, table[:, 0]) for index, table in enumerate(self.tables(moments))]
        )

    def moments(self, firing: Firing) -> Floats:
        return self.loop.moments(firing.rates).ravel()

    def jacobian(self, moments: Floats, firing: Firing) -> Floats:
        """By the chain rule through the five inputs, so that its cost does not grow with the loop."""
        steps = 1e-6 * (moments + SLOW_RATE)
        tables, rows = self.tables(moments[:, None] + np.column_stack([0 * steps, np.diag(steps)])), []
        parts = zip(self.loop.members, tables, self.loop.split(firing.rates), strict=True)
        for index, (members, table, rates) in enumerate(parts):
            table[..., SIGMA] **= 2  # the variance is smooth in the rates, even at 0
            changes, gradient = (
                (table[:, 1:] - table[:, :1]) / steps[:, None],
                np.zeros((len(table), steps.size)),
            )
            for column in range(FIRST_SUBSTEP):
                if np.abs(changes[..., column] * steps).max() > 1e-13 * np.abs(table[..., column]).max():
                    gradient += self._slope(index, table[:, 0], column, rates)[:, None] * changes[..., column]
            rms = members.moments(rates)[1, 0]
            rows += [
                members.weights @ gradient,
                members.weights * (rates[:, 0] / rms if rms else 1) @ gradient,
            ]
        return np.array(rows)

    def _slope(self, index: int, rows: Floats, column: int, rates: Floats) -> Floats:
        """The derivative of some kinds' rates in one input, from their logarithm's where they fire."""
        leak, both = rows[:, CONDUCTANCE], rows[:, CONDUCTANCE] + rows[:, NOISE_RATE]
        variance = (
            leak * (rows[:, SIGMA] / both + rows[:, WHITE]) / 2 + LEAST_DEVIATION**2
        )  # in units of drive
        scales = {DRIVE: np.sqrt(variance), SIGMA: variance * both / leak, WHITE: variance / leak}
        step, moved = DIFFERENCE * scales.get(column, rows[:, column]), rows.copy()
        moved[:, column] += step
        moved[:, SIGMA] **= 0.5
        before, after = rates[:, 0], self._respond(index, moved).rates[:, 0]
        close = np.abs(after - before) < before / 2
        ratio = np.divide(after, before, out=np.ones_like(after), where=close)
        return np.where(close, before * np.log(ratio), after - before) / step


class RateMap(Protocol):
    """What `relaxed` needs of a `StationaryLoop`."""

    def firing(self, moments: Floats) -> Any: ...
    def moments(self, firing: Any) -> Floats: ...
    def jacobian(self, moments: Floats, firing: Any) -> Floats: ...


def relaxed(system: RateMap, moments: Floats) -> FixedPoint:
    """Follow d(moments)/dt = rates given − rates heard, by implicit steps that grow into Newton's.

    From silence, this ends in the state that a network reaches when its synapses are turned on slowly.
    """
    firing, damping, identity = system.firing(moments), 1.0, np.eye(moments.size)
    for _ in range(MOST_RELAXATIONS):
        given, jacobian = system.moments(firing), system.jacobian(moments, firing)
        growth = _saddle_growth(jacobian)
        error = _relative(_newton_step(jacobian, given - moments), moments + SLOW_RATE)
        if error < NEAR and not growth:
            return FixedPoint(moments, jacobian, firing, error)
        while True:
            damping = max(damping, 2 * growth)  # a longer step would be drawn to the saddle
            inverse = np.linalg.pinv((1 + damping) * identity - jacobian)
            trial = np.maximum(moments + inverse @ (given - moments), moments / 10)
            firing, step, scale = system.firing(trial), trial - moments, moments + trial + SLOW_RATE
            miss = _relative(inverse @ (system.moments(firing) - given - jacobian @ step), scale)
            if miss <= _relative(step, scale) / 2 + NEAR / 10:
                break
            damping = max(4 * damping, 0.1)
        moments, damping = trial, damping / (4 if miss < _relative(step, scale) / 5 else 1.5)
    return FixedPoint(moments, jacobian, firing, math.inf)


def _newton_step(jacobian: Floats, residual: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(np.eye(residual.size) - jacobian, residual)[0], float)


def _saddle_growth(jacobian: Floats) -> float:
    """How fast rates leave a state that no synaptic times could make stable, or 0."""
    values = np.linalg.eigvals(jacobian)
    growing = values.real[(values.imag == 0) & (values.real > 1)]
    return float(growing.max() - 1) if growing.size % 2 else 0.0


def _relative(change: Floats, scale: Floats) -> float:
    return float(np.abs(change / scale).max())


def polished(system: StationaryLoop, moments: Floats, jacobian: Floats | None = None) -> FixedPoint:
    """The fixed point near some moments, stable or not. A rough Jacobian will do."""
    resolution = system.loop.solvers[0].resolution
    costly = sum(
        len(each.kinds)
        for each, solver in zip(system.loop.members, system.loop.solvers, strict=True)
        if solver.heard.neurons.noise_times
    )
    few = resolution.is_stepless and costly <= FEW_KINDS
    firing = system.firing(moments)
    best = FixedPoint(
        moments, system.jacobian(moments, firing) if jacobian is None else jacobian, firing, math.inf
    )
    for _ in range(MOST_JACOBIANS):
        before, best = best, _corrected(system, best, SMOOTH if few else resolution.settling_rtol * 10)
        if best.error <= 10 * resolution.settling_rtol or best.error > before.error / 2:
            break
        best = best._replace(jacobian=system.jacobian(best.moments, best.firing))
    step = _newton_step(best.jacobian, system.moments(best.firing) - best.moments)
    return best._replace(moments=np.maximum(best.moments + step, 0)) if best.error < NEAR else best


def _corrected(system: StationaryLoop, best: FixedPoint, rtol: float) -> FixedPoint:
    """Broyden's iteration, until it meets the tolerance or fails three times to halve the error."""
    moments, jacobian, firing, _ = best
    floor = system.loop.solvers[0].resolution.negligible_rate
    given, failures = system.moments(firing), 0
    for _ in range(MOST_CORRECTIONS):
        step = _newton_step(jacobian, given - moments)
        error = max(_relative(step, moments + floor), _relative(given - moments, moments + floor))
        failures += error > best.error / 2
        if error <= best.error:
            best = FixedPoint(moments, jacobian, firing, error)
        if error <= rtol or failures == 3:
            break
        step = np.clip(step, -0.9 * moments, 10 * (moments + SLOW_RATE))
        moments, before = moments + step, given
        given = system.moments(firing := system.firing(moments))
        direction = step / (moments + floor) ** 2
        jacobian = jacobian + np.outer(given - before - jacobian @ step, direction) / (
            direction @ step + 1e-300
        )
    return best


def first_fixed_point(loop: Loop, start: Floats | None) -> FixedPoint:
    """The fixed point near the start, or else the one that the rates relax to from it, or from silence."""
    system = StationaryLoop(loop)
    if start is not None and (found := polished(system, start)).error < NEAR:
        return found
    if start is None:  # not quite silence, which would hold a symmetric network on its saddle
        start = np.repeat(SLOW_RATE / 10 / np.arange(1, len(loop.members) + 1), 2)
    is_fast = not any(each.heard.neurons.has_slow_noise for each in loop.solvers)
    near = relaxed(replace(system, rough=is_fast), start)
    found = polished(system, near.moments, near.jacobian)
    if is_fast and found.error >= NEAR:  # the formula's state lies past a fold of the true ones
        near = relaxed(system, near.moments)
        return polished(system, near.moments, near.jacobian)
    return found
