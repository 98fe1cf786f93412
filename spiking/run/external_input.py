"""What reaches the cells from outside, step by step: drives, Poisson rates and given mean inputs."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pdm.model.checks import Floats
from pdm.model.drives import Drive, Samples, Sinusoid, is_transient, starting_value
from pdm.model.network import Population, drives_of
from spiking.kernels.memory_layout import INPUT, PIECE, POISSON_SPAN, Records, joined, scaled, voltage_unit
from spiking.network.time_scales import Clock
from spiking.network.topology import Topology
from spiking.run.mean_field import MeanField

SINUSOID_PIECES = 8192  # Straight lines between this many points follow a sinusoid to 1e-7 of its amplitude.
# A step's mean stands for its drive if that moves no voltage by more than this share of θ − reset.
EVEN_DRIVE = 1e-4
MOST_PARTS = 64  # of a steep ramp between two samples; their means follow its voltage to 1/64² of its bend
MOST_CUTS = 20_000_000  # of all the ramps of a drive
CHUNK_PIECES = 1_000_000  # of a drive, about the most that one chunk holds


class DriveIntegral:
    """∫ I dt of a varying drive. Its differences give each step's mean, wherever jumps and kinks fall."""

    def __init__(self, drive: Sinusoid | Samples) -> None:
        self.period = drive.period
        if isinstance(drive, Sinusoid):
            time = np.linspace(0, drive.period, SINUSOID_PIECES + 1)
            value = drive(time)
        else:
            time, value = np.array(drive.time), np.array(drive.value)
            if drive.period is not None and time[0] + drive.period > time[-1]:
                time, value = np.append(time, time[0] + drive.period), np.append(value, value[0])
        widths = np.diff(time)
        held = isinstance(drive, Samples) and drive.between == "hold"
        slope = np.zeros_like(widths) if held else np.diff(value) / widths
        self.time, self.value, self.slope = time, value, np.append(slope, 0)
        self.area = np.append(0, np.cumsum(widths * (value[:-1] + slope * widths / 2)))
        self.before = drive.before if isinstance(drive, Samples) else None

    def step_means(self, edges: Floats) -> Floats:
        """The mean drive between each of the rising times and the next."""
        cycles = np.floor((edges - self.time[0]) / self.period) if self.period else np.zeros_like(edges)
        within = edges - cycles * (self.period or 0)
        piece = np.maximum(np.searchsorted(self.time, within, side="right") - 1, 0)
        past = within - self.time[piece]
        area = self.area[piece] + past * (self.value[piece] + self.slope[piece] * np.maximum(past, 0) / 2)
        if self.before is not None:
            area = np.where(past < 0, past * self.before, area)
        return (np.diff(area) + np.diff(cycles) * self.area[-1]) / np.diff(edges)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Steps cut where a drive changes: each piece's step, its ends as shares of that, and its mean."""

    step: NDArray[np.intp]
    start: Floats
    end: Floats
    value: Floats


class Course:
    """A drive or a rate, as a run meets it. Before a transient it stays at its starting value."""

    def __init__(self, drive: Drive, clock: Clock) -> None:
        self.drive, self.start, self.transient = drive, starting_value(drive), clock.period == math.inf
        varies = isinstance(drive, Sinusoid) or is_transient(drive)
        varies |= isinstance(drive, Samples) and len(set(drive.value)) > 1
        self.integral = DriveIntegral(drive) if varies and callable(drive) else None
        # The step itself resolves a sinusoid.
        self.knots = self.integral.time if self.integral and isinstance(drive, Samples) else np.zeros(0)

    def means(self, edges: Floats) -> Floats:
        """The mean between each of the rising times and the next."""
        if self.integral is None:
            return np.full(edges.size - 1, self.start)
        means = self.integral.step_means(edges)
        if self.transient and edges[0] < 0:
            first = np.searchsorted(edges, 0, side="right") - 1
            means[:first] = self.start
            if first < means.size and edges[first] < 0:  # A delay puts t = 0 within a step.
                later = self.integral.step_means(np.array([0, edges[first + 1]]))[0]
                means[first] = self.start + (later - self.start) * edges[first + 1] / np.diff(edges)[first]
        return means

    def fine_knots(self, bend: float, step: float) -> Floats:
        """The samples' times, with more of them on each ramp whose integral bends by over `bend`."""
        if self.integral is None or self.knots.size < 2:
            return self.knots
        widths, slopes = np.diff(self.knots), np.abs(self.integral.slope[:-1])
        most = max(min(MOST_PARTS, MOST_CUTS // widths.size), 1)
        parts = np.clip(np.ceil(widths * np.sqrt(slopes / (8 * bend))), 1, most).astype(np.intp)
        parts[widths >= parts * step] = 1
        places = np.repeat(np.arange(widths.size), parts)
        within = np.arange(places.size) - np.repeat(np.cumsum(parts) - parts, parts)
        return np.append(self.knots[places] + within * (widths / parts)[places], self.knots[-1])

    def pieces(self, edges: Floats, knots: Floats) -> Pieces:
        """The steps between `edges`, cut at the knots in every period."""
        if not knots.size or not isinstance(self.drive, Samples):
            steps = np.arange(edges.size - 1)
            return Pieces(steps, np.zeros(steps.size), np.ones(steps.size), self.means(edges))
        period = self.drive.period or 0
        cycles = np.floor((edges[[0, -1]] - knots[0]) / period) if period else np.zeros(2)
        shifts = period * np.arange(cycles[0], cycles[1] + 1)
        inner = [knots[slice(*np.searchsorted(knots, edges[[0, -1]] - shift))] + shift for shift in shifts]
        cuts = np.unique(np.clip(np.concatenate([edges, *inner, [0]]), edges[0], edges[-1]))
        step, middles = np.searchsorted(edges, cuts[:-1], side="right") - 1, (cuts[:-1] + cuts[1:]) / 2
        value = np.where(self.transient & (middles < 0), self.start, self.drive(middles))
        first, width = edges[step], np.diff(edges)[step]
        return Pieces(step, (cuts[:-1] - first) / width, (cuts[1:] - first) / width, value)

    def steps_per_chunk(self, knots: Floats, step: float) -> float:
        """How many steps hold about `CHUNK_PIECES` knots, where those repeat without end."""
        period = self.integral.period if self.integral else None
        return CHUNK_PIECES * period / step / knots.size if period and knots.size else math.inf


@dataclass(frozen=True, eq=False)
class Inputs:
    """What arrives from outside in some steps.

    Attributes:
        records: `INPUT` for steps × populations.
        pieces: `PIECE` for the steps whose drive is uneven.
        spans: For each connection from a Poisson source, `POISSON_SPAN` and the spikes expected of a train.
    """

    steps: range
    records: Records
    pieces: Records
    spans: dict[int, tuple[Records, Floats]]

    def part(self, rows: slice) -> "Inputs":
        return replace(self, steps=self.steps[rows], records=self.records[rows])

    def poisson(self, number: int) -> tuple[Records, Floats]:
        """A copy of one connection's spans in these steps, and the spikes expected in each."""
        spans, expected = self.spans[number]
        own = slice(*np.searchsorted(spans["step"], [self.steps.start, self.steps.stop]))
        return spans[own].copy(), expected[own]


class ExternalInput:
    """The source of each chunk's `Inputs`."""

    def __init__(self, topology: Topology, clock: Clock, mean_field: MeanField | None) -> None:
        self.topology, self.clock, self.mean_field = topology, clock, mean_field
        course_of = cache(lambda drive: Course(drive, clock))
        self.courses = {name: course_of(drive) for name, drive in drives_of(topology.network).items()}
        self.knots = {name: course.knots for name, course in self.courses.items()} | {
            name: self.courses[name].fine_knots(EVEN_DRIVE * p.tau_m * voltage_unit(p), clock.step)
            for name, p in topology.populations.items()
        }
        self.longest = min(
            c.steps_per_chunk(self.knots[name], clock.step) for name, c in self.courses.items()
        )

    def during(self, steps: range) -> Inputs:
        edges = np.arange(steps.start, steps.stop + 1, dtype=float) * self.clock.step
        means_of = cache(lambda course: course.means(edges))
        records = np.zeros((len(steps), len(self.topology.populations)), INPUT)
        pieces: list[Records] = []
        for column, (name, population) in zip(records.T, self.topology.populations.items(), strict=True):
            means = means_of(self.courses[name])
            column["drive"] = scaled(means, population)
            if self.knots[name].size:
                cut = self.courses[name].pieces(edges, self.knots[name])
                pieces.append(self._uneven(column, cut, means, population, sum(map(len, pieces))))
        if self.mean_field is not None:
            self.mean_field.fill(records, edges[:-1] + self.clock.step / 2)
        return Inputs(steps, records, joined(pieces, PIECE), self._poisson_spans(steps, edges))

    def _uneven(self, column: Records, cut: Pieces, means: Floats, cells: Population, first: int) -> Records:
        """The pieces of the steps whose mean drive misplaces the voltage. `column` learns where they are."""
        deviation = (cut.value - means[cut.step]) / voltage_unit(cells)
        widths = cut.end - cut.start
        rise = deviation * widths * (self.clock.step / cells.tau_m)
        starts = np.searchsorted(cut.step, np.arange(means.size))
        # How far v strays from its path under the mean drive, by the end of each piece.
        stray = np.cumsum(rise)
        stray -= (stray - rise)[starts][cut.step]
        excursion = np.maximum.reduceat(np.abs(stray), starts)
        uneven = excursion > EVEN_DRIVE
        counts = np.where(uneven, np.diff(starts, append=rise.size), 0)
        column["stop_piece"] = first + np.cumsum(counts)
        column["first_piece"], column["excursion"] = column["stop_piece"] - counts, excursion
        column["mean_excursion"] = np.add.reduceat((stray - rise / 2) * widths, starts)
        pieces = np.zeros(counts.sum(), PIECE)
        pieces["end"], pieces["deviation"] = cut.end[uneven[cut.step]], deviation[uneven[cut.step]]
        return pieces

    def _poisson_spans(self, steps: range, edges: Floats) -> dict[int, tuple[Records, Floats]]:
        @cache
        def spans_of(source: str, delay: float) -> tuple[Records, Floats]:
            cut = self.courses[source].pieces(edges - delay, self.knots[source])
            spans = np.zeros(cut.step.size, POISSON_SPAN)
            spans["step"], spans["start"], spans["width"] = (
                steps.start + cut.step,
                cut.start,
                cut.end - cut.start,
            )
            # Rounding can take the mean of a silent stretch just below 0.
            return spans, np.maximum(cut.value, 0) * (cut.end - cut.start) * (self.clock.step / 1000)

        return {
            number: spans_of(each.source, 0 if each.delay_sd else each.delay)
            for number, each in self.topology.synapses.items()
            if each.source in self.topology.rates
        }
