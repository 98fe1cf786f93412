"""Any quantities of a stationary state, with its rates, each to its tolerance."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pdm.density.accuracy.refinement import refine
from pdm.density.accuracy.succession import Converged, Quantities, Sample, Succession
from pdm.density.inputs.level import Level
from pdm.density.inputs.members import has_wide_law
from pdm.density.stationary.cell import LEAST_EXACT_ERROR, LEVEL_GAIN
from pdm.density.stationary.network import NetworkState
from pdm.model.checks import Floats
from pdm.model.errors import AccuracyWarning, warn
from pdm.model.tolerance import Tolerance

LOOSEST = 1e-2  # the most that atol adds to the relative tolerance of a quantity other than a rate


def converged(
    network: NetworkState,
    measure: Callable[[NetworkState], Quantities],
    allowed: Callable[[Quantities, Floats], Mapping[str, Floats]],
    tolerance: Tolerance,
    aligned: Callable[[list[Quantities]], list[Quantities]] = list,
) -> Converged:
    """Refine a state until its quantities are within their tolerance, or the work is spent.

    Args:
        network: At the first level.
        measure: What to find at each level, besides ``mean_rate``.
        allowed: The error that each of them may have, given the relative tolerance of each population.
        tolerance: That of the rates. Other quantities may be off by the same share as a rate, or by ten
            times that under random wiring.
        aligned: As in `Succession`.
    """
    is_scattered = any(each.input.neurons.is_scattered for each in network.populations.values())

    def sample(state: NetworkState) -> Sample:
        populations = state.populations.values()
        of_rates = max(each.errors.max() for each in populations) + state.error
        values = measure(state)
        least = dict.fromkeys(values, max(of_rates, LEAST_EXACT_ERROR / LEVEL_GAIN**state.level))
        kinds = sum(each.rates.size for each in populations)
        return Sample({"mean_rate": 1000 * state.rates} | values, least | {"mean_rate": of_rates}, kinds)

    def solve(levels: Sequence[Level]) -> list[Sample]:
        return [sample(network.at_level(level.v_grid)) for level in levels]

    def limits(values: Quantities) -> Mapping[str, Floats]:
        rates = values["mean_rate"]
        share = tolerance.rtol + tolerance.atol / np.maximum(rates, tolerance.atol / LOOSEST + 1e-300)
        return {
            "mean_rate": tolerance.for_mean(rates),
            **allowed(values, share * (10 if is_scattered else 1)),
        }

    is_erratic = any(has_wide_law(each.input.neurons) for each in network.populations.values())
    return refine(solve, Succession(limits, aligned, is_erratic=is_erratic))


def warn_if_missed(missed: Mapping[str, float]) -> bool:
    """Warn of quantities that miss their tolerance, and return whether none does."""
    if missed:
        warn(
            f"{' and '.join(missed)} missed the tolerance: the error may be {max(missed.values()):.3g} times "
            "what was asked; use the error reported, or raise rtol",
            AccuracyWarning,
        )
    return not missed
