"""The rates that a circuit's cells give, as a function of those that they receive, and its fixed points.

A point holds the `unknowns`: those of the circuit's moments that reach any of its cells. Arrays have a
first axis of trials. A level of None means the cells' formula, which is cheap and rough.
"""

from typing import NamedTuple

import numpy as np

from pdm.density.inputs.circuit import RUNAWAY, Circuit
from pdm.density.inputs.table import INPUTS
from pdm.density.inputs.working_point import SIGNALS
from pdm.density.stationary.cell import ROUNDING, Cells
from pdm.model.checks import Floats
from pdm.model.lazy import cached_property

LOW_RATE = 1e-5  # per ms; it is added to a rate before the logarithm is taken
NEAR = 1e-3  # the relative error within which a fixed point counts as found
ITERATIONS = 40
LONGEST_STEP = 1.5  # in the logarithm of a rate
SHORTEST_SHARE = 1e-3  # a start is given up if it cannot take this share of Newton's step
CONTRACTION = 1 / 8  # a Jacobian is kept for as long as it shortens each step so much
# A direction with less restoring force than this is left as it is. A bump on a ring has one.
NEUTRAL = 1e-4
ITERATION_SHARE = 1 / 30  # of the least error that the cells claim


class FixedPoints(NamedTuple):
    """Where Newton's method ended, from each start."""

    points: Floats
    inputs: Floats  # of each kind of cell
    rates: Floats
    least_errors: Floats
    jacobians: Floats
    errors: Floats  # relative, left by iteration


class RateEquations:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        members = zip(circuit.inputs, circuit.members, strict=True)
        self.cells = Cells([(own.neurons, each.kinds) for own, each in members])
        self.unknowns, origins = np.unique(circuit.origins, return_inverse=True)
        self.outside = circuit.outside_signals(np.zeros(1, np.int64))
        # In a steady state, a projection's signals that follow the same moment are equal. They make a link.
        self._projection, self._signal = np.array([each[:2] for each in circuit.channels]).T
        keys = self._projection * self.unknowns.size + origins
        _, first, self._link = np.unique(keys, return_index=True, return_inverse=True)
        self.link_origins = origins[first]
        self.link_filters = np.array([circuit.channels[index].filter for index in first.tolist()])
        self._pairs = circuit.pairs(self._projection[first])
        self._directions = np.zeros((first.size, SIGNALS))
        self._directions[self._link, self._signal] = 1

    @property
    def size(self) -> int:
        """Of the arrays that one trial takes."""
        return self.unknowns.size**2 + INPUTS * self._pairs.kind.size

    @cached_property
    def highest(self) -> Floats:
        """The bound on each unknown, past which it has run away."""
        return RUNAWAY / self.circuit.tau_m[self.unknowns // 2]

    @cached_property
    def is_rough(self) -> bool:
        """Whether the formula is not the true rate of some cells, when all fire."""
        return not self.cells.is_exact(self.inputs(np.full((1, self.unknowns.size), 1000 * LOW_RATE))).all()

    def moments(self, point: Floats) -> Floats:
        """With 0 for those that are no unknowns."""
        moments = np.zeros(2 * len(self.circuit.inputs))
        moments[self.unknowns] = point
        return moments

    def signals(self, links: Floats, outside: Floats | float = 1.0) -> Floats:
        """Those of all projections, from the rate in each link and the share that comes from outside."""
        signals = np.repeat(outside * self.outside, len(links), axis=0)
        signals[:, self._projection, self._signal] = links[:, self._link]
        return signals

    def inputs(self, points: Floats) -> Floats:
        """Those of each kind of cell."""
        return self.circuit.steady_inputs(self.signals(points[:, self.link_origins]))

    def point(self, rates: Floats) -> Floats:
        """From the rates of all kinds."""
        return np.maximum(self.circuit.moments(rates.T)[self.unknowns].T, 0.0)

    def slopes(self, signals: Floats) -> Floats:
        """Those of each kind's inputs in each link that reaches it."""
        return self.circuit.slopes(signals, self._pairs, self._directions)

    def jacobians(
        self, inputs: Floats, rates: Floats, slopes: Floats, level: int | None, gains: Floats
    ) -> Floats:
        """By the chain rule through the cells' inputs, with a factor for each pair of a kind and a link."""
        kind, link, _ = self._pairs
        count, size = len(inputs), self.unknowns.size
        columns = np.flatnonzero(slopes.any(axis=(0, 1))).tolist()
        of_kind = (self.cells.gradients(inputs, level, columns)[:, kind] * slopes).sum(axis=2) * gains
        population = self.circuit.targets.population[kind]
        rms = self.circuit.moments(rates.T)[2 * population + 1].T
        whole = np.zeros(count * (size + 1) * size)
        rows = np.full(2 * len(self.circuit.inputs), size)  # moments that are no unknowns go to a spare row
        rows[self.unknowns] = np.arange(size)
        for moment, share in enumerate([np.ones(1), (rates[:, kind] + 1e-300) / (rms + 1e-300)]):
            places = (np.arange(count)[:, None] * (size + 1) + rows[2 * population + moment]) * size
            values = self.circuit.targets.weight[kind] * share * of_kind
            whole += np.bincount((places + self.link_origins[link]).ravel(), values.ravel(), whole.size)
        return whole.reshape(count, size + 1, size)[:, :-1]

    def gains(self, of_kinds: Floats, of_links: Floats | None = None) -> Floats:
        """Factors on the kinds' rates and on the links, as `jacobians` takes them."""
        return of_kinds[:, self._pairs.kind] * (1.0 if of_links is None else of_links[self._pairs.cause])

    def residuals(self, points: Floats, level: int | None, factors: Floats) -> tuple[Floats, ...]:
        """In the logarithm; and the inputs, rates and least errors of the kinds."""
        inputs = self.inputs(points)
        rates, least_errors = self.cells.rates(inputs, level)
        rates *= factors
        return logarithm(self.point(rates)) - logarithm(points), inputs, rates, least_errors

    def fixed_points(
        self, starts: Floats, level: int | None, factors: Floats | float = 1.0, known: Floats | None = None
    ) -> FixedPoints:
        """Newton's method, with the rates scaled by some factors, and from `known` Jacobians if any.

        It works on the logarithms. A step is shortened until the next would be shorter (Deuflhard's test).
        """
        count, size = starts.shape
        factors = factors * np.ones((count, self.cells.tau_m.size))
        points = np.array(starts)
        residuals, inputs, rates, least = self.residuals(points, level, factors)
        jacobians = np.empty((count, size, size)) if known is None else np.array(known)
        inverses, errors, share = np.empty_like(jacobians), np.empty(count), np.ones(count)
        is_fresh = np.zeros(count, bool)
        going = stale = np.arange(count)
        for iteration in range(ITERATIONS + 1):
            if stale.size and (iteration or known is None):
                slopes = self.slopes(self.signals(points[stale][:, self.link_origins]))
                gains = self.gains(factors[stale])
                jacobians[stale] = self.jacobians(inputs[stale], rates[stale], slopes, level, gains)
                is_fresh[stale] = True
            inverses[stale] = _inverse(jacobians[stale], points[stale], residuals[stale])
            steps = (inverses[going] @ residuals[going][..., None])[..., 0]
            lengths = np.abs(steps).max(axis=1)
            errors[going] = np.maximum(lengths, np.abs(residuals[going]).max(axis=1))
            goal = np.clip(ITERATION_SHARE * least[going].max(axis=1), ROUNDING, NEAR / 10)
            unfinished = (errors[going] > goal) & (share[going] > SHORTEST_SHARE)
            going, steps, lengths = going[unfinished], steps[unfinished], lengths[unfinished]
            if not going.size or iteration == ITERATIONS:
                break
            taken = np.minimum(share[going], LONGEST_STEP / (lengths + 1e-300))
            trials = np.minimum(exponential(logarithm(points[going]) + taken[:, None] * steps), self.highest)
            found = self.residuals(trials, level, factors[going])
            following = (inverses[going] @ found[0][..., None])[..., 0]
            contraction = np.abs(following).max(axis=1) / (lengths + 1e-300)
            better, kept = contraction < 1, (contraction <= CONTRACTION) & (taken == 1)
            inverses[going[kept]] = _broyden(inverses[going[kept]], steps[kept], following[kept])
            for whole, part in zip((points, residuals, inputs, rates, least), (trials, *found), strict=True):
                whole[going[better]] = part[better]
            share[going] = np.where(better, np.minimum(3 * taken, 1), taken / np.where(is_fresh[going], 4, 1))
            is_fresh[going[better]] = False
            stale = going[~is_fresh[going] & (contraction > CONTRACTION)]
        return FixedPoints(points, inputs, rates, least, jacobians, errors)


def _inverse(jacobians: Floats, points: Floats, residuals: Floats) -> Floats:
    """That of 1 − Jacobian in the logarithms, with Tikhonov's regularisation."""
    identity, scale = np.eye(points.shape[1]), points + LOW_RATE
    matrices = identity - jacobians * scale[:, None] / (scale * np.exp(residuals))[..., None]
    normal = matrices.mT @ matrices
    return np.asarray(np.linalg.solve(normal + (NEUTRAL**2 + 1e-14 * normal) * identity, matrices.mT), float)


def _broyden(inverses: Floats, steps: Floats, following: Floats) -> Floats:
    """Broyden's update, from a whole step and the one that would follow it."""
    scales = (steps * (steps - following)).sum(axis=1, keepdims=True) + 1e-300
    return inverses + (following / scales)[..., None] * (steps[:, None] @ inverses)


def logarithm(rates: Floats) -> Floats:
    return np.log(rates + LOW_RATE)


def exponential(logarithms: Floats) -> Floats:
    return np.maximum(np.exp(logarithms) - LOW_RATE, 0.0)
