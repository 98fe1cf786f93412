"""Intervals, spectra and responses of a network's stable state, as Datasets."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pdm.density.accuracy.approximation import warn_of_doubts
from pdm.density.inputs.problem import Problem
from pdm.density.linear import interval_law
from pdm.density.linear.interval_law import Extent, IntervalLaw
from pdm.density.linear.levels import Figures, Refined, refined, relative_tolerance, warn_if_missed
from pdm.density.linear.network import NetworkState
from pdm.density.linear.search import state_from_silence
from pdm.density.linear.verdict import unstable_eigenvalue
from pdm.density.states.stationary import NEAR
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError
from pdm.model.network import Model
from pdm.model.result import model_result
from pdm.model.tolerance import Tolerance

SLOWEST = 1e-12  # per ms; a cell that fires less than once in thirty years counts as silent
FAINT_GAIN = 0.01  # a gain under this share of the population's highest is held to that share's tolerance

# The mean and the rms rate (per ms) of each population, near which to look for the state.
Start = Mapping[str, tuple[float, float]] | None


def stable_state(problem: Problem, start: Start) -> NetworkState:
    """The state near the start, or else the one that `solve` gives. It must be stable."""
    state = NetworkState(problem)
    for names in problem.stages:
        if not (stage := state.next_stage()).is_loop:
            state = state.extended(stage.alone())
            continue
        found = (
            stage.polished(np.ravel([start[name] for name in names])) if start else state_from_silence(stage)
        )
        remedy = "steady_states lists all states, and initial= picks a stable one; evolve shows what happens"
        if not found.error < NEAR:
            raise NoSteadyStateError(f"no steady state of {names} was reached; {remedy}")
        if (eigenvalue := unstable_eigenvalue(stage.heard, found.moments)) is not None:
            hertz = 1000 * eigenvalue.imag / (2 * math.pi)
            how = f"the network oscillates by itself at {hertz:.3g} Hz, and " if hertz else ""
            raise NoSteadyStateError(
                f"the steady state of {names} is unstable: {how}departures from it grow at "
                f"{1000 * eigenvalue.real:.3g} per second; {remedy}"
            )
        state = state.extended(found)
    return state


def _result(model: Model, found: Refined, coords: dict[str, Floats], **attrs: Any) -> xr.Dataset:
    warn_of_doubts((each.heard, None) for each in found.state.populations.values())
    variables: dict[str, tuple[tuple[str, ...], Floats]] = {}
    for name, values in found.values.items():
        dims = ("population", *coords)[: values.ndim]
        variables |= {name: (dims, values), f"{name}_error": (dims, found.errors[name])}
    return model_result(model, variables, coords, **attrs, tolerance_met=int(warn_if_missed(found.missed)))


class _Intervals:
    """The intervals of each population at each level, on one axis (ms) that the first level sets."""

    def __init__(self) -> None:
        self.shown = np.empty(0)

    def __call__(self, state: NetworkState) -> Figures:
        firing = {name: rate for name, rate in zip(state.names, state.rates, strict=True) if rate >= SLOWEST}
        own = {name: each for name, each in state.populations.items() if name in firing}
        if not own:
            raise ValueError(
                "no population fires even at 1e-9 Hz, so there are no intervals; raise the drive or the noise"
            )
        laws = {name: IntervalLaw(each.flux(0)) for name, each in own.items()}
        if not self.shown.size:
            extents = [Extent(*np.multiply(law.extent, own[name].tau_m)) for name, law in laws.items()]
            extents += [interval_law.poisson_extent(rate) for name, rate in firing.items() if name not in own]
            self.shown = interval_law.shown_intervals(extents)
        cv, serial = np.full((2, len(state.names)), np.nan)
        density = np.zeros((len(state.names), self.shown.size))
        for name, rate in firing.items():
            row = state.names.index(name)
            if name in laws:
                cv[row], serial[row] = laws[name].cv, laws[name].serial_correlation
                density[row] = laws[name].density(self.shown / own[name].tau_m) / own[name].tau_m
            else:
                cv[row], serial[row], density[row] = 1.0, 0.0, rate * np.exp(-rate * self.shown)
        return {"cv": cv, "serial_correlation": serial, "interval_density": density}


def interval_result(model: Model, state: NetworkState, tolerance: Tolerance) -> xr.Dataset:
    def allowed(values: Figures) -> dict[str, Floats]:
        share, peak = (
            relative_tolerance(tolerance, values["mean_rate"], state.problem),
            values["interval_density"].max(axis=1),
        )
        return {
            "cv": share * values["cv"],
            "serial_correlation": share,
            "interval_density": (10 * share * peak)[:, None],
        }

    intervals = _Intervals()
    found = refined(state, intervals, allowed, tolerance)
    density, error = found.values["interval_density"], found.errors["interval_density"]
    # Fourier's integral leaves a ripple about 0. That is error, and is reported as such.
    error[:] = np.maximum(error.max(axis=1), -density.min(axis=1))[:, None]
    np.maximum(density, 0, out=density)
    return _result(model, found, {"interval": intervals.shown}, kind="intervals")


def spectrum_result(model: Model, state: NetworkState, frequency: Floats, tolerance: Tolerance) -> xr.Dataset:
    omega = 2 * np.pi * frequency / 1000

    def figures(state: NetworkState) -> Figures:
        power = np.outer(state.rates, np.ones(omega.size))  # of a Poisson source, and of a silent cell
        for name, each in state.populations.items():
            if each.rates[0] > 0:
                own = interval_law.power(each.flux(0, omega.max()), omega * each.tau_m)
                power[state.names.index(name)] = own / each.tau_m
        return {"power": 1000 * power}

    def allowed(values: Figures) -> dict[str, Floats]:
        return {
            "power": relative_tolerance(tolerance, values["mean_rate"], state.problem)[:, None]
            * values["power"]
        }

    found = refined(state, figures, allowed, tolerance)
    return _result(model, found, {"frequency": frequency}, kind="spectrum")


def response_result(
    model: Model, state: NetworkState, frequency: Floats, name: str, tolerance: Tolerance
) -> xr.Dataset:
    s, to_hertz = 2j * np.pi * frequency / 1000, 1000 if name in state.populations else 1

    def allowed(values: Figures) -> dict[str, Floats]:
        gain = np.abs(values["gain"])
        counted = np.maximum(gain, FAINT_GAIN * gain.max(axis=1, keepdims=True))
        return {"gain": relative_tolerance(tolerance, values["mean_rate"], state.problem)[:, None] * counted}

    found = refined(state, lambda state: {"gain": to_hertz * state.response(s, name)}, allowed, tolerance)
    response, error = found.values["gain"], found.errors["gain"]
    gain = np.abs(response)
    found.values.update(gain=gain, phase=np.where(gain > 0, np.angle(response), 0.0))
    found.errors["phase"] = np.where(error <= gain, np.arcsin(np.minimum(error / (gain + 1e-300), 1)), np.pi)
    result = _result(model, found, {"frequency": frequency}, kind="response", input_population=name)
    if name not in state.populations:
        result["gain"].attrs = {"units": "1", "long_name": "gain"}
        result["gain_error"].attrs = {"units": "1", "long_name": "error of the gain"}
    return result
