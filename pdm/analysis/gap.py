"""How far the density solutions, with and without spike noise, lie from the spiking network."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.analysis.matching import cell_labels, matched, population_names
from pdm.model.checks import Floats
from pdm.model.result import labelled

if TYPE_CHECKING:
    import xarray as xr

SLOW_CELL = 1.0  # Hz; a slower cell's relative gap is left out of the largest, unless all are that slow
LEAST_RESIDUALS = 20  # from which to estimate the scatter about a fit, which includes that of the wiring
GUIDE_FLOOR = 1e-3  # of the mean rate, so that a cell that the theory has silent can be fitted

_GAPS = {
    "mean_gap": "solver over spikes, less 1, in the mean rate",
    "sd_gap": "solver over spikes, less 1, in the SD of the cells' rates",
    "cell_gap": "solver over spikes, less 1, in the cell's rate",
    "largest_gap": "largest gap over the cells",
}
MEANINGS = {
    "spike_noise": ("1", "whether the solver counts the noise of spikes"),
    "largest_gap_cell": ("1", "cell with the largest gap"),
    **{name: ("1", text) for name, text in _GAPS.items()},
    **{f"{name}_error": ("1", f"standard error of: {text}") for name, text in _GAPS.items()},
}


def gaps(theories: Sequence[xr.Dataset | None], guide: xr.Dataset, simulation: xr.Dataset) -> xr.Dataset:
    """Each theory's rates over the simulation's, less 1.

    Args:
        theories: Those without and with spike noise. One that is None gets NaN.
        guide: The theory that lies nearest, along which the cells' simulated rates are smoothed.
        simulation: The spiking network.
    """
    found = [None if theory is None else matched(theory, simulation) for theory in theories]
    measured = {
        gap: (name, simulation[name].values, simulation[f"{name}_error"].values)
        for gap, name in (("mean_gap", "mean_rate"), ("sd_gap", "rate_sd"))
        if name in simulation
    }
    if "cell_rate" in simulation:
        measured["cell_gap"] = "cell_rate", *smoothed_rates(guide["cell_rate"].values, simulation)
    variables: dict[str, Any] = {}
    for gap, (name, values, errors) in measured.items():
        predicted = np.array([np.nan * values if each is None else each[name].values for each in found])
        values = np.where(values > 0, values, np.nan)
        dims = "spike_noise", *simulation[name].dims
        variables |= {
            gap: (dims, predicted / values - 1),
            f"{gap}_error": (dims, predicted * errors / values**2),
        }
    if "cell_gap" in measured:
        variables |= _largest(
            variables["cell_gap"][1], variables["cell_gap_error"][1], measured["cell_gap"][1]
        )
    kept: dict[str, Any] = {
        str(name): (c.dims, c.values)
        for name, c in simulation.coords.items()
        if c.dims in [("cell",), ("population",)]
    }
    return labelled(variables, {"spike_noise": [0, 1]} | kept, MEANINGS, method="validate")


def _largest(gap: Floats, error: Floats, rate: Floats) -> dict[str, Any]:
    counts = rate >= min(SLOW_CELL, rate.max())
    cell, rows = np.where(counts & np.isfinite(gap), np.abs(gap), -1).argmax(axis=1), np.arange(len(gap))
    largest = {
        "largest_gap": gap[rows, cell],
        "largest_gap_error": error[rows, cell],
        "largest_gap_cell": cell,
    }
    return {name: ("spike_noise", values) for name, values in largest.items()}


def smoothed_rates(guide: Floats, simulation: xr.Dataset) -> tuple[Floats, Floats]:
    """The simulated rate at each cell's (θ, q), and its standard error.

    The largest gap among single cells would be that of the unluckiest count. So in each population the
    simulated rates are fitted as the `guide` times a quadratic in θ and q. Up to six cells fit exactly.
    """
    rates, errors = np.empty((2, guide.size))
    labels, names = cell_labels(simulation), population_names(simulation)
    for name in np.unique(labels):
        own = labels == name
        cells = simulation.isel(cell=own)
        whole = cells.sel(population=name) if names else cells
        shared = whole["mean_rate_error"].item() / (whole["mean_rate"].item() or np.inf)
        rates[own], errors[own] = _fit(guide[own], cells, shared)
    return rates, errors


def _fit(guide: Floats, cells: xr.Dataset, shared: float) -> tuple[Floats, Floats]:
    """By least squares, with a count's variance taken to grow with its rate."""
    rate, (x, y) = cells["cell_rate"].values, (_standard(cells[name].values) for name in ("theta", "q"))
    scale = np.sqrt(np.maximum(guide, GUIDE_FLOOR * rate.mean() or 1))
    terms = scale[:, None] * np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    basis, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes[0]]
    fitted, leverage = scale * (basis @ (basis.T @ (rate / scale))), (basis**2).sum(axis=1)
    variance = cells["cell_rate_error"].values ** 2
    if rate.size - basis.shape[1] >= LEAST_RESIDUALS:
        variance = np.where(leverage < 0.5, (rate - fitted) ** 2 / np.maximum(1 - leverage, 0.5), variance)
    else:
        shared = 0  # The cells' own errors hold it.
    covariance = basis.T @ (basis * (variance / scale**2)[:, None])
    own = scale * np.sqrt(np.abs((basis @ covariance * basis).sum(axis=1)))
    # Input that all cells share moves a slow cell by a larger part of its rate.
    return fitted, np.hypot(own, shared * np.sqrt(np.abs(fitted) * np.maximum(fitted, rate.mean())))


def _standard(values: Floats) -> Floats:
    return (values - values.mean()) / (np.ptp(values) or np.inf)
