"""A loop in motion."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.circuit import RUNAWAY, Circuit
from pdm.density.inputs.table import ADAPTATION, DRIVE, NOISE_RATE, Inputs
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.stepping.coupled_step import Channels, advance_together, density_at, with_density
from pdm.density.stepping.loop import Loop
from pdm.density.stepping.population import UPDATES_PER_CALL
from pdm.model import limits
from pdm.model.checks import Floats

PERTURBATION = 0.01  # of the way from reset to threshold
NOISE_RATE_MARGIN = 1.2  # by which τ_n may stray from its guess before the η grid suits it less well
# A loop whose rates keep so level for so many τ_m, and for its delays, stays as it is while its input does.
LEVEL, REST, MOST_LOOKS = 1e-9, 2, 50
SILENT = 1e-9  # per ms; a lower rate says nothing of how the density moves
MOST_HISTORY = 20_000_000  # steps


def perturbation(index: int, dt_over_tau: float, first: int, steps: int) -> Floats:
    """A drive that fades with τ_m and differs between the populations of a loop, as means over steps."""
    fading = np.exp(-dt_over_tau * np.maximum(np.arange(first, first + steps + 1), 0))
    return PERTURBATION / (1 + index) * -np.diff(fading) / dt_over_tau


class Run:
    """It starts from the state in which one period of past rates holds the loop."""

    def __init__(self, loop: Loop, past: Floats, expected: Iterable[Inputs]) -> None:
        """`expected` starts with a period under the `past` moments, and goes on with what grids must suit."""
        self.loop, self.time_grid = loop, loop.time_grid
        parts = list(zip(loop.solvers, loop.members, strict=True))
        self.kinds = [
            (solver, each.kinds[k : k + 1]) for solver, each in parts for k in range(len(each.kinds))
        ]
        self.densities, self.size = None, 0
        self.limited: list[bool] = []  # for each kind, whether its noise is too weak for its grid
        alone = (
            Inputs(_with_margin(table) if solver.input.neurons.folds_noise else table, inputs.substeps)
            for solver, inputs in zip(loop.solvers, expected, strict=True)
            for table in inputs.table
        )
        for (solver, kind), inputs in zip(self.kinds, alone, strict=True):
            density, _ = solver.start(kind, inputs, np.empty(self.time_grid.period))
            self.densities, self.size = with_density(self.densities, density), self.size + density.moved.size
            self.limited.append(density.v_grid.limited)
        self.adaptation = np.empty((len(self.kinds), 0))  # the members' mean w during the last `advance`
        self.channels = _channels(loop.circuit, past, self.time_grid)
        route = self.channels.route
        reach = int((route[:, 3] + route[:, 5] - route[:, 4]).max())
        limits.refuse_above(MOST_HISTORY, reach, "time steps in the longest delay", "shorten it")
        self.history = past[:, np.arange(-reach, 0) % self.time_grid.period]

    def advance(self, steps: NDArray[np.intp], extra: Floats | float = 0.0) -> Floats:
        """The members' rates while the outside input of these steps acts, with `extra` added to its drive."""
        solver, circuit = self.loop.solvers[0], self.loop.circuit
        rest = math.ceil(REST * circuit.tau_m.max() / self.time_grid.dt) + self.history.shape[1]
        stride = min(UPDATES_PER_CALL // self.size + 1, max(rest, steps.size // MOST_LOOKS))
        extra = np.broadcast_to(extra, (len(self.kinds), steps.size))
        parts: list[Floats] = [np.empty((len(self.kinds), 0))]
        self.adaptation = np.empty((len(self.kinds), steps.size))
        for start in range(0, steps.size, stride):
            if start >= rest <= stride and self._is_at_rest(
                parts[-1], steps[start - 1 :], extra[:, start - 1 :]
            ):
                parts.append(parts[-1][:, -1:].repeat(steps.size - start, axis=1))
                self.adaptation[:, start:] = self.adaptation[:, start - 1, None]
                solver.report(parts[-1].size if steps[0] >= self.time_grid.period else 0)
                break
            some = steps[start : start + stride]
            inputs = Inputs(
                np.ascontiguousarray(circuit.intrinsic.table[:, some]), circuit.intrinsic.substeps
            )
            inputs.table[..., DRIVE] += extra[:, start : start + stride]
            rates, dt = np.empty(inputs.table.shape[:2]), self.time_grid.dt
            history = np.ascontiguousarray(np.pad(self.history, ((0, 0), (0, some.size))))
            signals = circuit.outside_signals(some)
            advance_together(
                self.densities, circuit.targets, self.channels, inputs, signals, dt, history, rates
            )
            self.history = history[:, some.size :]
            parts.append(rates)
            self.adaptation[:, start : start + stride] = inputs.table[..., ADAPTATION]
            for each, own in zip(self.loop.solvers, circuit.split(rates), strict=True):
                each.refuse_divergence(own * dt)
            if not (history[::2, -some.size :].mean(axis=1) * circuit.tau_m < RUNAWAY).all():
                raise circuit.runaway()
            solver.monitor.count(some.size * self.size)
            # How long settling takes is not known, so only the steps after time 0 count as progress.
            solver.report(rates.size if steps[0] >= self.time_grid.period else 0)
        return np.concatenate(parts, axis=1)

    def _is_at_rest(self, rates: Floats, steps: NDArray[np.intp], extra: Floats) -> bool:
        """Whether these rates are level, and nothing from outside changes in these steps."""
        if not (np.ptp(rates, axis=1) < LEVEL * (rates[:, -1] - SILENT)).all():
            return False
        circuit = self.loop.circuit
        outside = circuit.intrinsic.table[:, steps], circuit.outside_signals(steps)[None], extra
        return all((np.ptp(each, axis=1) <= LEVEL * (1 + np.abs(each[:, 0]))).all() for each in outside)

    def keep(self, rates: Floats) -> None:
        """Keep the densities, which have come through these rates."""
        for index, (solver, kind) in enumerate(self.kinds):
            solver.keep(kind, density_at(self.densities, index), rates[index])


def _with_margin(table: Floats) -> Floats:
    """Inputs with two more steps that widen the range of τ_n."""
    extremes = table[[table[:, NOISE_RATE].argmin(), table[:, NOISE_RATE].argmax()]]
    extremes[:, NOISE_RATE] *= 1 / NOISE_RATE_MARGIN, NOISE_RATE_MARGIN
    return np.concatenate([table, extremes])


def _channels(circuit: Circuit, past: Floats, time_grid: TimeGrid) -> Channels:
    """The loop's own signals, with their filters as the past moments have left them."""
    route, shares, times, stages, used = [], [], [], [], 0
    for channel, origin in zip(circuit.channels, circuit.origins.tolist(), strict=True):
        delay = channel.filter.lags(time_grid.dt)
        route.append(
            (origin, channel.projection, channel.signal, delay.first, used, used + delay.shares.size)
        )
        shares.append(delay.shares)
        used += delay.shares.size
        times.append(np.divide(channel.filter[:2], time_grid.dt))
        stages.append(channel.filter.apply(past[origin], time_grid, np.empty(time_grid.period)))
    return Channels(np.array(route), np.concatenate(shares), np.array(times), np.array(stages))


class Course(NamedTuple):
    rates: Floats
    adaptation: Floats  # the mean w, which before time 0 is only held at its first value


def follow(loop: Loop, past: Floats, guess: Floats, bias: Floats | float = 0.0) -> Course:
    """The members' whole series, from their `past` rates on. A guess at the moments lets grids suit it."""
    period, steps, moments = loop.time_grid.period, loop.time_grid.steps, loop.circuit.moments(past)
    run = Run(loop, moments, loop.inputs(np.hstack([moments, guess[:, period:]])))
    if (checkpoint := loop.solvers[0].checkpoint_step) >= period:
        past = np.hstack([past, run.advance(np.arange(period, checkpoint), bias)])
        run.keep(past)
    before = run.adaptation
    rates = np.hstack([past, run.advance(np.arange(past.shape[1], steps), bias)])
    return Course(rates, np.pad(np.hstack([before, run.adaptation]), ((0, 0), (period, 0)), mode="edge"))
