"""Cutting the steps within which a drive changes too much for its mean to stand for it.

A pulse that takes itself back has a mean of 0, yet fires every cell that it carries over the threshold.
So the drive's integral is followed by a broken line, with Douglas and Peucker's (1973) choice of corners.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.stimulus import Stimulus
from pdm.density.inputs.time_grid import TimeGrid
from pdm.model.checks import Floats

MOST_PIECES = 1000  # into which one straight part of the line is cut
ROUNDING = 1e-14  # a knot this near the edge of a step, in relative terms, lies on it


class Substeps(NamedTuple):
    """Substeps in the order of time."""

    step: NDArray[np.intp]
    end: Floats  # as a share of the step
    extra: Floats  # signals × substeps: each signal's mean, less its mean over the whole step

    def before(self, step: int) -> "Substeps":
        early = self.step < step
        return Substeps(self.step[early], self.end[early], self.extra[:, early])


class Signal(NamedTuple):
    """A stimulus that reaches the voltage unfiltered."""

    stimulus: Stimulus
    delay: float  # ms
    scale: float  # the change in x that a unit of it makes in one ms


def cut_steps(signals: Sequence[Signal], time_grid: TimeGrid, error: float, longest: float) -> Substeps:
    """The substeps that some signals need.

    The broken line may lie `error` from their integral, in x. A substep carries x no further than `longest`,
    since mass fires evenly over it.
    """
    times = _candidates(signals, time_grid) if time_grid.has_time else np.empty(0)
    if times.size == 0:
        return Substeps(np.empty(0, np.intp), times, np.empty((len(signals), 0)))
    edges = time_grid.origin + (times - time_grid.period) * time_grid.dt
    areas = np.array([each.stimulus.areas(edges - each.delay) for each in signals])
    integrals, scales = (
        np.pad(areas.cumsum(axis=1), ((0, 0), (1, 0))),
        np.array([[each.scale] for each in signals]),
    )
    kept = _corners(times, integrals * scales, error)
    corners, areas = times[kept], np.diff(integrals[:, kept])
    start, end, step = corners[:-1], corners[1:], np.floor(corners[:-1])
    opening = start == step
    means = np.add.reduceat(areas, np.flatnonzero(opening), axis=1)[:, np.cumsum(opening) - 1]
    extra = (areas / (end - start) - means) / time_grid.dt
    counts = np.clip(np.ceil(np.abs(areas * scales).sum(axis=0) / longest), 1, MOST_PIECES).astype(int)
    counts[opening & (end % 1 == 0)] = 0  # whole steps
    left = np.repeat(np.cumsum(counts), counts) - np.arange(counts.sum()) - 1
    ends = np.repeat(end - step, counts) - left * np.repeat((end - start) / np.maximum(counts, 1), counts)
    return Substeps(np.repeat(step, counts).astype(np.intp), ends, np.repeat(extra, counts, axis=1))


def _candidates(signals: Sequence[Signal], time_grid: TimeGrid) -> Floats:
    """Where the line may bend, in steps from the start of a series: at knots within steps, and midway."""
    start = time_grid.origin - time_grid.period * time_grid.dt
    first, end = start + time_grid.constant * time_grid.dt, start + time_grid.steps * time_grid.dt
    knots = [each.stimulus.knots(first - each.delay, end - each.delay) + each.delay for each in signals]
    places = (np.concatenate(knots) - start) / time_grid.dt
    inner = places[
        np.abs(places - np.rint(places)) > ROUNDING * (places + time_grid.origin / time_grid.dt + 1)
    ]
    if not inner.size:
        return inner
    steps = np.unique(np.floor(inner))
    times = np.unique(np.concatenate([inner, steps, steps + 1]))
    middles = (times[1:] + times[:-1]) / 2
    return np.union1d(times, middles[np.isin(np.floor(middles), steps)])


def _corners(times: Floats, paths: Floats, error: float) -> NDArray[np.bool_]:
    """Starting from the steps' edges, add each stretch's farthest point until none is too far."""
    kept = times % 1 == 0
    while not kept.all():
        lines = [np.interp(times, times[kept], path[kept]) for path in paths]
        distance, stretch = np.abs(paths - lines).sum(axis=0), np.cumsum(kept) - 1
        farthest = np.maximum.reduceat(distance, np.flatnonzero(kept))[stretch]
        if not (added := (distance == farthest) & (distance > error)).any():
            break
        kept |= added
    return kept
