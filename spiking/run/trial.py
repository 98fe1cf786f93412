"""One run of a model."""

from dataclasses import dataclass, field
from typing import Any

from spiking.network.time_scales import Clock
from spiking.network.topology import Topology
from spiking.run.initial_state import InitialState
from spiking.run.mean_field import MeanField


@dataclass(frozen=True, eq=False)
class Trial:
    """All that decides a run's spikes. Trials that differ in `number` share their wiring, but no noise."""

    topology: Topology
    clock: Clock
    mean_field: MeanField | None
    seed: int
    initial: InitialState | None = None
    number: int = 0
    wirings: dict[Any, Any] = field(default_factory=dict)  # each partition's synapses, once they are drawn
