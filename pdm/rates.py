"""Steady and periodic firing rates, by either method."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pdm.density.steady import probe_rates, steady_state
from pdm.model import checks, limits
from pdm.model.cells import (
    Cells,
    cell_population,
    cells_by_population,
    check_ranges,
    has_individual_inputs,
    named_tables,
)
from pdm.model.checks import SpikeNoise
from pdm.model.network import Model, as_network, neurons
from pdm.model.result import model_result, records_warnings
from pdm.model.tolerance import Tolerance, warn_if_missed
from pdm.runtime.progress import progress

METHODS = ["density", "frozen"]


@records_warnings
@progress("solving")
def solve(
    model: Model,
    cells: Any = None,
    *,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    density: bool = False,
    method: str = "density",
    population: str | None = None,
    spike_noise: SpikeNoise = None,
    initial: xr.Dataset | None = None,
) -> xr.Dataset:
    """The steady state of a model, or its periodic state under a periodic drive.

    Args:
        model: A `Population` or a `Network`.
        cells: The cells of one population: anything with ``["theta"]`` and ``["q"]``. Or such a table for
            each of several populations, as in ``{"E": table, "I": table}``. Others get their average rate.
        rtol: The relative error allowed in a mean rate. ``rate`` is within 10 · rtol of its peak.
        atol: The absolute error allowed on top of that (Hz).
        density: Also return the density in (v, η).
        method: ``"density"`` solves the full equations. ``"frozen"`` gives the paper's reduced formula
            for the output populations; its error is that of the arithmetic, not the formula's.
        population: Which population the cells make up. By default it is the one output population.
        spike_noise: Whether the randomness of arriving spikes counts as noise. ``"full"`` counts it with
            true jumps, and with the regularity and the shared rhythms of the sources. By default it does
            for `Synapses` and not for a `Connection`, as in the paper's equations.
        initial: Where a network has several states, a result whose rates lie near the one wanted, such
            as one of the `steady_states`. By default the state is that reached from silence.

    Returns:
        ``mean_rate`` and ``mean_rate_error`` (Hz); ``rate``, ``conductance`` and ``synaptic_drive`` over
        one period; with cells, ``cell_rate``; and where cells differ, ``rate_sd`` and ``rate_quantile``.

    Raises:
        NoSteadyStateError: The drive does not repeat, or the state is unstable.

    Warns:
        AccuracyWarning: The tolerance was out of reach. The result holds the error that was reached.
        ApproximationWarning: Spikes are too few or too large to count as Gaussian noise.
    """
    checked = cells_by_population(as_network(model), cells, population)
    tolerance, density = Tolerance(rtol, atol), checks.flag("density", density)
    spike_noise = checks.spike_noise(spike_noise)
    if checks.choice("method", method, METHODS) == "density":
        return steady_state(model, checked, tolerance, density, spike_noise, initial)
    if density:
        raise ValueError('density=True needs method="density"; the frozen-η formula gives rates alone')
    if initial is not None:
        raise ValueError('initial needs method="density"; leave it out for the frozen-η formula')
    from pdm.theory.frozen import frozen_state

    return frozen_state(model, checked, tolerance, spike_noise)


@records_warnings
@progress("solving")
def rate_map(
    network: Model,
    theta: ArrayLike,
    q: ArrayLike,
    *,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    method: str = "density",
    population: str | None = None,
    spike_noise: SpikeNoise = None,
    cells: Any = None,
) -> xr.Dataset:
    """ν(θ, q) on a grid: the mean rate of a probe cell, with a population's input and no targets.

    Args:
        network: The network that gives the cell its input.
        theta: Thresholds θ, each above the population's reset.
        q: Factors q on all the connections into the cell, each 0 or more.
        rtol: The relative error allowed.
        atol: The absolute error allowed on top of that (Hz).
        method: ``"density"``, or ``"frozen"`` for the paper's reduced formula.
        population: Which population to map. By default it is the one output population.
        spike_noise: Whether the randomness of arriving spikes counts, as in `solve`.
        cells: The cells that make up the network, as in `solve`. One table is of the mapped population.

    Returns:
        ``mean_rate`` and ``mean_rate_error`` (Hz) over ``theta`` and ``q``; under random wiring, the
        average over the wirings of such a cell.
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
    check_ranges(thetas, qs, neurons(whole)[name], "entry")
    spike_noise = checks.spike_noise(spike_noise)
    is_named = cells is None or named_tables(cells, whole.populations) is not None
    checked = cells_by_population(whole, cells, None if is_named else name)
    probes = Cells(name, np.repeat(thetas, qs.size), np.tile(qs, thetas.size))
    if checks.choice("method", method, METHODS) == "density":
        mean, error, attrs = probe_rates(whole, probes, checked, tolerance, spike_noise)
    else:
        from pdm.theory.frozen import frozen_cell_rates

        mean, error, attrs = frozen_cell_rates(whole, probes, checked, tolerance, spike_noise)
    met = warn_if_missed("mean_rate", error, tolerance.for_mean(mean))
    variables = {
        "mean_rate": (("theta", "q"), mean.reshape(thetas.size, qs.size)),
        "mean_rate_error": (("theta", "q"), error.reshape(thetas.size, qs.size)),
    }
    attrs |= {"kind": "rate_map", "cell_population": name, "tolerance_met": int(met)}
    return model_result(network, variables, {"theta": thetas, "q": qs}, **attrs)
