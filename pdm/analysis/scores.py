"""How far a simulated figure lies from a prediction, as a normal score."""

from dataclasses import dataclass

import numpy as np

from pdm.model.checks import Floats

FEW_BURSTS = 10  # with fewer, a count says little about its own scatter


@dataclass(frozen=True, eq=False)
class Sampling:
    """How simulated rates were counted.

    Args:
        exposure: The cells × seconds behind each rate.
        freedom: The degrees of freedom of its standard error.
        burst: The spikes to expect at a time, where too few were seen to tell.
    """

    exposure: Floats
    freedom: Floats
    burst: Floats


@dataclass(frozen=True, eq=False)
class Prediction:
    """A theory's rates (Hz) or other figures, and a bound on their error."""

    rate: Floats
    error: Floats

    def widened(self, share: float) -> "Prediction":
        """The same, with this share of its size added to the error."""
        return Prediction(self.rate, self.error + share * np.abs(self.rate))


def normal_score(rate: Floats, error: Floats, sampling: Sampling, prediction: Prediction) -> Floats:
    """How far rates lie outside a prediction's bounds, on the scale of a standard normal variable.

    The variance per spike is itself an estimate, which makes the scaled distance Student's t.
    """
    nearest = np.maximum(
        np.clip(rate, prediction.rate - prediction.error, prediction.rate + prediction.error), 0
    )
    count, expected = rate * sampling.exposure, nearest * sampling.exposure
    # No count is surer than to one spike.
    observed = np.maximum((error * sampling.exposure) ** 2, 1) / np.maximum(count, 1)
    scarcity = np.exp(-count / (FEW_BURSTS * sampling.burst))
    variance_per_spike = observed + scarcity * np.maximum(sampling.burst - observed, 0)
    t_squared = _squared_distance(count, expected) / variance_per_spike
    return np.asarray(np.sign(count - expected) * _from_student(t_squared, sampling.freedom))


def score_of_estimate(value: Floats, error: Floats, freedom: Floats, prediction: Prediction) -> Floats:
    """The same for a figure that is no count, such as an SD."""
    excess = value - np.clip(value, prediction.rate - prediction.error, prediction.rate + prediction.error)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(excess == 0, 0, np.sign(excess) * _from_student((excess / error) ** 2, freedom))


def score_of_periodograms(value: Floats, error: Floats, prediction: Prediction) -> Floats:
    """The same for a mean of (value / error)² exponential variables, by Wilson and Hilferty's cube root."""
    nearest = np.clip(value, prediction.rate - prediction.error, prediction.rate + prediction.error)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (error / value) ** 2 / 9
        return (np.cbrt(value / nearest) - 1 + variance) / np.sqrt(variance)


def _from_student(t_squared: Floats, freedom: Floats) -> Floats:
    """Wallace's approximation, which unlike the t distribution's own tail does not underflow."""
    return (8 * freedom + 1) / (8 * freedom + 3) * np.sqrt(freedom * np.log1p(t_squared / freedom))


def _squared_distance(count: Floats, expected: Floats) -> Floats:
    """(count − expected)² / count, or for a shortfall the Poisson deviance.

    A count that falls short by chance understates its own variance, down to none at all for silence.
    """
    excess = count - expected
    with np.errstate(divide="ignore", invalid="ignore"):
        deviance = 2 * np.abs(np.where(count > 0, count * np.log1p(excess / expected), 0) - excess)
        return np.where(excess > 0, excess**2 / count, deviance)
