"""The mean of a population's adaptation w, in the bins of its rate."""

import math

import numpy as np

from pdm.model.checks import Floats
from pdm.model.network import Population
from spiking.kernels.memory_layout import ADAPTATION_SETS, voltage_unit
from spiking.measurement.spike_counts import Figures, SpikeCounts, standard_error


class MeanAdaptation:
    """Integrals of w over the bins, for each set of cells and for each batch of time."""

    def __init__(self, counts: SpikeCounts, population: Population, tau: float, step: float) -> None:
        self.counts = counts
        self.unit = voltage_unit(population)
        self.tau = tau
        self.step = step
        bins, rows = counts.binning.bins, counts.binning.batches + 1
        self.members = np.bincount(np.arange(counts.size) % ADAPTATION_SETS)
        self.of_sets = np.zeros((bins, self.members.size))
        self.of_batches = np.zeros((rows, bins))
        self.times = np.zeros((rows, bins))
        self.changes = np.zeros(rows)  # of the mean w, from a batch's start to its end
        self.latest = 0.0

    def add(self, steps: range, sums: Floats) -> None:
        """Take each set's Σ w at the end of each of these steps. It stands for a step's time around that."""
        binning, sums = self.counts.binning, self.unit * sums[:, : self.members.size]
        means = np.append(self.latest, sums.sum(axis=1) / self.counts.size)
        self.latest = means[-1]
        knots = (np.arange(steps.start, steps.stop + 1) + 0.5) * self.step
        start, end = np.clip(knots[[0, -1]], 0, binning.duration)
        if start == end:
            return
        width = binning.span / binning.bins if binning.bins > 1 else binning.batch_length
        inner = width * np.arange(math.floor(start / width) + 1, math.ceil(end / width))
        edges = np.concatenate([[start], inner, [end]])
        areas = np.vstack([0 * sums[0], np.cumsum(sums, axis=0) * self.step])
        integrals = np.diff([np.interp(edges, knots, area) for area in areas.T]).T
        middles = (edges[:-1] + edges[1:]) / 2
        batch, (bins, _) = binning.batch_of(middles), binning.fold(middles)
        np.add.at(self.of_sets, bins, integrals)
        np.add.at(self.of_batches, (batch, bins), integrals.sum(axis=1) / self.counts.size)
        np.add.at(self.times, (batch, bins), np.diff(edges))
        np.add.at(self.changes, batch, np.diff(np.interp(edges, knots, means)))

    def figures(self) -> Figures:
        return {"adaptation": self.of_batches.sum(axis=0) / self.times.sum(axis=0)}

    def errors(self) -> Figures:
        if self.counts.in_sets:
            courses = (self.of_sets / self.members).T / self.times.sum(axis=0)
            return {"adaptation": standard_error(courses, self.members / self.counts.size)}
        binning = self.counts.binning
        courses = self.of_batches[:-1] / self.times[:-1]
        # w carries over from batch to batch. What drives it, w + tau dw/dt, has the same mean and does not.
        courses += self.tau * self.changes[:-1, None] / binning.batch_length
        shares = np.full(binning.batches, binning.batch_length / binning.duration)
        return {"adaptation": standard_error(courses, shares)}
