"""What is kept of a trial: sums over its spikes, mean inputs and, on request, the spikes themselves."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdm.model import limits
from pdm.model.checks import Floats
from pdm.model.drives import Sinusoid
from pdm.model.network import drives_of
from spiking.measurement.intervals import Intervals
from spiking.measurement.mean_adaptation import MeanAdaptation
from spiking.measurement.short_runs import window_bias
from spiking.measurement.spectrum import Spectrum, segment_count
from spiking.measurement.spike_counts import Binning, Figures, SpikeCounts
from spiking.network.time_scales import Clock, slowest_time
from spiking.network.topology import Topology
from spiking.run.scheduler import Chunk

MOST_SPIKES_KEPT = 100_000_000


@dataclass(frozen=True, eq=False)
class Request:
    """What to record besides the rates. Edges (ms) or frequencies (Hz) that are empty are not asked for."""

    spikes: bool
    interval_edges: Floats
    frequency: Floats


def probe_of(topology: Topology, clock: Clock) -> Sinusoid | None:
    """The model's one varying drive or rate, if that is a sinusoid which is never clipped."""
    varying = [drive for drive in drives_of(topology.network).values() if callable(drive)]
    probe = varying[0] if len(varying) == 1 and clock.kind == "periodic" else None
    if not isinstance(probe, Sinusoid) or probe.amplitude == 0:
        return None
    return None if probe.rectify and probe.offset < abs(probe.amplitude) else probe


class Recording:
    """Takes a trial's chunks in turn. Unless it is to keep the spikes, it does not grow."""

    def __init__(self, topology: Topology, clock: Clock, binning: Binning, request: Request) -> None:
        self.topology, self.clock, self.binning, self.request = topology, clock, binning, request
        probe = probe_of(topology, clock)
        self.counts = {name: SpikeCounts(topology, name, binning, probe) for name in topology.sizes}
        self._sums = {name: self._sums_for(name) for name in topology.sizes}
        self._adaptation = {
            name: MeanAdaptation(self.counts[name], topology.populations[name], each.tau, clock.step)
            for name, each in topology.adapting.items()
        }
        self.spike_count = 0
        self._times, self._cells = [np.zeros(0)], [np.zeros(0, np.int64)]
        self._means = np.zeros((len(topology.connections), binning.bins))
        self._samples = np.zeros(binning.bins)
        self._latest = np.zeros((len(topology.connections), 1))

    def _sums_for(self, name: str) -> list[SpikeCounts | Intervals | Spectrum]:
        topology, duration, counts = self.topology, self.clock.duration, self.counts[name]
        sums: list[SpikeCounts | Intervals | Spectrum] = [counts]
        if self.clock.repeats:
            sums.append(Intervals(counts, topology.is_varied(name), self.request.interval_edges))
        if (frequency := self.request.frequency).size:
            segments = segment_count(frequency, duration, slowest_time(topology))
            sums.append(Spectrum(frequency, counts.size, duration, segments, not topology.into([name])))
        return sums

    def figures(self, name: str) -> Figures:
        """All that is measured of a population."""
        return self._joined([sums.figures() for sums in self._all_sums(name)])

    def errors(self, name: str) -> Figures:
        """The standard errors of its figures, if it has replicates."""
        return self._joined([sums.errors() for sums in self._all_sums(name)])

    def biases(self, name: str, figures: Figures) -> Figures:
        """How far the run's shortness may have moved some of a population's figures."""
        biases: Figures = {}
        for sums in self._sums[name] if np.isfinite(figures.get("cv", np.nan)) else ():
            if isinstance(sums, Intervals):
                biases |= sums.biases(figures["cv"])
            if isinstance(sums, Spectrum):
                train = figures["mean_rate"], figures["cv"]
                biases["power"] = window_bias(figures["power"], sums.frequency, *train, sums.length / 1000)
        return biases

    def _all_sums(self, name: str) -> list[SpikeCounts | Intervals | Spectrum | MeanAdaptation]:
        return [*self._sums[name], *([self._adaptation[name]] if name in self._adaptation else [])]

    def _joined(self, parts: list[Figures]) -> Figures:
        """Beside populations that adapt, the others have a w of 0."""
        zeros = {"adaptation": np.zeros(self.binning.bins)} if self._adaptation else {}
        return zeros | {key: value for part in parts for key, value in part.items()}

    def add(self, chunk: Chunk) -> None:
        """Record the part of a chunk that lies between 0 and the duration."""
        step = chunk.spikes["step"]
        time = (step + chunk.spikes["fraction"]) * self.clock.step
        recorded = np.flatnonzero((time >= 0) & (time < self.clock.duration))
        # In order of step, sums round alike however long the chunks are.
        recorded = recorded[np.argsort(step[recorded], kind="stable")]
        time, cell = time[recorded], chunk.spikes["cell"][recorded]
        for name, first in self.topology.first_cells.items():
            own = (cell >= first) & (cell < first + self.topology.sizes[name])
            spikes = time[own], cell[own] - first
            for sums in self._sums[name]:
                sums.add(*spikes)
        for index, mean in enumerate(self._adaptation.values()):
            mean.add(chunk.steps, chunk.w_sums[:, index])
        if self.topology.connections:
            self._sample_means(chunk)
        if self.request.spikes:
            self._keep(time, cell, chunk.steps.stop * self.clock.step)

    def _sample_means(self, chunk: Chunk) -> None:
        """Read the mean inputs at the bins' centres, or about once a step in a steady state."""
        step, bins, duration = self.clock.step, self.binning.bins, self.clock.duration
        spacing = self.binning.span / (bins if bins > 1 else math.ceil(duration / step))
        middles = (np.arange(chunk.steps.start - 1, chunk.steps.stop) + 0.5) * step
        first, stop = (math.ceil(min(max(end, 0), duration) / spacing - 0.5) for end in middles[[0, -1]])
        samples = np.arange(first, stop)
        traces, self._latest = np.hstack([self._latest, chunk.means]), chunk.means[:, -1:]
        self._samples += np.bincount(samples % bins, minlength=bins)
        for total, trace in zip(self._means, traces, strict=True):
            np.add.at(total, samples % bins, np.interp((samples + 0.5) * spacing, middles, trace))

    def _keep(self, time: Floats, cell: NDArray[np.int64], now: float) -> None:
        self._times.append(time)
        self._cells.append(cell)
        self.spike_count += time.size
        if self.spike_count > MOST_SPIKES_KEPT / 100:  # enough to see where the count is heading
            expected = self.spike_count * max(self.clock.duration / now, 1)
            remedy = "shorten the duration, or leave out spikes=True"
            limits.refuse_above(MOST_SPIKES_KEPT, expected, "spikes to keep, at the rate so far", remedy)

    def mean_inputs(self) -> Floats:
        """The mean conductance or drive over each connection's targets, as connections × bins."""
        return self._means / self._samples

    def spikes(self) -> tuple[Floats, NDArray[np.intp], NDArray[np.int64]]:
        """Every spike's time (ms), population's index and cell within it, in order of time."""
        time, cell = np.concatenate(self._times), np.concatenate(self._cells)
        order = np.lexsort((cell, time))
        firsts = np.array(list(self.topology.first_cells.values()))
        population = np.searchsorted(firsts, cell[order], side="right") - 1
        return time[order], population, cell[order] - firsts[population]
