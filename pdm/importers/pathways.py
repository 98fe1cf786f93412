"""The connections from one source onto one population, as `Synapses`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from pdm.importers import spreads, structure
from pdm.importers.cells import CellGroup, Receptor
from pdm.importers.sources import Links, Source, Spikes, grouped, per_cell
from pdm.model.checks import Indices
from pdm.model.synapses import Synapses

MOST_RECEPTORS = 8  # that are kept apart, where chance assigns the connections to them
STANDARD_ERRORS = 5
# Parts of the variance that random wiring gives to the cells' mean inputs.
NEARLY_FIXED = 0.15
NEARLY_RANDOM = 0.75
PAST_RANDOM = 1.25


class Loss(Enum):
    """What a model leaves out of a pathway, in the words of the warning."""

    PATTERN = (
        "the wiring of {} has a structure, such as space or clusters, that the solver will average away; "
        "name groups of cells that are wired alike as populations of their own"
    )
    SCATTER = (
        "in {}, the cells' in-degrees or weights differ more than by chance, and the solver will average "
        "that structure away; name groups of cells that are wired alike as populations of their own"
    )
    SHARING = (
        "in {}, the cells share most of their Poisson trains, and the model gives each its own; the "
        "correlations between the cells are lost, which can change the rates of a connected network"
    )
    PART = (
        "{} reaches only some of the cells, and the model draws them at random, so the solver will average "
        "that structure away; name those cells as a population of their own"
    )
    RECEPTORS = (
        "{} is spread over many time constants, which are merged into their mean; each synapse keeps its "
        "charge, but the noise is only approximate"
    )


@dataclass(frozen=True, eq=False)
class Pathway:
    """All the connections from a source onto those `cells` of the target that were read."""

    name: str
    source: Source
    target: str
    group: CellGroup
    links: Links
    cells: Indices

    @property
    def label(self) -> str:
        return f"{self.name}->{self.target}"

    @property
    def has_shared_trains(self) -> bool:
        return isinstance(self.source.signal, Spikes) and self.source.signal.shared


def synapses_of(pathway: Pathway) -> tuple[list[Synapses], set[Loss]]:
    """One `Synapses` for each receptor, sign and size of weight; and what they leave out."""
    losses: set[Loss] = set()
    parts = [
        (_fixed_synapses(pathway, receptor, part), part)
        for receptor, links in _by_receptor(pathway, losses)
        for part in spreads.classes(links)
    ]
    if pathway.source.signal is None:
        if any(structure.is_patterned(links, pathway.source.ids) for _, links in parts):
            losses.add(Loss.PATTERN)
    elif pathway.has_shared_trains and structure.shared_fraction(pathway.links) > 0.5:
        losses.add(Loss.SHARING)
    if any(structure.weights_follow_cells(links) for _, links in parts):
        losses.add(Loss.SCATTER)

    counts = [per_cell(links, pathway.cells) for _, links in parts]
    uneven = [(each, count) for (each, _), count in zip(parts, counts, strict=True) if np.ptp(count) > 1]
    random = _random_share(pathway, uneven, losses) if uneven else 0.0
    found = []
    for (each, links), count in zip(parts, counts, strict=True):
        share = random if np.ptp(count) > 1 else 0.0  # Fixed wiring rounds a fraction up or down.
        for wiring, part in ("fixed", 1 - share), ("random", share):
            if part:
                wired = replace(each, wiring=wiring, in_degree=part * each.in_degree)
                found.append(_with_repeats_merged(wired, links) if pathway.has_shared_trains else wired)
    return found, losses


def _by_receptor(pathway: Pathway, losses: set[Loss]) -> Iterator[tuple[Receptor, Links]]:
    """The connections of each receptor and sign, with their weights in our units."""
    links = pathway.links
    ports = np.where(links["port"] == 0, 1 + (links["weight"] < 0), links["port"])
    families: dict[tuple[bool, float | None], dict[Receptor, list[Links]]] = {}
    for port, rows in grouped(links, ports):
        receptor = pathway.group.receptors[port - 1]
        if receptor.tau:
            rows["weight"] /= pathway.group.leak
        if receptor.reversal is not None:
            rows["weight"] = np.abs(rows["weight"])
        for negative, signed in grouped(rows, rows["weight"] < 0):
            families.setdefault((negative, receptor.reversal), {}).setdefault(receptor, []).append(signed)
    for family in families.values():
        joined = {receptor: np.concatenate(rows) for receptor, rows in family.items()}
        if len(joined) > MOST_RECEPTORS and any(np.ptp(per_cell(r, pathway.cells)) for r in joined.values()):
            losses.add(Loss.RECEPTORS)
            yield _merged(joined)
        else:
            yield from joined.items()


def _merged(family: dict[Receptor, Links]) -> tuple[Receptor, Links]:
    charges = [receptor.area * links["weight"].sum() for receptor, links in family.items()]
    tau, tau_rise = np.average([receptor[:2] for receptor in family], axis=0, weights=charges).tolist()
    mean = Receptor(tau, tau_rise, next(iter(family)).reversal)
    for receptor, links in family.items():
        links["weight"] *= receptor.area / mean.area
    return mean, np.concatenate(list(family.values()))


def _fixed_synapses(pathway: Pathway, receptor: Receptor, links: Links) -> Synapses:
    signal = pathway.source.signal
    weight, weight_sd = spreads.cut_normal(np.abs(links["weight"]))
    delay, delay_sd = spreads.cut_normal(links["delay"] + (signal.lag if isinstance(signal, Spikes) else 0))
    pairs = links["source"] * (links["target"].max() + 1) + links["target"]
    return Synapses(
        pathway.name,
        pathway.target,
        links.size / pathway.cells.size,
        math.copysign(weight, links["weight"][0]),
        **receptor._asdict(),
        delay=delay,
        weight_sd=weight_sd,
        delay_sd=delay_sd,
        multapses=signal is None and np.unique(pairs).size < links.size,
    )


def _random_share(pathway: Pathway, uneven: Sequence[tuple[Synapses, Indices]], losses: set[Loss]) -> float:
    """The part of the synapses to wire at random, for the cells' mean inputs to scatter as they do.

    The parts of a pathway are taken together, since a cell with more of one may have fewer of another.
    """
    inputs = np.zeros(pathway.cells.size)
    by_chance = 0.0
    fourth_cumulant = 0.0
    for each, counts in uneven:
        effect = each.weight * (Receptor(each.tau, each.tau_rise).area or 1)
        if each.reversal is not None:
            effect *= each.reversal - pathway.group.population.reset or 1
        is_binomial = pathway.source.signal is None and not each.multapses
        variance = each.in_degree * (1 - is_binomial * each.in_degree / pathway.source.ids.size)
        inputs += effect * counts
        by_chance += effect**2 * variance
        fourth_cumulant += effect**4 * variance
    share = float(inputs.var(ddof=1) / by_chance)
    margin = math.exp(STANDARD_ERRORS * math.sqrt((2 + fourth_cumulant / by_chance**2) / (inputs.size - 1)))
    if share > PAST_RANDOM * margin:
        losses.add(Loss.SCATTER)
    if share > min(NEARLY_RANDOM, 1 / margin):
        return 1.0
    return share if share > NEARLY_FIXED else 0.0


def _with_repeats_merged(synapses: Synapses, links: Links) -> Synapses:
    """A train that reaches a cell twice at once is one train of twice the weight, and so noisier.

    Fewer and stronger synapses, each with its own train, have the same mean and the same variance.
    """
    ordered = links[np.lexsort((links["delay"], links["source"], links["target"]))]
    keys = ordered[["target", "source", "delay"]]
    firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    if firsts.size == links.size:
        return synapses
    factor = np.sum(np.add.reduceat(ordered["weight"], firsts) ** 2) / np.sum(links["weight"] ** 2)
    in_degree = synapses.in_degree / factor
    if synapses.wiring == "fixed" and synapses.in_degree.is_integer():
        in_degree = round(in_degree)  # A fraction would make the cells differ.
        factor = synapses.in_degree / in_degree
    weight = factor * synapses.weight
    return replace(synapses, in_degree=in_degree, weight=weight, weight_sd=factor * synapses.weight_sd)
