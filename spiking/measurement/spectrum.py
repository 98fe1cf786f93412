"""The spectra of a cell and of its population: means of periodograms, summed as the spikes come."""

import numpy as np
from numpy.typing import NDArray

from pdm.model import limits
from pdm.model.checks import Floats
from spiking.measurement.spike_counts import BATCHES, Figures

SEGMENT_TIME_CONSTANTS = 100  # of the slowest, so that a segment blurs no feature of the spectrum
SEGMENT_CYCLES = 4  # of the lowest frequency; the mean rate then leaks through the window by under 1e-5
MOST_TRANSFORMS = 50_000_000  # cells × frequencies, at 16 bytes
HANN_POWER = 3 / 8  # the mean square of the window


def segment_count(frequency: Floats, duration: float, slowest: float) -> int:
    """Into how many segments a recording is cut."""
    needed = SEGMENT_CYCLES * 1000 / frequency.min()
    if duration < needed:
        raise ValueError(
            f"the power at {frequency.min():g} Hz takes {SEGMENT_CYCLES} cycles, or {needed:g} ms; "
            f"raise the duration from {duration:g} ms, or the frequency"
        )
    return max(int(duration / max(needed, SEGMENT_TIME_CONSTANTS * slowest)), 1)


class Spectrum:
    """One population's periodograms, for each cell and each segment of time under a Hann window."""

    def __init__(
        self, frequency: Floats, size: int, duration: float, segments: int, independent: bool
    ) -> None:
        limits.refuse_above(
            MOST_TRANSFORMS, size * frequency.size, "cells times frequencies", "ask for fewer"
        )
        self.frequency, self.segments, self.length = frequency, segments, duration / segments
        self.by_segments = not independent and segments >= BATCHES.start
        self.segment = 0
        self.transforms = np.zeros((frequency.size, size), complex)
        # Over the segments that have ended: Σ of the cells' mean, of its square, and of their mean square.
        # Last comes Σ of the periodogram of their mean train.
        self.sums = np.zeros((4, frequency.size))
        self.count = 0.0  # of the spikes in this segment, under the window

    def add(self, time: Floats, cell: NDArray[np.intp]) -> None:
        """Take spikes at these times (ms) from these cells, none earlier than those of the last call."""
        segments = np.minimum(time // self.length, self.segments - 1)
        for segment in np.unique(segments):
            if segment > self.segment:
                self.sums, self.segment = self._sums(), segment
                self.transforms[:] = 0
                self.count = 0.0
            own = segments == segment
            within = time[own] - segment * self.length
            window, cells = np.sin(np.pi * within / self.length) ** 2, cell[own]
            self.count += window.sum()
            for transform, frequency in zip(self.transforms, self.frequency, strict=True):
                np.add.at(transform, cells, window * np.exp(-2j * np.pi * frequency / 1000 * within))

    def _sums(self) -> Floats:
        to_hertz = 1000 / (HANN_POWER * self.length)
        power = np.abs(self.transforms) ** 2 * to_hertz
        # The mean rate leaks through the window, and unlike the noise does not shrink with the size.
        cycles = self.frequency * self.length / 1000
        leak = self.count * np.exp(-1j * np.pi * cycles) * np.sinc(cycles) / (1 - cycles**2)
        of_mean = np.abs((self.transforms.sum(axis=1) - leak) / self.transforms.shape[1]) ** 2 * to_hertz
        return self.sums + np.array(
            [power.mean(axis=1), power.mean(axis=1) ** 2, (power**2).mean(axis=1), of_mean]
        )

    def figures(self) -> Figures:
        power, _, _, of_mean = self._sums() / self.segments
        return {"power": power, "population_power": of_mean}

    def errors(self) -> Figures:
        """The scatter among segments where cells share input, and otherwise among all periodograms.

        A periodogram of the mean train is exponential, so its SD is its mean.
        """
        mean, of_segments, of_all, of_mean = self._sums() / self.segments
        square, count = (of_segments, 1) if self.by_segments else (of_all, self.transforms.shape[1])
        freedom = count * self.segments - 1
        return {
            "power": np.sqrt(np.maximum(square - mean**2, 0) / (freedom or np.nan)),
            "population_power": of_mean / np.sqrt(self.segments),
        }
