"""A cell under true jumps, or under noise that is not flat.

A row holds its five inputs, the white noise of each size of jump, the constants of `adex`, those of the
spectrum, and each jump's size and spread. The diffusion limit serves as its formula.
"""

import numpy as np
from numpy.typing import NDArray

from pdm.density.adex import method as adex
from pdm.density.inputs.dynamics import Dynamics
from pdm.density.inputs.jumps import Jumps
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.noise_spectrum import FANO, OF_TRAINS, TIME
from pdm.density.inputs.problem import Neurons
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, INPUTS, SIGMA, WHITE, free_deviation
from pdm.density.shot_noise.cell import ShotCell
from pdm.density.shot_noise.response import ShotResponse
from pdm.density.shot_noise.steady_density import affordable_level, steady_summary
from pdm.density.threshold import leaky
from pdm.model.checks import Floats

ROUNDING = adex.ROUNDING
OF_ADEX = 2 + len(Dynamics._fields)
SHELF = 3
SILENT_JUMPS = 12  # that a silent cell lacks, on top of its SDs


def constants(neurons: Neurons, kinds: Kinds) -> Floats:
    shelf = np.ones((len(kinds), SHELF))
    if neurons.spectrum is not None:
        shelf = neurons.spectrum.shapes(kinds)[:, [FANO, TIME, OF_TRAINS]] / [1, neurons.population.tau_m, 1]
    spreads = np.zeros((len(kinds), neurons.jump_columns))
    spreads[:, : len(neurons.jumps)] = [each.spread for each in neurons.jumps]
    return np.hstack([adex.constants(neurons, kinds), shelf, neurons.jump_sizes(kinds), spreads])


def _parts(rows: Floats) -> list[Floats]:
    """The rows of `adex`; and the jumps' white noise, the spectrum's constants, the sizes and the spreads."""
    count = (rows.shape[-1] - INPUTS - OF_ADEX - SHELF) // 3
    inputs, white, own, *rest = np.split(rows, np.cumsum([INPUTS, count, OF_ADEX, SHELF, count]), axis=-1)
    return [np.concatenate([inputs, own], axis=-1), white, *rest]


def _cell_of(row: Floats) -> ShotCell:
    diffusive, white, shelf, sizes, spreads = _parts(row)
    jumps = map(Jumps, sizes.tolist(), spreads.tolist(), np.maximum(white, 0).tolist())
    return ShotCell(adex.cell_of(diffusive), tuple(jumps), *shelf.tolist())


def is_exact(rows: Floats) -> NDArray[np.bool_]:
    """Where the cell has no noise, or is silent even with the widest noise and many jumps."""
    widest, white, shelf, sizes, spreads = _parts(rows)
    largest = (sizes * (1 + spreads) * (white > 0)).max(axis=1, initial=0)
    widest[:, DRIVE] += SILENT_JUMPS * largest * widest[:, CONDUCTANCE]
    widest[:, SIGMA] *= np.sqrt(np.maximum(shelf[:, 0], 1))
    widest[:, WHITE] *= np.maximum(shelf[:, 0], 1)
    return adex.is_exact(widest)


def formula(rows: Floats) -> Floats:
    diffusive = _parts(rows)[0]
    dynamics = Dynamics(*diffusive[:, adex.DYNAMICS :].T)
    is_leaky = ~np.any([dynamics.slope, dynamics.jump, dynamics.coupling], axis=0)
    rates = np.empty(len(rows))
    of_leaky = diffusive[is_leaky, : leaky.HAS_SLOW_NOISE + 1]
    of_leaky[:, leaky.HAS_SLOW_NOISE] = True
    rates[is_leaky] = leaky.formula(of_leaky)
    if not is_leaky.all():
        rates[~is_leaky] = adex.formula(diffusive[~is_leaky])
    return rates


def cell(row: Floats, level: int, fastest: float) -> ShotResponse | None:
    return None if free_deviation(row) < adex.FAINTEST else ShotResponse(_cell_of(row), level, fastest)


def adaptation(rows: Floats, level: int) -> Floats:
    means, exact = np.empty(len(rows)), is_exact(rows)
    means[exact] = adex.adaptation(_parts(rows)[0][exact], level)
    for index in np.flatnonzero(~exact).tolist():
        own = _cell_of(rows[index])
        means[index] = steady_summary(own, affordable_level(own, level)).mean_w
    return means
