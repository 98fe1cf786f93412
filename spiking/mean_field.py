"""Conductances that are given, in place of those that spikes would make."""

import math
from typing import Any

import numpy as np

from pdm.model.checks import Floats
from pdm.model.network import connection_labels
from spiking.memory_layout import WAVEFORM, Records, aligned_zeros, from_threshold, in_lanes
from spiking.time_scales import Clock
from spiking.topology import Topology

_REMEDY = "pass the conductance of solve, or of evolve for a drive that never repeats, on the same network"


class MeanField:
    """A checked `conductance`, summed over each population's connections into Σ g and Σ g E."""

    def __init__(self, conductance: Any, topology: Topology, clock: Clock) -> None:
        connections = topology.network.connections
        self.wired = next((c.target for c in connections if c.connected is not None), None)
        values = _checked_values(conductance, topology, self.wired)
        self.period = clock.period if clock.period != math.inf else None
        if "time" not in conductance.dims:
            self.time, samples = np.array([0.0, clock.duration]), [0, 0]
        else:
            self.time = _checked_time(np.asarray(conductance["time"], dtype=float), clock)
            samples = [index % values.shape[1] for index in range(self.time.size)]

        self.columns = list(topology.sizes)
        # Each holds Σ g and Σ g E, by time and cell; the last axis has length 1 where the cells are alike.
        self.sums: dict[str, Floats] = {}
        for connection, g in zip(connections, values, strict=True):
            g = g[samples] if connection.target == self.wired else g[samples, :1]
            total = self.sums.get(connection.target, 0.0)
            reversal = from_threshold(connection.reversal, topology.network.populations[connection.target])
            self.sums[connection.target] = total + np.stack([g, g * reversal])

    def fill(self, inputs: Records, time: Floats) -> None:
        """Write the conductances at these times into records for steps × populations."""
        time = time % self.period if self.period and self.time[-1] == self.period else time
        for name, (conductance, current) in self.sums.items():
            column = inputs[:, self.columns.index(name)]
            if name == self.wired:
                column["sample"] = np.interp(time, self.time, np.arange(self.time.size))
            else:
                column["conductance"] = np.interp(time, self.time, conductance[:, 0])
                column["current"] = np.interp(time, self.time, current[:, 0])

    def waveforms(self, cells: range) -> Records:
        """Records for blocks × samples, for some cells of the population that is wired cell by cell."""
        conductance, current = in_lanes(self.sums[str(self.wired)][..., cells.start : cells.stop]).swapaxes(
            1, 2
        )
        waveforms = aligned_zeros(math.prod(conductance.shape[:2]), WAVEFORM).reshape(conductance.shape[:2])
        waveforms["conductance"], waveforms["current"] = conductance, current
        return waveforms


def _checked_values(conductance: Any, topology: Topology, wired: str | None) -> Floats:
    """The values as connections × times × cells, in the network's order of connections."""
    dims = getattr(conductance, "dims", None)
    if not isinstance(dims, tuple) or not {"connection"} <= set(dims) <= {"connection", "cell", "time"}:
        found = f"dimensions {dims}" if isinstance(dims, tuple) else f"a {type(conductance).__name__}"
        raise ValueError(f"conductance must be a DataArray along connection; got {found}, so {_REMEDY}")
    labels, given = connection_labels(topology.network), conductance["connection"].values.tolist()
    if sorted(map(str, given)) != sorted(labels):
        raise ValueError(f"conductance is for the connections {given}, and the model has {labels}; {_REMEDY}")
    cells, needed = conductance.sizes.get("cell", 0), topology.sizes[wired] if wired else 0
    if cells != needed:
        raise ValueError(
            f"conductance has waveforms for {cells} single cells, and the model wires {needed}; {_REMEDY}"
        )
    full = conductance.sel(connection=labels).expand_dims(
        [dim for dim in ("time", "cell") if dim not in dims]
    )
    values = np.asarray(full.transpose("connection", "time", "cell"), dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"conductance must be finite; got {values[~np.isfinite(values)][0]}, so {_REMEDY}")
    # A solver's waveform may dip below 0 by its own error, which does no harm.
    if values.min() < -0.01 * max(values.max(), 1e-6):
        raise ValueError(f"conductance must be 0 or more; got {values.min():g}, so {_REMEDY}")
    return values


def _checked_time(time: Floats, clock: Clock) -> Floats:
    """The samples' times, with the end of the period added for a drive that repeats."""
    span = f"conductance runs from {time[0]:g} to {time[-1]:g} ms"
    if clock.period is None:
        raise ValueError(f"{span}, but the model's drives are constant; {_REMEDY}")
    if clock.period == math.inf:
        if time[0] > 0 or time[-1] < clock.duration * (1 - 1e-9) or (np.diff(time) <= 0).any():
            raise ValueError(
                f"{span}, but must rise from 0 to the duration, {clock.duration:g} ms; {_REMEDY}"
            )
        return time
    closed = np.linspace(0, clock.period, time.size + 1)
    if not np.allclose(time, closed[:-1], rtol=0, atol=1e-6 * clock.period):
        raise ValueError(f"{span}, which is not one evenly sampled period of {clock.period:g} ms; {_REMEDY}")
    return closed
