"""A theory's intervals, spectrum or response, held against those of simulated spikes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.analysis.matching import bin_means
from pdm.analysis.scores import Prediction, Sampling, normal_score, score_of_estimate, score_of_periodograms
from pdm.model.checks import Floats

if TYPE_CHECKING:
    import xarray as xr

FIGURES = "cv", "serial_correlation", "interval_density", "power", "population_power", "gain", "phase"
LEAST_SPIKES = 50  # of a population; with fewer, the errors of its figures are themselves unknown
_REMEDIES = {
    "cv": "simulate it under constant drives",
    "power": "simulate with frequency=",
    "gain": "simulate with a small Sinusoid as the one input that varies",
}


def train_scores(theory: xr.Dataset, simulation: xr.Dataset) -> dict[str, tuple[Floats, Floats, Any]]:
    """For each of the theory's figures: the prediction, the normal score, and where that counts."""
    for name, remedy in _REMEDIES.items():
        if name in theory and name not in simulation:
            raise ValueError(f"the simulation has no {name} to test the theory's against; {remedy}")
    scores, spikes = {}, spike_counts(simulation)
    for name in (name for name in FIGURES if name in theory and name in simulation):
        found, prediction = simulation[name], _prediction(theory, simulation, name)
        value, error = found.values, simulation[f"{name}_error"].values
        freedom = simulation["degrees_of_freedom"].broadcast_like(found).values
        widened = prediction.widened(simulation.attrs["step_error"])
        if name == "phase":  # Noise that inflates a weak response would make its phase seem sure.
            gain = _prediction(theory, simulation, "gain").rate
            error = error * np.maximum(simulation["gain"].values / np.maximum(gain, 1e-300), 1)
        if name == "interval_density":  # a count, which in the tail is one of few intervals
            fitting = np.maximum(1 - simulation["interval"] / simulation.attrs["duration"], 1 / LEAST_SPIKES)
            exposure = np.maximum(spikes, 1) * simulation["interval_width"] * fitting
            z = normal_score(
                value, error, Sampling(exposure.values, np.maximum(freedom, 1), np.ones(1)), widened
            )
        elif name == "population_power":
            z = score_of_periodograms(value, error, widened)
        else:
            z = score_of_estimate(value, error, freedom, widened)
        scores[name] = (
            prediction.rate,
            z,
            (spikes.broadcast_like(found).values >= LEAST_SPIKES) & np.isfinite(value + error),
        )
    return scores


def spike_counts(simulation: xr.Dataset) -> xr.DataArray:
    """How many spikes each population fired. A Poisson source has no cells, and so none."""
    return simulation["mean_rate"] * simulation["cell_count"] * simulation.attrs["duration"] / 1000


def _prediction(theory: xr.Dataset, simulation: xr.Dataset, name: str) -> Prediction:
    """The theory's figure at the simulation's frequencies, or in its bins."""
    both = theory[[name, f"{name}_error"]]
    if name == "interval_density":
        centres, widths = simulation["interval"].values, simulation["interval_width"].values
        edges, times = np.append(centres[0] - widths[0] / 2, centres + widths / 2), theory["interval"].values
        # The density is 0 outside the theory's intervals, and is drawn straight between them.
        closed = np.concatenate([np.nextafter(times[:1], -np.inf), times, np.nextafter(times[-1:], np.inf)])

        def means(values: Floats) -> Floats:
            return bin_means(np.pad(values, 1), closed, edges)

        return Prediction(*(np.apply_along_axis(means, -1, each.values) for each in both.values()))
    if name in ("power", "population_power"):
        both = both.isel(frequency=[_index(theory, each, name) for each in simulation["frequency"].values])
    elif name in ("gain", "phase"):
        period = simulation["time"].values[[0, -1]].sum()
        both = both.isel(frequency=_index(theory, 1000 / period, name))
    value, error = (each.values for each in both.values())
    if name == "phase":  # the turn that is nearest
        value = value + 2 * np.pi * np.round((simulation["phase"].values - value) / (2 * np.pi))
    return Prediction(value, error)


def _index(theory: xr.Dataset, frequency: float, name: str) -> int:
    same = np.flatnonzero(np.isclose(theory["frequency"].values, frequency, rtol=1e-6, atol=0))
    if not same.size:
        raise ValueError(f"the theory has no {name} at {frequency:g} Hz; give both the same frequencies")
    return int(same[0])
