"""Rates to a tolerance, whether they come from steps in time or from a stationary solve."""

from collections.abc import Callable, Sequence

import numpy as np

from pdm.density.accuracy.extrapolation import Estimate, Extrapolation, Goal, Parts
from pdm.density.accuracy.refinement import UNRESOLVED, refine
from pdm.density.accuracy.succession import Converged, Sample, Succession
from pdm.density.inputs.level import Level
from pdm.density.stepping.firing import Firing
from pdm.density.stepping.resolution import Resolution


def refined_rates(
    solve: Callable[[Sequence[Level]], list[Firing]], resolution: Resolution, goal: Goal
) -> Estimate:
    if not resolution.is_stationary:
        return refine(solve, Extrapolation(resolution, goal))

    work = goal.work or (lambda level: goal.budget.densities)

    def samples(levels: Sequence[Level]) -> list[Sample]:
        return [
            Sample({"rate": 1000 * each.rates[:, 0]}, {"rate": each.iteration_error}, work(level))
            for level, each in zip(levels, solve(levels), strict=True)
        ]

    rule = Succession(
        lambda values: {"rate": goal.share * resolution.tolerance.for_mean(values["rate"]) + UNRESOLVED},
        enough=lambda found: goal.enough(_as_estimate(found)) or not goal.budget.allows(0),
        is_erratic=resolution.has_wide_law,
    )
    return _as_estimate(refine(samples, rule))


def _as_estimate(found: Converged) -> Estimate:
    mean = found.values["rate"]
    none = np.zeros_like(mean)
    error = Parts(none, found.errors["rate"], none + UNRESOLVED)
    return Estimate(mean, error, mean[:, None], none + 1, Parts(none, none, none), none, found.level, 0.0)
