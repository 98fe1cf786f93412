"""Drives as the solver needs them: averaged exactly over each step, with their jumps known."""

import math
from dataclasses import dataclass

import numpy as np

from pdm.density.inputs.time_grid import TimeGrid
from pdm.model import limits
from pdm.model.checks import Floats
from pdm.model.drives import Drive, Samples, Sinusoid, common_period, drive_at, is_transient
from pdm.model.errors import NoSteadyStateError
from pdm.model.lazy import cached_property
from pdm.model.network import Network, drives_of

SMALLEST_JUMP = 0.01  # as a share of the drive's range
MOST_KNOTS = 50_000_000


def integral(drive: Drive, time: Floats) -> Floats:
    """An antiderivative of the drive."""
    if isinstance(drive, Sinusoid):
        return _sinusoid_integral(drive, time)
    if isinstance(drive, Samples):
        return _samples_integral(drive, time)
    return drive * time


def _sinusoid_integral(drive: Sinusoid, time: Floats) -> Floats:
    omega, offset, amplitude = 2 * np.pi / drive.period, drive.offset, abs(drive.amplitude)
    phase = omega * time + (np.pi if drive.amplitude < 0 else 0)
    if not drive.rectify or offset >= amplitude:
        return offset * time - amplitude * np.cos(phase) / omega
    if offset <= -amplitude:
        return np.zeros_like(time)
    onset = math.asin(-offset / amplitude)
    cycles, rest = np.divmod(phase - onset, 2 * np.pi)
    length = np.pi - 2 * onset
    active = np.minimum(rest, length)
    whole = offset * length + 2 * amplitude * math.cos(onset)
    return (cycles * whole + offset * active + amplitude * (math.cos(onset) - np.cos(onset + active))) / omega


def _samples_integral(drive: Samples, time: Floats) -> Floats:
    knots, values = drive._knots
    slopes = np.diff(values) / np.diff(knots) if drive.between == "linear" else np.zeros(knots.size - 1)
    areas = np.concatenate([[0], np.cumsum((values[:-1] + slopes * np.diff(knots) / 2) * np.diff(knots))])
    cycles = np.zeros_like(time)
    if drive.period is not None:
        cycles, rest = np.divmod(time - knots[0], drive.period)
        time = knots[0] + rest
    index = np.maximum(np.searchsorted(knots, time, side="right") - 1, 0)
    since = time - knots[index]
    slope = np.where(since > 0, np.append(slopes, 0)[index], 0)
    value = values[index] if drive.before is None else np.where(since < 0, drive.before, values[index])
    return cycles * areas[-1] + areas[index] + (value + slope * since / 2) * since


def _repeated(times: Floats, period: float | None, start: float, end: float) -> Floats:
    """Those of the times, and of their repeats, that lie from start to end."""
    if period is not None and times.size:
        first, last = math.floor(start / period), math.floor(end / period)
        limits.refuse_above(
            MOST_KNOTS, times.size * (last - first), "repeated samples", "shorten the duration, or use fewer"
        )
        times = (np.arange(first, last + 1)[:, None] * period + times % period).ravel()
    return times[(times >= start) & (times <= end)]


def knot_times(drive: Drive, start: float, end: float) -> Floats:
    """The times from start to end at which the drive has a sample."""
    return _repeated(drive._knots[0], drive.period, start, end) if isinstance(drive, Samples) else np.empty(0)


def jump_times(drive: Drive, start: float, end: float, abrupt: float) -> Floats:
    """The times from start to end at which the drive jumps, or ends a ramp shorter than `abrupt` ms."""
    if not isinstance(drive, Samples):
        return np.empty(0)
    knots, values = drive._knots
    if drive.period is not None:
        knots, values = np.append(knots, knots[-1]), np.append(values, values[0])
    elif drive.before is not None:
        knots, values = np.insert(knots, 0, knots[0]), np.insert(values, 0, drive.before)
    sudden = np.abs(np.diff(values)) > SMALLEST_JUMP * np.ptp(values)
    if drive.between == "linear":
        sudden &= np.diff(knots) < abrupt
    return _repeated(knots[1:][sudden], drive.period, start, end)


@dataclass(frozen=True)
class Stimulus:
    """A drive, or a Poisson rate: one that has repeated for ever, then others from given times on."""

    past: Drive
    segments: tuple[tuple[float, Drive], ...] = ()

    @property
    def drives(self) -> list[Drive]:
        return [self.past, *(drive for _, drive in self.segments)]

    @property
    def past_mean(self) -> float:
        if (period := common_period([self.past])) is None:
            return float(drive_at(self.past, 0))
        return float(np.diff(integral(self.past, np.array([0.0, period])))[0] / period)

    @cached_property
    def _changes(self) -> Floats:
        return np.array([-np.inf, *(start for start, _ in self.segments), np.inf])

    def _spans(self, start: float, end: float) -> list[tuple[float, float, int]]:
        """The parts of a time span in which one drive acts, with that drive's index."""
        first, last = np.searchsorted(self._changes, [start, end], side="right") - 1
        edges = [start, *self._changes[first + 1 : last + 1].tolist(), end]
        return list(zip(edges, edges[1:], range(first, last + 1), strict=False))

    def areas(self, edges: Floats) -> Floats:
        """The integral between each two of some rising times."""
        areas, drives = np.zeros(edges.size - 1), self.drives
        for start, stop, index in self._spans(edges[0], edges[-1]):
            first, last = np.searchsorted(edges, start, side="right") - 1, np.searchsorted(edges, stop)
            areas[first:last] += np.diff(
                integral(drives[index], np.clip(edges[first : last + 1], start, stop))
            )
        return areas

    def step_means(self, time_grid: TimeGrid) -> Floats:
        """The mean in each step of a series."""
        first, dt = -time_grid.period + time_grid.constant, time_grid.dt
        past = [float(drive_at(self.past, 0))] if time_grid.constant else []
        if not time_grid.has_time:
            return np.array(past)
        return np.append(
            past, self.areas(time_grid.origin + np.arange(first, time_grid.future + 1) * dt) / dt
        )

    def mean(self, time_grid: TimeGrid) -> float:
        """The average over a grid's window."""
        if not time_grid.has_time:
            return float(drive_at(self.past, 0))
        return float(self.areas(time_grid.origin + np.array(time_grid.window))[0] / np.ptp(time_grid.window))

    def knots(self, start: float, end: float) -> Floats:
        """The times in a span at which the stimulus may jump or bend sharply."""
        drives, spans = self.drives, self._spans(start, end)
        changes = np.array([first for first, _, _ in spans[1:]])
        return np.concatenate([changes, *(knot_times(drives[index], *span) for *span, index in spans)])

    def jumps(self, end: float, abrupt: float) -> Floats:
        """The times of jumps from 0 to `end`."""
        drives, times = self.drives, []
        for start, stop, index in self._spans(0.0, end):
            times.append(jump_times(drives[index], start, stop, abrupt))
            if index and drive_at(drives[index - 1], start) != drive_at(drives[index], start):
                times.append(np.array([start]))
        return np.concatenate(times)

    def at(self, times: Floats) -> Floats:
        """The values at some rising times."""
        values, drives = np.empty(times.size), self.drives
        for start, _, index in self._spans(times[0], times[-1]):
            later = slice(np.searchsorted(times, start), None)
            values[later] = drive_at(drives[index], times[later])
        return values


def repeating_stimuli(network: Network) -> dict[str, Stimulus]:
    """The network's drives and Poisson rates, which must have a common period."""
    drives = drives_of(network)
    if changing := [name for name, drive in drives.items() if is_transient(drive)]:
        raise NoSteadyStateError(
            f'the drive of "{changing[0]}" does not repeat; give its Samples a period, or use evolve'
        )
    periods = {name: drive.period for name, drive in drives.items() if callable(drive) and drive.period}
    if common_period(drives.values()) == math.inf:
        frequencies = sorted({1000 / period for period in periods.values()})
        raise NoSteadyStateError(
            f"drives of {frequencies} Hz have no common period; round their frequencies, or use evolve"
        )
    return {
        name: Stimulus(drive if name in periods else float(drive_at(drive, 0)))
        for name, drive in drives.items()
    }
