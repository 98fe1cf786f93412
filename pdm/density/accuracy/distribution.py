"""The distribution of mean rates across a population's cells."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import factorial
from typing import NamedTuple

import numpy as np

from pdm.density.accuracy.budget import Budget
from pdm.density.accuracy.cell_rates import CellRates
from pdm.density.accuracy.extrapolation import Goal
from pdm.density.accuracy.rates import refined_rates
from pdm.density.accuracy.rectangle import POWER, root
from pdm.density.accuracy.succession import Quantities
from pdm.density.inputs.circuit import GOLDEN
from pdm.density.inputs.level import Level
from pdm.density.inputs.members import Members, members_of
from pdm.density.inputs.problem import Neurons
from pdm.density.stationary.network import NetworkState
from pdm.density.stationary.population import StationaryPopulation
from pdm.density.stepping.firing import Firing, stacked
from pdm.density.stepping.network import NetworkSolver
from pdm.model.checks import Floats, Indices
from pdm.model.result import QUANTILES
from pdm.model.tolerance import Tolerance

DRAWS = 100_000  # pairs of a cell and an offset, at level 0; their quantiles err by about 1e-3
MOST_DRAWS = 2_000_000
SPLINE_DEGREE = 5  # odd, so that the pieces meet at the nodes
ROUNDING = 1e-9  # of a sum of weights
LEAST_REACH = 3.5  # SDs; a rule of few nodes is for a small scatter, and is carried on this far


class Distribution(NamedTuple):
    """The SD and then the `QUANTILES`, in Hz."""

    values: Floats
    errors: Floats


def of_cells(cells: CellRates) -> Distribution:
    """Its errors are bounds, given those of the cells."""
    low, middle, high = (_quantiles(cells.mean + sign * cells.error) for sign in (-1, 0, 1))
    errors = np.maximum(high - middle, middle - low)
    return Distribution(
        np.append(cells.mean.std(), middle), np.append(np.sqrt(np.mean(cells.error**2)), errors)
    )


def _scattered(populations: Mapping[str, Neurons], cells: Collection[str]) -> list[str]:
    """Those whose wiring spreads their rates, if the result holds distributions at all."""
    if not cells and not any(each.is_scattered for each in populations.values()):
        return []
    return [name for name, each in populations.items() if each.is_scattered or each.wirings.differ]


def of_scattered(
    solver: NetworkSolver, cells: Collection[str], tolerance: Tolerance
) -> dict[str, Distribution]:
    """For each population that wiring scatters, in a network in which some have `cells`."""
    names = _scattered(solver.problem.populations, cells)
    if not names:
        return {}
    time_grid = solver.resolution.time_grid

    def solve(levels: Sequence[Level]) -> list[Firing]:
        firings = []
        for level, solved in zip(levels, solver.at_levels(levels), strict=True):
            own = [(solved.firing[name], solved.members[name]) for name in names]
            means = [time_grid.refined(level.time).mean(firing.rates) for firing, _ in own]
            rows = [
                sd_and_quantiles(members, mean, level) for (_, members), mean in zip(own, means, strict=True)
            ]
            firings.append(
                stacked([firing.combined(row[:, None]) for (firing, _), row in zip(own, rows, strict=True)])
            )
        return firings

    timeless = replace(time_grid, period=1, future=0, constant=True)
    resolution = replace(solver.resolution, time_grid=timeless, tolerance=tolerance)
    found = refined_rates(
        solve, resolution, Goal("none", 1.0, False, Budget(solver.monitor, solver.densities))
    )
    values, errors = (each.reshape(len(names), -1) for each in (found.mean, found.mean_parts.total))
    return dict(zip(names, map(Distribution, values, errors), strict=True))


def of_state(state: NetworkState, cells: Collection[str]) -> Quantities:
    """In Hz, for a state in which some populations have `cells`. It is empty where all cells are alike."""
    scattered = _scattered({name: each.input.neurons for name, each in state.populations.items()}, cells)
    if not cells and not scattered:
        return {}
    rates = {name: 1000 * _each_cell(state.populations[name]) for name in cells}
    spread = np.outer(1000 * state.rates, np.arange(QUANTILES.size + 1) > 0)
    for name, own in rates.items():
        spread[state.names.index(name)] = np.append(own.std(), _quantiles(own))
    for name in scattered:
        each = state.populations[name]
        spread[state.names.index(name)] = 1000 * sd_and_quantiles(
            each.members, each.rates, Level(0, each.level)
        )
    found = {"rate_sd": spread[:, 0], "rate_quantile": spread[:, 1:]}
    return found | ({"cell_rate": np.concatenate([*rates.values()])} if cells else {})


def _each_cell(population: StationaryPopulation) -> Floats:
    members = population.members
    if members.kind_of_cell is None and members.rules is None:
        members = members_of(population.input.neurons, Level(0, population.level), whole=True)
        population = StationaryPopulation.under(population.input, members, population.level)
    # The root is smoother than the rate where cells fall silent, and its square cannot be negative.
    return members.at_cells(np.sqrt(members.over_wirings(population.rates[:, None])))[:, 0] ** 2


def sd_and_quantiles(members: Members, rates: Floats, level: Level) -> Floats:
    """The SD and the quantiles (per ms), from the members' mean rates."""
    from scipy.special import ndtri

    sd = np.sqrt(np.maximum(members.weights @ (rates - members.weights @ rates) ** 2, 0))
    roots = root(rates).reshape(len(members.base), -1)
    patterns, nodes, _ = members.wiring
    if len(roots) == patterns.size == 1:  # the rate rises with the offset
        rows = np.zeros(QUANTILES.size, int)
        return np.append(sd, _at_offsets(nodes, roots, rows, ndtri(QUANTILES)) ** POWER)
    if len(roots) > 1:
        roots = np.abs(members.at_cells(roots))
    if nodes.size == 1:  # the rates take a few values, so there is nothing to draw
        order = np.argsort(roots.ravel())
        below = np.cumsum(np.tile(patterns, len(roots))[order]) / len(roots)
        return np.append(sd, roots.ravel()[order][np.searchsorted(below[:-1], QUANTILES - ROUNDING)] ** POWER)
    # Levels draw differently, so that comparing them also measures the draws' error.
    draws = np.arange(len(roots) * (int(min(DRAWS * 2.0**level.v_grid, MOST_DRAWS)) // len(roots) + 1))
    shift = 0.5 + 2**0.5 * level.v_grid
    pattern = np.searchsorted(np.cumsum(patterns)[:-1], (2**0.5 * draws + shift) % 1)
    rows = draws * len(roots) // draws.size * patterns.size + pattern
    drawn = _at_offsets(nodes, roots.reshape(-1, nodes.size), rows, ndtri((GOLDEN * draws + shift) % 1))
    return np.append(sd, _quantiles(drawn) ** POWER)


def _at_offsets(nodes: Floats, values: Floats, rows: Indices, offsets: Floats) -> Floats:
    """Interpolate some rows of values at the nodes, each at an offset of its own. None is negative."""
    from scipy.interpolate import make_interp_spline

    if nodes.size == 1:
        return values[rows, 0]
    degree = min(nodes.size - 1, SPLINE_DEGREE)
    # Older SciPy places no knots for an even degree, which here is always one polynomial.
    spline = make_interp_spline(
        nodes, values.T, degree, None if degree % 2 else nodes[[0, -1]].repeat(nodes.size)
    )
    reach = max(nodes[-1], LEAST_REACH)
    offsets = offsets.clip(-reach, reach)
    piece = np.searchsorted(nodes[1:-1], offsets)
    terms = [spline(nodes[:-1], order)[piece, rows] / factorial(order) for order in range(degree, -1, -1)]
    return np.maximum(np.polyval(terms, offsets - nodes[piece]), 0)


def _quantiles(values: Floats) -> Floats:
    """As `numpy.quantile` gives them; one sort is ten times as fast for so many."""
    ordered, place = np.sort(values), QUANTILES * (values.size - 1)
    below = place.astype(int)
    return ordered[below] + (place - below) * (
        ordered[np.minimum(below + 1, values.size - 1)] - ordered[below]
    )
