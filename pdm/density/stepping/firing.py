"""Rates at one resolution, with the errors that comparing resolutions would not show."""

from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np

from pdm.model.checks import Floats


@dataclass(frozen=True, eq=False)
class Firing:
    """The rates (per ms) of several kinds of cell, or of several populations."""

    rates: Floats  # kinds × steps
    iteration_error: Floats  # the relative error left by iteration, here and upstream
    locking_error: Floats  # the relative error left by a grid, or by nodes in w, too coarse for the noise
    stiffness: float  # above 1, a step is too long for differences between levels to measure its error
    adaptation: Floats | None = None  # the mean w (in x) of kinds in time, shaped like their rates

    def __getitem__(self, rows: slice | list[int]) -> "Firing":
        adaptation = None if self.adaptation is None else self.adaptation[rows]
        errors = self.iteration_error[rows], self.locking_error[rows]
        return Firing(self.rates[rows], *errors, self.stiffness, adaptation)

    def combined(self, rates: Floats, groups: int = 1) -> "Firing":
        """Other rates that follow from these: an equal number of rows from each of so many equal groups."""
        errors = (each.reshape(groups, -1).max(axis=1) for each in (self.iteration_error, self.locking_error))
        iteration_error, locking_error = (np.repeat(each, len(rates) // groups) for each in errors)
        return Firing(rates, iteration_error, locking_error, self.stiffness)


def stacked(parts: list[Firing]) -> Firing:
    return Firing(
        np.concatenate([part.rates for part in parts]),
        np.concatenate([part.iteration_error for part in parts]),
        np.concatenate([part.locking_error for part in parts]),
        max(part.stiffness for part in parts),
    )


Row = tuple[Firing, int]


def gathered(rows: list[Row]) -> Firing:
    """One row from each of these. Neighbours from the same solve are taken at once."""
    return stacked([firing[[row for _, row in run]] for firing, run in groupby(rows, itemgetter(0))])
