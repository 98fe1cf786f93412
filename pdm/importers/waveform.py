"""What a generator sends in the course of time, and the drive that a sum of such terms makes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdm.model import limits
from pdm.model.checks import Floats
from pdm.model.drives import Drive, Samples, Sinusoid, common_period

SAMPLES_PER_CYCLE = 256  # Lines between them miss a sine by under 1e-4 of its amplitude.
EDGE = 1e-6  # ms, in which linear samples make a step


class Term(NamedTuple):
    """level(t) · (offset + amplitude · sin(2π · frequency · t + phase)), where the level changes in steps.

    `levels` begins with the one before the first of the `times`.
    """

    levels: tuple[float, ...]
    times: tuple[float, ...] = ()
    offset: float = 1.0
    amplitude: float = 0.0
    frequency: float = 0.0  # Hz
    phase: float = 0.0  # radians
    rectify: bool = False

    def __call__(self, time: ArrayLike) -> Floats:
        angle = 2e-3 * np.pi * self.frequency * np.asarray(time) + self.phase
        wave = self.offset + self.amplitude * np.sin(angle)
        return self.level(time) * (np.maximum(wave, 0) if self.rectify else wave)

    def level(self, time: ArrayLike) -> Floats:
        return np.array(self.levels)[np.searchsorted(self.times, np.asarray(time), side="right")]

    @property
    def varies(self) -> bool:
        return bool(self.times or self.frequency)

    @property
    def is_plain_sinusoid(self) -> bool:
        """Whether a `Sinusoid`, which has no phase and no end, can state it."""
        return self.frequency != 0 and not self.times and abs(math.sin(self.phase)) < 1e-12

    def scaled(self, factor: float) -> "Term":
        return self._replace(levels=tuple(factor * level for level in self.levels))

    def delayed(self, delay: float) -> "Term":
        times = tuple(time + delay for time in self.times)
        return self._replace(times=times, phase=self.phase - 2e-3 * math.pi * self.frequency * delay)

    def between(self, start: float, stop: float, at: float | None) -> "Term":
        """The term of a generator that is on from `start` to `stop`; with `at`, held at that time's level.

        What is on at time 0 has always been on, and what changes after the longest run never does.
        """
        switches = sorted({time for time in (*self.times, start, stop) if 0 < time < limits.DURATION})
        times = np.array([0.0, *switches] if at is None else [at])
        levels = np.where((start <= times) & (times < stop), self.level(times), 0.0)
        if not levels.any():
            return Term((0.0,))
        changes = np.diff(levels, prepend=np.nan) != 0
        return self._replace(levels=tuple(levels[changes].tolist()), times=tuple(times[changes][1:].tolist()))


def steps(times: ArrayLike, values: ArrayLike) -> Term:
    """Nothing at first, and then each value from its time on."""
    return Term((0.0, *np.ravel(values).tolist()), tuple(np.ravel(times).tolist()))


def sine(offset: float, amplitude: float, frequency: float, degrees: float, *, rectify: bool = False) -> Term:
    clipped = rectify and offset < abs(amplitude)
    term = Term((1.0,), (), offset, amplitude, frequency, math.radians(degrees), clipped)
    return term if amplitude and frequency else Term((float(term(0.0)),))


def as_drive(terms: Sequence[Term], what: str) -> Drive:
    """The sum of the terms, in the simplest form that states it. `what` names it in a refusal."""

    def total(time: ArrayLike) -> Floats:
        return np.sum([term(time) for term in terms], axis=0)

    waves = [term for term in terms if term.frequency]
    switches = np.unique([time for term in terms for time in term.times])
    if not waves and not switches.size:
        return float(total(0.0))
    if not waves:
        return Samples(switches, total(switches), "hold", before=float(total(0.0)))
    if switches.size:
        times = np.union1d(_times_of_bursts(waves, what), [switches - EDGE, switches])
        return Samples(times, total(times))
    wave = waves[0]
    if len(waves) == 1 and wave.is_plain_sinusoid and (len(terms) == 1 or not wave.rectify):
        offset = wave.levels[0] * wave.offset + sum(term.levels[0] for term in terms if not term.frequency)
        amplitude = wave.levels[0] * wave.amplitude * math.cos(wave.phase)
        return Sinusoid(offset, amplitude, wave.frequency, rectify=wave.rectify)
    period = common_period(Sinusoid(0, 1, wave.frequency, rectify=False) for wave in waves)
    if period is None or math.isinf(period):
        raise ValueError(
            f"{what} has sinusoids of {[wave.frequency for wave in waves]} Hz, which never repeat together; "
            "give them a common period, or a time at which they stop"
        )
    times = _sample_times(0.0, period, max(wave.frequency for wave in waves), what)[:-1]
    return Samples(times, total(times), period=period)


def _times_of_bursts(waves: Sequence[Term], what: str) -> Floats:
    if any(wave.levels[-1] for wave in waves):
        raise ValueError(
            f"{what} both switches and has a sinusoid that never ends, which no drive can state; give the "
            "sinusoid a stop, or pass at= to take the input as it is at one time"
        )
    starts = [0.0 if wave.levels[0] else wave.times[0] for wave in waves]
    pairs = zip(starts, waves, strict=True)
    return np.concatenate(
        [_sample_times(start, wave.times[-1], wave.frequency, what) for start, wave in pairs]
    )


def _sample_times(start: float, stop: float, frequency: float, what: str) -> Floats:
    count = math.ceil(SAMPLES_PER_CYCLE * (stop - start) * frequency / 1000)
    limits.refuse_above(limits.DRIVE_SAMPLES, count, f"samples of {what}", "stop it sooner, or pass at=")
    return np.linspace(start, stop, count + 1)
