"""Which differences between cells their wiring makes, and how many nodes should stand for them.

A cell's mean input depends on how many synapses it drew, on their weights, and on its sources' rates. A
count that takes a few values far apart is held exactly: each *pattern* of such counts is a kind of cell.
All else sums to one offset of the drive, which is nearly normal.

The sizes here are guesses, made before any rate is known. Whether the nodes suffice is measured.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.projection import Counts, Projection, Scatter
from pdm.density.inputs.stimulus import Stimulus
from pdm.model.checks import Floats
from pdm.model.drives import Drive, Samples, Sinusoid
from pdm.model.network import Population

TYPICAL_RATE = 0.005  # per ms, of a source
SENSITIVITY = 3.0  # the logarithm of a low rate rises by so much with each SD of the free voltage
INHERITED = 0.7  # the most of its sources' spread that a population hands on, which keeps a loop's finite
LEAST_NOISE = 0.01  # that SD counts as at least this share of the way from reset to threshold
# These three are changes in that logarithm. The last would move the mean rate by 1e-9.
LARGE_STEP = 0.15  # that one more synapse makes; a normal law errs by 1e-4 at this size
RULE_ERROR = 3e-4  # that the coarsest rule for the offset may leave
NEGLIGIBLE = 4e-5  # that an SD of the offset makes
MOST_NODES = 6  # of that rule
FEW_SYNAPSES = 5  # up to this mean, a random count is held exactly
RAREST_COUNT = 1e-9
MOST_PATTERNS = 32


class Wirings(NamedTuple):
    """Those that stand for all the wirings of a population's cells."""

    nodes: int = 0  # of the coarsest rule for the offset; 0 if there is no offset
    pattern_weights: tuple[float, ...] = (1.0,)

    @property
    def differ(self) -> bool:
        return self.nodes > 0 or len(self.pattern_weights) > 1


def with_scatter(
    populations: Mapping[str, Population],
    projections: Sequence[Projection],
    stimuli: Mapping[str, Stimulus],
    varied: Collection[str],
    given: Collection[str],
) -> tuple[list[Projection], dict[str, Wirings]]:
    """The projections with their scatter filled in, and each population's wirings.

    Args:
        populations: Those that have cells.
        projections: All of the network's.
        stimuli: For the rates of the Poisson sources.
        varied: The populations whose cells differ in more than their wiring.
        given: Those of them that have `cells`. Where it would be their only scatter, the draw of their
            sources is left out, so that each has the rate of its θ and q.
    """
    found = list(projections)
    if not varied and not any(each.draw.is_uneven for each in found):
        return found, dict.fromkeys(populations, Wirings())
    incoming: dict[str, list[int]] = {name: [] for name in populations}
    targets: dict[str, dict[str, None]] = {name: {} for name in stimuli}
    for index, each in enumerate(found):
        if each.connected is None and 0 < each.in_degree < math.inf:
            incoming[each.target].append(index)
            targets[each.source][each.target] = None
    rates = {name: _typical_rate(each) for name, each in stimuli.items() if name not in populations}
    spreads = {name: float(name in varied) for name in stimuli}  # the SD of its rates over their mean
    wirings: dict[str, Wirings] = {}
    pending = dict.fromkeys(populations)
    while pending:
        del pending[name := next(iter(pending))]
        own = [projections[index] for index in incoming[name]]
        if name in given and not any(each.draw.is_uneven for each in own):
            wirings[name] = Wirings()
            continue
        own, wirings[name], spread = _scattered(populations[name], own, rates, spreads)
        for index, each in zip(incoming[name], own, strict=True):
            found[index] = each
        if spread > 1.2 * spreads[name]:  # its targets must be looked at again
            spreads[name] = spread
            pending |= targets[name]
    return found, wirings


def _typical_rate(stimulus: Stimulus) -> float:
    """Later drives are those of a continued run, which must keep its kinds of cell."""
    return max(TYPICAL_RATE, *(_highest(drive) / 1000 for drive in stimulus.drives[:2]))


def _highest(drive: Drive) -> float:
    if isinstance(drive, Sinusoid):
        return drive.offset + abs(drive.amplitude)
    return max(drive.value) if isinstance(drive, Samples) else drive


def _scattered(
    cell: Population, projections: list[Projection], rates: Mapping[str, float], spreads: Mapping[str, float]
) -> tuple[list[Projection], Wirings, float]:
    """One population's projections and wirings, and about how far its rates spread."""
    steps = _steps(cell, projections, rates)
    counts: list[Counts | None] = [None] * len(projections)
    weights = np.ones(1)
    for index in np.argsort(-steps, kind="stable").tolist():
        each = projections[index]
        if steps[index] > LARGE_STEP and (law := _law_of_counts(each, spreads[each.source] > 0)):
            first, chances = law
            if weights.size * chances.size <= MOST_PATTERNS:
                counts[index] = Counts(first, chances.size, weights.size)
                weights = np.outer(chances, weights).ravel()
    scattered = [
        _with_variances(each, own, spreads[each.source] > 0)
        for each, own in zip(projections, counts, strict=True)
    ]
    whole = steps * [each.in_degree for each in projections]
    size = math.sqrt(whole**2 @ [each.scatter.variance(spreads[each.source]) for each in scattered])
    own_size = math.sqrt(whole**2 @ [each.scatter.variance(0.0) for each in scattered])
    inherited = INHERITED * max((spreads[each.source] for each in projections), default=0.0)
    spread = 1.0 if weights.size > 1 else min(size, math.hypot(own_size, inherited), 1.0)
    is_random = any(each.draw.is_random for each in projections)
    if size < NEGLIGIBLE and weights.size == 1 and not is_random:
        return projections, Wirings(), 0.0
    nodes = 0 if size == 0 else MOST_NODES if is_random else _fewest_nodes(size)
    return scattered, Wirings(nodes, tuple(weights.tolist())), spread


def _steps(cell: Population, projections: list[Projection], rates: Mapping[str, float]) -> Floats:
    """The change in the logarithm of a cell's rate that one more synapse of each projection makes."""
    variance = (cell.sigma**2 * cell.tau_noise / (cell.tau_noise + cell.tau_m) + cell.white**2) / 2
    means = []
    for each in projections:
        rate = rates.get(each.source, TYPICAL_RATE)
        force = 1.0 if each.reversal is None else each.reversal - cell.threshold
        variance += force**2 * each.power * rate / (2 * (cell.tau_m + each.rise + each.decay))
        means.append(abs(force * each.area) * rate / each.in_degree)
    noise = max(math.sqrt(variance), LEAST_NOISE * (max(cell.threshold - cell.reset, cell.slope)))
    return SENSITIVITY * np.array(means) / noise


def _law_of_counts(projection: Projection, is_source_varied: bool) -> tuple[int, Floats] | None:
    """The least number of synapses, and the chance of each from there up; if they are few."""
    mean, draw = projection.in_degree, projection.draw
    if draw.count_variance == 0:
        return None
    if not draw.is_random:
        return int(mean), np.array([1 - mean % 1, mean % 1])
    if mean > FEW_SYNAPSES or is_source_varied:
        return None
    # Binomial, where each possible synapse is made with this chance, or Poisson where that is 0.
    chance, weights = 1 - draw.count_variance / mean, [1.0]
    while len(weights) < mean + 2 or weights[-1] > RAREST_COUNT * max(weights):
        count = len(weights) - 1
        weights.append(weights[-1] * max(mean - count * chance, 0) / ((count + 1) * (1 - chance)))
    return 0, np.array(weights[:-1]) / sum(weights[:-1])


def _with_variances(projection: Projection, counts: Counts | None, is_source_varied: bool) -> Projection:
    draw, in_degree = projection.draw, projection.in_degree
    scatter = Scatter(
        of_count=0.0 if counts else draw.count_variance / in_degree**2,
        of_weights=draw.weight_variance / in_degree,
        of_sources=draw.source_variance / in_degree**2 if is_source_varied else 0.0,
        needs_rms=is_source_varied and (draw.weight_variance > 0 or draw.source_variance > 0),
    )
    return replace(projection, scatter=scatter, counts=counts)


def _fewest_nodes(size: float) -> int:
    """Gauss's rule of n nodes errs by size²ⁿ n! / (2n)! on the mean of e^(size · offset)."""
    for nodes in range(1, MOST_NODES):
        if size ** (2 * nodes) * math.factorial(nodes) / math.factorial(2 * nodes) < RULE_ERROR:
            return nodes
    return MOST_NODES
