"""NEST's connections as a table. Of a large network, only those onto a sample of the cells are read."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pdm.importers.cells import CellGroup
from pdm.importers.sources import LINK, Links
from pdm.model.checks import Indices

FEWEST_CELLS = 32  # in the sample of a population
CHUNK = 20_000  # connections at a time, since NEST makes a dict of each
# A copy of a synapse model does not know its original. But one with dynamics has further parameters.
STATIC_KEYS = {
    *("delay", "weight", "receptor_type", "synapse_label", "weight_recorder", "has_delay", "sizeof"),
    *("element_type", "num_connections", "requires_symmetric", "synapse_model", "synapse_modelid"),
}


class Connections:
    """The connections in NEST's kernel."""

    def __init__(self, nest: Any) -> None:
        self._nest = nest
        defaults = {model: nest.GetDefaults(model) for model in nest.synapse_models}
        self._defaults = {model: each for model, each in defaults.items() if each["num_connections"]}
        self.static = [model for model, each in self._defaults.items() if each.keys() <= STATIC_KEYS]
        self.dynamic = [model for model in self._defaults if model not in self.static]
        self.count = nest.num_connections

    def nodes(self, ids: Indices) -> Any:
        return self._nest.NodeCollection(np.sort(ids).tolist())

    def read(self, targets: Indices, sources: Indices | None = None) -> Links:
        """The static connections onto the targets."""
        tables = [
            self._table(model, found[first : first + CHUNK])
            for model, found in self._find(self.static, targets, sources)
            for first in range(0, len(found), CHUNK)
        ]
        return np.concatenate([np.zeros(0, LINK), *tables])

    def first_dynamic(self, targets: Indices) -> tuple[str, int] | None:
        """The model and the target of a connection onto the targets that is not static, if there is one."""
        return next(
            ((model, found[0].get("target")) for model, found in self._find(self.dynamic, targets)), None
        )

    def _find(
        self, models: list[str], targets: Indices, sources: Indices | None = None
    ) -> Iterator[tuple[str, Any]]:
        if not models or not targets.size or (sources is not None and not sources.size):
            return
        ends = None if sources is None else self.nodes(sources), self.nodes(targets)
        for model in models:
            if len(found := self._nest.GetConnections(*ends, synapse_model=model)):
                yield model, found

    def _table(self, model: str, found: Any) -> Links:
        known = found[0].get()
        keys = {key: key for key in ("source", "target", "weight", "delay") if key in known}
        keys["port"] = "receptor" if "receptor" in known else "rport"
        columns = found.get(list(keys.values()))
        table = np.zeros(len(found), LINK)
        table["weight"] = self._defaults[model]["weight"]  # which some models keep for all their synapses
        for field, key in keys.items():
            table[field] = columns[key]
        return table


def sample_of(groups: Mapping[str, CellGroup], fraction: float) -> Indices:
    """That part of each population's cells, rising."""
    counts = [max(FEWEST_CELLS, round(fraction * group.ids.size)) for group in groups.values()]
    drawn = [spread_over(group.ids, count) for group, count in zip(groups.values(), counts, strict=True)]
    return np.sort(np.concatenate(drawn))


def spread_over(ids: Indices, count: int) -> Indices:
    """One from each of `count` runs of the ids: always the same, but in step with no pattern among them."""
    if count >= ids.size:
        return ids
    edges = np.arange(count + 1) * ids.size // count
    return ids[np.random.default_rng(0).integers(edges[:-1], edges[1:])]
