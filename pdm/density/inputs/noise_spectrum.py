"""The spectrum of the noise that spikes bring to a population, and the cell's noise that stands for it.

That is its white noise and its η, times 1 + (F − 1) / (1 + ω²T²). F, T, and factors on η's amplitude and rate
are fitted to the noise's variance after filters of several speeds, of which the membrane's counts most.
Spectra are in the units of white², at the angular frequencies `OMEGA` (1/ms).
"""

from dataclasses import dataclass, field

import numpy as np

from pdm.density.inputs.kinds import Kinds
from pdm.model.checks import Floats
from pdm.model.network import Population

OMEGA = np.geomspace(1e-5, 1e4, 9 * 16 + 1)
WIDTHS = OMEGA * np.log(OMEGA[1] / OMEGA[0])  # the trapezoid rule in log ω
SPEEDS = np.array([0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0])  # of the filters, over the membrane's
MEMBRANE = 3
WEIGHTS = np.array([0.5, 0.5, 1.0, 3.0, 1.0, 0.5, 0.5])
# The columns of a shape. The last is the share of F that is owed to the trains, and not to the synapses.
FANO, TIME, SIGMA_GAIN, RATE_GAIN, OF_TRAINS = range(5)
LEAST_SHARE = 0.02  # of the noise of Poisson trains; a cell keeps so much, however regular its sources are
RIDGE = 0.01  # pulls each logarithm toward its start, so that the fit has one answer
ITERATIONS, LONGEST_STEP, SETTLED = 60, 0.5, 1e-8


def filtered(spectra: Floats, leak: Floats) -> Floats:
    """Kinds × `SPEEDS`: the mean of each kind's spectrum over each filter's band. `leak` is in 1/ms."""
    return (_bands(leak) @ spectra[..., None])[..., 0]


def _bands(leak: Floats) -> Floats:
    bands = WIDTHS / (OMEGA**2 + (leak[:, None, None] * SPEEDS[:, None]) ** 2)
    return bands / bands.sum(axis=2, keepdims=True)


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """For a cell with q = 1. The first axis holds the factors on 1, θ and θ², from the driving forces."""

    population: Population
    white: Floats  # that of jumps from Poisson trains
    coloured: Floats  # that of the other synapses, from Poisson trains
    excess: Floats  # what the true trains add to those two
    conductance: float
    is_folded: bool = False  # whether F stays 1
    _known: dict[bytes, Floats] = field(default_factory=dict, init=False)

    def poisson(self, theta: Floats, q: Floats) -> tuple[Floats, Floats]:
        """The white and the coloured noise of some cells, with their own."""
        cell, powers = self.population, _powers(theta, q)
        own = cell.sigma**2 * cell.tau_noise / cell.tau_m / (1 + (OMEGA * cell.tau_noise) ** 2)
        return cell.white**2 + powers @ self.white, own + powers @ self.coloured

    def leak(self, q: Floats) -> Floats:
        return (1 + q * self.conductance) / self.population.tau_m

    def shares(self, theta: Floats, q: Floats) -> Floats:
        """Kinds × `SPEEDS`: the true noise over that of Poisson trains."""
        white, coloured = self.poisson(theta, q)
        whole = filtered(white[:, None] + coloured + 1e-100, self.leak(q))
        shares = 1 + filtered(_powers(theta, q) @ self.excess, self.leak(q)) / whole
        return np.hypot(np.maximum(shares, 0), LEAST_SHARE) / np.hypot(1, LEAST_SHARE)

    def shapes(self, kinds: Kinds) -> Floats:
        """A row for each kind. T is in ms."""
        if (key := kinds.theta.tobytes() + kinds.q.tobytes()) not in self._known:
            cells, index = np.unique(np.column_stack([kinds.theta, kinds.q]), axis=0, return_inverse=True)
            self._known[key] = self._fitted(*cells.T)[index.ravel()]
        return self._known[key]

    def _fitted(self, theta: Floats, q: Floats) -> Floats:
        (white, coloured), leak = self.poisson(theta, q), self.leak(q)
        bands = _bands(leak)
        wanted = (white[:, None] + filtered(coloured, leak) + 1e-100) * self.shares(theta, q)
        # The one η that `working_point` folds all coloured noise into.
        passed, variance = filtered(coloured, leak)[:, MEMBRANE], 2 / np.pi * coloured @ WIDTHS
        tau = np.where(passed > 0, passed / (variance - passed * leak + 1e-300), 1.0)
        start = np.zeros((theta.size, 4))
        start[:, TIME] = -np.log(leak)
        free = np.array([not self.is_folded] * 2 + [True] * 2)

        def step(logs: Floats) -> Floats:
            """That of Gauss and Newton."""
            fano, time, sigma_gain, rate_gain = np.exp(logs).T[..., None]
            own_tau = tau[:, None] / rate_gain
            passes, slow = 1 / (1 + (OMEGA * own_tau) ** 2), 1 / (1 + (OMEGA * time) ** 2)
            of_eta = sigma_gain**2 * variance[:, None] * own_tau * passes
            flat, shelf = white[:, None] + of_eta + 1e-100, 1 + (fano - 1) * slow
            changes = [
                flat * fano * slow,
                flat * (fano - 1) * 2 * slow * (slow - 1),
                2 * of_eta * shelf,
                of_eta * shelf * (1 - 2 * passes),
            ]
            found = bands @ np.stack([flat * shelf, *changes], axis=2)
            slopes = WEIGHTS[:, None] * found[..., 1:] / found[..., :1] * free
            misses = WEIGHTS * np.log(wanted / found[..., 0])
            pull = slopes.mT @ misses[..., None] + RIDGE**2 * (start - logs)[..., None]
            # A model that cannot fit has curvature besides, of about the size of its misses.
            damping = RIDGE**2 + np.linalg.norm(misses, axis=1)[:, None, None] * RIDGE
            return np.linalg.solve(slopes.mT @ slopes + damping * np.eye(4), pull)[..., 0]

        logs = start.copy()
        for _ in range(ITERATIONS):
            change = step(logs)
            length = np.linalg.norm(change, axis=1, keepdims=True)
            logs += change / np.hypot(1, length / LONGEST_STEP)
            if length.max() < SETTLED:
                break
        slowest = np.log(self.shares(theta, q)[:, 0])
        of_trains = slowest**2 / (slowest**2 + (logs[:, FANO] - slowest) ** 2 + RIDGE**2)
        return np.column_stack([np.exp(logs), of_trains])


def _powers(theta: Floats, q: Floats) -> Floats:
    return q[:, None] ** 2 * theta[:, None] ** np.arange(3)
