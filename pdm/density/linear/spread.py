"""The distribution of rates across the cells of a stationary state."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pdm.density.accuracy.distribution import sd_and_quantiles
from pdm.density.linear.levels import Figures
from pdm.density.linear.network import NetworkState
from pdm.density.linear.population import StationaryPopulation
from pdm.density.states.members import members_of
from pdm.density.states.resolution import Level
from pdm.model.checks import Floats
from pdm.model.result import QUANTILES


def spread_of(state: NetworkState, cells: Collection[str]) -> Figures:
    """In Hz, for a state in which some populations have `cells`. It is empty where all cells are alike."""
    scattered = {name: each for name, each in state.populations.items() if each.heard.neurons.is_scattered}
    if not cells and not scattered:
        return {}
    of_cells = {name: 1000 * _cell_rates(state.populations[name], state.level) for name in cells}
    spread = np.outer(1000 * state.rates, np.arange(QUANTILES.size + 1) > 0)
    for name, rates in of_cells.items():
        spread[state.names.index(name)] = np.append(rates.std(), np.quantile(rates, QUANTILES))
    for name, each in scattered.items():
        spread[state.names.index(name)] = 1000 * sd_and_quantiles(
            each.members, each.rates, Level(0, state.level)
        )
    figures = {"rate_sd": spread[:, 0], "rate_quantile": spread[:, 1:]}
    return figures | ({"cell_rate": np.concatenate([*of_cells.values()])} if cells else {})


def _cell_rates(population: StationaryPopulation, level: int) -> Floats:
    members = population.members
    if (
        members.kind_of_cell is None and members.rules is None
    ):  # interpolation needs the nodes of no weight too
        whole = members_of(replace(population.heard.neurons, is_scattered=True), Level(0, level))
        members = replace(whole, offsets=members.offsets, offset_weights=members.offset_weights)
        population = replace(population, members=members)
    # The root is smoother than the rate where cells fall silent, and its square cannot be negative.
    return members.at_cells(np.sqrt(members.over_offsets(population.rates[:, None])))[:, 0] ** 2
