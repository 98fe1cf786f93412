"""The leaky cell under constant input. A row holds its five inputs, and then its constants."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.problem import Neurons
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, INPUTS, NOISE_RATE, SIGMA, WHITE, free_deviation
from pdm.density.threshold.free_process import Cell
from pdm.density.threshold.siegert import siegert_rates
from pdm.density.threshold.threshold_flux import ThresholdFlux
from pdm.model.checks import Floats

REFRACTORY, HELD, HAS_SLOW_NOISE = range(INPUTS, INPUTS + 3)
ROUNDING = 1e-11  # of Siegert's rate
SILENT = 20.0  # SDs of the free voltage to the threshold; further off, a rate is under 1e-80 Hz
FAINTEST = 1e-5  # that SD, in units of the way from reset to threshold, below which a cell has no noise
FAST_NOISE = 1 / 8  # τ_n / τ_m, below which Siegert's corrected formula is within a few percent
# With x = √(τ / τ_n) for the membrane's τ, the share 1 / (1 + WHITENING x) of slower noise counts as frozen.
# The rest counts as white, and so reaches the threshold too readily: that moves up by SHIFT / (1 + FADING x)
# times the rest's SD. The three are a least-squares fit to the true rates, which they give to 15%.
WHITENING, SHIFT, FADING = 0.7, 1.25, 1.4
FROZEN_NODES, SIEGERT_NODES = 12, 8


def constants(neurons: Neurons, kinds: Kinds) -> Floats:
    cell = neurons.population
    opens = any(each.reversal is not None for each in neurons.projections)  # so τ_m may outpace any noise
    is_slow = max(neurons.noise_times, default=0) > (0 if opens else FAST_NOISE * cell.tau_m)
    return np.tile([cell.tau_ref / cell.tau_m, cell.noise_in_refractory == "held", is_slow], (len(kinds), 1))


def is_exact(rows: Floats) -> NDArray[np.bool_]:
    deviation = free_deviation(rows)
    is_silent = rows[:, DRIVE] / rows[:, CONDUCTANCE] < -SILENT * deviation
    return (rows[:, SIGMA] == 0) | (deviation < FAINTEST) | is_silent


def formula(rows: Floats) -> Floats:
    """Siegert's, which is averaged over the frozen part of slow noise."""
    rates, exact = np.empty(len(rows)), is_exact(rows)
    slow = ~exact & (rows[:, HAS_SLOW_NOISE] > 0)
    for which, function in (exact, _exact_rates), (~exact & ~slow, _fast_rates), (slow, _slow_rates):
        if which.any():
            rates[which] = function(rows[which])
    return rates


def _exact_rates(rows: Floats) -> Floats:
    fires = rows[:, DRIVE] / rows[:, CONDUCTANCE] > -SILENT * free_deviation(rows)
    return siegert_rates(rows, rows[:, REFRACTORY]) * fires


def _fast_rates(rows: Floats) -> Floats:
    return siegert_rates(rows, rows[:, REFRACTORY], nodes=SIEGERT_NODES)


@cache
def _frozen_rule() -> tuple[Floats, Floats]:
    offsets, weights = np.polynomial.hermite_e.hermegauss(FROZEN_NODES)
    return offsets, weights / weights.sum()


def _slow_rates(rows: Floats) -> Floats:
    offsets, weights = _frozen_rule()
    leak, rate = rows[:, CONDUCTANCE], rows[:, NOISE_RATE]
    variance = rows[:, SIGMA] ** 2 / (2 * leak * (leak + rate))
    x = np.sqrt(rate / leak)
    frozen = variance / (1 + WHITENING * x)
    rest = variance - frozen
    shift = SHIFT / (1 + FADING * x) * rest / np.sqrt(rest + rows[:, WHITE] / (2 * leak) + 1e-300)
    split = np.repeat(rows[:, None], FROZEN_NODES, axis=1)
    split[..., DRIVE] += leak[:, None] * (np.sqrt(frozen)[:, None] * offsets - shift[:, None])
    split[..., SIGMA] = np.sqrt(2 * leak * rate * rest)[:, None]
    split = split.reshape(-1, rows.shape[1])
    rates = siegert_rates(split, split[:, REFRACTORY], corrected=False, nodes=SIEGERT_NODES)
    return rates.reshape(-1, FROZEN_NODES) @ weights


def cell(row: Floats, level: int, fastest: float) -> ThresholdFlux | None:
    if free_deviation(row) < FAINTEST:
        return None
    return ThresholdFlux(Cell._make([*row[:HELD].tolist(), bool(row[HELD])]), level + 1, fastest)


def adaptation(rows: Floats, level: int) -> Floats:
    return np.zeros(len(rows))
