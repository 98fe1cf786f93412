"""Model files: a model as TOML."""

from __future__ import annotations

import json
import re
import tomllib
from typing import TYPE_CHECKING, Any

import tomli_w

from pdm.files.output import write_text
from pdm.files.results import open_result, read_result
from pdm.files.source import PathLike, as_path, decode, naming, read_bytes
from pdm.model.document import from_document, to_document
from pdm.model.network import Model
from pdm.model.result import model_of

if TYPE_CHECKING:
    import xarray as xr

# A model's keys have four parts at most, and the parser's memory grows as the square of their number.
_DEEP_KEY = re.compile(
    r"""(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){30}""", re.M
)
_NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
_UNDECODED = re.compile("[\udc80-\udcff]")


def load_model(path: PathLike | xr.Dataset) -> Model:
    """The model in a TOML file, or the model that made a result.

    Args:
        path: A model file, a result stored as NetCDF or JSON, or a result itself.
    """
    if hasattr(path, "attrs"):
        return _model_in(path)
    path = as_path(path)
    if path.suffix.lower() == ".json":
        result = read_result(path)
        with naming(path):
            return _model_in(result)
    with naming(path):
        if path.is_file():
            with path.open("rb") as file:
                stored_result = file.read(4) in _NETCDF_SIGNATURES
            if stored_result:
                with open_result(path) as result:
                    return _model_in(result)
        return from_document(_parse(decode(read_bytes(path))))


def save_model(model: Model, path: PathLike) -> None:
    """Write every parameter of a model to a TOML file, from which `load_model` gives an equal model."""
    write_text(tomli_w.dumps(to_document(model)), path)


def _model_in(result: Any) -> Model:
    if "model" in getattr(result, "data_vars", ()):
        models = result["model"]
        if models.size != 1:
            dims = ", ".join(map(str, models.dims))
            raise ValueError(f"a sweep has a model for each point; pick one with .sel() along {dims}")
        if not models.values.item():
            raise ValueError(f"no model could be built at this point: {result['failure'].values.item()}")
        result = result.assign_attrs(model=models.values.item())
    return model_of(result)


def _parse(text: str) -> dict[str, Any]:
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.end()) + 1
        raise ValueError(f"the key in line {line} has too many dotted parts; check that it is the right file")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"this is not valid TOML: {error}{_quoted_line(text, str(error))}") from None
    # Another code page is harmless in a comment, but would garble a name.
    if _UNDECODED.search(text) and _UNDECODED.search(json.dumps(document, ensure_ascii=False, default=str)):
        raise ValueError("a name in it is in an unknown encoding; save the file as UTF-8")
    return document


def _quoted_line(text: str, complaint: str) -> str:
    """The line that a complaint is about, with invisible characters spelt out."""
    if not (found := re.search(r"at line (\d+)", complaint)):
        return "; check its last line"
    line = text.split("\n")[int(found[1]) - 1]
    return f"; mend the line {line[:100]!r}"
