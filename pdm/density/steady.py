"""Steady and periodic states."""

import math
from typing import Any

import xarray as xr

from pdm.density.accuracy.cell_rates import cell_rates
from pdm.density.inputs.stimulus import Stimulus
from pdm.density.report import cell_group, report, resolution_attributes
from pdm.density.states.network import NetworkSolver
from pdm.model.cells import Cells
from pdm.model.checks import Floats
from pdm.model.drives import drive_at, is_transient
from pdm.model.errors import NoSteadyStateError
from pdm.model.network import Model, Network, as_network, drive_period
from pdm.model.tolerance import Tolerance


def repeating_stimuli(network: Network) -> dict[str, Stimulus]:
    """The network's drives, which must have a common period."""
    drives = {name: population.drive for name, population in network.populations.items()}
    if changing := [name for name, drive in drives.items() if is_transient(drive)]:
        raise NoSteadyStateError(
            f'the drive of "{changing[0]}" does not repeat; give its Samples a period, or use evolve'
        )
    if drive_period(network) == math.inf:
        frequencies = sorted(
            {1000 / drive.period for drive in drives.values() if callable(drive) and drive.period}
        )
        raise NoSteadyStateError(
            f"drives of {frequencies} Hz have no common period; round their frequencies, or use evolve"
        )
    repeating = {name: callable(drive) and drive.period is not None for name, drive in drives.items()}
    return {
        name: Stimulus(drive if repeating[name] else float(drive_at(drive, 0)))
        for name, drive in drives.items()
    }


def steady_state(
    model: Model, cells: Cells | None, tolerance: Tolerance, density: bool = False
) -> xr.Dataset:
    """The steady or periodic state of every population."""
    return report(model, repeating_stimuli(as_network(model)), None, cells, tolerance, density, kind="solve")


def mean_cell_rates(
    network: Network, cells: Cells, tolerance: Tolerance
) -> tuple[Floats, Floats, dict[str, Any]]:
    """The cells' mean rates and errors alone, with the attributes that say how they were found."""
    wired = [c.target for c in network.connections if c.connected is not None]
    solver = NetworkSolver(network, repeating_stimuli(network), None, tolerance, [cells.population, *wired])
    rates = cell_rates(solver, cell_group(network, cells), with_course=False)
    return (
        rates.mean,
        rates.error,
        resolution_attributes(solver, rates.level) | {"cells_solved": rates.solves},
    )
