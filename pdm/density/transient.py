"""The course of a model in time."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pdm.density.inputs.stimulus import Stimulus
from pdm.density.report import report
from pdm.density.steady import repeating_stimuli
from pdm.model import checks, limits
from pdm.model.cells import Cells, checked_cells
from pdm.model.document import drive_from_document, drive_to_document
from pdm.model.drives import drive_at
from pdm.model.network import Model, Network, as_network
from pdm.model.result import model_of
from pdm.model.tolerance import Tolerance


def evolve(
    model: Model,
    duration: float,
    cells: Any = None,
    *,
    initial: xr.Dataset | None = None,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    density: bool = False,
    population: str | None = None,
) -> xr.Dataset:
    """Follow a model in time, from the steady state under its drives' values at t = 0.

    Args:
        model: A `Population` or a `Network`, with any drives.
        duration: How long to follow it (ms).
        cells: Anything with ``["theta"]`` and ``["q"]``, as in `solve`.
        initial: An earlier result to go on from: the end of an `evolve`, clock and all, or phase 0 of a
            `solve`. The drives may differ from the earlier model's; the rest must be the same. The earlier
            course is computed again, at the resolution that this call needs.
        rtol: The relative error allowed in a mean rate. ``rate`` is within 10 · rtol of its peak.
        atol: The absolute error allowed on top of that (Hz).
        density: Also return the density in (v, η) at each time.
        population: Which population the cells make up, where several project nowhere.

    Returns:
        The variables of `solve`, with ``time`` over the duration and the means taken over it.
    """
    network = as_network(model)
    duration = checks.number("duration", duration, "ms", above=0)
    limits.refuse_above(limits.DURATION, duration, "duration, in ms", "follow a shorter time")
    tolerance, checked = Tolerance(rtol, atol), checked_cells(network, cells, population)
    if initial is None:
        start, stimuli = (
            0.0,
            {name: Stimulus(float(drive_at(p.drive, 0))) for name, p in network.populations.items()},
        )
    else:
        start, stimuli = _history_of(initial, network)
        checked = _same_cells(initial, network, checked)
    for name, stimulus in stimuli.items():
        drive = network.populations[name].drive
        if not stimulus.stages or stimulus.stages[-1][1] != drive:
            stimuli[name] = replace(stimulus, stages=(*stimulus.stages, (start, drive)))
    history = {
        name: {
            "past": drive_to_document(s.past),
            "stages": [[at, drive_to_document(d)] for at, d in s.stages],
        }
        for name, s in stimuli.items()
    }
    window, attrs = (start, start + duration), {"kind": "evolve", "drive_history": json.dumps(history)}
    return report(
        model,
        stimuli,
        window,
        checked,
        tolerance,
        checks.flag("density", density),
        end_time=window[1],
        **attrs,
    )


def _history_of(initial: xr.Dataset, network: Network) -> tuple[float, dict[str, Stimulus]]:
    """When an earlier result ended, and the drives that led there."""
    earlier = as_network(model_of(initial))
    if initial.attrs.get("method") != "density" or initial.attrs.get("kind") not in ("solve", "evolve"):
        made_by = f"{initial.attrs.get('kind', 'a call')} with method {initial.attrs.get('method')!r}"
        raise ValueError(
            f"initial must come from evolve, or from solve with the density method; got one from {made_by}"
        )
    if difference := _difference(earlier, network):
        raise ValueError(f"a model may differ from that of initial only in its drives, but {difference}")
    if initial.attrs["kind"] == "solve":
        return 0.0, repeating_stimuli(earlier)
    stimuli = {
        name: Stimulus(
            drive_from_document(s["past"]), tuple((at, drive_from_document(d)) for at, d in s["stages"])
        )
        for name, s in json.loads(initial.attrs["drive_history"]).items()
    }
    return float(initial.attrs["end_time"]), stimuli


def _difference(earlier: Network, network: Network) -> str | None:
    if set(earlier.populations) != set(network.populations):
        return f"the populations were {list(earlier.populations)} and are {list(network.populations)}"
    for name, now in network.populations.items():
        for key, value in vars(earlier.populations[name]).items():
            if key != "drive" and getattr(now, key) != value:
                return f'{key} of "{name}" was {value} and is {getattr(now, key)}'
    return None if earlier.connections == network.connections else "the connections have changed"


def _same_cells(initial: xr.Dataset, network: Network, cells: Cells | None) -> Cells | None:
    """The cells of the earlier result, which any that are given must equal."""
    name = initial.attrs.get("cell_population")
    earlier = None if name is None else checked_cells(network, initial, name)
    if cells is not None and not (
        earlier is not None
        and cells.population == earlier.population
        and np.array_equal(cells.theta, earlier.theta)
        and np.array_equal(cells.q, earlier.q)
    ):
        raise ValueError("cells differ from those of initial; pass the same ones to both calls")
    return earlier
