"""`simulate`: from a model to a labelled result."""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.model import checks, limits
from pdm.model.cells import checked_cells
from pdm.model.network import Model, Network, as_network
from pdm.model.result import model_result
from pdm.runtime.progress import progress
from spiking.mean_field import MeanField
from spiking.partition import Trial
from spiking.recording import Recording
from spiking.scheduler import run_trial
from spiking.spike_counts import Rates, binning_for, scatter
from spiking.time_scales import clock_for
from spiking.topology import Topology

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, tuple[tuple[str, ...], Any]]

TRIALS = 8  # where a single one holds no replicates

MEANINGS = {
    "cell_count": ("1", "number of cells simulated"),
    "degrees_of_freedom": ("1", "degrees of freedom of the standard errors"),
    "spike_time": ("ms", "time of the spike"),
    "spike_cell": ("1", "cell that fired, counted within its population"),
    "spike_population": ("1", "population of the cell that fired"),
}


def simulate(
    model: Model,
    duration: float,
    cells: Any = None,
    *,
    seed: int | None = None,
    dt: float = 0.1,
    conductance: xr.DataArray | None = None,
    spikes: bool = False,
    population: str | None = None,
) -> xr.Dataset:
    """Run a model as a network of spiking cells.

    A warm-up that suits the model's time constants comes first, and is discarded. Under a drive that
    never repeats it uses the drives' values at t = 0, as ``evolve`` does.

    Args:
        model: A `Population` or a `Network`.
        duration: The time to record (ms). It need not be a whole number of steps or periods.
        cells: Anything with ``["theta"]`` and ``["q"]``; each entry is one simulated cell.
        seed: Fixes the wiring and the noise. With none, one is drawn and kept in ``attrs["seed"]``.
        dt: The longest time step (ms). It is divided where it exceeds a tenth of a time constant.
        conductance: ``solve(...).conductance``, to replace the spiking inputs with their mean field.
        spikes: Also return ``spike_time``, ``spike_cell`` and ``spike_population``.
        population: The population that the cells make up, where several project nowhere.

    Returns:
        ``mean_rate``; ``cell_rate`` with cells; and under a varying drive ``rate``, a histogram over
        one period or over a transient. Each has a standard error, such as ``mean_rate_error``.
    """
    network = as_network(model)
    duration, dt, seed = checked_options(duration, dt, seed)
    spikes = checks.flag("spikes", spikes)
    topology = Topology(network, checked_cells(network, cells, population), conductance is not None)
    clock = clock_for(topology, duration, dt)
    mean_field = None if conductance is None else MeanField(conductance, topology, clock)
    if clock.kind == "part of a period":
        warnings.warn(
            f"duration {duration:g} ms is less than the drive's period, so the rates describe only that "
            f"part of it; simulate {clock.period:g} ms or more for the mean over a cycle",
            stacklevel=2,
        )

    recording = Recording(topology, clock, binning_for(topology, clock), spikes)
    errors = _measure(Trial(topology, clock, mean_field, seed), recording)
    variables = _rate_variables(recording, errors) | (_spike_variables(model, recording) if spikes else {})
    return model_result(
        model,
        variables,
        {} if clock.kind == "steady" else {"time": recording.binning.bin_centres},
        topology.cells,
        MEANINGS,
        method="spiking",
        kind=clock.kind,
        inputs="mean field" if topology.mean_field else "spikes",
        seed=seed,
        dt=dt,
        step=clock.step,
        step_error=clock.step_error,
        duration=duration,
        warm_up=clock.warm_up,
    )


def checked_options(duration: Any, dt: Any, seed: Any) -> tuple[float, float, int]:
    """The options as plain numbers, with a seed drawn if there is none."""
    duration = checks.number("duration", duration, "ms", above=0)
    limits.refuse_above(limits.DURATION, duration, "duration, in ms", "average several shorter runs")
    return duration, checks.number("dt", dt, "ms", above=0), _checked_seed(seed)


def _checked_seed(seed: Any) -> int:
    if seed is None:
        return secrets.randbits(53)  # as many as survive a trip through JSON
    if (whole := checks.integer("seed", seed, at_least=0)) >= 2**63:
        raise ValueError(f"seed must be below 2**63, so that files can store it; got {seed}")
    return whole


def _measure(trial: Trial, recording: Recording) -> list[Rates]:
    """Record the trial and return each population's errors, from further trials where it takes them."""
    counts = recording.counts
    trials = 1 if all(count.replicates for count in counts.values()) else TRIALS
    with progress("simulating", trials * len(trial.clock.steps)) as advance:
        rates = [_record(trial, recording, advance)]
        for number in range(1, trials):
            another = Recording(trial.topology, trial.clock, recording.binning, keep_spikes=False)
            rates.append(_record(replace(trial, number=number), another, advance))
    return [
        count.errors() if count.replicates else scatter([each[name] for each in rates])
        for name, count in counts.items()
    ]


def _record(trial: Trial, recording: Recording, advance: Callable[[float], None]) -> dict[str, Rates]:
    for chunk in run_trial(trial):
        recording.add(chunk)
        advance(len(chunk.steps))
    return {name: count.rates() for name, count in recording.counts.items()}


def _rate_variables(recording: Recording, errors: list[Rates]) -> Variables:
    topology, counts, steady = recording.topology, recording.counts.values(), recording.clock.kind == "steady"
    variables: Variables = {}
    for suffix, values in ("", [count.rates() for count in counts]), ("_error", errors):
        variables[f"mean_rate{suffix}"] = ("population",), np.array([each.mean for each in values])
        if not steady:
            variables[f"rate{suffix}"] = ("population", "time"), np.array([each.course for each in values])
        if topology.cells is not None:
            variables[f"cell_rate{suffix}"] = ("cell",), np.concatenate([each.cells for each in values])
    if topology.connections:
        g = recording.conductance()
        variables["conductance"] = (("connection",), g[:, 0]) if steady else (("connection", "time"), g)
    variables["cell_count"] = ("population",), np.array([count.size for count in counts])
    variables["degrees_of_freedom"] = (
        ("population",),
        np.array([(t.replicates or TRIALS) - 1 for t in counts]),
    )
    return variables


def _spike_variables(model: Model, recording: Recording) -> Variables:
    time, population, cell = recording.spikes()
    variables: Variables = {"spike_time": (("spike",), time), "spike_cell": (("spike",), cell)}
    if isinstance(model, Network):
        variables["spike_population"] = ("spike",), np.array(list(model.populations))[population]
    return variables
