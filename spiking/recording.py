"""What is kept of a trial: counts, mean conductances and, on request, the spikes."""

import math

import numpy as np
from numpy.typing import NDArray

from pdm.model import limits
from pdm.model.checks import Floats
from spiking.scheduler import Chunk
from spiking.spike_counts import Binning, SpikeCounts
from spiking.time_scales import Clock
from spiking.topology import Topology

MOST_SPIKES_KEPT = 100_000_000


class Recording:
    """Takes a trial's chunks in turn. Without `keep_spikes` it does not grow."""

    def __init__(self, topology: Topology, clock: Clock, binning: Binning, keep_spikes: bool) -> None:
        self.topology, self.clock, self.binning = topology, clock, binning
        self.counts = {name: SpikeCounts(topology, name, binning) for name in topology.sizes}
        self.keep_spikes, self.spike_count = keep_spikes, 0
        self._times, self._cells = [np.zeros(0)], [np.zeros(0, np.int64)]
        self._conductance = np.zeros((len(topology.connections), binning.bins))
        self._samples = np.zeros(binning.bins)
        self._latest = np.zeros((len(topology.connections), 1))

    def add(self, chunk: Chunk) -> None:
        """Record the part of a chunk that lies between 0 and the duration."""
        time = (chunk.spikes["step"] + chunk.spikes["fraction"]) * self.clock.step
        recorded = (time >= 0) & (time < self.clock.duration)
        time, cell = time[recorded], chunk.spikes["cell"][recorded]
        for name, first in self.topology.first_cells.items():
            own = (cell >= first) & (cell < first + self.topology.sizes[name])
            self.counts[name].add(time[own], cell[own] - first)
        if self.topology.connections:
            self._sample_conductance(chunk)
        if self.keep_spikes:
            self._keep(time, cell, chunk.steps.stop * self.clock.step)

    def _sample_conductance(self, chunk: Chunk) -> None:
        """Read the conductances at the bins' centres, or about once a step in a steady state."""
        step, bins, duration = self.clock.step, self.binning.bins, self.clock.duration
        spacing = self.binning.span / (bins if bins > 1 else math.ceil(duration / step))
        middles = (np.arange(chunk.steps.start - 1, chunk.steps.stop) + 0.5) * step
        first, stop = (math.ceil(min(max(end, 0), duration) / spacing - 0.5) for end in middles[[0, -1]])
        samples = np.arange(first, stop)
        traces, self._latest = np.hstack([self._latest, chunk.conductance]), chunk.conductance[:, -1:]
        self._samples += np.bincount(samples % bins, minlength=bins)
        for total, trace in zip(self._conductance, traces, strict=True):
            np.add.at(total, samples % bins, np.interp((samples + 0.5) * spacing, middles, trace))

    def _keep(self, time: Floats, cell: NDArray[np.int64], now: float) -> None:
        self._times.append(time)
        self._cells.append(cell)
        self.spike_count += time.size
        if self.spike_count > MOST_SPIKES_KEPT / 100:  # enough to see where the count is heading
            expected = self.spike_count * max(self.clock.duration / now, 1)
            remedy = "shorten the duration, or leave out spikes=True"
            limits.refuse_above(MOST_SPIKES_KEPT, expected, "spikes to keep, at the rate so far", remedy)

    def conductance(self) -> Floats:
        """The mean over each connection's targets, as connections × bins."""
        return self._conductance / self._samples

    def spikes(self) -> tuple[Floats, NDArray[np.intp], NDArray[np.int64]]:
        """Every spike's time (ms), population's index and cell within it, in order of time."""
        time, cell = np.concatenate(self._times), np.concatenate(self._cells)
        order = np.lexsort((cell, time))
        firsts = np.array(list(self.topology.first_cells.values()))
        population = np.searchsorted(firsts, cell[order], side="right") - 1
        return time[order], population, cell[order] - firsts[population]
