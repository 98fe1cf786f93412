"""A model as plain dicts and lists: the form in which model files and results store it."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any, TypeVar

import numpy as np

from pdm.model import checks
from pdm.model.adaptation import Adaptation
from pdm.model.drives import Drive, Samples, Sinusoid
from pdm.model.network import Connection, Model, Network, Population, Wiring, as_network
from pdm.model.synapses import Poisson, Synapses

# Each version only adds to the last. 2: white, before, Poisson sources and Synapses.
# 3: slope, peak and adaptation.
MODEL_FORMAT = 3

Part = TypeVar("Part", Population, Poisson, Connection, Synapses, Sinusoid, Samples, Adaptation)

_OF_SYNAPSES_ALONE = {each.name for each in fields(Synapses)} - {each.name for each in fields(Connection)}


def to_document(model: Model) -> dict[str, Any]:
    """Every parameter of the model, under the format's version."""
    if isinstance(model, Population):
        return {"format_version": MODEL_FORMAT, "population": _table(model)}
    network = as_network(model)
    return {
        "format_version": MODEL_FORMAT,
        "populations": {name: _table(population) for name, population in network.populations.items()},
        "connections": [_table(connection) for connection in network.connections],
    }


def _table(part: Any) -> dict[str, Any]:
    values = {field.name: getattr(part, field.name) for field in fields(part)}
    return {key: _plain(value) for key, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, Sinusoid | Samples | Adaptation):
        return _table(value)
    if isinstance(value, Wiring):
        return [row.tobytes().decode() for row in np.asarray(value, dtype=np.uint8) + ord("0")]
    return list(value) if isinstance(value, tuple) else value


def from_document(document: Mapping[str, Any]) -> Model:
    """The model that a document describes. One without a version is of the first."""
    version = checks.integer("format_version", document.get("format_version", 1))
    if version > MODEL_FORMAT:
        raise ValueError(
            f"format_version {version} is newer than the {MODEL_FORMAT} read here; upgrade popdensity"
        )
    _check_keys(document, ["format_version", "populations", "connections", "population"], "the model")
    if "population" in document:
        if "populations" in document or "connections" in document:
            raise ValueError("[population] is for a lone population; in a network write [populations.NAME]")
        return _population(document["population"], "the population")
    populations, connections = document.get("populations"), document.get("connections", [])
    if not isinstance(populations, Mapping):
        raise ValueError("the model has no populations; give each a table such as [populations.E]")
    if not isinstance(connections, list):
        raise ValueError(
            "connections must be a list; start each one with [[connections]], in double brackets"
        )
    return Network(
        {name: _population_or_source(table, f'population "{name}"') for name, table in populations.items()},
        [_connection(table, f"connection {number}") for number, table in enumerate(connections, 1)],
    )


def drive_to_document(drive: Drive) -> Any:
    """A drive as a number or a table."""
    return _plain(drive)


def drive_from_document(drive: Any, where: str = "a drive") -> Any:
    """The drive that a table describes; anything else is left for `Population` to check."""
    if not isinstance(drive, Mapping):
        return drive
    if drive.keys() & {"time", "value", "between", "before"}:
        return _build(Samples, drive, where)
    return _build(Sinusoid, drive, where)


def _population(table: Any, where: str) -> Population:
    if isinstance(table, Mapping) and "drive" in table:
        table = {**table, "drive": drive_from_document(table["drive"], f"the drive of {where}")}
    if isinstance(table, Mapping) and isinstance(adaptation := table.get("adaptation"), Mapping):
        table = {**table, "adaptation": _build(Adaptation, adaptation, f"the adaptation of {where}")}
    return _build(Population, table, where)


def _population_or_source(table: Any, where: str) -> Population | Poisson:
    if not (isinstance(table, Mapping) and "rate" in table):
        return _population(table, where)
    if others := [key for key in table if key != "rate"]:
        raise ValueError(f"{where} has a rate, so it is a Poisson source; remove either rate or {others}")
    return _build(Poisson, {"rate": drive_from_document(table["rate"], f"the rate of {where}")}, where)


def _connection(table: Any, where: str) -> Connection | Synapses:
    """A Connection has a strength, and Synapses have a weight."""
    if isinstance(table, Mapping) and "strength" not in table and table.keys() & _OF_SYNAPSES_ALONE:
        return _build(Synapses, table, where)
    if isinstance(table, Mapping) and isinstance(rows := table.get("connected"), list):
        if not all(isinstance(row, str) and set(row) <= {"0", "1"} for row in rows):
            raise ValueError(f'connected must be rows of 0 and 1 in quotes, such as "0110", in {where}')
        table = {**table, "connected": [np.frombuffer(row.encode(), np.uint8) == ord("1") for row in rows]}
    return _build(Connection, table, where)


def _build(kind: type[Part], table: Any, where: str) -> Part:
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of parameters; got {table!r}")
    _check_keys(table, [field.name for field in fields(kind)], where)
    if missing := [
        field.name for field in fields(kind) if field.default is MISSING and field.name not in table
    ]:
        raise ValueError(f"{where} lacks {' and '.join(missing)}; add a value for each")
    try:
        return kind(**table)
    except ValueError as error:
        rule, found, value = str(error).partition("; got ")
        raise ValueError(f"{rule}; {where} has {value}" if found else f"{where}: {error}") from None


def _check_keys(table: Mapping[str, Any], known: list[str], where: str) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"unknown key {key!r} in {where}; {checks.suggest(key, known)}")
