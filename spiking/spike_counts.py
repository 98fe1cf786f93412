"""Rates and their standard errors, from spikes counted as they come.

An error is the scatter among replicates. Where a population's cells are independent copies, those
are sets of cells. Otherwise they are batches of time, which keeps what cells share in the error.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdm.model.checks import Floats
from spiking.time_scales import Clock, shortest_period, slowest_time
from spiking.topology import Topology

BATCH_TIME_CONSTANTS = (
    20  # a batch lasts this many of the slowest time constant, so that batches are independent
)
BATCHES = range(4, 51)
CELL_SETS = range(8, 101)
BINS_PER_CYCLE = 40
MOST_BINS = 2000


@dataclass(frozen=True)
class Binning:
    """How recorded time is divided (ms): folded onto `span` in `bins`, and cut into `batches`."""

    duration: float
    span: float
    cycles: int
    bins: int
    batches: int
    batch_length: float

    @property
    def bin_centres(self) -> Floats:
        """The middle of each bin."""
        return (np.arange(self.bins) + 0.5) * self.span / self.bins

    def fold(self, time: Floats) -> tuple[NDArray[np.intp], Floats]:
        """Each spike's bin, and its share of a mean rate (Hz).

        A last, broken cycle visits some phases once more than the rest, so their spikes weigh less.
        """
        phase = time - np.floor(time / self.span) * self.span
        visits = self.cycles + (phase < self.duration - self.cycles * self.span)
        bins = np.minimum((phase * (self.bins / self.span)).astype(np.intp), self.bins - 1)
        return bins, 1000 / self.span / visits


def binning_for(topology: Topology, clock: Clock) -> Binning:
    """Bins that follow the drives and membranes, and as many independent batches as fit."""
    duration, shortest_batch = clock.duration, BATCH_TIME_CONSTANTS * slowest_time(topology)
    span, cycles, batches, length = duration, 1, 0, duration
    if clock.kind == "steady":
        batches = min(int(duration / shortest_batch), BATCHES[-1])
        length = duration / max(batches, 1)
    elif clock.kind == "periodic" and clock.period is not None:
        span, cycles = clock.period, clock.whole_periods(duration)
        each = max(math.ceil(shortest_batch / span), math.ceil(cycles / BATCHES[-1]))
        batches, length = cycles // each, each * span
    return Binning(
        duration,
        span,
        cycles,
        _bin_count(topology, clock, span),
        batches if batches in BATCHES else 0,
        length,
    )


def _bin_count(topology: Topology, clock: Clock, span: float) -> int:
    if clock.kind == "steady":
        return 1
    tau_m = min(population.tau_m for population in topology.network.populations.values())
    # A transient is sharp, while a cycle's histogram can afford wider and fuller bins.
    width = min(tau_m / (10 if clock.kind == "transient" else 2), shortest_period(topology) / BINS_PER_CYCLE)
    return min(max(round(span / width), BINS_PER_CYCLE), MOST_BINS)


@dataclass(frozen=True, eq=False)
class Rates:
    """One population's rates (Hz), or their errors: the mean, by bin, and by cell where that is kept."""

    mean: Floats | float
    course: Floats
    cells: Floats


class SpikeCounts:
    """The spike counts of one population."""

    def __init__(self, topology: Topology, name: str, binning: Binning) -> None:
        self.binning, self.size = binning, topology.sizes[name]
        sets = min(self.size, CELL_SETS[-1]) if topology.is_exchangeable(name) else 0
        self.by_cells = sets in CELL_SETS and sets >= binning.batches
        self.replicates = sets if self.by_cells else binning.batches
        kept = self.size if topology.cells is not None and topology.cells.population == name else 0
        self.course, self.cells = np.zeros(binning.bins), np.zeros(kept)
        # The extra row takes what follows the last whole batch.
        self.replicate_course = np.zeros((self.replicates + 1, binning.bins))
        self.replicate_cells = np.zeros((self.replicates + 1, kept), np.int32)

    def add(self, time: Floats, cell: NDArray[np.intp]) -> None:
        """Count spikes at these times (ms) from these cells."""
        bins, weight = self.binning.fold(time)
        np.add.at(self.course, bins, weight)
        if self.by_cells:
            np.add.at(self.replicate_course.ravel(), cell % self.replicates * self.course.size + bins, weight)
            return
        batch = np.minimum((time / self.binning.batch_length).astype(np.intp), self.replicates)
        np.add.at(self.replicate_course.ravel(), batch * self.course.size + bins, 1.0)
        if self.cells.size:
            np.add.at(self.cells, cell, weight)
            np.add.at(self.replicate_cells.ravel(), batch * self.size + cell, np.int32(1))

    def rates(self) -> Rates:
        """The rates over the whole duration."""
        return Rates(self.course.sum() / self.size, self.course * self.course.size / self.size, self.cells)

    def errors(self) -> Rates:
        """Their standard errors. It takes two replicates or more."""
        course, binning = self.replicate_course[:-1], self.binning
        if self.by_cells:
            members = np.bincount(np.arange(self.size) % self.replicates)
            course, shares, cells = course / members[:, None], members / self.size, self.cells
        else:
            to_rate = 1000 / binning.batch_length
            shares = np.full(self.replicates, binning.batch_length / binning.duration)
            course = course * (to_rate / self.size)
            cells = to_rate * _standard_error(self.replicate_cells[:-1], shares)
        mean = _standard_error(course.sum(axis=1), shares)
        return Rates(mean, _standard_error(course * binning.bins, shares), cells)


def _standard_error(replicates: NDArray, shares: Floats) -> Floats:
    """The error of a mean over all the data, from the means of independent shares of it."""
    pairs = list(zip(shares, replicates, strict=True))
    mean = sum(share * value for share, value in pairs) / shares.sum()
    return np.sqrt(sum(share * (value - mean) ** 2 for share, value in pairs) / (len(shares) - 1))


def scatter(trials: list[Rates]) -> Rates:
    """The standard errors of one trial's rates, from several independent trials."""
    columns = zip(*((rates.mean, rates.course, rates.cells) for rates in trials), strict=True)
    return Rates(*(np.std(column, axis=0, ddof=1) for column in columns))
