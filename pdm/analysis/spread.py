"""The spread of the cells' rates against the correlation ϱ of θ and q."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pdm.files.results import without_last_state
from pdm.model import checks, limits
from pdm.model.cells import cell_population, has_individual_inputs, randomly_wired
from pdm.model.checks import Floats, SpikeNoise
from pdm.model.errors import NoSteadyStateError, muted, recorded_warnings, warn
from pdm.model.network import Model, as_network, neurons, output_populations
from pdm.model.result import QUANTILES, labelled, records_warnings
from pdm.model.sampling import sample_cells
from pdm.rates import solve
from pdm.runtime.progress import progress
from pdm.theory.large_rate import ratio_law

MEANINGS = {
    "correlation": ("1", "correlation ϱ of θ and q"),
    "rate_sd": ("Hz", "SD of the cells' rates"),
    "rate_sd_error": ("Hz", "bound on the error of the SD"),
    "law_sd": ("Hz", "C · SD(q/θ)"),
    "law_constant": ("Hz", "constant C of the q/θ law"),
}


@records_warnings
def rate_spread(
    network: Model,
    correlation: ArrayLike,
    *,
    method: str = "density",
    rtol: float = 1e-3,
    atol: float = 1e-3,
    population: str | None = None,
    heterogeneity: Mapping[str, Any] | None = None,
    spike_noise: SpikeNoise = None,
) -> xr.Dataset:
    """The SD of the cells' mean rates at each correlation of θ and q.

    One solve serves all correlations, unless the population is a source or is wired at random. Then each
    has a solve of its own, in which the cells' rates feed back.

    Args:
        network: The network that the cells are in.
        correlation: The values of ϱ, from −1 to 1.
        method: ``"density"``, or ``"frozen"`` for the paper's reduced formula.
        rtol: The relative error allowed in each cell's rate.
        atol: The absolute error allowed on top of that (Hz).
        population: Which population the cells make up, where several could.
        heterogeneity: Arguments of `sample_cells`, such as ``{"sigma_theta": 0.2}``. Its θ is in
            units of the population's distance from reset to threshold.
        spike_noise: Whose spikes count as noise, as in `solve`.

    Returns:
        ``rate_sd``, ``rate_sd_error`` and ``mean_rate`` along ``correlation``; the law C · SD(q/θ) as
        ``law_sd``, with C fitted to ``rate_sd`` as ``law_constant``; and each ``cell_rate``.
        Under random wiring ``rate_sd`` includes the wiring's scatter, as does ``rate_quantile``.
    """
    samples = _Samples(network, correlation, population, heterogeneity)
    options: dict[str, Any] = {"rtol": rtol, "atol": atol, "method": method, "spike_noise": spike_noise}
    results = samples.results(lambda cells: solve(network, cells, population=samples.name, **options))
    return samples.spread(results, samples.wiring_scatter(results))


@records_warnings
def simulated_spread(
    network: Model,
    correlation: ArrayLike,
    duration: float,
    *,
    seed: int | None = None,
    population: str | None = None,
    heterogeneity: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """`rate_spread` from spiking runs of `duration` ms: one for all, or one each, as it takes solves.

    Counting spikes over a finite time adds its own variance to ``rate_sd``. ``rate_sd_error`` bounds that.
    """
    from spiking.measurement.short_runs import ShortRunWarning
    from spiking.simulation import simulate

    def run(cells: Mapping[str, Floats]) -> xr.Dataset:
        nonlocal seed
        with muted(ShortRunWarning):  # Only rates are used.
            result = simulate(network, duration, cells, seed=seed, population=samples.name)
        seed = int(result.attrs["seed"])  # One seed repeats all the runs.
        return result

    samples = _Samples(network, correlation, population, heterogeneity)
    return samples.spread(samples.results(run), {})


def shares_one_solve(model: Model, population: str | None) -> bool:
    """Whether a population's cells change no input, and differ in nothing but θ and q."""
    network = as_network(model)
    name = cell_population(network, population)
    return name in output_populations(network) and name not in randomly_wired(network)


class _Samples:
    """The same sample of cells at each correlation."""

    def __init__(
        self,
        model: Model,
        correlation: ArrayLike,
        population: str | None,
        heterogeneity: Mapping[str, Any] | None,
    ) -> None:
        self.network = as_network(model)
        self.name = cell_population(self.network, population)
        if has_individual_inputs(self.network, self.name):
            raise ValueError(
                f'each cell of "{self.name}" has inputs of its own, so its θ and q cannot be drawn anew; '
                "use solve with its cells"
            )
        self.correlation = checks.numbers("correlation", correlation)
        relative_theta, self.q = _theta_and_q(self.correlation, heterogeneity or {})
        target = neurons(self.network)[self.name]
        if target.threshold <= target.reset:
            raise ValueError(
                f'θ is drawn in units of the way from reset to threshold, but "{self.name}" has its reset, '
                f"{target.reset:g}, at or above its threshold, {target.threshold:g}; "
                "use solve with cells of your own"
            )
        self.span = (target.threshold - target.reset) * relative_theta
        self.theta = target.reset + self.span

    def results(self, compute: Callable[[Mapping[str, Floats]], xr.Dataset]) -> list[xr.Dataset]:
        """One result for all the cells end to end if that will do, or else one for each correlation."""
        if shares_one_solve(self.network, self.name):
            return [compute({"theta": self.theta.ravel(), "q": self.q.ravel()})]
        results = []
        with one_warning_of_each_kind(), progress("correlations", self.correlation.size) as advance:
            for correlation, theta, q in zip(self.correlation, self.theta, self.q, strict=True):
                try:
                    results.append(compute({"theta": theta, "q": q}))
                except NoSteadyStateError as error:
                    raise NoSteadyStateError(f"at the correlation {correlation:g}, {error}") from None
                advance(1)
        return results

    def wiring_scatter(self, results: list[xr.Dataset]) -> dict[str, Any]:
        """The solver's ``cell_rate`` is a mean over the wirings, so their scatter is in other variables."""
        if self.name not in randomly_wired(self.network):
            return {}
        own = [result.sel(population=self.name, drop=True) for result in results]
        return {
            name: (("correlation", *own[0][name].dims), np.array([each[name].values for each in own]))
            for name in ("rate_sd", "rate_sd_error", "rate_quantile")
        }

    def spread(self, results: list[xr.Dataset], with_wiring: Mapping[str, Any]) -> xr.Dataset:
        """Group the cells' rates by correlation."""
        rate, error = (
            np.reshape([result[name].values for result in results], self.q.shape)
            for name in ("cell_rate", "cell_rate_error")
        )
        each_cell = "correlation", "cell"
        variables = {
            "rate_sd": ("correlation", rate.std(axis=1, ddof=1)),
            # The SD is a norm, so the triangle inequality bounds its error.
            "rate_sd_error": ("correlation", np.sqrt((error**2).sum(axis=1) / (len(error[0]) - 1))),
            "mean_rate": ("correlation", rate.mean(axis=1)),
            **with_wiring,
        }
        ratio_sd = (self.q / self.span).std(axis=1, ddof=1)
        constant = ratio_law(variables["rate_sd"][1], ratio_sd)
        variables |= {
            "law_sd": ("correlation", constant * ratio_sd),
            "law_constant": ((), constant),
            "cell_rate": (each_cell, rate),
        }
        coords = {"correlation": self.correlation, "theta": (each_cell, self.theta), "q": (each_cell, self.q)}
        coords |= {"quantile": QUANTILES} if with_wiring else {}
        attrs = without_last_state(results[0]).attrs | {"kind": "spread"}
        if "tolerance_met" in attrs:
            attrs["tolerance_met"] = min(result.attrs["tolerance_met"] for result in results)
        return labelled(variables, coords, MEANINGS, **attrs)


@contextmanager
def one_warning_of_each_kind() -> Iterator[None]:
    """Many like solves give like warnings, of which the first says enough."""
    with recorded_warnings(withhold=True) as given:
        yield
    for category in dict.fromkeys(map(type, given)):
        first, *others = (str(each) for each in given if type(each) is category)
        warn(first + (f" (and {len(others)} more like it)" if others else ""), category)


def _theta_and_q(correlations: Floats, heterogeneity: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """θ and q, correlations × cells."""
    if not isinstance(heterogeneity, Mapping):
        raise ValueError(
            f'heterogeneity must be a dict, such as {{"sigma_theta": 0.2}}; got {heterogeneity!r}'
        )
    for key in heterogeneity:
        checks.choice("key of heterogeneity", key, ["n", "sigma_theta", "sigma_q", "sampling", "seed"])
    if "seed" in heterogeneity:
        checks.integer("seed", heterogeneity["seed"], at_least=0)  # None would change the cells with ϱ
    if "n" in heterogeneity:
        checks.integer("n", heterogeneity["n"], at_least=3)
    size = sample_cells(**heterogeneity).sizes["cell"] * correlations.size
    limits.refuse_above(limits.CELLS, size, "cells at all correlations", "use fewer of either")
    samples = [sample_cells(correlation=each, **heterogeneity) for each in correlations]
    return np.array([each["theta"].values for each in samples]), np.array(
        [each["q"].values for each in samples]
    )
