"""The paper's reduced theory: rates with η frozen, the input averaged over time, and τ_ref ignored."""

from typing import Any

import numpy as np
import xarray as xr

from pdm.model.cells import Cells, has_individual_inputs
from pdm.model.checks import Floats
from pdm.model.network import Model, Network, as_network, output_populations
from pdm.model.result import model_result
from pdm.model.tolerance import Tolerance, warn_if_missed
from pdm.theory.integral import frozen_rate
from pdm.theory.mean_input import Rates, Sources, mean_input, solve_sources

FIRST_SHARE = 0.25  # of the tolerance, for the sources: a cell's rate magnifies their relative error
MOST_SOLVES = 3


def frozen_state(model: Model, cells: Cells | None, tolerance: Tolerance) -> xr.Dataset:
    """Mean rates: the formula's for the populations that project nowhere, the density's for their sources."""
    network = as_network(model)
    groups = [
        cells if cells is not None and cells.population == name else _alike(network, name)
        for name in output_populations(network)
    ]
    if not groups:
        raise ValueError(
            "the frozen-η formula serves populations that project nowhere, and here every one is a source; "
            'use method="density"'
        )
    rates, sources = _rates_within(network, groups, tolerance)
    rates |= sources.populations
    mean, error = np.array([[np.mean(each) for each in rates[name]] for name in network.populations]).T
    variables = {"mean_rate": (("population",), mean), "mean_rate_error": (("population",), error)}
    met = warn_if_missed("mean_rate", error, tolerance.for_mean(mean))
    if cells is not None:
        mean, error = rates[cells.population]
        variables |= {"cell_rate": (("cell",), mean), "cell_rate_error": (("cell",), error)}
        met &= warn_if_missed("cell_rate", error, tolerance.for_mean(mean))
    return model_result(
        model, variables, {}, cells, **_attributes(sources, tolerance), tolerance_met=int(met)
    )


def frozen_cell_rates(
    network: Network, cells: Cells, tolerance: Tolerance
) -> tuple[Floats, Floats, dict[str, Any]]:
    """The cells' mean rates and errors alone, with the attributes that say how they were found."""
    rates, sources = _rates_within(network, [cells], tolerance)
    return *rates[cells.population], _attributes(sources, tolerance)


def _attributes(sources: Sources, tolerance: Tolerance) -> dict[str, Any]:
    return sources.attrs | {
        "method": "frozen",
        "kind": "solve",
        "rtol": tolerance.rtol,
        "atol": tolerance.atol,
    }


def _alike(network: Network, name: str) -> Cells:
    """A population's own cells: one stands for all, unless their inputs differ."""
    population = network.populations[name]
    count = population.size if has_individual_inputs(network, name) else 1
    return Cells(name, np.full(count, population.threshold), np.ones(count))


def _rates_within(
    network: Network, groups: list[Cells], tolerance: Tolerance
) -> tuple[dict[str, Rates], Sources]:
    """Solve the sources ever more finely, until the cells meet the tolerance or the sources cannot."""
    finer = Tolerance(FIRST_SHARE * tolerance.rtol, FIRST_SHARE * tolerance.atol)
    for _ in range(MOST_SOLVES):
        sources = solve_sources(network, finer)
        rates = {cells.population: _formula(network, cells, sources) for cells in groups}
        excess = max(_excess(each, tolerance) for each in rates.values())
        used = max((_excess(each, finer) for each in sources.populations.values()), default=0)
        if excess <= 1 or not 0 < used <= 1:
            break
        share = 0.7 * used / excess
        finer = Tolerance(share * finer.rtol, share * finer.atol)
    return rates, sources


def _excess(rates: Rates, tolerance: Tolerance) -> float:
    """The largest error, as a multiple of what is allowed. A rate of 0 with atol = 0 sets no scale."""
    allowed = np.atleast_1d(tolerance.for_mean(rates.mean))
    return float(np.divide(rates.error, allowed, out=np.zeros(allowed.size), where=allowed > 0).max())


def _formula(network: Network, cells: Cells, sources: Sources) -> Rates:
    """The rate rises with both leak and excess, so the ends of their ranges bound the sources' effect."""
    population, given = network.populations[cells.population], mean_input(network, cells, sources)

    def shifted(sign: int) -> tuple[Floats, Floats]:
        leak = np.maximum(given.leak + sign * given.leak_error, 1)  # no conductance is negative
        return frozen_rate(leak, given.excess + sign * given.excess_error, given.span, population.sigma)

    rate, error = shifted(0)
    if given.leak_error.any():
        error += np.maximum(np.abs(shifted(1)[0] - rate), np.abs(rate - shifted(-1)[0]))
    return Rates(1000 * rate / population.tau_m, 1000 * error / population.tau_m)
