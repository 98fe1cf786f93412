"""What a run measured, as a labelled Dataset."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.model.network import Model, Network
from pdm.model.result import model_result
from spiking.measurement.recording import Recording, probe_of
from spiking.measurement.spike_counts import Figures
from spiking.network.time_scales import step_error
from spiking.network.topology import input_name
from spiking.run.external_input import Course

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, tuple[tuple[str, ...], Any]]

# The figures that populations have, each with its dimensions after ``population``.
FIGURES: dict[str, tuple[str, ...]] = {
    "mean_rate": (),
    "rate": ("time",),
    "adaptation": ("time",),
    "rate_sd": (),
    "rate_quantile": ("quantile",),
    "cv": (),
    "serial_correlation": (),
    "interval_density": ("interval",),
    "power": ("frequency",),
    "population_power": ("frequency",),
    "gain": (),
    "phase": (),
}
MEANINGS = {
    "interval_width": ("ms", "width of the bin of intervals"),
    "cell_count": ("1", "number of cells simulated"),
    "degrees_of_freedom": ("1", "degrees of freedom of the standard errors"),
    "spike_time": ("ms", "time of the spike"),
    "spike_cell": ("1", "cell that fired, counted within its population"),
    "spike_population": ("1", "population of the cell that fired"),
}
PER_HERTZ = {"gain": ("1", "gain"), "gain_error": ("1", "error of the gain")}  # of a Poisson source's rate


@dataclass(frozen=True, eq=False)
class Measured:
    """A population's figures, their standard errors, its size, and the errors' degrees of freedom."""

    figures: Figures
    errors: Figures
    cells: int
    freedom: int
    biased: list[str]  # the figures for which the run is too short


def as_dataset(
    model: Model, recording: Recording, measured: dict[str, Measured], **options: Any
) -> xr.Dataset:
    """The result of `simulate`. The `options` that it was called with go into the attributes."""
    topology, clock, request = recording.topology, recording.clock, recording.request
    variables = _population_variables(recording, measured) | _input_variables(recording)
    if request.spikes:
        variables |= _spike_variables(model, recording)
    edges = request.interval_edges
    coords = {
        "time": recording.binning.bin_centres,
        "interval": (edges[:-1] + edges[1:]) / 2,
        "frequency": request.frequency,
    }
    used = {dim for dims, _ in variables.values() for dim in dims}
    if edges.size:
        variables["interval_width"] = ("interval",), np.diff(edges)
    return model_result(
        model,
        variables,
        {dim: values for dim, values in coords.items() if dim in used},
        topology.cells,
        MEANINGS | (PER_HERTZ if any(map(callable, topology.rates.values())) else {}),
        method="spiking",
        kind=clock.kind,
        inputs="mean field" if topology.given else "spikes",
        **options,
        step=clock.step,
        step_error=_step_error(recording),
        duration=clock.duration,
        warm_up=clock.warm_up,
    )


def _step_error(recording: Recording) -> float:
    """The clock's, or more where `Synapses` turned out to open conductances that speed up a membrane."""
    topology, clock, means = recording.topology, recording.clock, recording.mean_inputs()
    leaks = dict.fromkeys(topology.sizes, 1.0)
    for number, synapses in topology.synapses.items():
        leaks[synapses.target] += 0 if synapses.reversal is None else means[number].mean()
    fastest = min(topology.populations[name].tau_m / leak for name, leak in leaks.items())
    return max(clock.step_error, step_error(clock.step, fastest))


def _population_variables(recording: Recording, measured: dict[str, Measured]) -> Variables:
    topology, example = recording.topology, next(iter(measured.values())).figures
    names = [name for name in FIGURES if name in example and (name != "rate" or recording.clock.period)]
    rows = [measured.get(name) or _source(recording, name, example) for name in topology.network.populations]
    variables: Variables = {}
    for suffix, part in ("", "figures"), ("_error", "errors"):
        for name in names:
            values = np.array([getattr(row, part)[name] for row in rows])
            is_steady = "time" in FIGURES[name] and not recording.clock.period
            dims = ("population",) if is_steady else ("population", *FIGURES[name])
            variables[name + suffix] = dims, values[:, 0] if is_steady else values
        if topology.cells:
            cells = [getattr(measured[name], part)["cell_rate"] for name in topology.cells]
            variables[f"cell_rate{suffix}"] = ("cell",), np.concatenate(cells)
    variables["cell_count"] = ("population",), np.array([row.cells for row in rows])
    variables["degrees_of_freedom"] = ("population",), np.array([row.freedom for row in rows])
    return variables


def _source(recording: Recording, name: str, example: Figures) -> Measured:
    """The row of a Poisson source. Its rate is given, and its spike trains are not measured."""
    rate, binning = recording.topology.rates[name], recording.binning
    course = Course(rate, recording.clock).means(np.linspace(0, binning.span, binning.bins + 1))
    known = {"mean_rate": course.mean(), "rate": course, "rate_sd": 0.0, "rate_quantile": course.mean()}
    known |= {
        "gain": float(rate is probe_of(recording.topology, recording.clock)),
        "phase": 0.0,
        "adaptation": 0.0,
    }
    if not callable(rate):
        known |= {"cv": 1.0, "serial_correlation": 0.0, "power": rate, "population_power": 0.0}
    figures = {
        key: np.full(np.shape(example[key]), known.get(key, np.nan)) for key in FIGURES if key in example
    }
    return Measured(
        figures, {key: 0 * value for key, value in figures.items()}, cells=0, freedom=0, biased=[]
    )


def _input_variables(recording: Recording) -> Variables:
    """The connections' mean effects, where spikes made them all."""
    topology = recording.topology
    if not topology.connections or topology.connections != topology.network.connections:
        return {}
    means, kinds = recording.mean_inputs(), np.array([input_name(link) for link in topology.connections])
    variables: Variables = {}
    for name in dict.fromkeys(["conductance", *kinds.tolist()]):
        values = np.where(kinds[:, None] == name, means, 0.0)
        steady = recording.clock.kind == "steady"
        variables[name] = (("connection",), values[:, 0]) if steady else (("connection", "time"), values)
    return variables


def _spike_variables(model: Model, recording: Recording) -> Variables:
    time, population, cell = recording.spikes()
    variables: Variables = {"spike_time": (("spike",), time), "spike_cell": (("spike",), cell)}
    if isinstance(model, Network):
        variables["spike_population"] = ("spike",), np.array(list(recording.topology.sizes))[population]
    return variables
