"""How a change in a loop's rates returns to them, through delays, synapses and cells. Here s is in 1/ms.

A rational function carries each population's response off the imaginary axis, where it is computed.
"""

import math
from collections.abc import Sequence

import numpy as np

from pdm.density.inputs.synapse import transfer
from pdm.density.inputs.table import CONDUCTANCE
from pdm.density.stationary.cell import LEVEL_GAIN
from pdm.density.stationary.eigenvalues import Characteristic, resonances
from pdm.density.stationary.interval_law import IntervalLaw
from pdm.density.stationary.network import State
from pdm.density.stationary.population import StationaryPopulation
from pdm.density.stationary.rate_equations import RateEquations
from pdm.density.stationary.rational import Rational, fit_rational
from pdm.model import limits
from pdm.model.checks import Complexes, Floats
from pdm.runtime.progress import progress

FIT_ERROR = 2.5e-5  # at level 0
SAMPLES_PER_DECADE = 13  # at level 0; each level adds one
LOWEST, HIGHEST = 0.05, 1000.0  # the range of the fit, over the cells' slowest and fastest relaxation rates
# Cells with a lower CV resonate at about 1 / CV multiples of their rate. Each multiple takes some samples.
RESONANT_CV, SAMPLES_PER_RESONANCE, MOST_SAMPLES = 0.4, 6.1, 400
MINOR = 1e-3  # a kind with a smaller share of the spikes has no samples of its own
HARMLESS_GAIN = 0.7  # below 1, no phase lets a gain close the loop; the rest is margin for its peaks
MOST_TURNS = 30_000  # of the delays' phase, over the frequencies searched
MOST_WORK = 2e12  # those turns times the cube of the unknowns: a few minutes
MOST_ENTRIES = 1_000_000  # frequencies times channels, at once


class TooSlowError(ValueError):
    """A loop's delays are so long that its eigenvalues are too many to search."""


class Pathways:
    """The channels within a loop, which make the entries of its matrix."""

    def __init__(self, equations: RateEquations) -> None:
        circuit, unknowns = equations.circuit, equations.unknowns
        self.size = unknowns.size
        self._filters, shapes = np.unique(
            [each.filter for each in circuit.channels], axis=0, return_inverse=True
        )
        targets = np.array(
            [circuit.index[circuit.projections[each.projection].target] for each in circuit.channels]
        )
        moments, channels = np.nonzero(np.isin(2 * targets + np.arange(2)[:, None], unknowns))
        rows = np.searchsorted(unknowns, 2 * targets[channels] + moments)
        places = rows * self.size + np.searchsorted(unknowns, circuit.origins[channels])
        order = np.argsort(places, kind="stable")
        self._moments, self._channels = moments[order], channels[order]
        self._shapes = shapes.ravel()[self._channels]
        self._places, self._firsts = np.unique(places[order], return_index=True)

    def gains(self, s: Complexes, susceptibilities: Sequence[Complexes], at_most: bool = False) -> Complexes:
        """The entries that are not 0, given each population's response to its channels from the loop.

        With `at_most`, no channel cancels another, which bounds the gain whatever the delays.
        """
        of_cells = np.concatenate(susceptibilities, axis=2)[:, self._moments, self._channels]
        gains = of_cells * transfer(self._filters, s)[:, self._shapes]
        return np.add.reduceat(np.abs(gains) if at_most else gains, self._firsts, axis=1)

    def matrices(self, gains: Complexes) -> Complexes:
        """1 − loop gain."""
        matrices = np.zeros((len(gains), self.size**2), complex)
        matrices[:, self._places] = -gains
        matrices[:, :: self.size + 1] += 1
        return matrices.reshape(-1, self.size, self.size)

    def spectral_bound(self, gains: Floats) -> Floats:
        """Collatz's bound on the spectral radius, for gains that are not negative."""
        rows, columns = np.divmod(self._places, self.size)
        firsts, vector = np.searchsorted(rows, np.arange(self.size)), np.ones((len(gains), self.size))
        for _ in range(9):
            product = np.add.reduceat(gains * vector[:, columns], firsts, axis=1)
            bound, vector = (product / vector).max(axis=1), product + 0.1 * vector
        return bound


class LoopGain:
    """A loop's gain in the whole plane."""

    def __init__(self, state: State) -> None:
        assert state.equations is not None
        self._equations = state.equations
        self._pathways, circuit = Pathways(state.equations), state.equations.circuit
        self._delay = max(each.filter.delay + 3 * each.filter.delay_sd for each in circuit.channels)
        self.top = HIGHEST * max(_leak(each) for each in state.populations)
        self._lowest = LOWEST * min(_leak(each) for each in state.populations)
        self._fits: list[Rational] = []
        with progress("responses", len(state.populations)) as done:
            for each in state.populations:
                omega = samples(each, each.firing, self.top)
                within = [channel for channel in each.channels if channel.source in circuit.index]
                self._fits.append(fitted(each, omega, each.susceptibility(1j * omega, each.slopes(within))))
                self._lowest = min(self._lowest, omega[1])
                done(1)
        slowest_synapse = max(sum(each.filter) for each in circuit.channels)
        self.slowest = min(self._lowest / LOWEST, 1 / (slowest_synapse + 1e-300))
        self._poles = np.concatenate([fit.poles for fit in self._fits])
        self._omega = np.concatenate([_ladder(self._lowest, self.top, 0), [0], resonances(self._poles)])
        self._batch = max(MOST_ENTRIES // len(circuit.channels), 1)
        self._bound = self._pathways.spectral_bound(
            self._gains(1j * self._omega, at_most=True).real.astype(float)
        )
        # The angular frequency up to which no eigenvalue right of the axis can be missed.
        self.searched = math.inf if self._bound[self._omega.argmax()] < HARMLESS_GAIN else self.top
        self.is_weak = bool(self._bound.max() < HARMLESS_GAIN)

    def _gains(self, s: Complexes, at_most: bool = False) -> Complexes:
        parts = []
        for some in np.array_split(s, s.size // self._batch + 1):
            responses = [fit(some).reshape(some.size, 2, fit.constant.size // 2) for fit in self._fits]
            parts.append(self._pathways.gains(some, responses, at_most))
        return np.concatenate(parts)

    def matrices(self, s: Complexes) -> Complexes:
        return self._pathways.matrices(self._gains(s))

    def characteristic(self) -> Characteristic:
        """The search covers the gain's peak, the cells' slowest modes, and all that could close the loop."""
        strong = self._omega[self._bound >= min(HARMLESS_GAIN, self._bound.max() / 2)].max()
        slowest = np.abs(self._poles[np.argsort(-self._poles.real)[:2]]).max(initial=self._lowest / LOWEST)
        highest, size = min(2 * max(strong, 2 * slowest), self.top), self._pathways.size
        try:
            limits.refuse_above(
                min(MOST_TURNS, MOST_WORK // (100 * size**3)),
                highest * self._delay / (2 * np.pi),
                "eigenvalues to search",
                "shorten the loop's delays, or give its synapses a tau",
            )
        except ValueError as error:
            raise TooSlowError(str(error)) from None
        return Characteristic(self.matrices, size, self._poles, LOWEST * self.slowest, highest, self._delay)

    def mode(self, growth: float) -> Floats:
        """The moments' pattern at a real eigenvalue; of several, one that the first population leads."""
        inverse = np.linalg.inv(self.matrices(np.array([1.001 * growth + 0j]))[0].real)
        sizes = np.abs(np.diag(inverse))
        leader = int(np.argmax(sizes > 0.99 * sizes.max()))
        return self._equations.moments(inverse[:, leader] / inverse[leader, leader])


def fitted(population: StationaryPopulation, omega: Floats, response: Complexes) -> Rational:
    return fit_rational(omega, response.reshape(omega.size, -1), FIT_ERROR / LEVEL_GAIN**population.level)


def samples(population: StationaryPopulation, kinds: list[int], top: float = 0.0) -> Floats:
    """Angular frequencies from 0 that show all of some kinds' response."""
    shares = np.abs(population.members.weights) * population.rates
    slowest = population.inputs[:, CONDUCTANCE].min()
    high, spacing, extent = max(HIGHEST * _leak(population), top), np.inf, 0.0
    fast = [k for k in kinds if population.rates[k] * population.tau_m >= RESONANT_CV**2]
    for kind in [k for k in fast if shares[k] >= MINOR * shares[kinds].sum()] or kinds[:1]:
        law, rate = IntervalLaw(population, kind), population.rates[kind]
        slowest = min(slowest, law.cell.slowest)
        if kind in fast and law.cv < RESONANT_CV:
            spacing = min(spacing, 2 * np.pi * rate / SAMPLES_PER_RESONANCE)
            extent = max(extent, min(2 * np.pi * rate / law.cv, high / 2))
    omega = _ladder(LOWEST * slowest / population.tau_m, high, population.level)
    if extent:
        even = spacing * np.arange(1, min(extent / spacing, MOST_SAMPLES))
        omega = np.concatenate([omega[omega < spacing * 0.9], even, omega[omega > even[-1] + spacing / 2]])
    return np.append(0.0, omega)


def _ladder(low: float, high: float, level: int) -> Floats:
    return np.geomspace(low, high, round((SAMPLES_PER_DECADE + level) * math.log10(high / low)))


def _leak(population: StationaryPopulation) -> float:
    return float(population.inputs[:, CONDUCTANCE].max() / population.tau_m)
