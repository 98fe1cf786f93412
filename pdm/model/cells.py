"""Cells that differ in threshold θ and input strength q."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.model import checks, limits
from pdm.model.checks import Floats
from pdm.model.network import Network, sinks
from pdm.model.result import labelled

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Cells:
    """Checked cells, and the name of the population that they make up."""

    population: str
    theta: Floats
    q: Floats


def cell_population(network: Network, population: str | None) -> str:
    """The population that cells make up: the one named, or the only one that projects nowhere."""
    candidates = sinks(network)
    if not candidates:
        raise ValueError(
            "cells need a population that projects nowhere; every one here is a source, so add one"
        )
    if population is None:
        if _is_blocked_ell(network):
            return "P"
        if len(candidates) > 1:
            raise ValueError(
                f"several populations project nowhere; pick one of {candidates} with population="
            )
        return candidates[0]
    if checks.choice("population", population, network.populations) not in candidates:
        raise ValueError(
            f"population {population!r} projects to others, so cannot hold cells; use {candidates}"
        )
    return population


def _is_blocked_ell(network: Network) -> bool:
    """Blocking leaves the paper's interneurons projecting nowhere too, but its cells are still P."""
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


def check_ranges(theta: Floats, q: Floats, reset: float, item: str = "cell") -> None:
    """Refuse a threshold at or below the reset, and a negative q."""
    checks.require_all(theta > reset, theta, f"the threshold theta must be above the reset, {reset:g}", item)
    checks.require_all(q >= 0, q, "q must be 0 or more", item)


def checked_cells(network: Network, cells: Any, population: str | None = None) -> Cells | None:
    """Users' cells, checked against the population that they make up."""
    if cells is None:
        if population is not None:
            raise ValueError(
                f"population={population!r} says which population the cells make up; give cells too"
            )
        return None
    name = cell_population(network, population)
    theta, q = theta_and_q(cells)
    target = network.populations[name]
    check_ranges(theta, q, target.reset)
    if has_individual_inputs(network, name) and theta.size != target.size:
        raise ValueError(
            f'population "{name}" has inputs for exactly {target.size} cells; got {theta.size}, '
            "so pass the cells that they were made for"
        )
    return Cells(name, theta, q)


def has_individual_inputs(network: Network, name: str) -> bool:
    """Whether the population's cells differ in more than θ and q."""
    wired = any(c.target == name and c.connected is not None for c in network.connections)
    return wired or network.populations[name].drive_gain is not None


def with_correlation(theta: Floats, q: Floats, correlation: float) -> Floats:
    """Thresholds with the same mean and variance, and exactly this Pearson correlation with q."""
    centred = theta - theta.mean()
    along = (q - q.mean()) / np.linalg.norm(q - q.mean())
    across = centred - (centred @ along) * along
    if np.linalg.norm(across) <= 1e-12 * np.linalg.norm(centred):
        raise ValueError(
            "theta lies on a line with q, so no correlation can be set; use more cells or another seed"
        )
    direction = correlation * along + np.sqrt(1 - correlation**2) * across / np.linalg.norm(across)
    return theta.mean() + np.linalg.norm(centred) * direction


def sample_cells(
    n: int = 1000,
    correlation: float = 0,
    sigma_theta: float = 0.1,
    sigma_q: float = 1,
    sampling: str = "quantiles",
    seed: int | None = 0,
) -> xr.Dataset:
    """Pyramidal cells as in the paper: θ lognormal with mean 1, and q uniform on 1 ± σ_q/2.

    Args:
        n: The number of cells.
        correlation: ϱ, the exact Pearson correlation of θ and q. It needs three cells or more.
        sigma_theta: σ_θ, the standard deviation of log θ.
        sigma_q: σ_q, the width of q's range; at most 2.
        sampling: ``"quantiles"`` spaces q evenly and shuffles θ's quantiles from 5% to 95%, as the
            authors did; ``"random"`` draws both.
        seed: Fixes the shuffle or the draw.

    Returns:
        ``theta`` and ``q`` along ``cell``.
    """
    n = checks.integer("n", n)
    limits.refuse_above(limits.CELLS, n, "n, in cells", "sample fewer")
    correlation = checks.number("correlation", correlation, at_least=-1)
    sigma_theta = checks.number("sigma_theta", sigma_theta, at_least=0)
    sigma_q = checks.number("sigma_q", sigma_q, at_least=0)
    if correlation > 1:
        raise ValueError(f"correlation must lie between -1 and 1; got {correlation:g}")
    if sigma_q > 2:
        raise ValueError(f"sigma_q must be at most 2, or q turns negative; got {sigma_q:g}")
    rng = np.random.default_rng(None if seed is None else checks.integer("seed", seed, at_least=0))
    if checks.choice("sampling", sampling, ["quantiles", "random"]) == "random":
        normal, uniform = rng.standard_normal(n), rng.random(n)
    else:
        from scipy.special import ndtri

        uniform = np.linspace(0, 1, n) if n > 1 else np.array([0.5])
        normal = rng.permutation(ndtri(0.05 + 0.9 * uniform))
    theta, q = np.exp(sigma_theta * normal - sigma_theta**2 / 2), 1 + sigma_q * (uniform - 0.5)
    if n >= 3 and sigma_theta > 0 and sigma_q > 0:
        theta = with_correlation(theta, q, correlation)
    elif correlation != 0:
        raise ValueError(
            f"correlation {correlation:g} needs n of 3 or more, and sigma_theta and sigma_q above 0"
        )
    rule = f"sigma_theta={sigma_theta:g} is too large at correlation {correlation:g}: theta must stay above 0"
    checks.require_all(theta > 0, theta, rule, "cell")
    return labelled({"theta": ("cell", theta), "q": ("cell", q)}, {"cell": np.arange(n)})
