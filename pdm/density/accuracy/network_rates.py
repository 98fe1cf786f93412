"""The rates of all populations and of their cells, each to the tolerance."""

from typing import NamedTuple

import numpy as np

from pdm.density.accuracy.budget import Budget
from pdm.density.accuracy.cell_rates import CellRates, cell_rates
from pdm.density.accuracy.extrapolation import Estimate, Goal, Watched
from pdm.density.accuracy.rates import refined_rates
from pdm.density.inputs.level import Level
from pdm.density.stepping.network import NetworkSolver
from pdm.model.checks import Floats


class PopulationRate(NamedTuple):
    """In Hz."""

    mean: float
    error: float
    series: Floats  # on the steps of `level`
    course_error: float
    level: Level


class NetworkRates(NamedTuple):
    populations: dict[str, PopulationRate]  # without the Poisson sources
    cells: dict[str, CellRates]
    source_level: Level  # at which the sources were solved
    extrapolation: dict[str, float]  # the factor between their rates and that solve

    @property
    def level(self) -> Level:
        """The finest resolution that was used."""
        return Level(*map(max, zip(*(each.level for each in self.populations.values()), strict=True)))


def refined_populations(solver: NetworkSolver, watched: Watched, share: float) -> Estimate:
    """A row for each population in the solver's `names`."""
    noiseless = any(solver.problem.populations[name].is_noiseless for name in solver.names)
    budget = Budget(solver.monitor, solver.densities)
    # After a tie the course depends on the bias that broke it, so more digits would mean nothing.
    goal = Goal(watched, share, noiseless, budget, lambda _: bool(solver.bias), solver.stationary_work)
    return refined_rates(solver.populations, solver.resolution, goal)


def network_rates(solver: NetworkSolver) -> NetworkRates:
    """A population with cells gets their average."""
    rates = NetworkRates({}, {}, Level(), {})
    if solver.names:
        found = refined_populations(solver, "each", 0.99)
        rows = zip(found.mean, found.mean_parts.total, found.series, found.course_parts.total, strict=True)
        named = zip(solver.names, rows, strict=True)
        populations = {name: PopulationRate(*row, found.level) for name, row in named}
        extrapolation = dict(zip(solver.names, found.extrapolation.tolist(), strict=True))
        rates = NetworkRates(populations, {}, found.level, extrapolation)
    for name, neurons in solver.problem.populations.items():
        if neurons.cells is not None:
            each = rates.cells[name] = cell_rates(solver, neurons.cells, with_course=True)
            mean, error = float(np.mean(each.mean)), float(np.mean(each.error))
            rates.populations[name] = PopulationRate(mean, error, each.series, each.course_error, each.level)
    return rates
