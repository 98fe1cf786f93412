"""The shape of a result: variable names, units, and the attributes that say how it was made."""

from __future__ import annotations

import json
import zlib
from collections.abc import Callable, Mapping
from functools import cache, wraps
from importlib import metadata
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np
from numpy.typing import NDArray

from pdm.model import checks, limits
from pdm.model.cells import Cells
from pdm.model.document import from_document, to_document
from pdm.model.errors import as_lines, recorded_warnings
from pdm.model.network import Model, Population, as_network, connection_labels

if TYPE_CHECKING:
    import xarray as xr

Arguments = ParamSpec("Arguments")

RESULT_FORMAT = 2  # only where `model` is packed; all other results are of format 1
LONGEST_TEXT = 100_000  # characters in an attribute, which a notebook would print whole
QUANTILES = np.arange(1, 100) / 100  # at which `rate_quantile` is given

# name: (units, long_name). A name has one meaning in every result.
VARIABLES = {
    "population": ("1", "population"),
    "connection": ("1", "connection"),
    "cell": ("1", "cell"),
    "time": ("ms", "time"),
    "theta": ("1", "threshold θ"),
    "q": ("1", "input strength q"),
    "mean_rate": ("Hz", "mean firing rate"),
    "mean_rate_error": ("Hz", "error of the mean firing rate"),
    "rate": ("Hz", "firing rate"),
    "rate_error": ("Hz", "error of the firing rate"),
    "adaptation": ("1", "mean adaptation w"),
    "adaptation_error": ("1", "error of the mean adaptation w"),
    "cell_rate": ("Hz", "mean firing rate of the cell"),
    "cell_rate_error": ("Hz", "error of the cell's mean firing rate"),
    "cell_population": ("1", "population of the cell"),
    "quantile": ("1", "share of the cells that fire more slowly"),
    "rate_sd": ("Hz", "SD of the cells' mean rates"),
    "rate_sd_error": ("Hz", "error of the SD of the cells' mean rates"),
    "rate_quantile": ("Hz", "quantile of the cells' mean rates"),
    "rate_quantile_error": ("Hz", "error of the quantile of the cells' mean rates"),
    "cv": ("1", "CV of the intervals"),
    "cv_error": ("1", "error of the CV of the intervals"),
    "serial_correlation": ("1", "correlation of neighbouring intervals"),
    "serial_correlation_error": ("1", "error of the correlation of neighbouring intervals"),
    "interval": ("ms", "interval"),
    "interval_density": ("1/ms", "probability density of the intervals"),
    "interval_density_error": ("1/ms", "error of the probability density of the intervals"),
    "frequency": ("Hz", "frequency"),
    "frequency_error": ("Hz", "error of the frequency"),
    "power": ("Hz", "power of a cell's spike train"),
    "power_error": ("Hz", "error of the power of a cell's spike train"),
    "population_power": ("Hz", "power of the population's mean spike train"),
    "population_power_error": ("Hz", "error of the power of the population's mean spike train"),
    "gain": ("Hz per unit of drive", "gain"),
    "gain_error": ("Hz per unit of drive", "error of the gain"),
    "phase": ("rad", "phase"),
    "phase_error": ("rad", "error of the phase"),
    "state": ("1", "steady state"),
    "stable": ("1", "whether the state is stable"),
    "growth_rate": ("1/s", "growth rate of the leading mode"),
    "growth_rate_error": ("1/s", "error of the growth rate of the leading mode"),
    "synaptic_drive": ("1", "mean drive from jumps or currents"),
    "conductance": ("1", "conductance, relative to the leak"),
    "v": ("1", "voltage v"),
    "eta": ("1", "noise η"),
    "v_width": ("1", "width of the voltage cell"),
    "eta_width": ("1", "width of the noise cell"),
    "density": ("1", "probability density in (v, η)"),
    "refractory": ("1", "refractory share of the cells"),
}


@cache
def package_version() -> str:
    """The installed version of popdensity."""
    return metadata.version("popdensity")


def packed(text: str) -> str | NDArray[np.int8]:
    """Text as an attribute. If it is long it becomes an array of zlib's bytes, which prints short."""
    return text if len(text) <= LONGEST_TEXT else np.frombuffer(zlib.compress(text.encode(), 1), np.int8)


def unpacked(attribute: Any) -> str:
    """The text that was `packed`; or none, if it is missing or damaged."""
    if isinstance(attribute, str):
        return attribute
    try:
        data = np.asarray(attribute, np.int8).tobytes()
        return zlib.decompressobj().decompress(data, limits.FILE_BYTES).decode()
    except (TypeError, ValueError, OverflowError, zlib.error):
        return ""


def records_warnings(compute: Callable[Arguments, xr.Dataset]) -> Callable[Arguments, xr.Dataset]:
    """Give a public function's result the attribute ``warnings``: a line for each one that the call gave."""

    @wraps(compute)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> xr.Dataset:
        with recorded_warnings() as given:
            result = compute(*args, **kwargs)
        result.attrs["warnings"] = as_lines(given)
        return result

    return call


def labelled(
    variables: Mapping[str, Any],
    coords: Mapping[str, Any],
    meanings: Mapping[str, tuple[str, str]] | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """A Dataset with units, long names and versions. `meanings` adds to `VARIABLES`."""
    import xarray as xr

    is_packed = isinstance(attrs.get("model"), np.ndarray)
    versions = {"popdensity_version": package_version(), "format_version": 2 if is_packed else 1}
    dataset = xr.Dataset(variables, coords, attrs | versions)
    meanings = {**VARIABLES, **(meanings or {})}
    for name, variable in dataset.variables.items():
        variable.attrs["units"], variable.attrs["long_name"] = meanings[str(name)]
    return dataset


def model_result(
    model: Model,
    variables: Mapping[str, tuple[tuple[str, ...], Any]],
    coords: Mapping[str, Any],
    cells: Cells | Mapping[str, Cells] | None = None,
    meanings: Mapping[str, tuple[str, str]] | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """The result of a computation on a model.

    It records the model, and labels the dimensions ``population``, ``connection`` and ``cell``.
    A lone `Population` loses its population dimension, which must come first. Cells that were given by
    population lie end to end, and the coordinate ``cell_population`` labels them.
    """
    network = as_network(model)
    if isinstance(model, Population):
        variables = {
            name: (dims[1:], values[0]) if dims[:1] == ("population",) else (dims, values)
            for name, (dims, values) in variables.items()
        }
    used = {dim for dims, _ in variables.values() for dim in dims}
    labels = {"population": list(network.populations), "connection": connection_labels(network)}
    coords = {dim: np.array(names, dtype=str) for dim, names in labels.items() if dim in used} | dict(coords)
    if tables := [cells] if isinstance(cells, Cells) else list((cells or {}).values()):
        theta, q = (
            np.concatenate([each.theta for each in tables]),
            np.concatenate([each.q for each in tables]),
        )
        coords |= {"cell": np.arange(theta.size), "theta": ("cell", theta), "q": ("cell", q)}
        if len(tables) == 1:
            attrs["cell_population"] = tables[0].population
        if tables[0].labelled:
            names, sizes = [each.population for each in tables], [each.q.size for each in tables]
            coords["cell_population"] = ("cell", np.repeat(names, sizes))
    if "quantile" in used:
        coords["quantile"] = QUANTILES
    return labelled(variables, coords, meanings, model=packed(json.dumps(to_document(model))), **attrs)


def model_of(result: xr.Dataset) -> Model:
    """The model that made a result."""
    attrs = getattr(result, "attrs", {})
    if "model" not in attrs:
        raise ValueError(f"this {type(result).__name__} records no model; pass a whole popdensity result")
    version = checks.integer("format_version", attrs.get("format_version", 1))
    if version > RESULT_FORMAT:
        raise ValueError(
            f"format_version {version} is newer than the {RESULT_FORMAT} read here; upgrade popdensity"
        )
    try:
        document = dict(json.loads(unpacked(attrs["model"])))
    except (TypeError, ValueError):
        raise ValueError("the attribute `model` of this result is damaged; compute it again") from None
    return from_document(document)
