"""What a run in time takes over from an earlier result, and records for a later one."""

import json
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pdm.density.inputs.stimulus import Stimulus, repeating_stimuli
from pdm.density.stationary.network import Moments
from pdm.density.steady import starting_rates
from pdm.model.cells import Cells, cells_by_population
from pdm.model.checks import SpikeNoise
from pdm.model.document import drive_from_document, drive_to_document
from pdm.model.drives import starting_value
from pdm.model.network import Network, as_network, drives_of
from pdm.model.result import model_of


@dataclass(frozen=True)
class History:
    """All that decides a model's state at the time `end`."""

    stimuli: dict[str, Stimulus]
    spike_noise: SpikeNoise
    end: float = 0.0
    start: Moments | None = None  # the rates that chose among several states at time 0
    last_state: str | None = None

    def going_on_with(self, network: Network) -> "History":
        """With the network's drives from `end` on."""
        stimuli = dict(self.stimuli)
        for name, drive in drives_of(network).items():
            segments = tuple(segment for segment in stimuli[name].segments if segment[0] < self.end)
            changed = not segments or segments[-1][1] != drive
            stimuli[name] = Stimulus(
                stimuli[name].past, (*segments, (self.end, drive)) if changed else segments
            )
        return replace(self, stimuli={name: stimuli[name] for name in network.populations})

    def attributes(self) -> dict[str, str]:
        drives = {
            name: {
                "past": drive_to_document(each.past),
                "stages": [[at, drive_to_document(drive)] for at, drive in each.segments],
            }
            for name, each in self.stimuli.items()
        }
        return {"drive_history": json.dumps(drives)} | (
            {"start_rates": json.dumps(self.start)} if self.start else {}
        )


def history_of(initial: xr.Dataset | None, network: Network, spike_noise: SpikeNoise) -> History:
    """The history of a run of this network that starts from an earlier result, or from none."""
    if initial is None:
        stimuli = {name: Stimulus(starting_value(drive)) for name, drive in drives_of(network).items()}
        return History(stimuli, spike_noise).going_on_with(network)
    earlier, attrs = as_network(model_of(initial)), initial.attrs
    is_solved = attrs.get("method") == "density" and attrs.get("kind") in ("solve", "evolve")
    if not is_solved and attrs.get("kind") != "steady_states":
        raise ValueError(
            "initial must come from evolve, from steady_states, or from solve with the density method; "
            f"got one from {attrs.get('kind', 'a call')} with method {attrs.get('method')!r}"
        )
    if difference := _difference(earlier, network):
        raise ValueError(f"a model may differ from that of initial only in its drives, but {difference}")
    theirs = attrs.get("spike_noise")
    theirs = theirs if theirs in (None, "full") else bool(theirs)
    if spike_noise not in (None, theirs):
        raise ValueError(f"spike_noise must be {theirs!r}, as it was for initial; got {spike_noise!r}")
    if attrs["kind"] != "evolve":
        return History(
            repeating_stimuli(earlier), theirs, start=starting_rates(initial, network)
        ).going_on_with(network)
    stimuli = {
        name: Stimulus(
            drive_from_document(each["past"]),
            tuple((at, drive_from_document(drive)) for at, drive in each["stages"]),
        )
        for name, each in json.loads(attrs["drive_history"]).items()
    }
    start = json.loads(attrs.get("start_rates", "null"))
    return History(stimuli, theirs, _last_time(initial), start, attrs.get("last_state")).going_on_with(
        network
    )


def _last_time(initial: xr.Dataset) -> float:
    """A result that was cut short ends where it was cut."""
    end = float(initial.attrs["end_time"])
    times = np.atleast_1d(initial["time"]) if "time" in initial.coords else np.array([end])
    if times.size == 0 or times.dtype.kind not in "fiu":
        raise ValueError("initial has no times in ms; pass the result of evolve as it was returned")
    last = float(times[-1])
    if abs(last - end) <= 1e-12 * end:
        return end
    if not 0 <= last < end:
        raise ValueError(
            f"initial ends at {last:g} ms, but records its drives from 0 to {end:g} ms only; "
            "if it was joined from several results, pass the last of them"
        )
    return last


def _difference(earlier: Network, network: Network) -> str | None:
    if set(earlier.populations) != set(network.populations):
        return f"the populations were {list(earlier.populations)} and are {list(network.populations)}"
    for name, now in network.populations.items():
        if type(now) is not type(earlier.populations[name]):
            return f'"{name}" has become a {type(now).__name__}'
        for key, value in vars(earlier.populations[name]).items():
            if key not in ("drive", "rate") and getattr(now, key) != value:
                return f'{key} of "{name}" was {value} and is {getattr(now, key)}'
    return None if earlier.connections == network.connections else "the connections have changed"


def same_cells(initial: xr.Dataset | None, network: Network, cells: dict[str, Cells]) -> dict[str, Cells]:
    """The cells of the earlier result, which any that are given must equal."""
    if initial is None:
        return cells
    earlier = {}
    if "cell_population" in initial.coords or "cell_population" in initial.attrs:
        name = None if "cell_population" in initial.coords else initial.attrs["cell_population"]
        earlier = cells_by_population(network, initial, name)
    if cells and not (
        cells.keys() == earlier.keys() and all(_are_equal(cells[k], earlier[k]) for k in cells)
    ):
        raise ValueError("cells differ from those of initial; pass the same ones to both calls")
    return earlier


def _are_equal(one: Cells, other: Cells) -> bool:
    return np.array_equal(one.theta, other.theta) and np.array_equal(one.q, other.q)
