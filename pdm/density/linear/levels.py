"""Refinement of any figures, and their errors, from successive levels of resolution."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.problem import Problem
from pdm.density.linear.network import NetworkState
from pdm.density.linear.stage import FIRST_LEVEL
from pdm.density.threshold.threshold_flux import LEVEL_GAIN
from pdm.model.checks import Floats
from pdm.model.errors import AccuracyWarning, warn
from pdm.model.tolerance import Tolerance

# The error falls about threefold with each level, so the last change bounds it. Two levels can agree by
# chance, so a share of the change before counts too. The benchmark `response` checks both.
EARLIER_SHARE = 1 / 6
# Coarse levels can all agree, so the relative error that is claimed has a floor: this at level 0, for a
# network with coloured noise and for one without.
LEAST_ERROR, LEAST_WHITE_ERROR = 6e-4, 2e-5
LAST_LEVEL = 7
MOST_WORK = 2500  # kinds of cell, times 2 for each level; that takes about half a minute
ROUNDING = 1e-9  # the least relative error that is claimed
LOOSEST = 1e-2  # the most that atol adds to the relative tolerance of a figure other than a rate

Figures = dict[str, NDArray[Any]]


class Refined(NamedTuple):
    state: NetworkState
    values: Figures
    errors: dict[str, Floats]
    missed: dict[str, float]  # for each figure that misses its tolerance, by what factor


def change(last: Any, before: Any, earlier: Any) -> Floats:
    """The error of the last of three levels."""
    return np.maximum(np.abs(last - before), EARLIER_SHARE * np.abs(before - earlier))


def _least_error(state: NetworkState, name: str) -> float:
    is_white = not any(each.noise_times for each in state.problem.populations.values())
    # Siegert's rates do not depend on the level.
    first = LEAST_WHITE_ERROR * (name != "mean_rate") if is_white else LEAST_ERROR
    return first / LEVEL_GAIN**state.level + state.error + ROUNDING


def relative_tolerance(tolerance: Tolerance, rates: Floats, problem: Problem) -> Floats:
    """Other figures may be off by the same share as the rate (Hz), or ten times that under random wiring."""
    share = tolerance.rtol + tolerance.atol / np.maximum(rates, tolerance.atol / LOOSEST + 1e-300)
    return share * (10 if any(each.is_scattered for each in problem.populations.values()) else 1)


def refined(
    state: NetworkState,
    figures: Callable[[NetworkState], Figures],
    allowed: Callable[[Figures], Mapping[str, Floats]],
    tolerance: Tolerance,
    aligned: Callable[[list[Figures]], list[Figures]] = lambda history: history,
) -> Refined:
    """Refine a state until its rates and other figures are within their tolerance, or the work is spent.

    Args:
        state: At the first level.
        figures: What to find at each level, besides ``mean_rate``.
        allowed: The error that each of them may have.
        tolerance: That of the rates.
        aligned: Makes the last three levels' figures comparable.
    """
    history: list[Figures] = []
    for level in range(FIRST_LEVEL, LAST_LEVEL + 1):
        state = state.at_level(level)
        history.append({"mean_rate": 1000 * state.rates} | figures(state))
        if len(history) < 3:
            continue
        values, before, earlier = aligned(history[:-4:-1])
        errors = {
            name: np.maximum(
                change(value, before[name], earlier[name]), _least_error(state, name) * np.abs(value)
            )
            for name, value in values.items()
        }
        limits = {"mean_rate": tolerance.for_mean(values["mean_rate"]), **allowed(values)}
        excess = {
            name: float(np.max(errors[name] / (limit + 1e-300), where=~np.isnan(values[name]), initial=0))
            for name, limit in limits.items()
        }
        missed = {name: factor for name, factor in excess.items() if not factor <= 1}
        if not missed or state.kinds * 2 ** (level + 1) > MOST_WORK:
            break
    return Refined(state, values, errors, missed)


def warn_if_missed(missed: Mapping[str, float]) -> bool:
    """Warn of figures that miss their tolerance, and return whether none does."""
    if missed:
        warn(
            f"{' and '.join(missed)} missed the tolerance: the error may be {max(missed.values()):.3g} times "
            "what was asked; use the error reported, or raise rtol",
            AccuracyWarning,
        )
    return not missed
