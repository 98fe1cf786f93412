"""What is asked of a stationary cell: its rate, response, first passage and course after a spike.

Time is in units of τ_m.
"""

import numpy as np

from pdm.density.adex.cell import AdexCell
from pdm.density.adex.elements import transport
from pdm.density.adex.reduction import Future, Reduction, window
from pdm.density.adex.resolvent import speeds
from pdm.density.adex.sizes import hidden_error, steady_density, steady_summary
from pdm.density.adex.steady_density import SteadyDensity
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, INPUTS, NOISE_RATE, SIGMA, WHITE
from pdm.model.checks import Complexes, Floats
from pdm.model.lazy import cached_property

NEAR_ZERO = 1e-4  # of the slowest rate; within it, a series in s with so many terms is exact
TERMS = 4
REDUCTION_ERROR, REDUCTION_GAIN = 2e-4, 4.0  # of the reduced equations at level 0, and its fall with each


class AdexResponse:
    """One cell at one level of resolution, for |s| up to `fastest`."""

    def __init__(self, cell: AdexCell, level: int, fastest: float) -> None:
        self.cell = cell
        self.level = level
        self.fastest = fastest
        self.slowest = cell.slowest
        self.error = hidden_error(cell, level)
        self.tolerance = REDUCTION_ERROR / REDUCTION_GAIN**level

    @cached_property
    def steady(self) -> SteadyDensity:
        return steady_density(self.cell, self.level, self.fastest)

    @property
    def rate(self) -> float:
        return self.steady.rate if self.fastest else steady_summary(self.cell, self.level).rate

    @property
    def stationary(self) -> Floats:
        """The rate in each lane."""
        return self.steady.traces[0, :, 0] * self.steady.lanes.unit

    @cached_property
    def _all_spikes(self) -> Reduction:
        return Reduction(self.steady, True, self.tolerance)

    @cached_property
    def _first_spike(self) -> Reduction:
        return Reduction(self.steady, False, self.tolerance)

    @cached_property
    def _returning(self) -> Floats:
        """The flux in each lane at the end of the refractory period."""
        return self.steady.lanes.reset @ self.steady.traces[0, :, 0]

    def _at_reset(self, reduction: Reduction, future: Future, sources: Floats) -> Complexes:
        """s × cases: the spikes that follow from sources at the reset, but for those that last."""
        return future.coefficients @ (reduction.faces[self.steady.elements.reset].T @ sources)

    def first_passage(self, s: Complexes, start: Floats) -> tuple[Complexes, Complexes]:
        """The transforms of the next spike's flux and of the mass yet to fire, after spikes `start`.

        Time counts from the end of the refractory period. Only near s = 0 is the flux split by lanes.
        """
        steady, reduction = self.steady, self._first_spike
        fired = (start / steady.lanes.unit)[:, None]
        if np.abs(s).max() > NEAR_ZERO * min(self.rate, self.slowest):
            source = steady.lanes.reset @ fired
            exits = reduction.values(s, lambda future: self._at_reset(reduction, future, source))
            return exits, (start.sum() - exits[:, 0]) / np.where(s == 0, np.nan, s)
        traces = steady.resolvent.returned @ fired
        density = steady.resolvent.density(traces)
        exits, survival = np.zeros((s.size, start.size), complex), np.zeros(s.size, complex)
        for order in range(TERMS):
            exits += np.outer((-s) ** order, traces[0, :, 0] * steady.lanes.unit)
            survival += (-s) ** order * steady.masses(density).sum()
            traces = steady.resolvent.traces(density)
            density = steady.resolvent.density(traces, density)
        return exits, survival

    def after_spike(self, s: Complexes) -> Complexes:
        """The transform of the rate that follows a spike."""
        reduction, start = self._all_spikes, self._returning[:, None] / self.rate

        def half_spectrum(future: Future) -> Complexes:
            later = future.lasting / future.s + self._at_reset(reduction, future, start)[:, 0]
            return (0.5 + np.exp(-future.s * self.cell.refractory) * later - self.rate / future.s)[:, None]

        return np.asarray(reduction.values(s, half_spectrum)[:, 0] + self.rate / s - 0.5, complex)

    @cached_property
    def _sources(self) -> tuple[Floats, Floats]:
        """The mass that a unit of each input moves, within the elements and on the faces."""
        steady, lanes = self.steady, self.steady.lanes
        within = np.zeros((*steady.density.shape[:3], INPUTS))
        on_faces = np.zeros((*steady.traces.shape[:2], INPUTS))
        none = 0 * lanes.eta
        changes = {
            DRIVE: (0, none + 1, 0),
            CONDUCTANCE: (1, none, 0),
            SIGMA: (0, lanes.eta, 0),
            WHITE: (0, none, 0.5),
        }
        for column, change in changes.items():
            within[..., column], on_faces[..., column] = self._moved(*change)
        within[..., NOISE_RATE] = steady.density[..., 0] @ lanes.diffusion.T
        return within, on_faces

    def _moved(self, of_x: float, of_lanes: Floats, diffusion: float) -> tuple[Floats, Floats]:
        """The same for a change of the speed with x and in each lane, and for one of the diffusion."""
        steady, elements = self.steady, self.steady.elements
        points, sides = (of_x * x[..., None] + of_lanes for x in (elements.points, elements.sides))
        change = transport(elements, points, sides, speeds(steady.cell, elements, steady.lanes)[2], diffusion)
        within = change.within(steady.density) + change.from_faces(steady.traces)
        return within[..., 0], change.to_faces(steady.density)[..., 0] - change.balance * steady.traces[
            ..., 0
        ]

    @property
    def _felt(self) -> Floats:
        """0 for an input that the cell lacks. Its response to that is of no use, and may be singular."""
        felt = np.ones(INPUTS)
        felt[[SIGMA, NOISE_RATE, WHITE]] = np.array([self.cell.sigma, self.cell.sigma, self.cell.white]) > 0
        return felt

    @cached_property
    def _ageing(self) -> Floats:
        """Lanes × inputs: what each does to the cells that return, in each unit of their refractory time."""
        ageing = np.zeros((self._returning.size, INPUTS))
        if not self.cell.held:
            ageing[:, NOISE_RATE] = self.steady.lanes.diffusion @ self._returning
        return ageing

    def _gradient(self) -> Floats:
        """The change of the density at the same rate, whose mass the rate must make up for."""
        steady, (within, on_faces) = self.steady, self._sources
        on_faces = on_faces.copy()
        on_faces[steady.elements.reset] += self.cell.refractory * self._ageing
        traces = steady.resolvent.traces(within, on_faces)
        traces += steady.echo(traces[0])
        return -self.rate * steady.masses(steady.resolvent.density(traces, within)).sum(axis=0)

    def susceptibility(self, s: Complexes) -> Complexes:
        """The rate's response to e^(st) in each input: s × inputs."""
        if not s.any():
            return np.tile(self._gradient().astype(complex), (s.size, 1))
        reduction, lanes, refractory = self._all_spikes, self.steady.lanes, self.cell.refractory
        within, on_faces = self._sources

        def read(future: Future) -> Complexes:
            moved = reduction.basis.T @ within.reshape(-1, within.shape[3])
            moved += np.tensordot(reduction.faces[1:], on_faces[1:], ((0, 1), (0, 1)))
            delay, waiting = np.exp(-future.s * refractory)[:, None], window(future.s, refractory)[:, None]
            values = future.coefficients @ moved
            values += (lanes.unit @ on_faces[0]) * (1 - future.lasting[:, None] * waiting)
            values += delay * self._at_reset(reduction, future, lanes.reset @ on_faces[0])
            return self._felt * (values + waiting * self._at_reset(reduction, future, self._ageing))

        return reduction.values(s, read)
