"""Steady and periodic firing rates, by either method."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pdm.density.steady import mean_cell_rates, steady_state
from pdm.model import checks, limits
from pdm.model.cells import Cells, cell_population, check_ranges, checked_cells, has_individual_inputs
from pdm.model.network import Model, as_network
from pdm.model.result import model_result
from pdm.model.tolerance import Tolerance, warn_if_missed

METHODS = ["density", "frozen"]


def solve(
    model: Model,
    cells: Any = None,
    *,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    density: bool = False,
    method: str = "density",
    population: str | None = None,
) -> xr.Dataset:
    """The steady state of a model, or its periodic state under a periodic drive.

    Args:
        model: A `Population` or a `Network`.
        cells: Anything with ``["theta"]`` and ``["q"]``. The cells make up the population that projects
            nowhere, and its rates are their average.
        rtol: The relative error allowed in a mean rate. ``rate`` is within 10 · rtol of its peak.
        atol: The absolute error allowed on top of that (Hz).
        density: Also return the density in (v, η).
        method: ``"density"`` solves the full equations. ``"frozen"`` gives the paper's reduced formula
            for the populations that project nowhere; its error is that of the arithmetic, not the formula's.
        population: Which population the cells make up, where several project nowhere.

    Returns:
        ``mean_rate`` and ``mean_rate_error`` (Hz); ``rate`` and ``conductance`` over one period; and with
        cells, ``cell_rate`` and ``cell_rate_error``.

    Raises:
        NoSteadyStateError: The drive does not repeat, or the network oscillates by itself.

    Warns:
        AccuracyWarning: The tolerance was out of reach. The result holds the error that was reached.
    """
    checked = checked_cells(as_network(model), cells, population)
    tolerance, density = Tolerance(rtol, atol), checks.flag("density", density)
    if checks.choice("method", method, METHODS) == "density":
        return steady_state(model, checked, tolerance, density)
    if density:
        raise ValueError('density=True needs method="density"; the frozen-η formula gives rates alone')
    from pdm.theory.frozen import frozen_state

    return frozen_state(model, checked, tolerance)


def rate_map(
    network: Model,
    theta: ArrayLike,
    q: ArrayLike,
    *,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    method: str = "density",
    population: str | None = None,
) -> xr.Dataset:
    """ν(θ, q): the mean rate of a cell of the population that projects nowhere, on a grid.

    Args:
        network: The network that the cell listens to.
        theta: Thresholds θ, each above the population's reset.
        q: Factors q on all the connections into the cell, each 0 or more.
        rtol: The relative error allowed.
        atol: The absolute error allowed on top of that (Hz).
        method: ``"density"``, or ``"frozen"`` for the paper's reduced formula.
        population: Which population to map, where several project nowhere.

    Returns:
        ``mean_rate`` and ``mean_rate_error`` (Hz) over ``theta`` and ``q``.
    """
    whole, tolerance = as_network(network), Tolerance(rtol, atol)
    name = cell_population(whole, population)
    if has_individual_inputs(whole, name):
        raise ValueError(
            f'each cell of "{name}" has inputs of its own, so no map applies; use solve with its cells'
        )
    points = checks.length(theta) * checks.length(q)
    limits.refuse_above(limits.MAP_POINTS, points, "map points", "use fewer values of theta and q")
    thetas, qs = checks.numbers("theta", theta), checks.numbers("q", q)
    check_ranges(thetas, qs, whole.populations[name].reset, "entry")
    cells = Cells(name, np.repeat(thetas, qs.size), np.tile(qs, thetas.size))
    if checks.choice("method", method, METHODS) == "density":
        mean, error, attrs = mean_cell_rates(whole, cells, tolerance)
    else:
        from pdm.theory.frozen import frozen_cell_rates

        mean, error, attrs = frozen_cell_rates(whole, cells, tolerance)
    met = warn_if_missed("mean_rate", error, tolerance.for_mean(mean))
    variables = {
        "mean_rate": (("theta", "q"), mean.reshape(thetas.size, qs.size)),
        "mean_rate_error": (("theta", "q"), error.reshape(thetas.size, qs.size)),
    }
    attrs |= {"kind": "rate_map", "cell_population": name, "tolerance_met": int(met)}
    return model_result(network, variables, {"theta": thetas, "q": qs}, **attrs)
