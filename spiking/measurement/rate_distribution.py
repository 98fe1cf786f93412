"""How the mean rates of a population's cells are spread, apart from the noise of counting their spikes."""

import math

import numpy as np
from numpy.typing import NDArray

from pdm.model.checks import Floats
from pdm.model.result import QUANTILES
from spiking.measurement.spike_counts import Figures, jackknife_error

CELLS_AT_ONCE = 100_000  # so that no copy of all the counts is made


def distribution(
    rates: Floats, replicates: NDArray, mean_error: float, seconds: float, *, consecutive: bool, drawn: bool
) -> tuple[Figures, Figures, Floats]:
    """``rate_sd`` and ``rate_quantile``, their errors with that of ``mean_rate``, and the quantiles' bias.

    Args:
        rates: Each cell's rate (Hz) over the whole recording.
        replicates: Its rates in independent batches or trials, as replicates × cells.
        mean_error: The standard error of the mean rate, for this wiring.
        seconds: The length of the recording.
        consecutive: Whether the replicates follow each other in time.
        drawn: Whether the cells are a random sample, as under random wiring, which adds to the errors.
    """
    variance, variance_error = _variance_between_cells(replicates, consecutive)
    if drawn and rates.size > 1:
        variance *= rates.size / (rates.size - 1)
        share = variance / (rates.var() or math.inf)
        sampling = share * ((rates - rates.mean()) ** 2).std() / math.sqrt(rates.size)
        variance_error = math.hypot(variance_error, sampling)
    # Noise can make the estimate of a small variance negative. Its error then says how large it may be.
    sd = math.sqrt(max(variance, 0))
    sd_error = math.sqrt(sd**2 + variance_error) - sd
    quantiles = np.quantile(rates, QUANTILES)
    real = min(sd / (rates.std() or math.inf), 1)  # the share of the spread that is not noise
    errors = {
        "rate_sd": sd_error,
        "rate_quantile": _quantile_errors(rates, quantiles, real, mean_error, seconds, drawn),
        "mean_rate": math.hypot(mean_error, sd / math.sqrt(rates.size)) if drawn else mean_error,
    }
    # Quantiles are those of the counts, which their noise widens.
    widening = (1 - real) * np.abs(quantiles - rates.mean())
    return {"rate_sd": sd, "rate_quantile": quantiles}, errors, widening


def _variance_between_cells(replicates: NDArray, consecutive: bool) -> tuple[float, float]:
    """The covariance across cells of their rates in two replicates, which share no counting noise.

    Neighbouring batches do share some: a regular cell's spike that one misses falls in the next.
    """
    means, size = replicates.mean(axis=1, keepdims=True, dtype=float), replicates.shape[1]
    parts = (replicates[:, first : first + CELLS_AT_ONCE] - means for first in range(0, size, CELLS_AT_ONCE))
    covariance = sum(part @ part.T for part in parts) / size
    order = np.arange(len(replicates))
    apart = np.abs(order[:, None] - order) > consecutive
    sums, pairs = (apart * covariance).sum(axis=1), apart.sum(axis=1)
    left_out = (sums.sum() - 2 * sums) / (pairs.sum() - 2 * pairs)
    return sums.sum() / pairs.sum(), float(jackknife_error(left_out))


def _quantile_errors(
    rates: Floats, quantiles: Floats, real: float, mean_error: float, seconds: float, drawn: bool
) -> Floats:
    ranks = np.sqrt(QUANTILES * (1 - QUANTILES) / rates.size)
    below, above = np.quantile(rates, np.clip([QUANTILES - ranks, QUANTILES + ranks], 0, 1))
    sampling = (above - below) / 2 * (1 if drawn else math.sqrt(1 - real**2))
    shared = mean_error * np.maximum(quantiles / (rates.mean() or math.inf), 1)
    return np.sqrt(sampling**2 + shared**2 + 1 / seconds**2)
