"""The answers of `AdexResponse`, for a cell under jumps. The part of its noise that each size of jump makes
is one more input."""

import numpy as np

from pdm.density.adex.response import AdexResponse
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, INPUTS, NOISE_RATE, SIGMA, WHITE
from pdm.density.shot_noise.cell import ShotCell
from pdm.density.shot_noise.steady_density import (
    ShotDensity,
    affordable_level,
    steady_density,
    steady_summary,
)
from pdm.model.checks import Floats
from pdm.model.lazy import cached_property


class ShotResponse(AdexResponse):
    def __init__(self, cell: ShotCell, level: int, fastest: float) -> None:
        super().__init__(cell.widened, level, fastest)
        self.shot = cell
        self.slowest = min(self.slowest, 1 / cell.time if cell.fano != 1 else self.slowest)
        self.error = max(self.error, float(affordable_level(cell, level) < level))

    @cached_property
    def steady(self) -> ShotDensity:
        return steady_density(self.shot, self.level, self.fastest)

    @cached_property
    def rate(self) -> float:
        return self.steady.rate if self.fastest else steady_summary(self.shot, self.level).rate

    @property
    def _felt(self) -> Floats:
        return np.ones(INPUTS + len(self.shot.jumps))

    @cached_property
    def _exchanges(self) -> Floats:
        """Inputs × lanes × lanes: how each input changes the exchange. That of a jump is that of `WHITE`."""
        noise, sigma = self.steady.noise, self.shot.diffusive.sigma
        exchanges = np.zeros((self._felt.size, *noise.feeding.shape))
        exchanges[SIGMA] = noise.feeding * noise.coloured / (sigma or 1.0)
        exchanges[NOISE_RATE] = noise.lanes.diffusion
        exchanges[WHITE] = noise.feeding @ noise.feeding / 2
        return exchanges - self._pace[:, None, None] * noise.feeding * noise.y

    @cached_property
    def _pace(self) -> Floats:
        """How each input changes log(1 / T). Trains that fire faster are the same trains in a faster time."""
        cell, pace = self.shot.diffusive, np.zeros(self._felt.size)
        coloured = cell.sigma**2 / cell.noise_rate
        pace[[SIGMA, NOISE_RATE, WHITE]] = 2 * cell.sigma / cell.noise_rate, coloured / cell.noise_rate, 1.0
        return pace * self.shot.of_trains / (coloured + cell.white)

    @cached_property
    def _sources(self) -> tuple[Floats, Floats]:
        steady, cell = self.steady, self.shot
        density, none = steady.density[..., 0], 0 * steady.lanes.eta
        within = np.zeros((*density.shape, self._felt.size))
        on_faces = np.zeros((*steady.traces.shape[:2], self._felt.size))
        changes = {DRIVE: (0, none + 1, 0.0), CONDUCTANCE: (1, none, 0.0)}
        if cell.diffusive.sigma:
            changes[SIGMA] = 0, steady.noise.coloured / cell.diffusive.sigma, 0.0
        if cell.gaussian_white:
            changes[WHITE] = 0, none, 0.5
            within[..., WHITE] = steady.generator.slopes @ density @ steady.noise.feeding.T
        for column, change in changes.items():
            moved, on_faces[..., column] = self._moved(*change)
            within[..., column] += moved
        # Such an input turns Gaussian noise into jumps, at the same mean and variance.
        for column, (jumps, terms) in enumerate(zip(cell.jumps, steady.unit_terms, strict=True), INPUTS):
            for term in terms:
                mixed = density.reshape(term.fired.size, -1) @ term.lanes.T
                within[..., column] += (term.within @ mixed).reshape(density.shape)
                on_faces[0, :, column] += term.fired @ mixed
            for sources in (within, on_faces) if terms else ():
                sources[..., column] -= jumps.unit_drive * sources[..., DRIVE] + sources[..., WHITE]
        paced = self._moved(0, (np.sqrt(cell.fano) - 1) * steady.noise.y, 0.0)
        within += paced[0][..., None] * self._pace
        on_faces += paced[1][..., None] * self._pace
        return within + np.einsum("cab,eib->eiac", self._exchanges, density), on_faces

    @cached_property
    def _ageing(self) -> Floats:
        return (self._exchanges @ self._returning).T * (not self.cell.held)
