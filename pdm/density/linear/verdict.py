"""Whether a loop's stationary state is stable, with no more work than the case needs."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdm.density.inputs.population_input import PopulationInput
from pdm.density.linear.eigenvalues import count_right_of, frequencies_for, zeros
from pdm.density.linear.population import NoiselessError
from pdm.density.linear.rough_loop import RoughLoop
from pdm.density.linear.stability import LoopGain, TooSlowError
from pdm.density.linear.stage import FIRST_LEVEL, Stage, StageState
from pdm.density.states.stationary import SLOW_RATE, StationaryLoop
from pdm.model.checks import Floats
from pdm.model.errors import ApproximationWarning, warn
from pdm.runtime.blas import one_blas_thread

# The level and the lag of the kinds to try in turn, each with the |Re s| / |s| within which it may put an
# eigenvalue on the wrong side of the axis. The first only serves loops whose cells differ.
ATTEMPTS = (FIRST_LEVEL, 2, 0.05), (FIRST_LEVEL, 0, 0.02), (1, 1, 0.0)
SKEW_DOUBT = 1.5  # the error of the correction for skew, as a multiple of that correction
MISMATCH = 0.5  # if the rates that the cells give are off by this share, they are at no fixed point
CLOSELY = 1e-5  # how near the last attempt comes to its own fixed point
CORRECTIONS = 3  # steps of Newton's method, to the state without the correction for skew


@one_blas_thread
def leading_eigenvalue(system: StationaryLoop, moments: Floats) -> complex | None:
    """For `solve`: a loop's leading eigenvalue if it is unstable, else −∞, or None if that cannot be told."""
    heard = [solver.heard for solver in system.loop.solvers]
    try:
        given = RoughLoop(Stage(heard, FIRST_LEVEL, 2)).firing(moments)
        if (np.abs(given - moments) > MISMATCH * (given + moments) + SLOW_RATE)[::2].all():
            return None
        eigenvalue = unstable_eigenvalue(heard, moments)
    except (NoiselessError, TooSlowError, ArithmeticError, np.linalg.LinAlgError):
        return None
    return complex(-math.inf) if eigenvalue is None else eigenvalue


def unstable_eigenvalue(heard: Sequence[PopulationInput], moments: Floats) -> complex | None:
    """The leading eigenvalue (1/ms) of a loop at about these rates, if it is unstable beyond doubt.

    Where spikes are filtered, their noise is corrected for its skew, and only roughly. An oscillation
    whose growth is within the error of that correction gets a warning instead.
    """
    is_mixed = any(len(each.kinds) > 1 for each in Stage(heard, FIRST_LEVEL).members)
    for level, fewer_kinds, margin in ATTEMPTS[not is_mixed :]:
        stage = Stage(heard, level, fewer_kinds)
        state = StageState(stage, stage.firing(moments)) if margin else stage.polished(moments, goal=CLOSELY)
        eigenvalue = _leading(LoopGain(state), margin)
        if eigenvalue is None:
            return None
        if eigenvalue.real > 0 and eigenvalue.imag and _is_owed_to_skew(eigenvalue, stage, moments):
            warn(
                f"the steady state of {stage.names} is at the edge of an oscillation of "
                f"{1000 * eigenvalue.imag / (2 * math.pi):.3g} Hz, nearer than spikes treated as Gaussian "
                "noise can tell; it is taken as stable, so check with spiking.simulate",
                ApproximationWarning,
            )
            return None
        if eigenvalue.real > margin * abs(eigenvalue):
            break
    return eigenvalue


def _leading(gain: LoopGain, margin: float) -> complex | None:
    """The leading eigenvalue, unless all are damped by more than this share of their size."""
    if gain.is_weak:
        return None
    found = zeros(gain.characteristic())
    near = found[found.real >= -margin * np.minimum(np.abs(found), 2 * np.pi / (gain.delay + 1e-300))]
    return complex(near[0]) if near.size else None


def _is_owed_to_skew(eigenvalue: complex, stage: Stage, moments: Floats) -> bool:
    if not any(each.power and each.decay for heard in stage.heard for each in heard.neurons.projections):
        return False
    plain = replace(stage, heard=[_without_skew(each) for each in stage.heard])
    # The rough formula tells how the state moves, since its own error is nearly the same at both.
    rough, defect = RoughLoop(plain), RoughLoop(stage).firing(moments) - moments
    for _ in range(CORRECTIONS):
        given = rough.firing(moments)
        matrix = np.eye(moments.size) - rough.jacobian(moments, given)
        moments = np.clip(
            moments + np.linalg.lstsq(matrix, given - moments - defect)[0], moments / 2, 2 * moments
        )
    loop = LoopGain(StageState(plain, plain.firing(moments))).characteristic()
    return count_right_of(loop, eigenvalue.real * (1 - 1 / SKEW_DOUBT), frequencies_for(loop)) == 0


def _without_skew(heard: PopulationInput) -> PopulationInput:
    projections = [replace(each, spike_area=0.0) for each in heard.neurons.projections]
    return replace(heard, neurons=replace(heard.neurons, projections=projections))
