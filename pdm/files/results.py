"""Results as NetCDF, CSV and JSON."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.files.output import check_writable, whole_file, write_csv, write_text
from pdm.files.source import PathLike, naming, refuse_large

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

RESULT_SUFFIXES = (".nc", ".csv", ".json")


def write_result(result: xr.Dataset, path: PathLike) -> None:
    """Write a result in the format that the suffix names. CSV holds only its main table."""
    path = check_writable(path, RESULT_SUFFIXES)
    match path.suffix.lower():
        case ".csv":
            write_csv(table_of(result, _main_variable(result)), path)
        case ".json":
            write_text(to_json(result) + "\n", path)
        case _:
            with whole_file(path) as scratch:
                result.to_netcdf(scratch, engine="h5netcdf")


def open_result(path: Path) -> xr.Dataset:
    """A stored result, whose arrays load only when they are used. Close it afterwards."""
    import xarray as xr

    for engine in "h5netcdf", "scipy":  # `to_netcdf` may have written either kind of NetCDF.
        try:
            return xr.open_dataset(path, engine=engine, decode_timedelta=False)
        except (FileNotFoundError, PermissionError):
            raise
        except (OSError, TypeError, ValueError, IndexError):
            continue
    raise ValueError("this is not a whole NetCDF file; copy or compute it again")


def read_result(path: Path) -> xr.Dataset:
    """All of a stored result."""
    with naming(path), open_result(path) as result:
        refuse_large(result.nbytes, "unpacked size in bytes")
        return result.load()


def _main_variable(result: xr.Dataset) -> str:
    preferred = ["cell_rate", "rate" if result.attrs.get("kind") == "evolve" else "mean_rate"]
    return next((name for name in preferred if name in result), str(next(iter(result.data_vars))))


def table_of(result: xr.Dataset, variable: str) -> pd.DataFrame:
    """A row for each entry of a variable, with its coordinates and the variables of the same shape."""
    import pandas as pd

    dims = result[variable].dims
    names = [name for name, other in result.data_vars.items() if other.dims == dims and name not in _NOTES]
    names += [name for name in ("failure", "warning") if name in result]
    if not dims:
        return pd.DataFrame({name: [result[name].item()] for name in names})
    table = result[names].to_dataframe(dim_order=dims).reset_index()
    # A cell's number is its row's.
    labels = [name for name in table.columns if name not in names and name != "cell"]
    return table[labels + names]


# What a sweep records about each point beside its rates.
_NOTES = {"failure", "warning", "model", "details", "period"}


def to_json(result: xr.Dataset) -> str:
    """One object keyed by variable name; ``dims``, ``units`` and ``attrs`` describe the rest."""
    variables = {str(name): variable for name, variable in result.variables.items()}
    document = {name: _plain(variable.values) for name, variable in variables.items()}
    document["dims"] = {name: variable.dims for name, variable in variables.items()}
    document["units"] = {name: variable.attrs.get("units", "1") for name, variable in variables.items()}
    document["attrs"] = {name: _plain(value) for name, value in result.attrs.items()}
    return json.dumps(document, allow_nan=False)


def _plain(values: Any) -> Any:
    """Nested lists, with null for the numbers that JSON lacks."""
    array = np.asarray(values)
    if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
        array = np.where(finite, array, np.array(None))
    return array.tolist()
