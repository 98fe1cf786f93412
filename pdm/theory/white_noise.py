"""The rate in the limit of white noise, τ_n → 0."""

import numpy as np

from pdm.density.threshold.siegert import siegert_rates
from pdm.model import checks
from pdm.model.network import LONE, Population
from pdm.theory.leaky import require_leaky


def white_noise_rate(population: Population, corrected: bool = False) -> float:
    """Siegert's rate (Hz) for white noise of strength s, with s² = white² + σ² τ_n/τ_m:

        1/ν = τ_ref + τ_m √π ∫ e^(u²) (1 + erf u) du,   u from (reset − I)/s to (θ − I)/s

    Args:
        population: Cells with a constant drive I.
        corrected: Add the first correction for coloured noise, of order √(τ_n/τ_m).
    """
    drive, cell, corrected = _constant_drive(population), population, checks.flag("corrected", corrected)
    if corrected and cell.white > 0 and cell.sigma > 0:
        raise ValueError(
            f"the correction holds for coloured noise alone; got white={cell.white:g}, so use solve"
        )
    span = cell.threshold - cell.reset
    row = (
        (drive - cell.threshold) / span,
        1,
        cell.sigma / span,
        cell.tau_m / cell.tau_noise,
        (cell.white / span) ** 2,
    )
    return 1000 / cell.tau_m * float(siegert_rates(np.array([row]), cell.tau_ref / cell.tau_m, corrected)[0])


def _constant_drive(population: Population) -> float:
    if not isinstance(population, Population):
        raise ValueError(
            f"the white-noise rate needs a Population; got a {type(population).__name__}, so pick one from it"
        )
    require_leaky("Siegert's formula", LONE, population)
    if callable(population.drive):
        raise ValueError(f"the white-noise rate needs a number as the drive; got {population.drive}")
    if population.drive_gain is not None:
        raise ValueError("the white-noise rate needs one drive for all cells; leave out drive_gain")
    return population.drive
