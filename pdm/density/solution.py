"""One solve from end to end: a model in, a Dataset out."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pdm.density import report
from pdm.density.accuracy import distribution
from pdm.density.accuracy.approximation import warn_if_approximate
from pdm.density.accuracy.network_rates import NetworkRates, network_rates
from pdm.density.inputs.level import Level
from pdm.density.inputs.members import members_of
from pdm.density.inputs.problem import Problem
from pdm.density.snapshots import MOST_FRAMES, density_variables
from pdm.density.stepping.network import NetworkSolver
from pdm.model import limits
from pdm.model.cells import Cells
from pdm.model.checks import SpikeNoise
from pdm.model.network import Model
from pdm.model.result import model_result
from pdm.model.tolerance import Tolerance, warn_if_missed
from pdm.runtime.memory import memory_limit

FEW_TIMES = 8192  # a longer time course is thinned, as far as its accuracy allows
MOST_VALUES = 250_000_000  # in one variable
KEPT_PER_KIND = 32  # numbers for each step of a kind in a loop: its inputs and rates, at all levels


def refuse_large_result(problem: Problem, steps: int) -> None:
    rows = max(len(problem.projections) * problem.wired_cells, len(problem.stimuli))
    remedy = "shorten the duration, and go on with initial=; or use fewer cells or populations"
    limits.refuse_above(MOST_VALUES, steps * rows, "values in the result", remedy)
    kinds = sum(
        len(members_of(problem.populations[name], Level()).kinds) for names in problem.loops for name in names
    )
    megabytes = 8e-6 * steps * (2 * rows + KEPT_PER_KIND * kinds)
    limits.refuse_above(1e-6 * memory_limit(), megabytes, "memory needed, in MB", remedy)


def solution(
    model: Model, cells: Mapping[str, Cells], solver: NetworkSolver, density: bool, **attrs: Any
) -> xr.Dataset:
    """Solve to the tolerance, and label what was found."""
    time_grid = solver.resolution.time_grid
    rates = network_rates(solver)
    given = (
        report.result_times(solver, rates, MOST_FRAMES if density else FEW_TIMES)
        if time_grid.has_time
        else None
    )
    variables, met = report.rate_variables(solver, rates, given)
    times = given.values if given else None
    coords: dict[str, Any] = {} if times is None else {"time": times + time_grid.origin}
    if solver.problem.projections:
        variables |= report.synaptic_variables(solver, rates, times)
    if any(each.population.adaptation for each in solver.problem.populations.values()):
        variables |= report.adaptation_variables(solver, rates, times)
    if cells:
        more, cells_met = report.cell_variables(solver, rates, list(cells))
        variables, met = variables | more, met and cells_met
    distributions, spread_met = _distributions(solver, rates, cells)
    if distributions:
        variables |= report.distribution_variables(solver, distributions, variables)
    if density:
        more, grid = density_variables(solver, rates.level, times)
        variables, coords = variables | more, coords | grid
    warn_if_approximate(solver)
    if solver.unstable:
        attrs["unstable_start"] = ", ".join(solver.unstable)
    attrs |= report.resolution_attributes(solver, rates.level) | {"tolerance_met": int(met and spread_met)}
    return model_result(model, variables, coords, cells, **attrs)


def _distributions(
    solver: NetworkSolver, rates: NetworkRates, cells: Collection[str]
) -> tuple[dict[str, distribution.Distribution], bool]:
    """Those of the populations whose cells differ, and whether they are within ten times the tolerance."""
    tolerance = Tolerance(10 * solver.resolution.tolerance.rtol, 10 * solver.resolution.tolerance.atol)
    found, met = distribution.of_scattered(solver, cells, tolerance), True
    if found:
        values, errors = map(np.array, zip(*found.values(), strict=True))
        met = warn_if_missed("the distribution of rates", errors, tolerance.for_mean(values))
    return {name: distribution.of_cells(rates.cells[name]) for name in cells} | found, met


def noise_attribute(spike_noise: SpikeNoise) -> dict[str, int | str]:
    """It is recorded only where it was given, since NetCDF has no None."""
    if spike_noise is None:
        return {}
    return {"spike_noise": spike_noise if spike_noise == "full" else int(spike_noise)}
