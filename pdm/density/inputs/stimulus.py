"""Drives as the solver needs them: averaged exactly over each step, with their jumps known."""

import math
from dataclasses import dataclass

import numpy as np

from pdm.model.checks import Floats
from pdm.model.drives import Drive, Samples, Sinusoid, drive_at

SMALLEST_JUMP = 0.01  # as a share of the drive's range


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
    return cycles * areas[-1] + areas[index] + (values[index] + slope * since / 2) * since


def jump_times(drive: Drive, start: float, end: float, abrupt: float) -> Floats:
    """The times from start to end at which the drive jumps, or ends a ramp shorter than `abrupt` ms."""
    if not isinstance(drive, Samples):
        return np.empty(0)
    knots, values = drive._knots
    if drive.period is not None:
        knots, values = np.append(knots, knots[-1]), np.append(values, values[0])
    sudden = np.abs(np.diff(values)) > SMALLEST_JUMP * np.ptp(values)
    if drive.between == "linear":
        sudden &= np.diff(knots) < abrupt
    times = knots[1:][sudden]
    if drive.period is not None:
        repeats = np.arange(math.floor(start / drive.period), math.floor(end / drive.period) + 1)
        times = (repeats[:, None] * drive.period + times % drive.period).ravel()
    return times[(times >= start) & (times <= end)]


@dataclass(frozen=True)
class Stimulus:
    """One population's drive: one that has repeated for ever, then others from given times on."""

    past: Drive
    stages: tuple[tuple[float, Drive], ...] = ()

    @property
    def drives(self) -> list[Drive]:
        return [self.past, *(drive for _, drive in self.stages)]

    def _spans(self, end: float) -> list[tuple[float, float, Drive]]:
        ends = [*(start for start, _ in self.stages[1:]), end]
        return [(start, stop, drive) for (start, drive), stop in zip(self.stages, ends, strict=False)]

    def step_means(self, dt: float, period: int, future: int) -> Floats:
        """The mean drive in each step of one period of the past, then in each step from time 0 on."""
        if callable(self.past):
            past = np.diff(integral(self.past, np.arange(period + 1, dtype=float) * dt)) / dt
        else:
            past = np.full(period, self.past)
        edges, areas = np.arange(future + 1) * dt, np.zeros(future)
        for start, stop, drive in self._spans(edges[-1]):
            steps = slice(int(start / dt), math.ceil(stop / dt) + 1)
            areas[steps.start : steps.stop - 1] += np.diff(
                integral(drive, np.clip(edges[steps], start, stop))
            )
        return np.concatenate([past, areas / dt])

    def jumps(self, end: float, abrupt: float) -> Floats:
        """The times of jumps up to `end`: in the stages if there are any, or else in the past."""
        if not self.stages:
            return jump_times(self.past, 0, end, abrupt)
        times = []
        for before, (start, stop, drive) in zip(self.drives, self._spans(end), strict=False):
            times.append(jump_times(drive, start, stop, abrupt))
            if drive_at(before, start) != drive_at(drive, start):
                times.append(np.array([start]))
        return np.concatenate(times)
