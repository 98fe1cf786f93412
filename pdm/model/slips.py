"""Values that are allowed, but far more often a slip of the hand or of the units than meant."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdm.model.drives import Sinusoid
from pdm.model.errors import warn
from pdm.model.synapses import Poisson, Synapses

# These two are made in `network`, which calls on this module as it makes them.
Population = Any
Connection = Any

HIGHEST_POTENTIAL = -20  # A threshold or reset below this is a membrane potential in mV.
MOST_VOLTS = 0.1  # No voltage of a cell is larger.
LEAST_MILLIVOLTS = 1.0  # which as volts is absurd


def warn_of_defaults(cells: Population, drive_is_given: bool) -> None:
    """The defaults count from rest, in units of the threshold. So they suit no membrane potentials."""
    if cells.threshold == 1 and cells.reset <= HIGHEST_POTENTIAL:
        _warn(
            f"reset is {cells.reset:g}, but threshold is at its default of 1; give it too, such as -50 (mV)"
        )
    elif cells.reset == 0 and cells.threshold <= HIGHEST_POTENTIAL:
        _warn(f"threshold is {cells.threshold:g}, but reset is at its default of 0; give it too, in mV")
    elif not drive_is_given and cells.threshold <= HIGHEST_POTENTIAL:
        _warn(
            f"threshold is {cells.threshold:g}, but drive is at its default of 0, far above that; the drive "
            "includes the resting potential, so give it, such as -65 (mV)"
        )


def warn_of_mixed_units(cells: Population) -> None:
    drive = cells.drive.offset if isinstance(cells.drive, Sinusoid) else cells.drive
    potentials = {"drive": drive, "reset": cells.reset, "peak": cells.peak}
    sizes = {"sigma": cells.sigma, "white": cells.white, "slope": cells.slope}
    if cells.adaptation is not None:
        potentials["the adaptation's rest"] = cells.adaptation.rest
        sizes["the adaptation's jump"] = cells.adaptation.jump
    if slip := _in_other_units(cells, potentials, sizes):
        _warn(slip)


def warn_of_connections(
    populations: Mapping[str, Population | Poisson], connections: Sequence[Connection | Synapses]
) -> None:
    for each in connections:
        sizes = {"weight": each.weight} if isinstance(each, Synapses) and each.reversal is None else {}
        target = populations[each.target]
        if slip := _in_other_units(target, {"reversal": each.reversal}, sizes):
            _warn(f"in {each.source}->{each.target}, {slip}")
            break
    _warn_of_probabilities(populations, connections)


def _in_other_units(cells: Population, potentials: dict[str, Any], sizes: dict[str, float]) -> str:
    """Any one unit of voltage will do, but not V beside mV. A size may be small in either."""
    numbers = {name: value for name, value in potentials.items() if isinstance(value, float)}
    if cells.threshold <= HIGHEST_POTENTIAL:
        odd = {name: value for name, value in numbers.items() if _is_potential_in_volts(value)}
        unit = "V"
    elif _is_potential_in_volts(cells.threshold) or 0 < cells.reset < cells.threshold < MOST_VOLTS:
        odd = {name: value for name, value in (numbers | sizes).items() if abs(value) >= LEAST_MILLIVOLTS}
        unit = "mV"
    else:
        return ""
    if not odd:
        return ""
    name = next(iter(odd))
    return (
        f"{name} is {odd[name]:g}, which looks like {unit} beside a threshold of {cells.threshold:g}; "
        "give all voltages in one unit"
    )


def _is_potential_in_volts(value: float) -> bool:
    return -MOST_VOLTS <= value <= HIGHEST_POTENTIAL / 1000


def _warn_of_probabilities(
    populations: Mapping[str, Population | Poisson], connections: Sequence[Connection | Synapses]
) -> None:
    """A large model has some in-degrees below 1. But not all of them, nor all of those in loops."""
    sizes = {name: each.size for name, each in populations.items() if not isinstance(each, Poisson)}
    from_cells = [each for each in connections if isinstance(each, Synapses) and each.source in sizes]
    if not any(0 < each.in_degree < 1 for each in from_cells):
        return
    for group in from_cells, _in_loops(from_cells, list(sizes)):
        fractions = [each for each in group if 0 < each.in_degree < 1]
        if fractions and all(each.in_degree <= 1 for each in group):
            first = fractions[0]
            _warn(
                f"the in_degree of {first.source}->{first.target} is {first.in_degree:g}, which looks like a "
                "probability; if so, multiply each by its source's size, which gives "
                f"{first.in_degree * sizes[first.source]:g} here"
            )
            return


def _in_loops(synapses: list[Synapses], names: list[str]) -> list[Synapses]:
    from scipy.sparse.csgraph import connected_components

    index = {name: number for number, name in enumerate(names)}
    graph = np.zeros((len(names), len(names)))
    for each in synapses:
        graph[index[each.source], index[each.target]] = 1
    _, loop = connected_components(graph, connection="strong")
    return [each for each in synapses if loop[index[each.source]] == loop[index[each.target]]]


def _warn(message: str) -> None:
    warn(message, UserWarning)
