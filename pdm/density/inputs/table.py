"""The coefficients of the density equation in each step, which is all that the scheme knows of a model.

Voltage is measured as x = (θ − v) / (θ − reset), so 0 is the threshold and 1 the reset. Then

    τ_m dx/dt = −drive − conductance · x − sigma · η − √(white · τ_m) · ξ,

and η forgets its past at the rate noise_rate / τ_m.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdm.model.checks import Floats
from pdm.runtime.jit import inline

DRIVE, CONDUCTANCE, SIGMA, NOISE_RATE, WHITE, FIRST_SUBSTEP = range(6)
ADAPTATION = 6  # the mean w, which a step of an adapting cell fills in
INPUTS, COLUMNS = 5, 7  # under true jumps more columns follow, with each size's part of the white noise
END, EXTRA_DRIVE, EXTRA_WHITE = range(3)


class Inputs(NamedTuple):
    """A drive that changes too much within a step cuts it into substeps. Other steps point to substep 0."""

    table: Floats  # steps × COLUMNS of means over each step; for several kinds of cell, one such for each
    substeps: Floats  # rows of END, a share of the step that ends at 1, and what is added to its means

    def of_kind(self, kind: int) -> "Inputs":
        return Inputs(self.table[kind], self.substeps)


def constant_inputs(table: Floats) -> Floats:
    """The columns that a stationary cell takes."""
    return table[..., :INPUTS] if table.shape[-1] == COLUMNS else np.delete(table, range(INPUTS, COLUMNS), -1)


def free_deviation(rows: Floats) -> Floats:
    """The SD that x would have without a threshold, under each row of constant inputs."""
    leak = rows[..., CONDUCTANCE]
    return np.sqrt((rows[..., SIGMA] ** 2 / (leak + rows[..., NOISE_RATE]) + rows[..., WHITE]) / (2 * leak))


def uncut(table: Floats) -> Inputs:
    """The inputs of steps that have no substeps."""
    return Inputs(table, np.array([[1.0, 0.0, 0.0]]))


def joined(parts: Sequence[Inputs]) -> Inputs:
    """The inputs of several sets of kinds, as one."""
    table, row, before = np.concatenate([part.table for part in parts]), 0, 0
    for part in parts:
        first = table[row : row + len(part.table), :, FIRST_SUBSTEP]
        first[first > 0] += before
        row, before = row + len(part.table), before + len(part.substeps)
    return Inputs(table, np.concatenate([part.substeps for part in parts]))


@inline
def excursions(inputs: Inputs, step: int) -> tuple[float, float]:
    """The least and the largest integral of the extra drive, from the start of a step and in steps."""
    index, start, integral, least, largest = int(inputs.table[step, FIRST_SUBSTEP]), 0.0, 0.0, 0.0, 0.0
    while start < 1:
        integral += (inputs.substeps[index, END] - start) * inputs.substeps[index, EXTRA_DRIVE]
        least, largest = min(least, integral), max(largest, integral)
        start, index = inputs.substeps[index, END], index + 1
    return least, largest
