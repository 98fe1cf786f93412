"""The one table of a result that CSV holds, and that the command prints from."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

SHOWN_QUANTILES = 0.05, 0.25, 0.5, 0.75, 0.95
# Scripts may count on the places of these columns, whatever else a result has.
_FIRST_COLUMNS = "mean_rate", "cell_rate", "rate", "cell_count", "degrees_of_freedom"
LAST_COLUMNS = "cell_population", "row"

_APPENDED = "population_power", "population_power_error"  # so that the other columns keep their places
_ADAPTATION = "adaptation", "adaptation_error"  # after all others, and only where cells adapt

# What a sweep records about each point beside its rates.
_NOTES = {"failure", "warning", "model", "details", "period", "interval_center"}
# The variable that gives the rows, by the kind of result.
_ROWS = {"evolve": "rate", "intervals": "interval_density"}
# Variables that are repeated down the rows along a dimension.
_REPEATED = {"interval": ["cv", "serial_correlation"], "state": ["stable", "growth_rate", "frequency"]}


def main_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each cell, or else for each value of what the result is chiefly about."""
    cells = [] if "stable" in result else ["cell_rate"]
    kind = "evolve" if result.attrs.get("compute") == "evolve" else result.attrs.get("kind", "")
    preferred = [*cells, spectral_variable(result), _ROWS.get(kind), "mean_rate"]
    rows = next(str(name) for name in [*preferred, *result.data_vars] if name in result)
    if rows == "mean_rate" and has_adaptation(result):
        result = with_mean_adaptation(result)
    return table_of(result, rows)


def has_adaptation(result: xr.Dataset) -> bool:
    """Whether any of a result's cells adapt."""
    return "adaptation" in result.data_vars and bool((abs(result["adaptation"]) > 0).any())


def with_mean_adaptation(result: xr.Dataset) -> xr.Dataset:
    """The adaptation as its mean over time, to stand beside the mean rate."""
    course = [dim for dim in result["adaptation"].dims if dim not in result["mean_rate"].dims]
    names = [name for name in _ADAPTATION if name in result]
    return result.assign(result[names].mean(course, skipna=False, keep_attrs=True))


def spectral_variable(result: xr.Dataset) -> str | None:
    """The variable that a result gives over frequency, if it is a spectrum or a response."""
    return next(
        (name for name in ("power", "gain") if name in result and "frequency" in result[name].dims), None
    )


def table_of(result: xr.Dataset, variable: str) -> pd.DataFrame:
    """A row for each entry of a variable, with its coordinates and the variables of the same shape."""
    import pandas as pd

    result, dims = with_quantile_columns(result), result[variable].dims
    names = [name for name, other in result.data_vars.items() if other.dims == dims and name not in _NOTES]
    order = [*_FIRST_COLUMNS, *(str(name).removesuffix("_error") for name in names)]
    names.sort(key=lambda name: order.index(str(name).removesuffix("_error")))
    repeated = (name + end for dim in dims for name in _REPEATED.get(str(dim), ()) for end in ("", "_error"))
    names += [name for name in (*repeated, "failure", "warning") if name in result and name not in names]
    adaptation = [name for name in _ADAPTATION if name in names]
    appended = [name for name in _APPENDED if name in names]
    names = [name for name in names if name not in adaptation + appended]
    appended += adaptation if has_adaptation(result) else []
    if not dims:
        return pd.DataFrame({name: [result[name].item()] for name in names + appended})
    table = result[names + appended].to_dataframe(dim_order=dims).reset_index()
    if "state" in dims and "stable" in names:
        table = _without_padding(table)
    last = [name for name in LAST_COLUMNS if name in table.columns and name not in dims] + appended
    # A cell's number is its row's.
    labels = [name for name in table.columns if name not in {*names, *last, "cell"}]
    return table[labels + names + last]


def with_quantile_columns(result: xr.Dataset) -> xr.Dataset:
    """A result with some of ``rate_quantile`` as variables of their own: ``rate_q05`` to ``rate_q95``."""
    if "rate_quantile" not in result or "quantile" not in result.dims:
        return result
    quantiles = result["rate_quantile"]
    return result.assign(
        {
            f"rate_q{100 * q:02.0f}": quantiles.sel(quantile=q, method="nearest", drop=True)
            for q in SHOWN_QUANTILES
        }
    )


def _without_padding(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the states that a point of a sweep lacks. A point that failed keeps its first."""
    stable = table["stable"].astype(float)
    return table.assign(stable=stable.map({0: False, 1: True}))[~np.isnan(stable) | (table["state"] == 0)]
