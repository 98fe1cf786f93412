"""The correlation of θ and q at which the model's rates spread as recorded ones do.

The interval inverts a test. At each ϱ, many samples of n cells are drawn from the model's own rates,
and ϱ is kept if the observed SD lies within the central 95% of theirs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pdm.analysis.spread import one_warning_of_each_kind, rate_spread, shares_one_solve
from pdm.model import checks, limits
from pdm.model.cells import cell_population
from pdm.model.checks import Floats, SpikeNoise
from pdm.model.network import Connection, Model, as_network
from pdm.model.result import labelled, records_warnings

CONFIDENCE = 0.95
# θ turns smoothly with the angle arcsin ϱ, and so does the spread.
CORRELATIONS = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 81))
# Where each correlation costs a solve, most are interpolated. Those solved are these strides apart in turn,
# until every second of them gives the rest within the tolerance. All of them together do far better.
STRIDES, LOOP_RTOL = (20, 10, 5, 1), 0.01
HARMONICS = 5  # at most; more would magnify the solves' errors
DRAWS = 10_000  # these fix the confidence to about 0.2%
COUNTS_AT_ONCE = 1_000_000

MEANINGS = {
    "correlation": ("1", "correlation ϱ of θ and q"),
    "low": ("1", "lower end of the 95% interval of ϱ"),
    "high": ("1", "upper end of the 95% interval of ϱ"),
    "observed_sd": ("Hz", "SD of the recorded rates"),
    "model_sd_low": ("Hz", "least SD that the model can produce"),
    "model_sd_high": ("Hz", "greatest SD that the model can produce"),
}


@records_warnings
def fit_correlation(
    network: Model,
    rates: ArrayLike | None = None,
    *,
    sd: float | None = None,
    n: int | None = None,
    population: str | None = None,
    heterogeneity: Mapping[str, Any] | None = None,
    spike_noise: SpikeNoise = None,
) -> xr.Dataset:
    """The ϱ at which the SD of the model's rates equals that of recorded cells, with a 95% interval.

    The interval reflects how few cells were recorded. It takes the model, and each recorded rate, as
    exact. Only the spread is fitted, not the mean. The same input always gives the same result.

    Args:
        network: The network under the stimulus of the recording.
        rates: The mean rate (Hz) of each recorded cell.
        sd: Instead of `rates`, their standard deviation (Hz), with n − 1 in its denominator.
        n: With `sd`, the number of recorded cells.
        population: Which population was recorded, where several could have been. It may be in a loop.
        heterogeneity: Arguments of `sample_cells`, such as ``{"sigma_theta": 0.2}``.
        spike_noise: Whose spikes count as noise, as in `solve`.

    Returns:
        ``correlation``, ``low`` and ``high``; ``observed_sd``; and the range of the model's SD over all
        correlations, ``model_sd_low`` to ``model_sd_high``.

    Raises:
        ValueError: No correlation reaches the observed spread. The message gives the model's range.
    """
    calibration, sd = calibrate(
        network, rates, sd, n, population, heterogeneity=heterogeneity, spike_noise=spike_noise
    )
    return calibration.fit(sd)


def calibrate(
    network: Model,
    rates: ArrayLike | None,
    sd: float | None = None,
    n: int | None = None,
    population: str | None = None,
    **options: Any,
) -> tuple["Calibration", float]:
    """What the model allows of so many recorded cells, and their SD. `options` go to `rate_spread`."""
    sd, n = _observation(rates, sd, n)
    _require_inputs(network, population)

    if shares_one_solve(network, population):
        return Calibration.of(rate_spread(network, CORRELATIONS, population=population, **options), n), sd
    options, parts = {"rtol": LOOP_RTOL} | options, []
    with one_warning_of_each_kind():
        for before, stride in pairwise((0, *STRIDES)):
            new = np.setdiff1d(CORRELATIONS[::stride], CORRELATIONS[::before] if before else [])
            part = rate_spread(network, new, population=population, **options)
            parts.append(part.drop_vars(["law_sd", "law_constant"]))
            solved = xr.concat(parts, "correlation").sortby("correlation")
            rough = _interpolated(solved.isel(correlation=slice(None, None, 2)), solved["correlation"].values)
            if abs(rough["rate_sd"] - solved["rate_sd"]).max() <= LOOP_RTOL * solved["rate_sd"].max():
                break
    if "tolerance_met" in solved.attrs:
        solved.attrs["tolerance_met"] = min(each.attrs["tolerance_met"] for each in parts)
    return Calibration.of(solved if stride == 1 else _interpolated(solved, CORRELATIONS), n), sd


def _interpolated(spread: xr.Dataset, correlation: Floats) -> xr.Dataset:
    """A spread at other correlations, by a Fourier series in the angle arcsin ϱ."""
    orders = np.arange(min(spread.sizes["correlation"] // 2, HARMONICS) + 1)

    def waves(at: Floats) -> Floats:
        phases = np.outer(np.arcsin(at), orders)
        return np.hstack([np.cos(phases), np.sin(phases[:, 1:])])

    shares = waves(correlation) @ np.linalg.pinv(waves(spread["correlation"].values))
    variables = {name: (each.dims, shares @ each.values, each.attrs) for name, each in spread.items()}
    return xr.Dataset(
        variables, {"correlation": ("correlation", correlation, spread["correlation"].attrs)}, spread.attrs
    )


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the SD of n recorded cells may be, at each of a rising series of correlations."""

    spread: xr.Dataset
    n: int
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, spread: xr.Dataset, n: int) -> "Calibration":
        """From a result of `rate_spread`."""
        variances = _sample_variances(_rates_to_draw(spread), n)
        lower, upper = np.sqrt(np.quantile(variances, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0))
        return cls(spread, n, lower, upper)

    def interval(self, sd: float) -> tuple[float, float] | None:
        """The least and greatest ϱ at which this SD is no surprise, if there are any."""
        correlation = self.spread["correlation"].values
        inside = correlation[(self.lower <= sd) & (sd <= self.upper)]
        kept = np.concatenate(
            [inside, *(_crossings(correlation, edge, sd) for edge in (self.lower, self.upper))]
        )
        return (float(kept.min()), float(kept.max())) if kept.size else None

    def reaches(self, sd: float) -> bool:
        """Whether any correlation gives the model this SD."""
        return bool(self.spread["rate_sd"].min() <= sd <= self.spread["rate_sd"].max())

    def fit(self, sd: float) -> xr.Dataset:
        """Where several correlations give this SD, the weakest; the interval spans them all."""
        if not self.reaches(sd):
            raise ValueError(self._out_of_reach(sd))
        model_sd = self.spread["rate_sd"].values
        matches = _crossings(self.spread["correlation"].values, model_sd, sd)
        ends = [*matches, *(self.interval(sd) or ())]
        values = {
            "correlation": matches[np.argmin(np.abs(matches))],
            "low": min(ends),
            "high": max(ends),
            "observed_sd": sd,
            "model_sd_low": model_sd.min(),
            "model_sd_high": model_sd.max(),
        }
        attrs = self.spread.attrs | {"kind": "fit", "recorded_cells": self.n, "confidence": CONFIDENCE}
        return labelled(values, {}, MEANINGS, **attrs)

    def _out_of_reach(self, sd: float) -> str:
        model_sd = self.spread["rate_sd"].values
        fault = (
            f"no correlation gives the observed SD of {sd:.4g} Hz: from -1 to 1, "
            f"the model can produce {model_sd.min():.4g} to {model_sd.max():.4g} Hz"
        )
        if ends := self.interval(sd):
            return (
                f"{fault}. Among only {self.n} cells chance could make up the difference, for a correlation "
                f"from {ends[0]:.2f} to {ends[1]:.2f} (95% interval); record more cells to settle it"
            )
        return (
            f"{fault}. That is too far for chance among {self.n} cells; check that the rates are in Hz, "
            "or change the model or its heterogeneity"
        )


def _observation(rates: ArrayLike | None, sd: float | None, n: int | None) -> tuple[float, int]:
    """The recorded SD and the number of cells, however they were given."""
    if rates is None:
        if sd is None or n is None:
            raise ValueError(f"give the recorded rates, or both their sd and n; got sd={sd} and n={n}")
        count = checks.integer("n", n, at_least=2)
        limits.refuse_above(limits.CELLS, count, "n, in cells", "give the number of cells recorded")
        return checks.number("sd", sd, "Hz", at_least=0), count
    if sd is not None or n is not None:
        raise ValueError(f"give either rates, or their sd and n; got rates with sd={sd} and n={n}")
    values = checks.numbers("rates", rates, "cell")
    checks.require_all(values >= 0, values, "rates must be 0 or more (Hz)", "cell")
    if values.size < 2:
        raise ValueError(f"a spread needs the rates of 2 cells or more; got only {values[0]:g}")
    return float(values.std(ddof=1)), values.size


def _require_inputs(model: Model, population: str | None) -> None:
    network = as_network(model)
    name = cell_population(network, population)
    inputs = [c for c in network.connections if c.target == name]
    if not any(c.strength * c.alpha if isinstance(c, Connection) else c.weight * c.in_degree for c in inputs):
        raise ValueError(
            f'no connection reaches "{name}", so q has no effect and no correlation can be fitted; '
            "use a network whose inputs are not blocked"
        )


def _rates_to_draw(spread: xr.Dataset) -> Floats:
    """The model's rates, correlations × cells. Under random wiring the percentiles stand for the cells."""
    if "rate_quantile" not in spread:
        return spread["cell_rate"].values
    percentiles = spread["rate_quantile"].values
    # They lack the tails, so they give the distribution's shape and `rate_sd` its width.
    return percentiles * (spread["rate_sd"].values / np.maximum(percentiles.std(axis=1), 1e-300))[:, None]


def _sample_variances(rates: Floats, n: int) -> Floats:
    """The variances of many samples of n cells: draws × correlations.

    A sample is held as how often it drew each cell, so that the cost does not grow with n. Every
    correlation gets the same samples, which makes the quantiles smooth in ϱ.
    """
    rng, cells = np.random.default_rng(0), rates.shape[1]
    blocks = -(-DRAWS * cells // COUNTS_AT_ONCE)
    centred = (rates - rates.mean(axis=1, keepdims=True)).T
    variances = []
    for _ in range(min(blocks, DRAWS)):
        counts = rng.multinomial(n, np.full(cells, 1 / cells), -(-DRAWS // blocks)).astype(float)
        variances.append((counts @ centred**2 - (counts @ centred) ** 2 / n) / (n - 1))
    return np.abs(np.concatenate(variances))  # a sample of equal rates gives 0, give or take rounding


def _crossings(x: Floats, y: Floats, level: float) -> Floats:
    """Where the straight lines between the points (x, y) meet a level."""
    side = np.sign(y - level)
    at = np.flatnonzero(side[:-1] * side[1:] < 0)
    between = x[at] + (x[at + 1] - x[at]) * (level - y[at]) / (y[at + 1] - y[at])
    return np.concatenate([x[side == 0], between])
