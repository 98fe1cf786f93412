"""Intervals, spectra and responses of a network's stable state, as Datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pdm.density.accuracy.approximation import warn_of_gaps
from pdm.density.accuracy.quantities import converged, warn_if_missed
from pdm.density.accuracy.regularity import (
    power_ratios,
    takes_trains_as_poisson,
    warn_of_regularity,
    warn_of_swing,
)
from pdm.density.accuracy.succession import Converged, Quantities
from pdm.density.stationary import interval_law, spectra
from pdm.density.stationary.interval_law import Extent, IntervalLaw
from pdm.density.stationary.network import NetworkState
from pdm.density.stationary.population import StationaryPopulation
from pdm.density.stationary.response import response
from pdm.density.stationary.trains import trains_of
from pdm.model.cells import Cells
from pdm.model.checks import Complexes, Floats, Indices
from pdm.model.network import Model
from pdm.model.result import model_result
from pdm.model.tolerance import Tolerance

SLOWEST = 1e-12  # per ms; a cell that fires less than once in thirty years counts as silent
MINOR = 1e-3  # a kind with a smaller share of the spikes has no say in which intervals are shown
POPULATION_SHARE = 10  # times the tolerance; a resonance magnifies the error of the loop's gain
FAINT_GAIN = 0.01  # a gain under this share of the population's highest is held to that share's tolerance


def _result(
    model: Model,
    cells: Mapping[str, Cells],
    state: NetworkState,
    found: Converged,
    coords: dict[str, Floats],
    **attrs: Any,
) -> xr.Dataset:
    warn_of_gaps((each.input, None) for each in state.populations.values())
    variables: dict[str, tuple[tuple[str, ...], Floats]] = {}
    for name, values in found.values.items():
        dims = ("population", *coords)[: values.ndim]
        variables |= {name: (dims, values), f"{name}_error": (dims, found.errors[name])}
    return model_result(
        model, variables, coords, cells, **attrs, tolerance_met=int(warn_if_missed(found.missed))
    )


class _Intervals:
    """The intervals of each population at each level, on one axis (ms) that the first level sets."""

    def __init__(self) -> None:
        self.shown = np.empty(0)

    def __call__(self, state: NetworkState) -> Quantities:
        firing = {name: rate for name, rate in zip(state.names, state.rates, strict=True) if rate >= SLOWEST}
        own = {name: each for name, each in state.populations.items() if name in firing}
        if not own:
            raise ValueError(
                "no population fires even at 1e-9 Hz, so there are no intervals; raise the drive or the noise"
            )
        laws = {name: {kind: IntervalLaw(each, kind) for kind in _firing(each)} for name, each in own.items()}
        if not self.shown.size:
            extents = [
                Extent(*np.multiply(law.extent, own[name].tau_m))
                for name, kinds in laws.items()
                for kind, law in kinds.items()
                if own[name].members.weights[kind] * own[name].rates[kind] > MINOR * own[name].moments[0]
            ]
            extents += [interval_law.poisson_extent(rate) for name, rate in firing.items() if name not in own]
            self.shown = interval_law.shown_intervals(extents)
        cv, serial = np.full((2, len(state.names)), np.nan)
        density = np.zeros((len(state.names), self.shown.size))
        for name, rate in firing.items():
            row = state.names.index(name)
            if name in laws:
                cv[row], serial[row], density[row] = _over_cells(own[name], laws[name], self.shown)
            else:
                cv[row], serial[row], density[row] = 1.0, 0.0, rate * np.exp(-rate * self.shown)
        return {"cv": cv, "serial_correlation": serial, "interval_density": density}


def _firing(population: StationaryPopulation) -> list[int]:
    return np.flatnonzero(population.rates >= SLOWEST).tolist()


def _over_cells(
    population: StationaryPopulation, laws: Mapping[int, IntervalLaw], shown: Floats
) -> tuple[float, float, Floats]:
    """The means of the firing cells' CVs and serial correlations, and the density of all their intervals."""
    weights, tau_m = population.members.weights[list(laws)], population.tau_m
    cv, serial = np.average([(law.cv, law.serial_correlation) for law in laws.values()], 0, weights)
    densities = [law.density(shown / tau_m) / tau_m for law in laws.values()]
    return cv, serial, np.average(densities, 0, weights * population.rates[list(laws)])


def interval_result(
    model: Model, cells: Mapping[str, Cells], state: NetworkState, tolerance: Tolerance
) -> xr.Dataset:
    def allowed(values: Quantities, share: Floats) -> dict[str, Floats]:
        peak = values["interval_density"].max(axis=1)
        return {
            "cv": share * values["cv"],
            "serial_correlation": share,
            "interval_density": (10 * share * peak)[:, None],
        }

    intervals = _Intervals()
    found = converged(state, intervals, allowed, tolerance)
    if takes_trains_as_poisson(state):
        ratios = power_ratios(state, spectra.firings(state, np.zeros(1)))
        warn_of_regularity({name: np.sqrt(each) for name, each in ratios.items()}, "CV")
    density, error = found.values["interval_density"], found.errors["interval_density"]
    # Fourier's integral leaves a ripple about 0. That is error, and is reported as such.
    error[:] = np.maximum(error.max(axis=1), -density.min(axis=1))[:, None]
    np.maximum(density, 0, out=density)
    return _result(model, cells, state, found, {"interval": intervals.shown}, kind="intervals")


def spectrum_result(
    model: Model, cells: Mapping[str, Cells], state: NetworkState, frequency: Floats, tolerance: Tolerance
) -> xr.Dataset:
    omega = 2 * np.pi * frequency / 1000
    firings, harmonics = [], None
    if any(each.input.neurons.is_full for each in state.populations.values()):
        trains = trains_of(state)
        warn_of_swing(trains)

        def harmonics(some: Indices) -> Complexes:
            return trains.harmonics(omega[some])

    def measure(state: NetworkState) -> Quantities:
        power = np.outer(state.rates, np.ones(omega.size))  # of a Poisson source, and of a silent cell
        of_means = np.zeros_like(power)  # a Poisson source has no end of trains
        firing = spectra.firings(state, omega)
        firings.append(firing)
        rows = [state.names.index(name) for name in firing]
        power[rows] = [each.power for each in firing.values()]
        of_means[rows] = spectra.population_power(state, firing, harmonics)
        return {"power": 1000 * power, "population_power": 1000 * of_means}

    def allowed(values: Quantities, share: Floats) -> dict[str, Floats]:
        of_means = POPULATION_SHARE * share[:, None] * values["population_power"]
        return {"power": share[:, None] * values["power"], "population_power": of_means}

    found = converged(state, measure, allowed, tolerance)
    if takes_trains_as_poisson(state):
        warn_of_regularity(power_ratios(state, firings[0]), "spectrum")
    return _result(model, cells, state, found, {"frequency": frequency}, kind="spectrum")


def response_result(
    model: Model, state: NetworkState, frequency: Floats, name: str, tolerance: Tolerance
) -> xr.Dataset:
    s, to_hertz = 2j * np.pi * frequency / 1000, 1000 if name in state.populations else 1

    def allowed(values: Quantities, share: Floats) -> dict[str, Floats]:
        gain = np.abs(values["gain"])
        counted = np.maximum(gain, FAINT_GAIN * gain.max(axis=1, keepdims=True))
        return {"gain": share[:, None] * counted}

    found = converged(state, lambda state: {"gain": to_hertz * response(state, s, name)}, allowed, tolerance)
    values, error = found.values["gain"], found.errors["gain"]
    gain = np.abs(values)
    found.values.update(gain=gain, phase=np.where(gain > 0, np.angle(values), 0.0))
    found.errors["phase"] = np.where(error <= gain, np.arcsin(np.minimum(error / (gain + 1e-300), 1)), np.pi)
    result = _result(
        model, {}, state, found, {"frequency": frequency}, kind="response", input_population=name
    )
    if name not in state.populations:
        result["gain"].attrs = {"units": "1", "long_name": "gain"}
        result["gain_error"].attrs = {"units": "1", "long_name": "error of the gain"}
    return result
