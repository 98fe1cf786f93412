"""The warning that spikes are too few or too large to count as Gaussian noise."""

from collections.abc import Iterable

import numpy as np

from pdm.density.accuracy.approximation_error import CAUSES, approximation_error
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.level import Level
from pdm.density.inputs.members import members_of, probes_of
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.stepping.network import NetworkSolver
from pdm.model.errors import ApproximationWarning, listed, warn

LARGEST_GAP = 0.03  # an estimated gap above this warns; the benchmark `approximation_warning` checks it
SLOWEST = 3e-4  # per ms; a rate that stays under this whatever its gap is of no concern
SAMPLES = 30  # cells that are assessed
OUTLIERS = 0.1  # the share of them that may be far off with no warning


def warn_if_approximate(solver: NetworkSolver, probes: Kinds | None = None) -> None:
    """Assess each population that has spike noise: its cells, or else the probes or its average."""
    level, assessed = solver.resolution.first_level, []
    for name, neurons in solver.problem.populations.items():
        is_probed = probes is not None and probes.name == name
        if neurons.has_spike_noise and (is_probed or probes is None or neurons.is_source):
            assessed.append((solver.population_solver(name, level).input, probes if is_probed else None))
    warn_of_gaps(assessed)


def warn_of_gaps(assessed: Iterable[tuple[PopulationInput, Kinds | None]]) -> None:
    """Warn once, of the worst among populations that have these inputs, each with any probe cells."""
    gaps = [
        (*_worst(input, probes), input.neurons.name)
        for input, probes in assessed
        if input.neurons.has_spike_noise
    ]
    if gaps and max(gaps)[0] > LARGEST_GAP:
        gap, cause, name = max(gaps)
        others = [each for size, _, each in gaps if size > LARGEST_GAP and each != name]
        size = f"{gap:.0%} or more" if gap < 0.5 else "a large factor"
        also = f" (and in {listed(others)})" if others else ""
        warn(
            f'rates in "{name}"{also} may be off by {size}: spikes are '
            f"treated as Gaussian noise, but {cause}. No error variable covers this; "
            "check with spiking.simulate",
            ApproximationWarning,
        )


def _worst(input: PopulationInput, probes: Kinds | None) -> tuple[float, str]:
    """The cells' largest gap but for outliers, each averaged over its wirings, and its main cause."""
    coarse = Level(v_grid=-1)
    cells = probes or input.neurons.cells or members_of(input.neurons, coarse).base
    some = cells[np.unique(np.linspace(0, len(cells) - 1, SAMPLES).astype(int))]
    members = probes_of(input.neurons, some, coarse)
    rate, gap, by_cause = approximation_error(input, members.kinds)
    firing = members.over_offsets(rate[:, None]) + 1e-300
    gaps = members.over_offsets(rate[:, None] * np.column_stack([gap, by_cause])) / firing
    gaps *= np.log(firing) + gaps[:, :1] > np.log(SLOWEST)
    worst = gaps[gaps[:, 0].argsort()[-1 - int(OUTLIERS * len(some))]]
    return float(worst[0]), CAUSES[worst[1:].argmax()]
