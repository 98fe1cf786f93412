"""How far a run that is short beside its cells' intervals can bias a figure."""

import math

import numpy as np

from pdm.model.checks import Floats
from pdm.model.errors import listed, warn
from spiking.measurement.spike_counts import Figures

# The biases that are worth a warning: of a CV or a correlation, and else as a share of the figure.
NOTABLE = {"cv": 0.05, "serial_correlation": 0.05, "power": 0.1, "rate_quantile": 0.1}
LEAST_CV = 1e-3  # so that the spectrum of clockwork has peaks of some width


class ShortRunWarning(UserWarning):
    """Cells fired too few spikes for a figure other than their rate. Its error holds the likely bias."""


def missed_interval_bias(cv: float, spike_counts: Floats) -> Figures:
    """That of cells that are alike, from the intervals that did not fit into the run.

    Their law is taken as a dead time and an exponential tail, with the same mean and CV; or with a longer
    tail, if that leaves too few cells silent. A bias is about the tail's share of the moments that it needs.
    """
    dead_time = max(1 - cv, 0)  # Times are in units of the mean interval.
    scale = max(cv, LEAST_CV) if cv < 1 else (1 + cv**2) / 2
    silent = np.mean(spike_counts == 0)

    def missed_share(intervals: int) -> float:
        x = max(spike_counts.mean() - intervals * dead_time, 0) / scale
        x = min(x, -math.log(silent)) if silent else x
        return math.exp(-x) * sum(x**order / math.factorial(order) for order in range(intervals + 2))

    return {"cv": missed_share(1) * max(cv, missed_share(1)), "serial_correlation": missed_share(2)}


def single_cell_bias(cvs: Floats, interval_counts: Floats, left_out: float) -> Figures:
    """That of a mean over single cells. Each has one of order 1 / count, and a share is `left_out`."""
    bursts = np.maximum(cvs**2, 1) / interval_counts
    others = left_out * max(cvs.std(), cvs.mean() * bursts.mean())
    return {"cv": np.mean(cvs * bursts) + others, "serial_correlation": np.mean(bursts) / 2 + others}


def window_bias(power: Floats, frequency: Floats, rate: float, cv: float, seconds: float) -> Floats:
    """That of periodograms under a Hann window, which blurs the peaks and lets the mean rate leak in.

    The peaks are taken to be those of gamma-distributed intervals with the same rate and CV.
    """
    shape = max(cv, LEAST_CV) ** -2

    def of_gamma_intervals(frequency: Floats) -> Floats:
        transform = (1 + 2j * np.pi * frequency / (rate * shape)) ** -shape
        return ((1 + transform) / (1 - transform)).real

    spread = 1 / (math.sqrt(3) * seconds)  # the window's SD in frequency
    blurred = (of_gamma_intervals(frequency - spread) + of_gamma_intervals(frequency + spread)) / 2
    cycles = frequency * seconds
    leak = rate**2 * seconds * 2 / 3 * (np.sinc(cycles) / (1 - cycles**2)) ** 2
    return power * np.abs(1 - of_gamma_intervals(frequency) / blurred) + leak


def notable_biases(figures: Figures, errors: Figures, biases: Figures) -> list[str]:
    """The figures whose bias is worth a warning, and larger than their sampling error."""
    scales = {"power": figures.get("power"), "rate_quantile": figures["mean_rate"]}
    least = {key: np.maximum(NOTABLE[key] * scales.get(key, 1), errors[key]) for key in biases}
    return [key for key, bias in biases.items() if np.any(bias > least[key])]


def warn_of_bias(biased: dict[str, list[str]], duration: float) -> None:
    """Give one warning for all the populations that have biased figures."""
    names = [name for name, figures in biased.items() if figures]
    if not names:
        return
    figures = ", ".join(key for key in NOTABLE if any(key in each for each in biased.values()))
    warn(
        f"too few spikes for an unbiased {figures}, in {duration:g} ms of {listed(names)}; the errors allow "
        "for that, and the rates are not affected. Raise the duration if you need those figures",
        ShortRunWarning,
    )
