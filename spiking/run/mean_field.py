"""Mean inputs that are given, in place of those that spikes would make."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdm.model.checks import Floats
from pdm.model.drives import starting_value
from pdm.model.network import connection_labels, wired_populations
from pdm.model.synapses import Synapses
from spiking.kernels.memory_layout import WAVEFORM, Records, aligned_zeros, in_lanes, scaled, voltage_unit
from spiking.network.time_scales import Clock
from spiking.network.topology import Topology, input_name, weight_moments

_REMEDY = "pass that variable of solve, or of evolve for a drive that never repeats, on the same network"
# A solver's conductance may dip below 0 by its own error, which does no harm up to this share of its peak.
HARMLESS_DIP = 0.01


class MeanField:
    """A checked `conductance` and `synaptic_drive`, summed over each population's connections."""

    def __init__(self, given: Mapping[str, Any], topology: Topology, clock: Clock) -> None:
        self.wired = next(iter(wired_populations(topology.network)), None) if "conductance" in given else None
        self.period = clock.period if clock.period != math.inf else None
        self.columns = list(topology.sizes)
        values = {name: _checked_values(name, each, topology, self.wired) for name, each in given.items()}
        times = [_checked_time(name, each, clock) for name, each in given.items() if "time" in each.dims]
        self.time = times[0] if times else np.array([0.0, clock.duration])
        if not np.array_equal(self.time, times[-1] if times else self.time):
            raise ValueError(
                "conductance and synaptic_drive differ in their times; take both from one result"
            )

        samples = np.arange(self.time.size)
        # The drive from jumps steps with a Poisson rate at t = 0, so the warm-up gets a sample of its own.
        leads = "synaptic_drive" in given and clock.kind == "transient" and self.time[0] == 0
        if leads:
            self.time, samples = np.append(-clock.step / 4, self.time), np.append(0, samples)

        # Each holds Σ g and Σ g E, by time and cell; the last axis has length 1 where the cells are alike.
        self.sums: dict[str, Floats] = {}
        for index, link in enumerate(topology.network.connections):
            if input_name(link) not in values:
                continue
            mean, target = values[input_name(link)][index], topology.populations[link.target]
            mean = mean[samples % len(mean), : None if link.target == self.wired else 1]
            if leads and isinstance(link, Synapses) and not link.tau and link.source in topology.rates:
                mean[0] = _drive_of_jumps(link, starting_value(topology.rates[link.source]), target.tau_m)
            if link.reversal is None:
                part = np.stack([0 * mean, mean / voltage_unit(target)])
            else:
                part = np.stack([mean, mean * scaled(link.reversal, target)])
            self.sums[link.target] = self.sums.get(link.target, 0.0) + part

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


def _drive_of_jumps(synapses: Synapses, rate: float, tau_m: float) -> float:
    """The mean drive at a source's rate (Hz)."""
    return synapses.in_degree * weight_moments(synapses)[0] * tau_m * rate / 1000


def _checked_values(name: str, given: Any, topology: Topology, wired: str | None) -> Floats:
    """The values as connections × times × cells, in the network's order of connections."""
    dims = getattr(given, "dims", None)
    if not isinstance(dims, tuple) or not {"connection"} <= set(dims) <= {"connection", "cell", "time"}:
        found = f"dimensions {dims}" if isinstance(dims, tuple) else f"a {type(given).__name__}"
        raise ValueError(f"{name} must be a DataArray along connection; got {found}, so {_REMEDY}")
    labels, theirs = connection_labels(topology.network), given["connection"].values.tolist()
    if sorted(map(str, theirs)) != sorted(labels):
        raise ValueError(f"{name} is for the connections {theirs}, and the model has {labels}; {_REMEDY}")
    cells, needed = given.sizes.get("cell", 0), topology.sizes[wired] if wired else 0
    if cells != needed and (cells or name == "conductance"):
        raise ValueError(
            f"{name} has waveforms for {cells} single cells, and the model wires {needed}; {_REMEDY}"
        )
    full = given.sel(connection=labels).expand_dims([dim for dim in ("time", "cell") if dim not in dims])
    values = np.asarray(full.transpose("connection", "time", "cell"), dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite; got {values[~np.isfinite(values)][0]}, so {_REMEDY}")
    if name == "conductance" and values.min() < -HARMLESS_DIP * max(values.max(), 1e-6):
        raise ValueError(f"conductance must be 0 or more; got {values.min():g}, so {_REMEDY}")
    return values


def _checked_time(name: str, given: Any, clock: Clock) -> Floats:
    """The samples' times, with the end of the period added for a drive that repeats."""
    time = np.asarray(given["time"], dtype=float)
    span = f"{name} runs from {time[0]:g} to {time[-1]:g} ms"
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
