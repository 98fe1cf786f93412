"""`from_nest`: the network in NEST's kernel, as a model."""

import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdm.importers import assembly
from pdm.importers.cells import CellGroup
from pdm.importers.nest_connections import Connections, sample_of
from pdm.importers.nest_nodes import PARROTS, device_signal, parrot_signals, read_cells, statuses
from pdm.importers.sources import Links, Refusal, Signal, Source
from pdm.model import checks
from pdm.model.checks import Indices
from pdm.model.network import Network

SAMPLE = 200_000


def from_nest(populations: Mapping[str, Any], *, at: float | None = None, sample: int = SAMPLE) -> Network:
    """Read a network that is built in NEST, and leave NEST as it is.

    Generators that feed the named cells become `Poisson` sources, drives or noise. What cannot be
    stated is refused, and wiring whose structure is lost gets an `ApproximationWarning`.

    Args:
        populations: Each population's NodeCollection under its name, as in ``{"E": nodes_e}``. Poisson
            generators and their parrots may be named too; otherwise they are X, X2 and so on.
        at: A time (ms). Generators that start, stop or step are held as they are then, so that the
            network has a steady state. With none they keep their course, for ``evolve``.
        sample: About how many synapses to read, where there are more.

    Returns:
        A `Network` in mV, ms and Hz.
    """
    at, sample = assembly.checked_options(at, sample)
    nest: Any = sys.modules.get("nest")  # Whoever has built a network has imported it.
    if not isinstance(populations, Mapping) or not populations:
        raise ValueError(
            f'populations must map names to NodeCollections, as in {{"E": nodes}}; got {populations!r}'
        )
    for name, nodes in populations.items():
        checks.name("a population's name", name)
        if nest is None or not isinstance(nodes, nest.NodeCollection) or not len(nodes):
            raise ValueError(
                f'population "{name}" must be a NodeCollection of one or more cells, from nest.Create '
                f"(pip install nest-simulator); got {nodes!r}"
            )
    check_kernel(nest)
    ids = {name: np.array(nodes.tolist()) for name, nodes in populations.items()}
    assembly.refuse_overlap(ids)
    groups = {}
    for name, nodes in populations.items():
        models = {nest.GetDefaults(model)["type_id"] for model in set(np.ravel(nodes.get("model")).tolist())}
        if len(models) > 1:
            raise ValueError(f'population "{name}" mixes the models {sorted(models)}; name each on its own')
        if (model := models.pop()) not in PARROTS and "poisson_generator" not in model:
            groups[name] = read_cells(name, nodes, model)
    named = {name: each for name, each in ids.items() if name not in groups}
    return read_inputs(nest, groups, named=named, at=at, sample=sample)


def read_inputs(
    nest: Any,
    groups: Mapping[str, CellGroup],
    *,
    at: float | None,
    sample: int,
    named: Mapping[str, Indices] | None = None,
    known: Sequence[Source] = (),
) -> Network:
    """The cells with all that reaches them. `named` senders are still to be read, unlike `known` ones."""
    connections = Connections(nest)
    sources = [*assembly.cell_sources(groups), *known]
    others = np.setdiff1d(np.arange(1, nest.network_size + 1), np.concatenate([s.ids for s in sources]))
    sources += _sources(_signals(nest, connections, others, at), named or {})

    cells = np.concatenate([group.ids for group in groups.values()])
    drawn = sample_of(groups, sample / max(connections.count, 1))
    _refuse_dynamic(connections, groups, drawn)
    links = _without_recorders(connections.read(drawn), sources)
    if drawn.size == cells.size:
        return assembly.assemble(groups, sources, links)

    # A sample may miss a rare synapse or a small stimulus, so all such are looked up for every cell.
    assembly.refuse_unstated(groups, sources, links[links["weight"] != 0])
    _refuse_dynamic(connections, groups, cells)
    numbers = assembly.source_numbers(sources, links["source"])
    is_sampled = np.bincount(numbers, minlength=len(sources)) * cells.size / drawn.size > sample
    is_sampled[: len(groups)] = True
    sampled = {each for each, flag in zip(sources, is_sampled, strict=True) if flag}
    rest = np.concatenate([cells[:0], *(each.ids for each in sources if each not in sampled)])
    links = np.concatenate([links[is_sampled[numbers]], connections.read(cells, rest)])
    return assembly.assemble(groups, sources, links, sampled, drawn)


def check_kernel(nest: Any) -> None:
    if nest.num_processes > 1:
        raise ValueError(
            f"the network is spread over {nest.num_processes} MPI processes, each of which sees a part; "
            "build it in one process, with any number of threads"
        )
    if not nest.keep_source_table:
        raise ValueError("with keep_source_table=False NEST forgets its connections' sources; leave it True")


def _refuse_dynamic(connections: Connections, groups: Mapping[str, CellGroup], cells: Indices) -> None:
    if (found := connections.first_dynamic(cells)) is not None:
        model, cell = found
        target = next(name for name, group in groups.items() if cell in group.ids)
        raise ValueError(
            f'population "{target}" has synapses of the model {model}, which are plastic or unreliable and '
            "cannot be stated; connect with static_synapse, at the weights that you want to study"
        )


def _without_recorders(links: Links, sources: Sequence[Source]) -> Links:
    """A multimeter is connected to the cells that it reads."""
    return links[assembly.source_numbers(sources, links["source"]) >= 0]


def _signals(nest: Any, connections: Connections, ids: Indices, at: float | None) -> dict[int, Signal]:
    """What each of the nodes sends. Recorders send nothing."""
    models = np.ravel(connections.nodes(ids).get("model")) if ids.size else np.zeros(0)
    devices: dict[int, Signal] = {}
    cells: dict[int, Signal] = {}
    parrots = recorders = ids[:0]
    for model in dict.fromkeys(models.tolist()):
        members = ids[models == model]
        defaults = nest.GetDefaults(model)
        if defaults["element_type"] == "recorder":
            recorders = np.append(recorders, members)
        elif defaults["type_id"] in PARROTS:
            parrots = np.append(parrots, members)
        elif defaults["element_type"] == "stimulator":
            status = statuses(connections.nodes(members))
            for place, node in enumerate(members.tolist()):
                own = {key: values[place] for key, values in status.items()}
                devices[node] = device_signal(defaults["type_id"], own, at)
        else:
            refusal = Refusal(
                f"cells that were not named, such as node {{id}} ({model})", "add them to the populations"
            )
            cells |= dict.fromkeys(members.tolist(), refusal)
    return devices | cells | parrot_signals(connections, np.sort(parrots), devices, recorders)


def _sources(signals: Mapping[int, Signal], named: Mapping[str, Indices]) -> list[Source]:
    """Nodes that send alike make one source, in the order of their creation."""
    names = {node: name for name, ids in named.items() for node in ids.tolist()}
    members = defaultdict(list)
    for node, signal in sorted(signals.items()):
        members[names.get(node), signal].append(node)
    seen = set()
    for (name, signal), nodes in members.items():
        if name is not None and isinstance(signal, Refusal):
            sender = signal.description.replace("{id}", str(nodes[0]))
            raise ValueError(f'population "{name}" has {sender}; {signal.remedy}')
        if name is not None and name in seen:
            raise ValueError(f'the rate differs within "{name}"; name those of each rate on their own')
        seen.add(name)
    return [Source(np.array(ids), signal, name) for (name, signal), ids in members.items()]
