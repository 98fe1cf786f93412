"""Cells without noise under a periodic input.

Their density gathers into points, which any grid smears, and that shifts the rate off the steps to
which the input locks it. But one cell stands for all, and its path is known exactly within each step.
Times here are in steps.
"""

import math
from typing import NamedTuple

import numpy as np

from pdm.density.grid.free_voltage import ScaledCell
from pdm.model.checks import Floats
from pdm.runtime.jit import kernel, piece

# A count is wrong by at most one spike. It ends at either of these, unless the path has closed before.
MOST_SPIKES = 20_000
MOST_STEPS = 20_000_000
FORGETTING = 40  # τ_m; a cell that is silent for this long and a period more never fires again
STARTS = 8


class Flow(NamedTuple):
    """In each step of a period the x heads for `target`, and keeps the share e^(−decay) of the way."""

    target: Floats
    decay: Floats
    kept: Floats
    refractory: float
    patience: int


@piece
def next_spike(flow: Flow, spike: float) -> float:
    """The time of the spike after one at this time, or infinity."""
    start = spike + flow.refractory
    first, x, left = int(start), 1.0, 1 - start % 1
    index = first % flow.target.size
    for step in range(first, first + flow.patience):
        target, decay = flow.target[index], flow.decay[index]
        after = target + (x - target) * (flow.kept[index] if left == 1 else math.exp(-decay * left))
        if after <= 0 and target < 0:
            return step + 1 - left + math.log1p(-x / target) / decay
        x, left, index = after, 1.0, index + 1 if index + 1 < flow.target.size else 0
    return math.inf


@kernel
def follow_cell(flow: Flow, spike: float, fired: Floats) -> float:
    """Put the long-run spikes per step in `fired`, and return their relative error.

    Each round lasts twice as many periods as the one before, and starts where that one ended.
    """
    period, periods = fired.size, 1
    while True:
        fired.fill(0.0)
        origin, cycles, count = spike, 0, 0
        while cycles + (spike - origin) / period < periods:
            fired[int(spike)] += 1
            spike, count = next_spike(flow, spike), count + 1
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


def may_lock(drive: Floats) -> bool:
    """Whether a periodic input varies by more than its own error."""
    return bool(np.ptp(drive) > 1e-4 * np.abs(drive).max())


def noiseless_firing(drive: Floats, conductance: Floats, scaled: ScaledCell) -> tuple[Floats, float]:
    """The spikes per cell in each step of the period, and their relative error."""
    decay, patience = (
        conductance * scaled.dt_over_tau,
        drive.size + math.ceil(FORGETTING / scaled.dt_over_tau),
    )
    flow = Flow(-drive / conductance, decay, np.exp(-decay), scaled.refractory_steps, patience)
    # Paths can cross, and so end at different rates, only if the input can pull a cell below the reset.
    starts = STARTS if flow.target.max() > 1 else 1
    fired = np.empty((starts, drive.size))
    errors = [follow_cell(flow, (index + 0.5) / starts * drive.size, row) for index, row in enumerate(fired)]
    totals = fired.sum(axis=1)
    return fired.mean(axis=0), max(errors) + float(np.ptp(totals) / (totals.mean() + 1e-300))


def locking_error_of(drive: Floats, conductance: Floats, scaled: ScaledCell, fired: Floats) -> float:
    """The relative error that a grid too coarse for the noise may leave in these spikes of one period.

    It acts as further noise. That moves a rate away from the noiseless one, and within one step of locking.
    """
    if not may_lock(drive):
        return 0.0
    spikes = float(fired.sum()) + 1e-300
    noiseless = float(noiseless_firing(drive, conductance, scaled)[0].sum())
    return min(abs(noiseless / spikes - 1), min(spikes, 1 / spikes) / 2)
