"""The warning that spikes are too few or too large to count as Gaussian noise."""

from collections.abc import Iterable

import numpy as np

from pdm.density.accuracy.doubt import CAUSES, doubt_of
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.states.members import members_of, probes_of
from pdm.density.states.network import NetworkSolver
from pdm.density.states.resolution import Level
from pdm.model.errors import ApproximationWarning, warn

LARGEST_GAP = 0.03  # an estimated gap above this warns; the benchmark `approximation_warning` checks it
SLOWEST = 3e-4  # per ms; a rate that stays under this whatever its gap is of no concern
SAMPLES = 30  # cells that are judged
OUTLIERS = 0.1  # the share of them that may be doubtful with no warning


def warn_if_doubtful(solver: NetworkSolver, probes: Kinds | None = None) -> None:
    """Judge each population that hears spike noise: its cells, or else the probes or its average."""
    level, judged = solver.resolution.pilot, []
    for name, neurons in solver.problem.populations.items():
        is_probed = probes is not None and probes.name == name
        if neurons.hears_spikes and (is_probed or probes is None or neurons.is_source):
            judged.append((solver.population_solver(name, level).heard, probes if is_probed else None))
    warn_of_doubts(judged)


def warn_of_doubts(judged: Iterable[tuple[PopulationInput, Kinds | None]]) -> None:
    """Warn once, of the worst among populations that hear these inputs, each with any probe cells."""
    doubts = [
        (*_worst(heard, probes), heard.neurons.name) for heard, probes in judged if heard.neurons.hears_spikes
    ]
    if doubts and max(doubts)[0] > LARGEST_GAP:
        gap, cause, name = max(doubts)
        others = [each for size, _, each in doubts if size > LARGEST_GAP and each != name]
        size = f"{gap:.0%} or more" if gap < 0.5 else "a large factor"
        warn(
            f'rates in "{name}"{f" (and in {others})" if others else ""} may be off by {size}: spikes are '
            f"treated as Gaussian noise, but {cause}. No error variable covers this; "
            "check with spiking.simulate",
            ApproximationWarning,
        )


def _worst(heard: PopulationInput, probes: Kinds | None) -> tuple[float, str]:
    """The cells' largest gap but for outliers, each averaged over its wirings, and its main cause."""
    coarse = Level(v_grid=-1)
    cells = probes or heard.neurons.cells or members_of(heard.neurons, coarse).base
    some = cells[np.unique(np.linspace(0, len(cells) - 1, SAMPLES).astype(int))]
    members = probes_of(heard.neurons, some, coarse)
    rate, gap, by_cause = doubt_of(heard, members.kinds)
    firing = members.over_offsets(rate[:, None]) + 1e-300
    gaps = members.over_offsets(rate[:, None] * np.column_stack([gap, by_cause])) / firing
    gaps *= np.log(firing) + gaps[:, :1] > np.log(SLOWEST)
    worst = gaps[gaps[:, 0].argsort()[-1 - int(OUTLIERS * len(some))]]
    return float(worst[0]), CAUSES[worst[1:].argmax()]
