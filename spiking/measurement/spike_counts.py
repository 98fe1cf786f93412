"""Rates and their standard errors, from spikes counted as they come.

An error is the scatter among replicates. Where a population's cells are independent copies, those
are sets of cells. Otherwise they are batches of time, which keeps what cells share in the error.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdm.model.checks import Floats
from pdm.model.drives import Sinusoid
from spiking.network.time_scales import Clock, shortest_period, slowest_time, slowest_without_adaptation
from spiking.network.topology import Topology

# A batch lasts this many of the slowest time constant, so that batches are independent.
BATCH_TIME_CONSTANTS = 20
# Further trials of a network of `Synapses` cost too much, so a short run makes do with batches of this many.
SHORT_BATCH_TIME_CONSTANTS = 10
BATCHES = range(4, 51)
CELL_SETS = range(8, 101)
BINS_PER_CYCLE = 40
# In τ_m. A transient is sharp, while a cycle's histogram can afford wider and fuller bins.
BINS_PER_TAU_M = {"transient": 10, "periodic": 2, "part of a period": 2}
MOST_BINS = 2000

# One population's results, or their errors, by the names that they have in a Dataset.
Figures = dict[str, Any]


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

    def batch_of(self, time: Floats) -> NDArray[np.intp]:
        """Each spike's batch. Those after the last whole one get the next number."""
        return np.minimum((time / self.batch_length).astype(np.intp), self.batches)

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
    lengths = [BATCH_TIME_CONSTANTS * slowest_time(topology)]
    if topology.synapses:
        lengths.append(SHORT_BATCH_TIME_CONSTANTS * slowest_time(topology))
    if topology.synapses and _adaptation_evens_counts(topology):
        shortest = SHORT_BATCH_TIME_CONSTANTS * slowest_without_adaptation(topology)
        lengths.append(max(shortest, clock.duration / (2 * BATCHES.start)))
    binnings = [_binning(topology, clock, length) for length in lengths]
    return next((each for each in binnings if each.batches), binnings[-1])


def _adaptation_evens_counts(topology: Topology) -> bool:
    """Whether w makes up for any excess of spikes, so that batches shorter than its time overstate errors.

    They would bias the spread of the cells' rates, so they are not used where that is measured.
    """
    opposes = [each.jump >= 0 and each.coupling >= 0 for each in topology.adapting.values()]
    return bool(opposes) and all(opposes) and not topology.has_cell_rates


def _binning(topology: Topology, clock: Clock, shortest_batch: float) -> Binning:
    duration = clock.duration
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
    tau_m = min(population.tau_m for population in topology.populations.values())
    width = min(tau_m / BINS_PER_TAU_M[clock.kind], shortest_period(topology) / BINS_PER_CYCLE)
    return min(max(round(span / width), BINS_PER_CYCLE), MOST_BINS)


class SpikeCounts:
    """The spike counts of one population, and where cells may differ those of each cell.

    With a `probe`, the model's one varying input, they also give the gain and phase of the response to it.
    """

    def __init__(self, topology: Topology, name: str, binning: Binning, probe: Sinusoid | None) -> None:
        self.binning, self.size, self.probe = binning, topology.sizes[name], probe
        sets = min(self.size, CELL_SETS[-1]) if topology.is_exchangeable(name) else 0
        self.in_sets = sets in CELL_SETS and sets >= binning.batches
        self.replicates = sets if self.in_sets else binning.batches
        self.course, self.cells = np.zeros(binning.bins), np.zeros(self.size * topology.has_cell_rates)
        # The extra rows take what follows the last whole batch.
        self.replicate_course = np.zeros((self.replicates + 1, binning.bins))
        self.batch_cells = np.zeros((binning.batches + 1, self.cells.size), np.int32)

    def replicate_of(self, time: Floats, cell: NDArray[np.intp]) -> NDArray[np.intp]:
        return cell % self.replicates if self.in_sets else self.binning.batch_of(time)

    def add(self, time: Floats, cell: NDArray[np.intp]) -> None:
        """Count spikes at these times (ms) from these cells."""
        bins, weight = self.binning.fold(time)
        np.add.at(self.course, bins, weight)
        places = self.replicate_of(time, cell) * self.course.size + bins
        np.add.at(self.replicate_course.ravel(), places, weight if self.in_sets else 1.0)
        if self.cells.size:
            np.add.at(self.cells, cell, weight)
            np.add.at(self.batch_cells.ravel(), self.binning.batch_of(time) * self.size + cell, np.int32(1))

    def figures(self) -> Figures:
        """The rates (Hz) over the whole duration."""
        course = self.course * self.course.size / self.size
        figures = {"mean_rate": self.course.sum() / self.size, "rate": course, "cell_rate": self.cells}
        if self.probe is not None:
            response = response_to(self.probe, course)
            figures |= {"gain": abs(response), "phase": np.angle(response)}
        return figures

    def batch_rates(self) -> NDArray[np.float32]:
        """Each cell's rate (Hz), as batches × cells."""
        return np.multiply(self.batch_cells[:-1], 1000 / self.binning.batch_length, dtype=np.float32)

    def errors(self) -> Figures:
        """The standard errors of the figures. It takes two replicates or more."""
        course, binning = self.replicate_course[:-1], self.binning
        if self.in_sets:
            members = np.bincount(np.arange(self.size) % self.replicates)
            course, shares, cells = course / members[:, None], members / self.size, self.cells[:0]
        else:
            to_rate = 1000 / binning.batch_length
            shares = np.full(self.replicates, binning.batch_length / binning.duration)
            course = course * (to_rate / self.size)
            cells = to_rate * standard_error(self.batch_cells[:-1], shares)
        mean, course = standard_error(course.sum(axis=1), shares), course * binning.bins
        errors = {"mean_rate": mean, "rate": standard_error(course, shares), "cell_rate": cells}
        if self.probe is not None:
            whole = self.figures()
            turned = response_to(self.probe, course) * np.exp(-1j * whole["phase"])
            errors["gain"] = standard_error(turned.real, shares)
            errors["phase"] = standard_error(turned.imag, shares) / (whole["gain"] or np.nan)
        return errors


def response_to(probe: Sinusoid, course: Floats) -> Any:
    """A cycle histogram's first harmonic over the probe's, as a complex number. The bins come last."""
    bins = course.shape[-1]
    turns = np.exp(-2j * np.pi * (np.arange(bins) + 0.5) / bins)
    # Averaging over a bin shrinks the harmonic by the sinc.
    return 2j * (course @ turns) / (bins * np.sinc(1 / bins) * probe.amplitude)


def standard_error(replicates: NDArray, shares: Floats) -> Floats:
    """The error of a mean over all the data, from the means of independent shares of it."""
    pairs = list(zip(shares, replicates, strict=True))
    mean = sum(share * value for share, value in pairs) / shares.sum()
    return np.sqrt(sum(share * (value - mean) ** 2 for share, value in pairs) / (len(shares) - 1))


def jackknife_error(left_out: Floats) -> Floats:
    """The standard error of a figure, from its values with each replicate left out in turn."""
    return np.std(left_out, axis=0) * math.sqrt(len(left_out) - 1)


def scatter(trials: list[Figures]) -> Figures:
    """The standard errors of one trial's figures, from several independent trials."""
    first = trials[0]
    errors = {name: np.std([trial[name] for trial in trials], axis=0, ddof=1) for name in first}
    if "phase" in first:  # measured from the first, so that none wraps around
        turns = np.exp(1j * np.array([trial["phase"] - first["phase"] for trial in trials]))
        errors["phase"] = np.std(np.angle(turns), ddof=1)
    return errors
