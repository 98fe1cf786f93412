"""The warning that spikes, or their sources, are too few or too large for the solver's approximations.

The estimate of the gap tells large from small, but not one size from another, so the warning states none.
"""

from collections.abc import Iterable

import numpy as np

from pdm.density.accuracy.approximation_error import CAUSES, approximation_error, is_approximated
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.level import Level
from pdm.density.inputs.members import members_of, probes_of
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.stepping.network import NetworkSolver
from pdm.model.errors import ApproximationWarning, listed, warn

LARGEST_GAP = 0.03  # an estimated gap above this warns; the benchmark `approximation_warning` checks it
# Per ms. A gap is of no concern if its square times the rate is less: 3% of 0.3 Hz, or all of 0.0003 Hz.
LEAST_CONCERN = 3e-7
SAMPLES = 30  # cells that are assessed
OUTLIERS = 0.1  # the share of them that may be far off with no warning


def warn_if_approximate(solver: NetworkSolver, probes: Kinds | None = None) -> None:
    """Assess each population that is approximated: its cells, or else the probes or its average."""
    level, assessed = solver.resolution.first_level, []
    for name, neurons in solver.problem.populations.items():
        is_probed = probes is not None and probes.name == name
        if is_approximated(neurons) and (is_probed or probes is None or neurons.is_source):
            assessed.append((solver.population_solver(name, level).input, probes if is_probed else None))
    warn_of_gaps(assessed)


def warn_of_gaps(assessed: Iterable[tuple[PopulationInput, Kinds | None]]) -> None:
    """Warn once, of the worst among populations that have these inputs, each with any probe cells."""
    gaps = [
        (*_worst(input, probes), input.neurons.name)
        for input, probes in assessed
        if is_approximated(input.neurons)
    ]
    if gaps and max(gaps)[0] > LARGEST_GAP:
        _, cause, name = max(gaps)
        others = [each for size, _, each in gaps if size > LARGEST_GAP and each != name]
        also = f" (and in {listed(others)})" if others else ""
        warn(
            f'rates in "{name}"{also} may be off from those of real spikes: {cause}. '
            "No error variable covers this; check with spiking.simulate",
            ApproximationWarning,
        )


def _worst(input: PopulationInput, probes: Kinds | None) -> tuple[float, str]:
    """The cells' largest gap but for outliers, each averaged over its wirings, and its main cause."""
    coarse = Level(v_grid=-1)
    cells = probes or input.neurons.cells or members_of(input.neurons, coarse).base
    some = cells[np.unique(np.linspace(0, len(cells) - 1, SAMPLES).astype(int))]
    members = probes_of(input.neurons, some, coarse)
    rate, gap, by_cause = approximation_error(input, members.kinds)
    firing = members.over_wirings(rate[:, None]) + 1e-300
    gaps = members.over_wirings(rate[:, None] * np.column_stack([gap, by_cause])) / firing
    gaps *= firing * np.minimum(gaps[:, :1], 1) ** 2 > LEAST_CONCERN
    worst = gaps[gaps[:, 0].argsort()[-1 - int(OUTLIERS * len(some))]]
    return float(worst[0]), CAUSES[worst[1:].argmax()]
