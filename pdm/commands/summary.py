"""The short tables that the command prints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.files.result_table import (
    has_adaptation,
    spectral_variable,
    table_of,
    with_mean_adaptation,
    with_quantile_columns,
)
from pdm.model.checks import Floats

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

MOST_ROWS = 40

# The columns that are printed. The first that a result has gives the rows.
_SPECTRAL = (
    "power",
    "power_error",
    "population_power",
    "population_power_error",
    "gain",
    "gain_error",
    "phase",
    "phase_error",
)
_COLUMNS = (
    "mean_rate",
    "mean_rate_error",
    "cv",
    "cv_error",
    "serial_correlation",
    "stable",
    "growth_rate",
    "frequency",
    "adaptation",
)
_SPREAD = "rate_sd", "rate_sd_error", "rate_q05", "rate_q25", "rate_q50", "rate_q75", "rate_q95"
_HEADINGS = {f"rate_q{percent:02}": f"{percent}%" for percent in (5, 25, 50, 75, 95)}


def summary(result: xr.Dataset) -> str:
    """The main numbers of a result, and the spread of its cells' rates."""
    parts = [_map(result) if result.attrs.get("kind") == "rate_map" else _main_table(result)]
    if "rate_sd" in result and np.nansum(result["rate_sd"].values) > 0:
        parts.append(_spread(result))
    if "cell_rate" in result and result["cell_rate"].dims == ("cell",):
        parts.append(_cells(result))
    if result.attrs.get("kind") == "steady_states":
        parts.append(_search(result.attrs))
    if "seed" in result.attrs:
        parts.append(f"Errors are standard errors. Repeat this run with --seed {result.attrs['seed']}.")
    if result.attrs.get("method") == "frozen":
        parts.append(
            "The frozen-noise formula is rough. Errors cover its arithmetic, not the formula itself."
        )
    return "\n\n".join(parts)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text in columns: the first flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def _heading(result: xr.Dataset, name: str) -> str:
    if name in _HEADINGS:
        return _HEADINGS[name]
    units = result[name].attrs.get("units", "1")
    return name if units == "1" else f"{name} ({units})"


def _shown(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return "-"
    if name.endswith("_error"):
        return f"{value:.2g}"
    is_computed = name in {*_SPECTRAL, *_COLUMNS, *_SPREAD} - {"frequency"}
    return format(value, "#.5g" if name == "mean_rate" else "#.4g" if is_computed else "g")


def _main_table(result: xr.Dataset) -> str:
    if has_adaptation(result):
        result = with_mean_adaptation(result)
    else:
        result = result.drop_vars("adaptation", errors="ignore")
    names = [
        name for name in (_SPECTRAL if spectral_variable(result) else _COLUMNS) if name in result.data_vars
    ]
    table = table_of(result[names], names[0])
    if len(table) > MOST_ROWS and "population" in table.columns and "state" not in table.columns:
        variables = [name for name in names if not name.endswith("_error")]
        if result[names[0]].ndim > 1:
            return "\n\n".join(_side_by_side(result, variable) for variable in variables)
    return _text(result, table)


def _search(attrs: Mapping[str, Any]) -> str:
    if not attrs["search_starts"]:
        return "The model has no loop, so this is its only state."
    rates, rhythms = (
        f"{name} to {highest:.0f} Hz" if np.isfinite(highest) else f"all {name}"
        for name, highest in (
            ("rates", attrs["search_highest_rate"]),
            ("rhythms", attrs["search_highest_frequency"]),
        )
    )
    return f"The search had {attrs['search_starts']} starts; it covered {rates}, and {rhythms}."


def _spread(result: xr.Dataset) -> str:
    """How the rates differ between the cells, in the populations where they do."""
    result = with_quantile_columns(result)
    table = table_of(result[[name for name in _SPREAD if name in result]], "rate_sd")
    return "The spread of the cells' rates, and their quantiles (Hz):\n" + _text(
        result, table[table["rate_sd"] > 0]
    )


def _text(result: xr.Dataset, table: pd.DataFrame) -> str:
    names = list(table.columns)
    rows = [list(map(_shown, names, row)) for row in table.head(MOST_ROWS).itertuples(index=False)]
    return aligned([[_heading(result, name) for name in names], *rows]) + _left_out(len(table))


def _side_by_side(result: xr.Dataset, variable: str) -> str:
    """One variable with a column for each population, which reads better where there are many rows."""
    table = result[variable].to_series().unstack("population", sort=False)
    labels, unit = list(table.index.names), _heading(result, variable).removeprefix(variable)
    headings = [*(_heading(result, name) for name in labels), *(f"{name}{unit}" for name in table.columns)]
    kinds = [*labels, *[variable] * len(table.columns)]
    rows = [
        list(map(_shown, kinds, row)) for row in table.head(MOST_ROWS).reset_index().itertuples(index=False)
    ]
    title = "" if variable == "mean_rate" else f"{variable} of each population\n"
    return (
        title + aligned([headings, *rows]) + _left_out(len(table)) + f"\n\n{_largest_error(result, variable)}"
    )


def _left_out(rows: int) -> str:
    return f"\n... and {rows - MOST_ROWS} more rows; --out keeps them all" if rows > MOST_ROWS else ""


def _largest_error(result: xr.Dataset, variable: str = "mean_rate") -> str:
    if f"{variable}_error" not in result:
        return ""
    error = result[f"{variable}_error"]
    unit = "" if error.attrs["units"] == "1" else f" {error.attrs['units']}"
    return f"The largest estimated error is {np.nanmax(error.values):.2g}{unit}."


def _cells(result: xr.Dataset) -> str:
    rate, error = result["cell_rate"].values, result["cell_rate_error"].values
    if "cell_population" not in result.coords:
        return _some_cells(rate, error)
    labels = result["cell_population"].values
    return "\n".join(
        f"{name}, {_some_cells(rate[labels == name], error[labels == name])}"
        for name in dict.fromkeys(labels)
    )


def _some_cells(rate: Floats, error: Floats) -> str:
    if rate.size == 1:
        return f"1 cell: {rate[0]:.5g} Hz; error {error[0]:.2g} Hz."
    spread = f", sample SD {rate.std(ddof=1):.4g} Hz, from {rate.min():.4g} to {rate.max():.4g} Hz"
    return f"{rate.size} cells: mean {rate.mean():.5g} Hz{spread}; largest error {error.max():.2g} Hz."


def _map(result: xr.Dataset) -> str:
    rate = result["mean_rate"]
    some = rate.isel(theta=_spaced(rate.sizes["theta"], 8), q=_spaced(rate.sizes["q"], 6))
    rows = [["theta \\ q", *(f"{q:.4g}" for q in some["q"].values)]]
    for theta, rates in zip(some["theta"].values, some.values, strict=True):
        rows.append([f"{theta:.4g}", *(f"{value:#.4g}" for value in rates)])
    title = f"mean_rate (Hz), at {some.size} of the map's {rate.size} points"
    return f"{title}\n{aligned(rows)}\n\n{_largest_error(result)}"


def _spaced(size: int, most: int) -> list[int]:
    """At most this many evenly spaced indices, with both ends."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int).tolist()
