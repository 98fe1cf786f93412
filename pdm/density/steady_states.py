"""All the stationary states of a network that a search finds, with their stability, as a Dataset."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pdm.density.accuracy import adaptation, distribution
from pdm.density.accuracy.approximation import warn_of_gaps
from pdm.density.accuracy.quantities import converged, warn_if_missed
from pdm.density.accuracy.succession import Converged, Quantities
from pdm.density.full_noise import state_in_full
from pdm.density.inputs.problem import Problem
from pdm.density.stationary.network import LostStateError, NetworkState
from pdm.density.stationary.search import highest_rates, is_same, search
from pdm.density.stationary.stability import MARGIN, eigenvalues, stability
from pdm.model.cells import Cells
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError
from pdm.model.network import Model
from pdm.model.result import model_result
from pdm.model.tolerance import Tolerance
from pdm.runtime.progress import progress

MARGINAL = 0.01  # an eigenvalue is clearly damped if −Re s is above this share of |s|
CONFIRMED = 0.25  # a stable eigenvalue counts if the level before has one within this share of its real part
# Left of the axis an eigenvalue is extrapolated, and converges unevenly. So its error is this many times
# the largest change over three levels. On the real axis it is at least this share, and less off it.
# The benchmark `response` checks both.
DAMPED_MARGIN, LEAST_DAMPED_ERROR = 1.5, 0.03
SLOWEST_MODE = 1e-3  # per ms; a smaller eigenvalue is held to the tolerance of this one
DIMENSIONS = {
    "mean_rate": ("population",),
    "adaptation": ("population",),
    "rate_sd": ("population",),
    "rate_quantile": ("population", "quantile"),
    "cell_rate": ("cell",),
}


class _Found(NamedTuple):
    state: NetworkState  # at the first level
    quantities: Converged
    searched: float  # the angular frequency up to which no growing eigenvalue is missing

    @property
    def last(self) -> NetworkState:
        return self.state.at_level(self.quantities.level.v_grid)


def _aligned(history: list[Quantities]) -> list[Quantities]:
    """Keep the last level's leading eigenvalue, and the nearest to it at the levels before.

    A fit may have stable poles that stand only for its errors. They move from level to level.
    """
    last, before, _ = (each["eigenvalue"] for each in history)
    distance = np.abs(last[:, None] - before).min(axis=1)
    leading = last[
        np.argmax((last.real >= -MARGINAL * np.abs(last) / 10) | (distance < CONFIRMED * -last.real))
    ]
    nearest = [each["eigenvalue"][np.argmin(np.abs(each["eigenvalue"] - leading))] for each in history]
    if leading.real < -MARGINAL * abs(leading):
        change = DAMPED_MARGIN * max(abs(each - leading) for each in nearest)
        nearest[1] = leading + max(change, LEAST_DAMPED_ERROR * leading.real**2 / abs(leading))
    return [each | {"eigenvalue": np.array(one)} for each, one in zip(history, nearest, strict=True)]


def _refined(state: NetworkState, cells: Collection[str], tolerance: Tolerance) -> _Found:
    searched = []

    def measure(state: NetworkState) -> Quantities:
        found = [eigenvalues(each) for each in state.states]
        searched.append(min(each.searched for each in found))
        values = np.concatenate([each.values for each in found])
        leading = {"eigenvalue": values[np.argsort(-values.real, kind="stable")]}
        return leading | distribution.of_state(state, cells) | adaptation.of_state(state)

    def allowed(values: Quantities, share: Floats) -> dict[str, Floats]:
        errors = {"rate_sd": 10 * tolerance.for_mean(values["rate_sd"])} if "rate_sd" in values else {}
        if (eigenvalue := values["eigenvalue"]).real >= -MARGINAL * abs(eigenvalue):
            errors["eigenvalue"] = share.max() * np.maximum(np.abs(eigenvalue), SLOWEST_MODE)
        return errors

    return _Found(state, converged(state, measure, allowed, tolerance, _aligned), searched[-1])


def _is_stable(found: _Found) -> bool:
    """As the other functions take it. Where the leading eigenvalue is clearly damped, they agree."""
    eigenvalue = found.quantities.values["eigenvalue"]
    if eigenvalue.real < -MARGIN * abs(eigenvalue):
        return True
    loops = [stability(each) for each in found.state.states if each.equations]
    if is_stable := all(each.is_stable for each in loops):
        for each in loops:
            each.warn_if_marginal()
    return is_stable


def _variables(found: list[Converged]) -> dict[str, Any]:
    eigenvalue = 1000 * np.array([each.values["eigenvalue"] for each in found])
    error = 1000 * np.array([each.errors["eigenvalue"] for each in found])
    variables: dict[str, Any] = {}
    for name, dims in DIMENSIONS.items():
        if name in found[0].values:
            variables[name] = (*dims, "state"), np.stack([each.values[name] for each in found], axis=-1)
            variables[f"{name}_error"] = (
                (*dims, "state"),
                np.stack([each.errors[name] for each in found], axis=-1),
            )
    return variables | {
        "growth_rate": (("state",), eigenvalue.real),
        "growth_rate_error": (("state",), error),
        "frequency": (("state",), eigenvalue.imag / (2 * math.pi)),
        "frequency_error": (("state",), error / (2 * math.pi)),
    }


def states_result(
    model: Model, problem: Problem, cells: Mapping[str, Cells], tolerance: Tolerance
) -> xr.Dataset:
    states, starts, balanced = search(NetworkState.unsolved(problem.diffusion_limit, problem.populations))
    found: list[_Found] = []
    with progress("steady states", len(states)) as done:
        for state in states:
            with suppress(LostStateError):
                own = _refined(state_in_full(problem, state), cells, tolerance)
                # Next to a fold, two states of a coarse level may lead to the same one.
                if not any(all(map(is_same, own.last.states, other.last.states)) for other in found):
                    found.append(own)
            done(1)
    if not found:
        raise NoSteadyStateError(
            "no steady state was found, so the rates may run away without bound; weaken the excitation or "
            "lengthen tau_ref"
        )
    found.sort(key=lambda each: each.quantities.values["mean_rate"].sum())
    warn_of_gaps((each.input, None) for own in found for each in own.state.populations.values())
    missed = {name: factor for each in found for name, factor in each.quantities.missed.items()}
    loops = [each.equations for each in found[0].state.states if each.equations]
    attrs: dict[str, Any] = {
        "kind": "steady_states",
        "tolerance_met": int(warn_if_missed(missed)),
        "search_starts": starts,
        "search_highest_rate": 1000
        * min((float(highest_rates(each).min()) for each in loops), default=math.inf),
        "search_highest_frequency": 1000 * min(each.searched for each in found) / (2 * math.pi),
        "search_consistent": int(balanced and len(found) == len(states)),
    }
    variables = _variables([each.quantities for each in found])
    variables["stable"] = ("state",), np.array([_is_stable(each) for each in found])
    result = model_result(model, variables, {"state": np.arange(len(found))}, cells, **attrs)
    return result.transpose("state", ...)
