"""From cells, sources and a table of connections to a `Network`."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pdm.importers.cells import CellGroup
from pdm.importers.currents import Injection, injections, time_origin, with_drive, with_noise
from pdm.importers.pathways import Loss, Pathway, synapses_of
from pdm.importers.sources import Current, Links, Refusal, Source, Spikes, grouped, per_cell
from pdm.importers.waveform import as_drive
from pdm.model import checks
from pdm.model.checks import Indices
from pdm.model.errors import ApproximationWarning, listed, recorded_warnings, warn
from pdm.model.network import Network, Population
from pdm.model.synapses import Poisson, Synapses


def checked_options(at: Any, sample: Any) -> tuple[float | None, int]:
    return None if at is None else checks.number("at", at, "ms", at_least=0), checks.integer("sample", sample)


def refuse_overlap(populations: Mapping[str, Indices]) -> None:
    ids, counts = np.unique(np.concatenate(list(populations.values())), return_counts=True)
    if counts.max() > 1:
        cell = ids[counts.argmax()]
        names = listed(name for name, each in populations.items() if cell in each)
        raise ValueError(f"cell {cell} is named more than once, in {names}; name each cell once")


def cell_sources(groups: Mapping[str, CellGroup]) -> list[Source]:
    if not groups:
        raise ValueError("the populations are sources of spikes alone; name the cells that they feed too")
    return [Source(group.ids, None, name) for name, group in groups.items()]


def source_numbers(sources: Sequence[Source], ids: Indices) -> Indices:
    """The place in `sources` of the one that holds each of the nodes, or -1."""
    numbers = np.full(max(ids.max(initial=0), *(each.ids.max() for each in sources)) + 1, -1)
    for number, each in enumerate(sources):
        numbers[each.ids] = number
    return numbers[ids]


def refuse_unstated(groups: Mapping[str, CellGroup], sources: Sequence[Source], links: Links) -> None:
    """Refuse any input from a sender that cannot be stated."""
    for number, rows in grouped(links, source_numbers(sources, links["source"])):
        if isinstance(refusal := sources[number].signal, Refusal):
            target = next(name for name, group in groups.items() if rows["target"][0] in group.ids)
            sender = refusal.description.replace("{id}", str(rows["source"][0]))
            raise ValueError(f'population "{target}" has input from {sender}; {refusal.remedy}')


def assemble(
    groups: Mapping[str, CellGroup],
    sources: Sequence[Source],
    links: Links,
    sampled: Collection[Source] = (),
    sample: Indices | None = None,
) -> Network:
    """The model. The links hold all connections onto the groups; but of `sampled`, those onto `sample`."""
    links = links[links["weight"] != 0]
    refuse_unstated(groups, sources, links)
    links = links[np.lexsort([links[key] for key in ("delay", "weight", "source", "target")])]
    names = {each: each.name for each in sources if each.name is not None}
    spare = _spare_names(set(names.values()))

    injected: dict[str, list[Injection]] = {name: [] for name in groups}
    pathways: dict[str, list[Pathway]] = {name: [] for name in groups}
    for target, group in groups.items():
        onto = links[np.isin(links["target"], group.ids)]
        read = group.ids if sample is None else np.intersect1d(group.ids, sample)
        for number, rows in grouped(onto, source_numbers(sources, onto["source"])):
            source = sources[number]
            cells = read if source in sampled else group.ids
            if isinstance(source.signal, Current):
                injected[target] += injections(source.signal, target, rows, cells, group.leak)
            elif not _is_silent(source) or per_cell(rows, cells).all():
                names[source] = names.get(source) or next(spare)
                pathways[target].append(Pathway(names[source], source, target, group, rows, cells))

    synapses = _synapses(pathways)
    rates = {name: each.signal.rate for each, name in names.items() if isinstance(each.signal, Spikes)}
    origin = time_origin(itertools.chain(*injected.values()), itertools.chain(*rates.values()))
    pulsed = {each.target for each in synapses if each.tau}
    populations: dict[str, Population | Poisson] = {}
    for name, group in groups.items():
        driven = with_drive(name, group.population, injected[name], origin)
        populations[name] = with_noise(name, driven, injected[name], has_pulses=name in pulsed)
    populations |= {name: Poisson(as_drive(rate, f'the rate of "{name}"')) for name, rate in rates.items()}
    with recorded_warnings(withhold=True):  # They are of slips in typing, and these values were counted.
        return Network(populations, synapses)


def _spare_names(taken: Collection[str]) -> Iterator[str]:
    names = itertools.chain(["X"], (f"X{count}" for count in itertools.count(2)))
    return (name for name in names if name not in taken)


def _is_silent(source: Source) -> bool:
    return isinstance(source.signal, Spikes) and not any(any(term.levels) for term in source.signal.rate)


def _synapses(pathways: Mapping[str, Sequence[Pathway]]) -> list[Synapses]:
    synapses = []
    labels = defaultdict(list)
    for target, afferents in pathways.items():
        partial: list[Synapses] = []
        for pathway in afferents:
            found, losses = synapses_of(pathway)
            if pathway.source.signal is not None and _reaches_a_part(pathway, found):
                partial += found
                losses.add(Loss.PART)
            # One train onto some cells is an in-degree below 1. Two would be drawn independently.
            if len(partial) > 1 or any(each.wiring == "random" for each in partial):
                raise ValueError(
                    f'the cells of "{target}" differ in their Poisson input: in its rate, in its weight, or '
                    "in whether they get it; name cells with the same input as populations of their own"
                )
            synapses += found
            for loss in losses:
                labels[loss].append(pathway.label)
    for loss in Loss:
        if labels[loss]:
            warn(loss.value.format(listed(labels[loss])), ApproximationWarning)
    return synapses


def _reaches_a_part(pathway: Pathway, synapses: Sequence[Synapses]) -> bool:
    """Whether some cells were left out by design, or were given their one train in different ways."""
    counts = per_cell(pathway.links, pathway.cells)
    if counts.all():
        return counts.max() == 1 and len(synapses) > 1
    is_sparse_draw = (
        counts.max() == 1 and pathway.has_shared_trains and pathway.source.ids.size > counts.sum()
    )
    return np.ptp(counts[counts > 0]) == 0 and not is_sparse_draw
