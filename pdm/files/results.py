"""Results as NetCDF, CSV and JSON."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.files.output import check_writable, whole_file, write_csv, write_text
from pdm.files.result_table import LAST_COLUMNS, main_table
from pdm.files.source import PathLike, decode, naming, read_bytes, refuse_large

if TYPE_CHECKING:
    import xarray as xr

RESULT_SUFFIXES = (".nc", ".csv", ".json")
LAST_STATE = "last_state"  # the long attribute from which a transient goes on
# JSON does not say which of its variables are coordinates.
_COORDINATES = {"theta", "q", "v_width", "eta_width", *LAST_COLUMNS}


def write_result(result: xr.Dataset, path: PathLike) -> None:
    """Write a result in the format that the suffix names. CSV holds only its main table."""
    path = check_writable(path, RESULT_SUFFIXES)
    match path.suffix.lower():
        case ".csv":
            write_csv(main_table(result), path)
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
    """All of a result that is stored as NetCDF or JSON."""
    if path.suffix.lower() == ".json":
        with naming(path):
            return _from_json(decode(read_bytes(path)))
    with naming(path), open_result(path) as result:
        refuse_large(result.nbytes, "unpacked size in bytes")
        return result.load()


def without_last_state(result: xr.Dataset) -> xr.Dataset:
    """A result less its longest attribute, which only a file or `initial` needs."""
    lighter = result.copy()
    lighter.attrs.pop(LAST_STATE, None)
    return lighter


def to_json(result: xr.Dataset) -> str:
    """One object keyed by variable name; ``dims``, ``units`` and ``attrs`` describe the rest."""
    variables = {str(name): variable for name, variable in result.variables.items()}
    document = {name: _plain(variable.values) for name, variable in variables.items()}
    document["dims"] = {name: variable.dims for name, variable in variables.items()}
    document["units"] = {name: variable.attrs.get("units", "1") for name, variable in variables.items()}
    document["attrs"] = {name: _plain(value) for name, value in result.attrs.items()}
    return json.dumps(document, allow_nan=False)


def _from_json(text: str) -> xr.Dataset:
    import xarray as xr

    try:
        document = json.loads(text)
        variables = {
            name: (dims, _array(document[name]), {"units": document["units"][name]})
            for name, dims in document["dims"].items()
        }
        attrs = {name: np.array(x) if isinstance(x, list) else x for name, x in document["attrs"].items()}
        result = xr.Dataset(variables, attrs=attrs)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise ValueError("this is not a whole result in JSON; write it again with --out") from None
    return result.set_coords(_COORDINATES & set(result.data_vars))


def _array(values: Any) -> Any:
    array = np.array(values)
    return array.astype(float) if array.dtype == object else array  # which makes null NaN


def _plain(values: Any) -> Any:
    """Nested lists, with null for the numbers that JSON lacks."""
    array = np.asarray(values)
    if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
        array = np.where(finite, array, np.array(None))
    return array.tolist()
