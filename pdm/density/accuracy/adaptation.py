"""The mean of w in each population, and its error, at the resolution that the rates have needed."""

import numpy as np

from pdm.density.accuracy.network_rates import PopulationRate
from pdm.density.accuracy.succession import Quantities, change_over_levels
from pdm.density.inputs.dynamics import firing_voltage
from pdm.density.inputs.level import Level
from pdm.density.inputs.members import Members
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.inputs.table import constant_inputs
from pdm.density.stationary.cell import FIRST_LEVEL, LEAST_ERROR, LEVEL_GAIN, Cells
from pdm.density.stationary.network import NetworkState
from pdm.density.stepping.network import NetworkSolver
from pdm.model.checks import Floats
from pdm.model.network import Population
from pdm.runtime.blas import one_blas_thread


def mean_adaptation(
    solver: NetworkSolver, name: str, rate: PopulationRate, times: Floats | None
) -> tuple[Floats, float]:
    """At these times, or in the stationary state; in units of voltage."""
    step, v_grid = rate.level
    if times is None:
        levels = [Level(0, v_grid - back) for back in range(1 - FIRST_LEVEL)]
        values = [
            _steady_mean(solver.population_solver(name, each).input, solver.members(name, each), each.v_grid)
            for each in levels
        ]
        least = LEAST_ERROR / LEVEL_GAIN**v_grid * np.abs(values[0])
        return values[0], float(np.maximum(change_over_levels(*values), least)[0])
    fine, middle, rough = (
        _course(solver, name, level, times)
        for level in (rate.level, Level(step - 1, v_grid), Level(step - 1, v_grid - 1))
    )
    # No part of it is extrapolated, so each change counts whole, and it is no more certain than the rate.
    least = np.abs(fine).max() * rate.error / (rate.mean + rate.error)
    return fine, max(np.abs(fine - middle).max() + np.abs(middle - rough).max(), least)


def of_state(state: NetworkState) -> Quantities:
    """That of each population and source. It is empty where no cell adapts."""
    means = {
        name: _steady_mean(each.input, each.members, each.level)[0]
        for name, each in state.populations.items()
        if each.input.neurons.population.adaptation
    }
    return {"adaptation": np.array([means.get(name, 0.0) for name in state.names])} if means else {}


def _in_voltage(cell: Population, members: Members, of_kinds: Floats) -> Floats:
    return (members.weights * (firing_voltage(cell, members.kinds.theta) - cell.reset)) @ of_kinds


@one_blas_thread
def _steady_mean(input: PopulationInput, members: Members, level: int) -> Floats:
    inputs = constant_inputs(input.of(members.kinds).table[:, 0])
    means = Cells([(input.neurons, members.kinds)]).adaptation(inputs, level)
    return _in_voltage(input.neurons.population, members, means[:, None])


def _course(solver: NetworkSolver, name: str, level: Level, times: Floats) -> Floats:
    if name in solver.names:
        firing = solver.solved(level).firing[name]
    else:
        firing = solver.population_solver(name, level).alone(solver.members(name, level).kinds)
    assert firing.adaptation is not None
    series = _in_voltage(
        solver.problem.populations[name].population, solver.members(name, level), firing.adaptation
    )
    lowest = series.min() - np.ptp(series)
    return solver.resolution.time_grid.refined(level.time).course(series - lowest, times) + lowest
