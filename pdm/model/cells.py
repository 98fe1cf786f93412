"""Cells that differ in threshold θ and input strength q."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdm.model import checks, limits
from pdm.model.checks import Floats
from pdm.model.network import (
    Network,
    Population,
    neurons,
    output_populations,
    refuse_runaway,
    wired_populations,
)
from pdm.model.synapses import Synapses


@dataclass(frozen=True, eq=False)
class Cells:
    """Checked cells, and the name of the population that they make up."""

    population: str
    theta: Floats
    q: Floats
    labelled: bool = False  # whether the user gave them under that name, as a result then does


def cell_population(network: Network, population: str | None) -> str:
    """The population that cells make up: the one named, or else the only one that could be meant."""
    populations = neurons(network)
    if population is not None:
        if checks.choice("population", population, network.populations) not in populations:
            raise ValueError(
                f"population {population!r} is a Poisson source, which has no cells; use {[*populations]}"
            )
        return population
    if _is_blocked_ell(network):
        return "P"
    candidates = output_populations(network) or list(populations)
    if len(candidates) > 1:
        raise ValueError(
            f"the cells could make up several populations; pick one of {candidates} with population="
        )
    return candidates[0]


def _is_blocked_ell(network: Network) -> bool:
    """Blocking makes the paper's interneurons an output population too, but its cells are still P."""
    pairs = [(connection.source, connection.target) for connection in network.connections]
    return network.populations.keys() == {"E", "I", "P"} and pairs == [("E", "I")]


def theta_and_q(cells: Any) -> tuple[Floats, Floats]:
    """The two columns of anything that has ``["theta"]`` and ``["q"]``."""
    columns = []
    for name in "theta", "q":
        try:
            column = cells[name]
        except (KeyError, IndexError, TypeError, ValueError):
            raise ValueError(
                f'cells needs ["theta"] and ["q"], as in a dict; this {type(cells).__name__} has no "{name}"'
            ) from None
        limits.refuse_above(limits.CELLS, checks.length(column), "cells", "split them over several calls")
        columns.append(checks.numbers(name, column, "cell"))
    theta, q = columns
    if theta.size != q.size:
        raise ValueError(f"theta and q need one value for each cell; got {theta.size} and {q.size}")
    return theta, q


def check_ranges(theta: Floats, q: Floats, population: Population, item: str = "cell") -> None:
    """Refuse a threshold that the population's reset or peak rules out, and a negative q."""
    if population.slope == 0:
        rule = f"the threshold theta must be above the reset, {population.reset:g}"
        checks.require_all(theta > population.reset, theta, rule, item)
    elif population.peak is not None:
        rule = f"the threshold theta must be at or below the peak, {population.peak:g}, so raise that"
        checks.require_all(theta <= population.peak, theta, rule, item)
    refuse_runaway(population, theta.min())
    checks.require_all(q >= 0, q, "q must be 0 or more", item)


def cells_by_population(network: Network, cells: Any, population: str | None = None) -> dict[str, Cells]:
    """Users' cells, checked: one table, or a table for each of several populations."""
    tables = named_tables(cells, network.populations)
    if tables is None:
        checked = checked_cells(network, cells, population)
        return {} if checked is None else {checked.population: checked}
    if population is not None:
        raise ValueError(f"cells names its populations, {list(tables)}; leave out population={population!r}")
    return {
        name: replace(_checked_table(network, table, cell_population(network, name)), labelled=True)
        for name, table in tables.items()
    }


def named_tables(cells: Any, populations: Iterable[str] = ()) -> Mapping[str, Any] | None:
    """The table of each population, where the cells say which that is."""
    if "cell_population" in getattr(cells, "coords", ()):
        labels, (theta, q) = np.atleast_1d(cells["cell_population"]).astype(str), theta_and_q(cells)
        names = dict.fromkeys(labels.tolist())
        return {name: {"theta": theta[labels == name], "q": q[labels == name]} for name in names}
    if not isinstance(cells, Mapping) or hasattr(cells, "dims") or {"theta", "q"} <= cells.keys():
        return None
    nested = any(isinstance(each, Mapping) or hasattr(each, "columns") for each in cells.values())
    return cells if nested or cells.keys() & set(populations) else None


def checked_cells(network: Network, cells: Any, population: str | None = None) -> Cells | None:
    """Users' cells, checked against the population that they make up."""
    if cells is None:
        if population is not None:
            raise ValueError(
                f"population={population!r} says which population the cells make up; give cells too"
            )
        return None
    return _checked_table(network, cells, cell_population(network, population))


def _checked_table(network: Network, cells: Any, name: str) -> Cells:
    theta, q = theta_and_q(cells)
    target = neurons(network)[name]
    check_ranges(theta, q, target)
    if has_individual_inputs(network, name) and theta.size != target.size:
        raise ValueError(
            f'population "{name}" has inputs for exactly {target.size} cells; got {theta.size}, '
            "so pass the cells that they were made for"
        )
    return Cells(name, theta, q)


def has_individual_inputs(network: Network, name: str) -> bool:
    """Whether the population's cells differ in more than θ and q."""
    return name in wired_populations(network) or neurons(network)[name].drive_gain is not None


def randomly_wired(network: Network) -> list[str]:
    """The populations whose cells differ by the synapses that they happen to have."""
    targets = {c.target for c in network.connections if isinstance(c, Synapses) and c.wiring == "random"}
    return [name for name in network.populations if name in targets]
