"""The eigenvalues (1/ms) of a stationary state.

A loop's are the zeros of det(1 − loop gain). Those of a population in no loop are the poles of its own
response. A rational function carries each response off the imaginary axis, where it is computed.
"""

import math
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.table import CONDUCTANCE, NOISE_RATE, SIGMA
from pdm.density.linear.eigenvalues import Characteristic, zeros
from pdm.density.linear.interval_law import IntervalLaw
from pdm.density.linear.population import StationaryPopulation
from pdm.density.linear.rational import Rational, fit_rational
from pdm.density.linear.stage import StageState
from pdm.density.threshold.panels import Complexes
from pdm.density.threshold.threshold_flux import LEVEL_GAIN
from pdm.model import limits
from pdm.model.checks import Floats

FIT_ERROR = 1e-4  # at level 0
SAMPLES_PER_DECADE = 12  # at level 0; each level adds one
LOWEST, HIGHEST = 0.05, 1000.0  # the range of the fit, over the cells' slowest and fastest relaxation rates
# Cells with a lower CV resonate at about 1 / CV multiples of their rate. Each multiple takes some samples.
RESONANT_CV, SAMPLES_PER_RESONANCE, MOST_SAMPLES = 0.4, 6.1, 400
MINOR = 1e-3  # a kind with a smaller share of the spikes has no samples of its own
HARMLESS_GAIN = 0.7  # below 1, no phase lets a gain close the loop; the rest is margin for its peaks
MOST_TURNS = 30_000  # of the delays' phase, over the frequencies searched
# With jumps, the diffusion limit has damped eigenvalues at ever higher frequencies, and they mean nothing
# where a period holds few input spikes. So damped ones count only within this share of the fit's range.
DAMPED_RANGE = 0.1


class Eigenvalues(NamedTuple):
    values: Complexes  # in the upper half-plane, by falling real part
    searched: float  # the angular frequency up to which none right of the axis is missing


class TooSlowError(ValueError):
    """A loop's delays are so long that its eigenvalues are too many to search."""


def eigenvalues(state: StageState) -> Eigenvalues:
    if not state.stage.is_loop:
        return Eigenvalues(_own_poles(state.populations[0], state.stage.level), math.inf)
    loop = LoopGain(state)
    found = zeros(loop.characteristic())
    found = found[(found.real >= 0) | (found.imag < DAMPED_RANGE * loop.top)]
    if not found.size:  # no cell answers, so only the cells' own relaxation is left
        found = np.concatenate([_own_poles(each, state.stage.level) for each in state.populations])
    return Eigenvalues(found[np.argsort(-found.real, kind="stable")], loop.searched)


def _own_poles(population: StationaryPopulation, level: int) -> Complexes:
    """Those of the kind whose rate is nearest the mean. Cells that never fire relax with their leak."""
    kind = int(np.argmin(np.abs(population.rates - population.moments[0])))
    poles = np.empty(0, complex)
    if population.rates[kind] > 0:
        omega = _samples(population, [kind], level)
        values = population.flux(kind, omega[-1]).susceptibility(1j * omega * population.tau_m)[:, :1]
        poles = fit_rational(omega, values, FIT_ERROR / LEVEL_GAIN**level).poles
    if not poles.size:
        return np.array([-population.rows[kind, CONDUCTANCE] / population.tau_m], complex)
    poles = poles[poles.imag >= 0]
    return poles[np.argsort(-poles.real, kind="stable")]


def _relaxation_rates(population: StationaryPopulation) -> tuple[float, float]:
    rows = population.rows
    slowest = min(
        rows[:, CONDUCTANCE].min(), rows[:, NOISE_RATE].min(initial=np.inf, where=rows[:, SIGMA] > 0)
    )
    return slowest / population.tau_m, rows[:, CONDUCTANCE].max() / population.tau_m


def _samples(population: StationaryPopulation, kinds: list[int], level: int, top: float = 0.0) -> Floats:
    """Angular frequencies from 0 that show all of the response."""
    slowest, fastest = _relaxation_rates(population)
    low, high = LOWEST * slowest, max(HIGHEST * fastest, top)
    omega = np.geomspace(low, high, round((SAMPLES_PER_DECADE + level) * math.log10(high / low)))
    shares, spacing, extent = np.abs(population.members.weights) * population.rates, np.inf, 0.0
    for kind in kinds:
        rate = population.rates[kind]
        if rate * population.tau_m < RESONANT_CV**2 or shares[kind] < MINOR * shares[kinds].sum():
            continue
        if (cv := IntervalLaw(population.flux(kind, high)).cv) < RESONANT_CV:
            spacing = min(spacing, 2 * np.pi * rate / SAMPLES_PER_RESONANCE)
            extent = max(extent, min(2 * np.pi * rate / cv, high / 2))
    if extent:
        even = spacing * np.arange(1, min(extent / spacing, MOST_SAMPLES))
        omega = np.concatenate([omega[omega < spacing * 0.9], even, omega[omega > even[-1] + spacing / 2]])
    return np.append(0.0, omega)


class LoopGain:
    """A loop's gain in the whole plane."""

    def __init__(self, state: StageState) -> None:
        self.pathways, populations, names = state.stage.pathways, state.populations, state.stage.names
        scales = np.array([_relaxation_rates(each) for each in populations])
        self.lowest, self.top = LOWEST * scales.min(), HIGHEST * scales.max()
        within = [
            [each.projection for each in own.channels if each.projection.source in names]
            for own in populations
        ]
        self.delay = sum(max((each.delay + 3 * each.delay_sd for each in own), default=0) for own in within)
        self.fits = [self._fit(each, names, state.stage.level) for each in populations]
        self.poles = np.concatenate([fit.poles for fit in self.fits])
        ladder = np.geomspace(
            self.lowest, self.top, round(SAMPLES_PER_DECADE * math.log10(self.top / self.lowest))
        )
        self.omega = np.union1d(
            np.append(0, ladder), self.poles.imag[(self.poles.imag > 0) & (self.poles.imag < self.top)]
        )
        self.bound = _spectral_bound(self.gain(1j * self.omega, at_most=True).real.astype(float))
        self.searched = math.inf if self.bound[-1] < HARMLESS_GAIN else self.top
        self.is_weak = bool(self.bound.max() < HARMLESS_GAIN)

    def _fit(self, population: StationaryPopulation, names: list[str], level: int) -> Rational:
        omega = _samples(population, population.firing, level, self.top)
        within = [each.projection.source in names for each in population.channels]
        values = population.susceptibility(1j * omega, population.slopes * within)
        return fit_rational(omega, values.reshape(omega.size, -1), FIT_ERROR / LEVEL_GAIN**level)

    def gain(self, s: Complexes, at_most: bool = False) -> Complexes:
        heard = self.pathways.heard
        whole = self.pathways.gain(
            s, [fit(s).reshape(s.size, 2, fit.constant.size // 2) for fit in self.fits], at_most
        )
        return whole[:, heard[:, None], heard]

    def characteristic(self) -> Characteristic:
        """The search covers the gain's peak, the cells' slowest modes, and all that could close the loop."""
        strong = self.omega[self.bound >= min(HARMLESS_GAIN, self.bound.max() / 2)].max()
        slowest = np.abs(self.poles[np.argsort(-self.poles.real)[:2]]).max(initial=self.lowest / LOWEST)
        highest = min(2 * max(strong, 2 * slowest), self.top)
        try:
            turns = highest * self.delay / (2 * np.pi)
            limits.refuse_above(MOST_TURNS, turns, "eigenvalues to search", "shorten the loop's delays")
        except ValueError as error:
            raise TooSlowError(str(error)) from None
        identity = np.eye(self.pathways.heard.size)
        return Characteristic(
            lambda s: np.linalg.det(identity - self.gain(s)), self.poles, self.lowest, highest, self.delay
        )


def _spectral_bound(matrices: Floats) -> Floats:
    """Collatz's bound on the spectral radius of each matrix with no negative entry."""
    vector = np.ones((*matrices.shape[:2], 1))
    for _ in range(8):
        vector = matrices @ vector + 0.1 * vector
    return (matrices @ vector / vector).max(axis=(1, 2))
