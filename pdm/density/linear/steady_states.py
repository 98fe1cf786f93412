"""All the stationary states of a network that a search finds, with their stability, as a Dataset."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pdm.density.accuracy.approximation import warn_of_doubts
from pdm.density.inputs.problem import Problem
from pdm.density.linear.levels import Figures, Refined, refined, relative_tolerance, warn_if_missed
from pdm.density.linear.network import LostStateError, NetworkState
from pdm.density.linear.rough_loop import highest_rates
from pdm.density.linear.search import MOST_STATES, all_states, is_balanced, is_same
from pdm.density.linear.spread import spread_of
from pdm.density.linear.stability import eigenvalues
from pdm.model import limits
from pdm.model.cells import Cells
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError
from pdm.model.network import Model
from pdm.model.result import model_result
from pdm.model.tolerance import Tolerance

MARGINAL = 0.01  # an eigenvalue is clearly damped if −Re s is above this share of |s|
CONFIRMED = 0.25  # a stable eigenvalue counts if the level before has one within this share of its real part
# Left of the axis an eigenvalue is extrapolated, and converges unevenly. So its error is this many times
# the largest change over three levels. On the real axis it is at least this share, and less off it.
# The benchmark `response` checks both.
DAMPED_MARGIN, LEAST_DAMPED_ERROR = 1.5, 0.03
DIMENSIONS = {
    "mean_rate": ("population",),
    "rate_sd": ("population",),
    "rate_quantile": ("population", "quantile"),
    "cell_rate": ("cell",),
}


class Search(NamedTuple):
    states: list[NetworkState]
    starts: int
    is_balanced: bool  # whether the number of saddles leaves no state wanting


def search(problem: Problem) -> Search:
    """Each loop's states, under each state of its sources."""
    states, total, balanced = [NetworkState(problem)], 0, True
    for _ in problem.stages:
        following = []
        for state in states:
            stage = state.next_stage()
            found, starts = all_states(stage) if stage.is_loop else ([stage.alone()], 0)
            following += [state.extended(each) for each in found]
            total, balanced = total + starts, balanced and is_balanced(found)
        limits.refuse_above(MOST_STATES, len(following), "steady states", "study each loop on its own")
        states = following
    return Search(states, total, balanced)


class _Figures:
    """A state's eigenvalues, and the spread of its rates, at each level."""

    def __init__(self, cells: Collection[str]) -> None:
        self.cells, self.searched = cells, math.inf

    def __call__(self, state: NetworkState) -> Figures:
        found = [eigenvalues(stage) for stage in state.stages]
        self.searched = min(each.searched for each in found)
        values = np.concatenate([each.values for each in found])
        return {"eigenvalue": values[np.argsort(-values.real, kind="stable")]} | spread_of(state, self.cells)


def _aligned(history: list[Figures]) -> list[Figures]:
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


def _refined(state: NetworkState, figures: _Figures, tolerance: Tolerance) -> Refined:
    def allowed(values: Figures) -> dict[str, Floats]:
        eigenvalue, share = (
            values["eigenvalue"],
            relative_tolerance(tolerance, values["mean_rate"], state.problem).max(),
        )
        errors = {"rate_sd": 10 * tolerance.for_mean(values["rate_sd"])} if "rate_sd" in values else {}
        if eigenvalue.real >= -MARGINAL * abs(eigenvalue):
            errors["eigenvalue"] = share * np.abs(eigenvalue)
        return errors

    return refined(state, figures, allowed, tolerance, _aligned)


def _is_repeat(one: Refined, other: Refined) -> bool:
    """Next to a fold, two states of a coarse level may lead to the same one."""
    return all(map(is_same, one.state.stages, other.state.stages))


def _variables(found: list[Refined]) -> dict[str, Any]:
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
        "stable": (("state",), eigenvalue.real < 0),
        "growth_rate": (("state",), eigenvalue.real),
        "growth_rate_error": (("state",), error),
        "frequency": (("state",), eigenvalue.imag / (2 * math.pi)),
        "frequency_error": (("state",), error / (2 * math.pi)),
    }


def states_result(
    model: Model, problem: Problem, cells: Mapping[str, Cells], tolerance: Tolerance
) -> xr.Dataset:
    (states, starts, balanced), searched = search(problem), math.inf
    found: list[Refined] = []
    for state in states:
        with suppress(LostStateError):
            refined_state = _refined(state, figures := _Figures(cells), tolerance)
            if not any(_is_repeat(refined_state, other) for other in found):
                found.append(refined_state)
                searched = min(searched, figures.searched)
    if not found:
        raise NoSteadyStateError(
            "no steady state was found, so the rates may run away without bound; weaken the excitation or "
            "lengthen tau_ref"
        )
    found.sort(key=lambda each: each.values["mean_rate"].sum())
    warn_of_doubts((each.heard, None) for own in found for each in own.state.populations.values())
    missed = {name: factor for each in found for name, factor in each.missed.items()}
    loops = [each.stage for each in found[0].state.stages if each.stage.is_loop]
    attrs: dict[str, Any] = {
        "kind": "steady_states",
        "tolerance_met": int(warn_if_missed(missed)),
        "search_starts": starts,
        "search_highest_rate": 1000
        * min((float(highest_rates(each).min()) for each in loops), default=math.inf),
        "search_highest_frequency": 1000 * searched / (2 * math.pi),
        "search_consistent": int(balanced and len(found) == len(states)),
    }
    result = model_result(model, _variables(found), {"state": np.arange(len(found))}, cells, **attrs)
    return result.transpose("state", ...)
