"""An exponential or adapting cell under constant input. A row holds its inputs, then its constants."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pdm.density.adex.cell import AdexCell
from pdm.density.adex.noiseless import noiseless_state
from pdm.density.adex.response import AdexResponse
from pdm.density.adex.sizes import steady_summary
from pdm.density.grid.mean_adaptation import MEAN_W, RATE, new_profile, rate_and_mean, steady_w
from pdm.density.inputs.dynamics import Dynamics, dynamics_of
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.problem import Neurons
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, INPUTS, free_deviation
from pdm.model.checks import Floats
from pdm.runtime.jit import kernel

REFRACTORY, HELD, DYNAMICS = range(INPUTS, INPUTS + 3)
FAINTEST = 1e-5  # the SD of the free voltage, in x, below which a cell has no noise
SILENT = 7.5  # such SDs from rest to the bottleneck; further off, a rate is under 1e-9 Hz
ROUNDING = 1e-6  # relative, where the formula is exact: the steps of a noiseless cell, and its peak


def constants(neurons: Neurons, kinds: Kinds) -> Floats:
    cell = neurons.population
    shared = cell.tau_ref / cell.tau_m, cell.noise_in_refractory == "held"
    return np.array([(*shared, *dynamics_of(cell, theta)) for theta in kinds.theta.tolist()])


def cell_of(row: Floats) -> AdexCell:
    numbers = row.tolist()
    return AdexCell._make([*numbers[:HELD], bool(row[HELD]), Dynamics(*numbers[DYNAMICS:])])


def _resting_x(rows: Floats) -> Floats:
    """Without the exponential term."""
    dynamics = Dynamics(*rows[:, DYNAMICS:].T)
    return (dynamics.coupling * dynamics.rest - rows[:, DRIVE]) / (rows[:, CONDUCTANCE] + dynamics.coupling)


def _is_silent(rows: Floats) -> NDArray[np.bool_]:
    """A negative coupling widens the voltage's range, and a reset past the bottleneck keeps a cell firing."""
    dynamics, leak = Dynamics(*rows[:, DYNAMICS:].T), rows[:, CONDUCTANCE]
    deviation = free_deviation(rows) * leak / (leak + np.minimum(dynamics.coupling, 0))
    is_far = _resting_x(rows) - dynamics.onset - dynamics.slope > SILENT * deviation
    return is_far & ((dynamics.onset < 1) | (dynamics.jump > 0))


def is_exact(rows: Floats) -> NDArray[np.bool_]:
    return _is_silent(rows) | (free_deviation(rows) < FAINTEST)


def formula(rows: Floats) -> Floats:
    """That of the rough cell, which takes w at its mean."""
    return _states(rows)[:, RATE]


@kernel
def fill_inexact_states(rows: Floats, exact: NDArray[np.bool_], states: Floats) -> None:
    for index in range(len(rows)):
        if not exact[index]:
            row, own = rows[index], rows[index, DYNAMICS:]
            dynamics = Dynamics(own[0], own[1], own[2], own[3], own[4], own[5])
            states[index, MEAN_W] = w = steady_w(row, dynamics, row[REFRACTORY])
            states[index, RATE] = rate_and_mean(row, w, dynamics, row[REFRACTORY], new_profile())[0]


def _states(rows: Floats) -> Floats:
    states, exact = np.zeros((len(rows), 2)), is_exact(rows)
    fill_inexact_states(np.ascontiguousarray(rows), exact, states)
    for each in np.flatnonzero(exact).tolist():
        states[each] = _noiseless(cell_of(rows[each]), bool(_is_silent(rows[each, None])[0]))
    return states


@lru_cache(maxsize=256)
def _noiseless(cell: AdexCell, is_silent: bool) -> tuple[float, float]:
    rate, w = (0.0, 0.0) if is_silent else noiseless_state(cell)
    return (rate, w) if rate else (0.0, cell.resting_w)


def cell(row: Floats, level: int, fastest: float) -> AdexResponse | None:
    return None if free_deviation(row) < FAINTEST else AdexResponse(cell_of(row), level, fastest)


def adaptation(rows: Floats, level: int) -> Floats:
    """The mean of w, in x."""
    means = _states(rows)[:, MEAN_W]
    for index in np.flatnonzero(~is_exact(rows)).tolist():
        means[index] = steady_summary(cell_of(rows[index]), level).mean_w
    return means
