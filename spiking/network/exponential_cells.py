"""What an exponential cell asks of the step, and the voltage at which its spike is taken to be fired."""

import math

import numpy as np

from pdm.model.checks import Floats
from pdm.model.network import Population
from spiking.kernels.membrane import MOST_SPIKES

LEFT_AT_CUTOFF = 0.01  # of a step, which is all the time that an upswing has left when it counts as a spike
LEAST_UPSWING = 5  # slopes from the reset to the cutoff, which hold all but e^−5 of the upswing's time
SHARP_SLOPE = 1 / 40  # of the white noise; a hard threshold for such an upswing is off by about 0.1%
MOST_SLOPES_IN_STEP = 4  # that white noise crosses in `dt`; to resolve more would divide it by over 16


def is_sharp(population: Population, lowest_theta: float, dt: float) -> bool:
    """Whether white noise crosses the upswing so quickly that a hard threshold stands for it."""
    slope, white = population.slope, population.white
    is_unresolved = white * math.sqrt(dt / population.tau_m) > MOST_SLOPES_IN_STEP * slope
    is_apart = population.reset < lowest_theta - LEAST_UPSWING * slope
    return 0 < slope < SHARP_SLOPE * white and is_unresolved and is_apart


def hard_threshold(population: Population, theta: Floats, white: Floats) -> Floats:
    """The threshold that absorbs white noise as a sharp upswing does.

    With x = (v − θ) / slope, it is where ∫ exp(−a e^x) dx up to the peak would end if its integrand stayed 1.
    """
    from scipy.special import exp1

    log_a = math.log(2) + 2 * (math.log(population.slope) - np.log(np.maximum(white, population.slope)))
    peak = math.inf if population.peak is None else population.peak
    beyond_peak = exp1(np.exp(np.minimum(log_a + (peak - theta) / population.slope, 10)))
    return theta - population.slope * (log_a + np.euler_gamma + beyond_peak)


def hard_threshold_error(population: Population) -> float:
    """The relative error of a rate that this leaves: a, the time in τ_m in which noise crosses a slope."""
    return 2 * (population.slope / population.white) ** 2


def cutoff(population: Population, theta: Floats, step: float) -> Floats:
    """The peak, or a lower voltage from which the rest of the upswing takes no time to speak of."""
    certain = theta + population.slope * math.log(population.tau_m / (LEFT_AT_CUTOFF * step))
    certain = np.maximum(certain, population.reset + population.slope * LEAST_UPSWING)
    return np.minimum(certain, math.inf if population.peak is None else population.peak)


def time_from_reset(name: str, population: Population, lowest_theta: float, dt: float) -> float:
    """The upswing's time from the reset, where a cell may begin it in the step of its last spike; or inf."""
    if population.tau_ref >= dt:
        return math.inf
    time = population.tau_m * math.exp(min((lowest_theta - population.reset) / population.slope, 0))
    if time < dt / MOST_SPIKES:
        raise ValueError(
            f'the reset of "{name}", {population.reset:g}, is so far above the threshold, {lowest_theta:g}, '
            f"that a cell runs away again within {time:.2g} ms; lower it, or raise tau_ref to {dt:g} ms"
        )
    return time
