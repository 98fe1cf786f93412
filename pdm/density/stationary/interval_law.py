"""The intervals between a cell's spikes, and the spectrum of its spike train. Time is in units of τ_m."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.table import CONDUCTANCE
from pdm.density.stationary.cell import LEVEL_GAIN, Cell
from pdm.density.stationary.population import StationaryPopulation
from pdm.density.threshold.panels import Panels, adapted, geometric
from pdm.model.checks import Complexes, Floats
from pdm.model.lazy import cached_property

# A transform at s = iε, with ε this share of the slowest rate, gives its slope at 0 as Im / ε.
COMPLEX_STEP = 1e-5
DENSITY_ERROR = 7.5e-4  # of the peak, that one panel of frequencies may leave at level 0
OCTAVES = 14  # how far past the cell's own time scales the transform is followed
MOST_PANELS = 200
TAIL = 1e-5  # about this share of the intervals is longer than the last one shown
# The spacing of the intervals shown: this share of the finest detail's period, or of the way to the peak.
FINE_SPACING, WIDE_SPACING = 1 / 50, 1 / 60


class Extent(NamedTuple):
    """Where an interval density has to be drawn."""

    peak: float
    detail: float  # the shortest period that matters in it
    end: float


def power(cell: Cell, omega: Floats) -> Floats:
    """The spectrum, from the rate that follows a spike. Intervals need not be independent."""
    s = 1j * np.maximum(omega, COMPLEX_STEP * cell.slowest)
    return cell.rate * (1 + 2 * cell.after_spike(s).real.astype(float))


class IntervalLaw:
    """The time from the end of a refractory period to the next spike, in the stationary state."""

    def __init__(self, population: StationaryPopulation, kind: int) -> None:
        self.cell = cell = population.cell(kind)
        self.start = cell.stationary / cell.rate
        self._level = population.level
        self._leak = population.inputs[kind, CONDUCTANCE]
        self._refractory = population.input.neurons.population.tau_ref / population.tau_m
        self._step = COMPLEX_STEP * min(cell.rate, cell.slowest)
        exits, survival = cell.first_passage(np.array([1j * self._step]), self.start)
        self.mean = float(survival[0].real)
        self.variance = float(-2 * survival[0].imag / self._step - self.mean**2)
        self._timed_exits = -exits[0].imag / self._step  # the flux in η, weighted by the time that it took

    @property
    def cv(self) -> float:
        return float(np.sqrt(abs(self.variance)) * self.cell.rate)

    @property
    def serial_correlation(self) -> float:
        if self.start.size == 1:  # nothing is carried from one interval to the next
            return 0.0
        surplus = self._timed_exits - self._timed_exits.sum() * self.start
        return float(self.cell.first_passage(np.zeros(1, complex), surplus)[1][0].real / self.variance)

    @property
    def _delay(self) -> float:
        """Taken out of the transform, so that a regular cell's does not spin."""
        return max(self.mean - 1.5 * np.sqrt(abs(self.variance)), 0.0)

    def _transform(self, omega: Floats) -> Complexes:
        exits, _ = self.cell.first_passage(1j * omega, self.start)
        return exits.sum(axis=1) * np.exp(1j * omega * self._delay)

    @cached_property
    def _octaves(self) -> tuple[Floats, Floats]:
        """Frequencies an octave apart, and about how much each octave adds to the density."""
        lowest = 1 / np.sqrt(abs(self.variance))
        omega = geometric(lowest, max(lowest, self._leak) * 2.0**OCTAVES, 2.0)
        return omega, omega * np.abs(self._transform(omega)) / np.pi

    def _band(self, share: float) -> float:
        """The frequency from which octaves add less than this share of the most that one does."""
        omega, added = self._octaves
        ahead = np.maximum(added, np.append(added[1:], added[-1]))
        ahead[omega < self._leak] = np.inf  # bursts may lie past a lull
        ahead /= np.maximum.accumulate(added)
        # Past its least value the transform shows only its own error.
        return float(omega[np.argmax(ahead <= max(share, ahead.min()))])

    @cached_property
    def _spectrum(self) -> tuple[Panels, Complexes]:
        share = DENSITY_ERROR / LEVEL_GAIN**self._level
        (omega, added), band = self._octaves, self._band(share / 10)
        allowed = share * added[omega <= band].max()
        edges = np.append(0.0, geometric(omega[0], band, 4.0))
        return adapted(
            self._transform, edges, lambda panels, tails: panels.half * tails / allowed, MOST_PANELS
        )[:2]

    def density(self, intervals: Floats) -> Floats:
        """By Fourier's integral. The intervals include the refractory period."""
        (panels, values), times = self._spectrum, intervals - self._refractory
        return np.where(times > 0, panels.transform(values, -1j * (times - self._delay)).real / np.pi, 0.0)

    @property
    def extent(self) -> Extent:
        refractory, deviation = self._refractory, np.sqrt(abs(self.variance))
        beyond = deviation * 1.25 ** np.arange(4, 40)
        faint = np.abs(self.density(refractory + self.mean + beyond)) * beyond < 10 * TAIL
        end = refractory + self.mean + beyond[np.argmax(faint) if faint.any() else -1]
        return Extent(refractory + self._delay, 2 * np.pi / self._band(0.2), end)


def poisson_extent(rate: float) -> Extent:
    return Extent(0.0, 1 / rate, -np.log(TAIL) / rate)


def shown_intervals(extents: Sequence[Extent]) -> Floats:
    """Intervals from 0, close enough for the trapezoid rule on each of several densities."""
    intervals, end = [0.0], max(extent.end for extent in extents)
    while (last := intervals[-1]) < end:
        spacings = (max(FINE_SPACING * each.detail, WIDE_SPACING * abs(last - each.peak)) for each in extents)
        intervals.append(last + min(spacings))
    return np.array(intervals)
