"""The intervals between a cell's spikes, summed as they come."""

import numpy as np
from numpy.typing import NDArray

from pdm.model.checks import Floats
from pdm.runtime.jit import kernel
from spiking.measurement.short_runs import missed_interval_bias, single_cell_bias
from spiking.measurement.spike_counts import Figures, SpikeCounts, jackknife_error

LEAST_INTERVALS = 5  # from which a single cell's CV is taken; with fewer it is far too low
LONE_SPIKES = 1e-3  # Past this share of spikes that are their cell's only one, many intervals went unseen.
HISTOGRAM = 8  # its first column in the sums


class Intervals:
    """The interval statistics of one population.

    Cells that are alike are pooled. A long interval is less likely to fit into the recording, so each
    counts with the inverse of that chance. Where cells are `varied`, pooling would take their differences
    for irregularity, so the CV and the serial correlation are means of the single cells'.
    """

    def __init__(self, counts: SpikeCounts, varied: bool, edges: Floats) -> None:
        self.counts, self.varied, self.edges = counts, varied, edges
        self.latest = np.full((counts.size, 2), np.nan)  # each cell's last spike, and last interval
        # By replicate: Σ 1, I, I²; for neighbours Σ 1, mean I, mean I², I · I′; the spikes; the histogram.
        self.sums = np.zeros((max(counts.replicates, 1), HISTOGRAM + max(edges.size - 1, 0)))
        self.cell_sums = np.zeros((counts.size * varied, 4))  # Σ 1, I, I², I · I′
        self.spike_counts = np.zeros(counts.size)

    def add(self, time: Floats, cell: NDArray[np.intp]) -> None:
        """Take spikes at these times (ms) from these cells, each cell's in order."""
        replicate = np.minimum(self.counts.replicate_of(time, cell), len(self.sums) - 1)
        duration = self.counts.binning.duration
        _add(time, cell, replicate, duration, self.edges, self.latest, self.sums, self.cell_sums)
        np.add.at(self.spike_counts, cell, 1.0)

    def figures(self) -> Figures:
        """``cv``, ``serial_correlation`` and with edges ``interval_density``; NaN without intervals."""
        cells = {name: _mean(values) for name, values in self._of_cells().items()}
        return self._pooled(self.sums.sum(axis=0)) | cells

    def errors(self) -> Figures:
        """Their standard errors. That of a mean over varied cells includes their scatter."""
        errors: Figures = {
            name: jackknife_error(values)
            for name, values in self._pooled(self.sums.sum(0) - self.sums).items()
        }
        for name, values in self._of_cells().items():
            errors[name] = values.std(ddof=1) / np.sqrt(values.size) if values.size > 1 else np.nan
        return errors

    def biases(self, cv: float) -> Figures:
        """How far the run's shortness may have moved ``cv`` and ``serial_correlation``."""
        if not self.varied:
            return missed_interval_bias(cv, self.spike_counts)
        counted = self.cell_sums[:, 0] >= LEAST_INTERVALS
        left_out = 1 - counted.sum() / np.count_nonzero(self.spike_counts)
        return single_cell_bias(self._of_cells()["cv"], self.cell_sums[counted, 0], left_out)

    @np.errstate(divide="ignore", invalid="ignore")
    def _pooled(self, sums: Floats) -> Figures:
        count, first, second, pairs, pair_first, pair_second, product = np.moveaxis(sums[..., :7], -1, 0)
        figures = {
            "cv": np.sqrt(np.maximum(count * second / first**2 - 1, 0)),
            "serial_correlation": _ratio(
                product * pairs - pair_first**2, pair_second * pairs - pair_first**2
            ),
        }
        if self.edges.size:
            figures["interval_density"] = self._density(sums)
        return figures

    def _density(self, sums: Floats) -> Floats:
        """Where intervals may outlast the run, it is taken over all of them: one follows each spike."""
        density, duration = sums[..., HISTOGRAM:] / np.diff(self.edges), self.counts.binning.duration
        if np.count_nonzero(self.spike_counts == 1) <= LONE_SPIKES * self.spike_counts.sum():
            return density / sums[..., :1]
        return np.where(self.edges[1:] <= duration, density * duration / sums[..., 7:8], np.nan)

    def _of_cells(self) -> dict[str, Floats]:
        if not self.varied:
            return {}
        count, first, second, product = self.cell_sums[self.cell_sums[:, 0] >= LEAST_INTERVALS].T
        mean = first / count
        variance = np.maximum(second / count - mean**2, 0)
        # Taking a cell's own mean lowers the correlation of its intervals by one over their number.
        correlation = _ratio(product / (count - 1) - mean**2, variance) + 1 / count
        cv = np.sqrt(variance * count / (count - 1)) / mean
        return {"cv": cv, "serial_correlation": correlation[np.isfinite(correlation)]}


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else np.nan


def _ratio(covariance: Floats, variance: Floats) -> Floats:
    return covariance / np.where(variance > 0, variance, np.nan)


@kernel
def _add(
    time: NDArray,
    cell: NDArray,
    replicate: NDArray,
    duration: float,
    edges: NDArray,
    latest: NDArray,
    sums: NDArray,
    cell_sums: NDArray,
) -> None:
    for spike in range(len(time)):
        own, row = cell[spike], replicate[spike]
        interval, previous = time[spike] - latest[own, 0], latest[own, 1]
        latest[own, 0], latest[own, 1] = time[spike], interval
        sums[row, 7] += 1
        if not interval >= 0:  # the cell's first spike
            continue
        weight = 1 / (duration - interval)
        sums[row, 0] += weight
        sums[row, 1] += weight * interval
        sums[row, 2] += weight * interval * interval
        if len(edges) and edges[0] <= interval < edges[-1]:
            low, high = 0, len(edges) - 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if edges[middle] <= interval else (low, middle)
            sums[row, HISTOGRAM + low] += weight
        if previous >= 0:
            weight = 1 / (duration - interval - previous)
            sums[row, 3] += weight
            sums[row, 4] += weight * (interval + previous) / 2
            sums[row, 5] += weight * (interval * interval + previous * previous) / 2
            sums[row, 6] += weight * interval * previous
        if len(cell_sums):
            cell_sums[own, 0] += 1
            cell_sums[own, 1] += interval
            cell_sums[own, 2] += interval * interval
            cell_sums[own, 3] += interval * previous if previous >= 0 else 0.0
