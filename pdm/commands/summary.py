"""The short tables that the command prints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.files.results import table_of

if TYPE_CHECKING:
    import xarray as xr

MOST_ROWS = 40


def summary(result: xr.Dataset) -> str:
    """The mean rates of a result, and the spread of its cells' rates."""
    parts = [_map(result) if result.attrs.get("kind") == "rate_map" else _mean_rates(result)]
    if "cell_rate" in result and result["cell_rate"].dims == ("cell",):
        parts.append(_cells(result))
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
    units = result[name].attrs.get("units", "1")
    return name if units == "1" else f"{name} ({units})"


def _shown(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return "-"
    return format(value, {"mean_rate": "#.5g", "mean_rate_error": ".2g"}.get(name, "g"))


def _mean_rates(result: xr.Dataset) -> str:
    table = table_of(result[["mean_rate", "mean_rate_error"]], "mean_rate")
    names = list(table.columns)
    if len(table) > MOST_ROWS and "failure" in result and "population" in names:
        # A sweep reads better with the populations side by side.
        return _side_by_side(result)
    rows = [list(map(_shown, names, row)) for row in table.head(MOST_ROWS).itertuples(index=False)]
    return aligned([[_heading(result, name) for name in names], *rows]) + _left_out(len(table))


def _side_by_side(result: xr.Dataset) -> str:
    table = result["mean_rate"].to_series().unstack("population", sort=False)
    parameters = list(table.index.names)
    headings = [*(_heading(result, name) for name in parameters), *(f"{name} (Hz)" for name in table.columns)]
    kinds = [*parameters, *["mean_rate"] * len(table.columns)]
    rows = [
        list(map(_shown, kinds, row)) for row in table.head(MOST_ROWS).reset_index().itertuples(index=False)
    ]
    return aligned([headings, *rows]) + _left_out(len(table)) + f"\n\n{_largest_error(result)}"


def _left_out(rows: int) -> str:
    return f"\n... and {rows - MOST_ROWS} more rows; --out keeps them all" if rows > MOST_ROWS else ""


def _largest_error(result: xr.Dataset) -> str:
    return f"The largest estimated error is {np.nanmax(result['mean_rate_error'].values):.2g} Hz."


def _cells(result: xr.Dataset) -> str:
    rate, error = result["cell_rate"].values, result["cell_rate_error"].values
    spread = f", SD {rate.std(ddof=1):.4g} Hz, from {rate.min():.4g} to {rate.max():.4g} Hz"
    if rate.size == 1:
        return f"1 cell: {rate[0]:.5g} Hz; error {error[0]:.2g} Hz."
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
