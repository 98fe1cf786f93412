"""A given state to start near, and the Poisson spikes by which cells stand in for it until they start."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdm.model.checks import Floats
from pdm.model.network import LONE
from spiking.kernels.memory_layout import SPIKE, Records
from spiking.network.topology import Topology

ROUNDING = 1.0  # Hz, by which a solver's error may take a silent rate below 0
HIGHEST_RATE = 10_000  # Hz
_REMEDY = "pass a result of solve, or one state of steady_states, such as states.isel(state=-1)"


@dataclass(frozen=True)
class InitialState:
    """Each population's rate (Hz), and its mean adaptation w."""

    rates: dict[str, float]
    adaptation: dict[str, float]

    @classmethod
    def of(cls, result: Any, topology: Topology) -> "InitialState":
        """From a user's result. Its model may differ in anything but the names of its populations."""
        if "mean_rate" not in getattr(result, "data_vars", ()):
            raise ValueError(f"initial has no mean_rate; got a {type(result).__name__}, so {_REMEDY}")
        is_transient = result.attrs.get("kind") in ("evolve", "transient") and "rate" in result
        rates = _by_population(result["rate" if is_transient else "mean_rate"], topology, is_transient)
        for name, rate in rates.items():
            if not -ROUNDING <= rate <= HIGHEST_RATE:
                raise ValueError(
                    f'initial has a rate of {rate:g} Hz for "{name}", which no cell has; {_REMEDY}'
                )
        if "adaptation" not in result:
            return cls(rates, dict.fromkeys(rates, 0.0))
        return cls(rates, _by_population(result["adaptation"], topology, is_transient))


def _by_population(variable: Any, topology: Topology, is_transient: bool) -> dict[str, float]:
    """A variable's values at the end of a transient, or else its means over time."""
    if "time" in variable.dims:
        variable = variable.isel(time=-1) if is_transient else variable.mean("time")
    for dim, count in variable.sizes.items():
        if dim != "population" and count != 1:
            raise ValueError(f"initial holds {count} values of {dim}; pick one, as with .isel({dim}=-1)")
    names = variable["population"].values.ravel().tolist() if "population" in variable.coords else [LONE]
    values = dict(zip(names, variable.values.ravel().tolist(), strict=True))
    for name in topology.sizes:
        if name not in values:
            raise ValueError(f'initial has the populations {names}, and lacks "{name}"; {_REMEDY}')
        if not np.isfinite(values[name]):
            raise ValueError(f'initial has a {variable.name} of {values[name]} for "{name}"; {_REMEDY}')
    return {name: values[name] for name in topology.sizes}


class WaitingCells:
    """The cells of a population, each firing as a Poisson train until the step in which it starts.

    They start one by one, so a loop takes over gradually. A sudden change can silence a balanced one.
    """

    def __init__(
        self, first_cell: int, starts: Floats, spikes_per_step: float, rng: np.random.Generator
    ) -> None:
        self.first_cell = first_cell
        self.starts = starts
        self.last_start = starts.max()
        self.expected = starts.size * max(spikes_per_step, 0)
        # With a stream for each, the trains do not depend on how the steps are cut into chunks.
        self.counts, self.places = rng.spawn(2)

    def during(self, steps: range) -> Records:
        step = np.repeat(steps, self.counts.poisson(self.expected, len(steps)))
        place, fraction = self.places.random((step.size, 2)).T
        cell = (place * self.starts.size).astype(np.int64)
        spikes = np.zeros(step.size, SPIKE)
        spikes["step"] = step
        spikes["fraction"] = fraction
        spikes["cell"] = self.first_cell + cell
        return spikes[step + fraction < self.starts[cell]]
