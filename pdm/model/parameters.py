"""Changing a model's parameters by name."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pdm.model import checks
from pdm.model.adaptation import Adaptation
from pdm.model.document import from_document, to_document
from pdm.model.drives import Sinusoid
from pdm.model.network import Model, Population, as_network, connection_labels

_OF_POPULATIONS = [field.name for field in fields(Population)]
_OF_SINUSOIDS = [field.name for field in fields(Sinusoid)]
# A bare `tau` could as well be a synapse's.
_OF_ADAPTATIONS = ["jump", "coupling", "rest", *(f"adaptation.{field.name}" for field in fields(Adaptation))]


def with_parameters(model: Model, changes: Mapping[str, Any]) -> Model:
    """A copy of the model with some parameters changed.

    A dotted key follows the model file: ``populations.E.sigma``, ``populations.E.drive.offset``, and
    ``connections.E->P.delay`` or ``connections.1.delay`` (counting from 0). A bare key, such as
    ``sigma`` or ``frequency``, changes every population or every sinusoid. A Poisson source has
    ``populations.X.rate``. ``populations.E.adaptation.jump`` is one population's, and ``jump`` or
    ``adaptation.tau`` that of all which adapt.
    """
    document = to_document(model)
    labels = connection_labels(as_network(model))
    for key, value in changes.items():
        for table, name in _places(document, labels, key):
            table[name] = value
    return from_document(document)


def _places(document: dict[str, Any], labels: list[str], key: str) -> list[tuple[dict[str, Any], str]]:
    """The tables of the document that a key points into, each with the name to set there."""
    lone = "population" in document
    populations = [document["population"]] if lone else list(document["populations"].values())
    if key in _OF_POPULATIONS:
        return [(population, key) for population in populations if "drive" in population]
    if key in _OF_SINUSOIDS:
        drives = [d for p in populations for d in p.values() if isinstance(d, dict) and key in d]
        if not drives:
            raise ValueError(f"{key} belongs to a sinusoidal drive, and this model has none; give it one")
        return [(drive, key) for drive in drives]
    path, _, name = key.rpartition(".")
    if key in _OF_ADAPTATIONS:
        adapting = populations if lone else [each for each in populations if "adaptation" in each]
        if not adapting:
            raise ValueError(
                f"{key} belongs to an adaptation, and this model has none; "
                "give a population one, as with populations.E.adaptation.tau"
            )
        return [(_adaptation(population), name) for population in adapting]
    if not path:
        remedy = checks.suggest(key, _OF_SINUSOIDS + _OF_POPULATIONS + _OF_ADAPTATIONS)
        raise ValueError(f"unknown parameter {key!r}; {remedy}, or a dotted key such as populations.E.sigma")
    tables = _tables(document, labels)
    owner, _, part = path.rpartition(".")
    if part == "adaptation" and "drive" in tables.get(owner, {}):
        return [(_adaptation(tables[owner]), name)]
    if path not in tables:
        raise ValueError(f"the model has no {path!r}, which {key!r} needs; {checks.suggest(path, tables)}")
    return [(tables[path], name)]


def _adaptation(population: dict[str, Any]) -> dict[str, Any]:
    """The table of a population's adaptation, which it gains if it has none."""
    given = population.get("adaptation") or {}
    population["adaptation"] = dict(vars(given) if isinstance(given, Adaptation) else given)
    return population["adaptation"]


def _tables(document: dict[str, Any], labels: list[str]) -> dict[str, dict[str, Any]]:
    """Each table of parameters under its dotted path."""
    if "population" in document:
        tables = {"population": document["population"]}
    else:
        tables = {f"populations.{name}": table for name, table in document["populations"].items()}
    tables |= {
        f"{path}.{key}": d for path, t in tables.items() for key, d in t.items() if isinstance(d, dict)
    }
    if "population.drive" in tables:
        tables["drive"] = tables["population.drive"]
    for index, (label, table) in enumerate(zip(labels, document.get("connections", []), strict=True)):
        tables[f"connections.{label}"] = tables[f"connections.{index}"] = table
    return tables
