"""The input I(t) to a population: a number, a sinusoid or samples."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdm.model import checks, limits
from pdm.model.checks import Floats
from pdm.model.errors import warn
from pdm.model.lazy import cached_property

# Periods that take more cycles than this to line up count as unrelated.
MOST_CYCLES = 10_000


@dataclass(frozen=True)
class Sinusoid:
    """The drive I(t) = offset + amplitude · sin(2π · frequency · t).

    Args:
        offset: I₀, in units of voltage.
        amplitude: A, in units of voltage.
        frequency: φ, in Hz.
        rectify: Replace negative values by 0, as the paper does. That is the default, which warns
            where the offset is 0 or less.
    """

    offset: float
    amplitude: float
    frequency: float
    rectify: bool | None = None

    def __post_init__(self) -> None:
        chosen = self.rectify is not None
        checks.assign(
            self,
            offset=checks.number("offset", self.offset),
            amplitude=checks.number("amplitude", self.amplitude),
            frequency=checks.number("frequency", self.frequency, "Hz; a constant drive is a number", above=0),
            rectify=checks.flag("rectify", self.rectify) if chosen else True,
        )
        trough, crest = self.offset - abs(self.amplitude), self.offset + abs(self.amplitude)
        if self.rectify and (crest < 0 or (not chosen and self.offset <= 0 and trough < 0)):
            warn(
                f"a sinusoid with offset {self.offset:g} and amplitude {self.amplitude:g} is negative "
                f"{'always' if crest < 0 else 'half of the time or more'}, and rectifying makes it 0 there; "
                f"set rectify to false to keep it whole{'' if crest < 0 else ', or to true to clip it'}",
                UserWarning,
            )

    @property
    def period(self) -> float:
        """The length of one cycle, in ms."""
        return 1000 / self.frequency

    def __call__(self, time: ArrayLike) -> Floats:
        """The drive at the given times (ms)."""
        wave = self.offset + self.amplitude * np.sin(2 * np.pi / self.period * np.asarray(time, dtype=float))
        return np.maximum(wave, 0.0) if self.rectify else wave


@dataclass(frozen=True, repr=False)
class Samples:
    """A drive given by its values at certain times: a step, or a recorded stimulus.

    Args:
        time: Rising times, in ms.
        value: The drive at each time, in units of voltage.
        between: ``"linear"`` joins the samples; ``"hold"`` keeps each value until the next time.
        period: The time (ms) after which the samples repeat. With none, the end values hold outside.
        before: The value before the first time, if not the first value. ``evolve`` starts from it, so
            ``Samples([0], [0.9], before=0.3)`` is a step at t = 0.
    """

    time: Sequence[float] | Floats
    value: Sequence[float] | Floats
    between: str = "linear"
    period: float | None = None
    before: float | None = None

    def __post_init__(self) -> None:
        count = max(checks.length(self.time), checks.length(self.value))
        limits.refuse_above(limits.DRIVE_SAMPLES, count, "samples in a drive", "resample the stimulus")
        time, value = (
            checks.numbers("time", self.time, "sample"),
            checks.numbers("value", self.value, "sample"),
        )
        if time.size != value.size:
            raise ValueError(f"time and value must be equally long; got {time.size} and {value.size} samples")
        checks.require_all(np.diff(time, prepend=-np.inf) > 0, time, "time must rise strictly", "sample")
        checks.assign(
            self,
            time=tuple(time.tolist()),
            value=tuple(value.tolist()),
            between=checks.choice("between", self.between, ["linear", "hold"]),
        )
        if self.period is not None:
            period = checks.number("period", self.period, "ms", above=0)
            if time[-1] - time[0] > period * (1 + 1e-12):
                raise ValueError(f"period must cover the samples' {time[-1] - time[0]:g} ms; got {period:g}")
            checks.assign(self, period=period)
        if self.before is not None:
            checks.assign(self, before=checks.number("before", self.before))
            if self.period is not None:
                raise ValueError(f"before must be left out of samples with a period; got {self.before:g}")

    def __repr__(self) -> str:
        if len(self.time) > 8:
            samples = f"<{len(self.time)} samples from {self.time[0]:g} to {self.time[-1]:g} ms>"
        else:
            samples = f"time={self.time}, value={self.value}"
        before = "" if self.before is None else f", before={self.before}"
        return f"Samples({samples}, between={self.between!r}, period={self.period}{before})"

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """The samples as arrays; a periodic drive's end with the first sample of the next cycle."""
        time, value = np.array(self.time), np.array(self.value)
        if self.period is None or time[0] + self.period <= time[-1]:
            return time, value
        return np.append(time, time[0] + self.period), np.append(value, value[0])

    def __call__(self, time: ArrayLike) -> Floats:
        """The drive at the given times (ms)."""
        knots, values = self._knots
        time = np.asarray(time, dtype=float)
        if self.period is not None:
            time = knots[0] + (time - knots[0]) % self.period
        if self.between == "linear":
            return np.interp(time, knots, values, left=self.before)
        held = values[np.maximum(np.searchsorted(knots, time, side="right") - 1, 0)]
        return held if self.before is None else np.where(time < knots[0], self.before, held)


Drive = float | Sinusoid | Samples


def checked_drive(name: str, drive: Any, unit: str = "") -> Drive:
    if isinstance(drive, Sinusoid | Samples):
        return drive
    return checks.number(name, drive, f"{unit}or a Sinusoid, or Samples")


def drive_at(drive: Drive, time: ArrayLike) -> Floats:
    """Any drive's value at the given times (ms)."""
    return drive(time) if callable(drive) else np.full(np.shape(time), drive)


def starting_value(drive: Drive) -> float:
    """The value that a run in time takes the drive to have had for ever before t = 0."""
    if isinstance(drive, Samples) and drive.before is not None and drive.time[0] == 0:
        return drive.before
    return float(drive_at(drive, 0))


def lowest_value(drive: Drive) -> float:
    if isinstance(drive, Sinusoid):
        trough = drive.offset - abs(drive.amplitude)
        return max(trough, 0.0) if drive.rectify else trough
    if isinstance(drive, Samples):
        return min(min(drive.value), math.inf if drive.before is None else drive.before)
    return drive


def is_transient(drive: Drive) -> bool:
    """Whether the drive changes without repeating."""
    return (
        isinstance(drive, Samples) and drive.period is None and len({*drive.value, drive.before} - {None}) > 1
    )


def common_period(drives: Iterable[Drive]) -> float | None:
    """The time (ms) after which all the drives repeat: None if all are constant, inf if they never do."""
    drives = list(drives)
    if any(map(is_transient, drives)):
        return math.inf
    periods = [drive.period for drive in drives if callable(drive) and drive.period is not None]
    if not periods:
        return None
    longest, cycles = max(periods), 1
    for period in periods:
        ratio = Fraction(longest / period).limit_denominator(MOST_CYCLES)
        cycles = math.lcm(cycles, ratio.denominator)
        if cycles > MOST_CYCLES or not math.isclose(ratio, longest / period, rel_tol=1e-11):
            return math.inf
    return longest * cycles
