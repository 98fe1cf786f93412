"""The paper's values and claims beside ours. Every verdict is computed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from pdm.analysis.fit import CONFIDENCE
from pdm.model.checks import Floats
from pdm.paper import published
from pdm.paper.results import Response, Results

RATE_MARGIN = 0.05  # relative
CORRELATION_MARGIN = 0.1  # the paper gives ϱ to one decimal
COMPARABLE = 1.5  # rates within this factor of each other
POPULATIONS = {"E": "granule cells", "I": "interneurons", "P": "pyramidal cells"}


class Value(NamedTuple):
    """One of the authors' numbers, and ours by each engine.

    A recorded number has the interval, from `low` to `high`, that its few cells leave open.
    """

    quantity: str
    units: str
    paper: float
    density: float
    spiking: float = np.nan
    spike_noise: float = np.nan  # the density solution with the noise of the input spikes
    low: float = np.nan
    high: float = np.nan

    @property
    def agrees(self) -> bool:
        if not np.isnan(self.low):
            return bool(self.low <= self.density <= self.high)
        margin = RATE_MARGIN * self.paper if self.units == "Hz" else CORRELATION_MARGIN
        return bool(abs(self.density - self.paper) <= margin)


def mean_interval(mean: float, sd: float, cells: int) -> dict[str, float]:
    """Student's confidence interval for the mean of some cells."""
    half_width = stats.t.ppf((1 + CONFIDENCE) / 2, cells - 1) * sd / np.sqrt(cells)
    return {"low": float(mean - half_width), "high": float(mean + half_width)}


def sd_interval(sd: float, cells: int) -> dict[str, float]:
    """The χ² confidence interval for the SD of some cells, whose rates it takes as normal."""
    high, low = sd * np.sqrt((cells - 1) / np.array(stats.chi2.interval(CONFIDENCE, cells - 1)))
    return {"low": float(low), "high": float(high)}


class Claim(NamedTuple):
    """A statement in words, and what the density solution makes of it."""

    statement: str
    finding: str
    agrees: bool


def model_values(results: Results) -> list[Value]:
    """The authors' simulations against ours."""
    return [value for each in results.responses.items() for value in _model_values(*each)]


def _model_values(frequency: int, response: Response) -> Iterator[Value]:
    for name, paper in published.MODEL_MEAN[frequency].items():
        ours = (
            each["mean_rate"].sel(population=name).item()
            for each in (response.density, response.spiking, response.spike_noise)
        )
        yield Value(f"{frequency} Hz: mean rate of the {POPULATIONS[name]}", "Hz", paper, *ours)
    spreads = [
        each["rate_sd"] for each in (response.spread, response.spiking_spread, response.spike_noise_spread)
    ]
    for correlation, paper in zip(
        published.SIMULATED_CORRELATIONS, published.SIMULATED_SD[frequency], strict=True
    ):
        ours = (each.sel(correlation=correlation).item() for each in spreads)
        yield Value(f"{frequency} Hz: SD of the rates at ϱ = {correlation:g}", "Hz", paper, *ours)
    plain, noisy = (
        np.nan if fit is None else fit["correlation"].item()
        for fit in (response.fit, response.spike_noise_fit)
    )
    paper = published.FITTED_CORRELATION[frequency]
    yield Value(f"{frequency} Hz: ϱ fitted to the recordings", "1", paper, plain, spike_noise=noisy)


def recorded_values(results: Results) -> list[Value]:
    """The authors' recordings against our model."""
    return [value for frequency in results.responses for value in _recorded_values(frequency, results)]


def _recorded_values(frequency: int, results: Results) -> Iterator[Value]:
    response = results.responses[frequency]
    *intact, blocked = (
        each["cell_rate"].mean().item()
        for each in (response.density, response.spiking, response.spike_noise, response.blocked)
    )
    mean, sd, cells = response.recorded_mean, response.recorded_sd, response.recorded_cells
    of_mean, of_sd = mean_interval(mean, sd, cells), sd_interval(sd, cells)
    yield Value(f"{frequency} Hz: recorded mean, intact", "Hz", mean, *intact, **of_mean)
    when_blocked = published.RECORDED_BLOCKED_MEAN[frequency]
    of_blocked = mean_interval(
        when_blocked, published.RECORDED_BLOCKED_SD[frequency], published.RECORDED_CELLS
    )
    yield Value(f"{frequency} Hz: recorded mean, blocked", "Hz", when_blocked, blocked, **of_blocked)
    for name in results.architectures:
        tuned = results.tuned.sel(network=name, frequency=frequency)
        for key, word, recorded, interval in ("mean", "mean", mean, of_mean), ("sd", "SD", sd, of_sd):
            ours = (tuned[f"{engine}_{key}"].item() for engine in ("density", "spiking", "spike_noise"))
            yield Value(f"{frequency} Hz: recorded {word}, against {name}", "Hz", recorded, *ours, **interval)


def claims(results: Results) -> list[Claim]:
    """What the paper says in words."""
    found = [
        claim._replace(statement=f"{frequency} Hz: {claim.statement}")
        for frequency, response in results.responses.items()
        for claim in (*_spread_claims(response), *_theory_claims(response), _sign_claim(frequency, response))
    ]
    plain_mean = np.mean([each.density["cell_rate"].mean().item() for each in results.responses.values()])
    return found + [
        claim._replace(statement=f"{name}: {claim.statement}")
        for name in results.architectures
        for claim in _tuned_claims(results.tuned.sel(network=name), float(plain_mean))
    ]


def _spread_claims(response: Response) -> Iterator[Claim]:
    sd = response.spread["rate_sd"].values
    yield Claim("the spread falls as ϱ rises", f"from {sd[0]:.1f} to {sd[-1]:.1f} Hz", _falls(sd))
    cells = response.density
    with_theta, with_q = (np.corrcoef(cells[name], cells["cell_rate"])[0, 1] for name in ("theta", "q"))
    yield Claim(
        "the rate is related more strongly to θ than to q",
        f"at ϱ = 0 its correlation is {with_theta:.2f} with θ and {with_q:.2f} with q",
        bool(abs(with_theta) > abs(with_q)),
    )


def _theory_claims(response: Response) -> Iterator[Claim]:
    law = response.spread["law_sd"].values
    error = 100 * (law / response.spread["rate_sd"].values - 1)
    yield Claim(
        "C · SD(q/θ) has the trend of the spread",
        f"from {law[0]:.1f} to {law[-1]:.1f} Hz; its values are off by {_span(error)}",
        _falls(law),
    )
    yield Claim(
        "the frozen-η formula is quantitatively inaccurate",
        f"off by {_span(response.frozen_error.values)}",
        bool(np.abs(response.frozen_error).max() > 100 * RATE_MARGIN),
    )
    converging = (response.expansion["small_parameter"] < 1).mean().item()
    yield Claim(
        "the large-rate limit suits the fitted model",
        f"at η = 0 the expansion converges for {converging:.0%} of the cells",
        converging > 0.5,
    )


def _sign_claim(frequency: int, response: Response) -> Claim:
    sign = np.sign(published.FITTED_CORRELATION[frequency])
    statement = f"the recordings imply ϱ {'>' if sign > 0 else '<'} 0"
    if response.fit is None:
        return Claim(statement, "no ϱ reaches the recorded SD", False)
    low, high = response.fit["low"].item(), response.fit["high"].item()
    settled = bool(sign * low > 0 and sign * high > 0)
    return Claim(statement, f"the 95% interval runs from {low:.2f} to {high:.2f}", settled)


def _tuned_claims(tuned: xr.Dataset, plain_mean: float) -> Iterator[Claim]:
    frequency, correlation, sd, mean = (
        tuned[name].values for name in ("frequency", "effective_correlation", "density_sd", "density_mean")
    )
    first, last, peak = f"at {frequency[0]:g} Hz", f"at {frequency[-1]:g} Hz", int(sd.argmax())
    yield Claim(
        "the effective ϱ turns from positive to negative",
        f"{correlation[0]:.2f} {first}, {correlation[-1]:.2f} {last}",
        bool(correlation[0] > 0 > correlation[-1]),
    )
    yield Claim(
        "the spread grows with frequency",
        f"{sd[0]:.1f} Hz {first}, {sd[-1]:.1f} Hz {last}",
        bool(sd[-1] > sd[0]),
    )
    yield Claim(
        "the spread drops at the highest frequencies",
        f"it peaks at {frequency[peak]:g} Hz, with {sd[peak]:.1f} Hz",
        bool(sd[-1] < sd[peak]),
    )
    yield Claim(
        "the rates are comparable to those of Fig. 3",
        f"means of {mean.min():.1f} to {mean.max():.1f} Hz, against {plain_mean:.1f} Hz",
        bool((np.abs(np.log(mean / plain_mean)) <= np.log(COMPARABLE)).all()),
    )


def _falls(values: Floats) -> bool:
    return bool((np.diff(values) < 0).all())


def _span(percentages: Floats) -> str:
    return f"{percentages.min():+.0f}% to {percentages.max():+.0f}%"
