"""Cells without noise under a periodic input.

Their density gathers into points, which any grid smears, and that shifts the rate off the steps to
which the input locks it. But one cell stands for all, and its path is known exactly within each step.
Times here are in steps.
"""

import math
from typing import NamedTuple

import numpy as np

from pdm.density.grid.free_voltage import ScaledCell
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, END, EXTRA_DRIVE, FIRST_SUBSTEP, Inputs
from pdm.model.checks import Floats
from pdm.runtime.jit import kernel, piece

# A count is wrong by at most one spike. It ends at either of these, unless the path has closed before.
MOST_SPIKES = 20_000
MOST_STEPS = 20_000_000
FORGETTING = 40  # τ_m; a cell that is silent for this long and a period more never fires again
STARTS = 8  # phases of the first spike, where cells can lock in more than one way


class Path(NamedTuple):
    """A period in parts: its steps, or their substeps. In each, x heads for `target` at the rate `decay`."""

    edges: Floats
    target: Floats
    decay: Floats
    kept: Floats  # the share of the way that is left at the part's end
    refractory: float
    patience: int  # parts


@piece
def next_spike(path: Path, spike: float) -> float:
    """The time of the spike after one at this time, or infinity."""
    edges, start, x = path.edges, spike + path.refractory, 1.0
    time = start % edges[-1]
    cycle, index = start - time, min(int(time), path.target.size - 1)
    while index + 1 < path.target.size and edges[index + 1] <= time:
        index += 1
    kept = math.exp(-path.decay[index] * (edges[index + 1] - time))
    for _ in range(path.patience):
        target = path.target[index]
        after = target + (x - target) * kept
        if after <= 0 and target < 0:
            return cycle + time + math.log1p(-x / target) / path.decay[index]
        index += 1
        if index == path.target.size:
            index, cycle = 0, cycle + edges[-1]
        x, time, kept = after, edges[index], path.kept[index]
    return math.inf


@kernel
def follow_cell(path: Path, spike: float, fired: Floats) -> float:
    """Put the long-run spikes per step in `fired`, and return their relative error.

    Each round lasts twice as many periods as the one before, and starts where that one ended.
    """
    period, periods = fired.size, 1
    while True:
        fired.fill(0.0)
        origin, cycles, count = spike, 0, 0
        while cycles + (spike - origin) / period < periods:
            fired[int(spike)] += 1
            spike, count = next_spike(path, spike), count + 1
            if spike == math.inf:
                fired.fill(0.0)
                return 0.0
            spike, cycles = spike % period, cycles + int(spike // period)
            if cycles > 0 and abs(spike - origin) < 1e-9 * period:
                fired /= cycles
                return 0.0
        if count >= MOST_SPIKES or periods * period >= MOST_STEPS:
            fired /= periods
            return 1 / count
        periods *= 2


def may_lock(inputs: Inputs) -> bool:
    """Whether a periodic input varies by more than its own error."""
    drive = inputs.table[:, DRIVE]
    return drive.size > 1 and bool(np.ptp(drive) > 1e-4 * np.abs(drive).max() or len(inputs.substeps) > 1)


def _path(inputs: Inputs, scaled: ScaledCell) -> Path:
    first, ends = inputs.table[:, FIRST_SUBSTEP].astype(int), inputs.substeps[:, END]
    closing = np.flatnonzero(ends == 1)
    counts = closing[np.searchsorted(closing, first)] - first + 1
    step = np.repeat(np.arange(first.size), counts)
    substep = first[step] + np.arange(step.size) - (np.cumsum(counts) - counts)[step]
    drive = inputs.table[step, DRIVE] + inputs.substeps[substep, EXTRA_DRIVE]
    edges, conductance = np.append(0.0, step + ends[substep]), inputs.table[step, CONDUCTANCE]
    decay, periods = conductance * scaled.dt_over_tau, 1 + FORGETTING / (scaled.dt_over_tau * first.size)
    kept = np.exp(-decay * np.diff(edges))
    return Path(
        edges, -drive / conductance, decay, kept, scaled.refractory_steps, math.ceil(periods * step.size)
    )


def noiseless_firing(inputs: Inputs, scaled: ScaledCell) -> tuple[Floats, float]:
    """The spikes per cell in each step of the period, and their relative error."""
    path, period = _path(inputs, scaled), len(inputs.table)
    # Paths can cross, and so end at different rates, only if the input can pull a cell below the reset.
    starts = STARTS if path.target.max() > 1 else 1
    fired = np.empty((starts, period))
    errors = [follow_cell(path, (index + 0.5) / starts * period, row) for index, row in enumerate(fired)]
    totals = fired.sum(axis=1)
    return fired.mean(axis=0), max(errors) + float(np.ptp(totals) / (totals.mean() + 1e-300))


def locking_error_of(inputs: Inputs, scaled: ScaledCell, fired: Floats) -> float:
    """The relative error that a grid too coarse for the noise may leave in these spikes of one period.

    It acts as further noise. That moves a rate away from the noiseless one, and within one step of locking.
    """
    if not may_lock(inputs):
        return 0.0
    spikes = float(fired.sum()) + 1e-300
    noiseless = float(noiseless_firing(inputs, scaled)[0].sum())
    return min(abs(noiseless / spikes - 1), min(spikes, 1 / spikes) / 2)
