"""Stationary rates that take no steps in time: Siegert's, or from the flux through the threshold."""

import numpy as np

from pdm.density.inputs.table import FIRST_SUBSTEP, SIGMA
from pdm.density.threshold.siegert import siegert_rates
from pdm.model.checks import Floats
from pdm.model.network import Population
from pdm.runtime.blas import one_blas_thread
from pdm.runtime.monitor import Monitor

ROUNDING = 1e-13  # the relative error of Siegert's integral
UPDATES = 400  # of a finite volume, that each entry of the flux's matrix is counted as


@one_blas_thread
def stepless_rates(rows: Floats, cell: Population, level: int, monitor: Monitor) -> tuple[Floats, Floats]:
    """The rate (per ms) under each row of inputs, and the relative error that levels would not show."""
    refractory, errors = cell.tau_ref / cell.tau_m, np.full(len(rows), ROUNDING)
    rates = siegert_rates(rows, refractory)
    for index in np.flatnonzero(rows[:, SIGMA]).tolist():
        from pdm.density.threshold.free_process import Cell
        from pdm.density.threshold.threshold_flux import ThresholdFlux

        inputs = rows[index, :FIRST_SUBSTEP].tolist()
        flux = ThresholdFlux(Cell._make([*inputs, refractory, cell.noise_in_refractory == "held"]), level)
        rates[index], errors[index] = flux.rate, ROUNDING if flux.resolved else 1.0
        monitor.count(UPDATES * flux.kernels.size // 100)
        monitor.report(0)
    return rates / cell.tau_m, errors
