"""The spread of the cells' rates against the correlation ϱ of θ and q."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pdm.model import checks, limits
from pdm.model.cells import cell_population, has_individual_inputs
from pdm.model.checks import Floats
from pdm.model.network import Model, as_network
from pdm.model.result import labelled
from pdm.model.sampling import sample_cells
from pdm.rates import solve
from pdm.theory.large_rate import ratio_law

MEANINGS = {
    "correlation": ("1", "correlation ϱ of θ and q"),
    "rate_sd": ("Hz", "SD of the cells' rates"),
    "rate_sd_error": ("Hz", "bound on the error of the SD"),
    "law_sd": ("Hz", "C · SD(q/θ)"),
    "law_constant": ("Hz", "constant C of the q/θ law"),
}


def rate_spread(
    network: Model,
    correlation: ArrayLike,
    *,
    method: str = "density",
    rtol: float = 1e-3,
    atol: float = 1e-3,
    population: str | None = None,
    heterogeneity: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The SD of the cells' mean rates at each correlation of θ and q. One solve serves them all.

    Args:
        network: The network that the cells listen to.
        correlation: The values of ϱ, from −1 to 1.
        method: ``"density"``, or ``"frozen"`` for the paper's reduced formula.
        rtol: The relative error allowed in each cell's rate.
        atol: The absolute error allowed on top of that (Hz).
        population: Which population the cells make up, where several project nowhere.
        heterogeneity: Arguments of `sample_cells`, such as ``{"sigma_theta": 0.2}``. Its θ is in
            units of the population's distance from reset to threshold.

    Returns:
        ``rate_sd``, ``rate_sd_error`` and ``mean_rate`` along ``correlation``; the law C · SD(q/θ) as
        ``law_sd``, with C fitted to ``rate_sd`` as ``law_constant``; and each ``cell_rate``.
    """
    cohorts = _Cohorts(network, correlation, population, heterogeneity)
    return cohorts.spread(
        solve(network, cohorts.cells, rtol=rtol, atol=atol, method=method, population=population)
    )


def simulated_spread(
    network: Model,
    correlation: ArrayLike,
    duration: float,
    *,
    seed: int | None = None,
    population: str | None = None,
    heterogeneity: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """`rate_spread` from one spiking run of `duration` ms, in which all the cells share their sources.

    Counting spikes over a finite time adds its own variance to ``rate_sd``. ``rate_sd_error`` bounds that.
    """
    from spiking.simulation import simulate

    cohorts = _Cohorts(network, correlation, population, heterogeneity)
    return cohorts.spread(simulate(network, duration, cohorts.cells, seed=seed, population=population))


class _Cohorts:
    """The same sample of cells at each correlation, laid end to end."""

    def __init__(
        self,
        model: Model,
        correlation: ArrayLike,
        population: str | None,
        heterogeneity: Mapping[str, Any] | None,
    ) -> None:
        network = as_network(model)
        name = cell_population(network, population)
        if has_individual_inputs(network, name):
            raise ValueError(
                f'each cell of "{name}" has inputs of its own, so its θ and q cannot be dealt anew; '
                "use solve with its cells"
            )
        self.correlation = checks.numbers("correlation", correlation)
        relative_theta, self.q = _samples(self.correlation, heterogeneity or {})
        target = network.populations[name]
        self.span = (target.threshold - target.reset) * relative_theta
        self.theta = target.reset + self.span
        self.cells = {"theta": self.theta.ravel(), "q": self.q.ravel()}

    def spread(self, result: xr.Dataset) -> xr.Dataset:
        """Regroup a result for all the cells by correlation."""
        rate, error = (result[name].values.reshape(self.q.shape) for name in ("cell_rate", "cell_rate_error"))
        rate_sd, ratio_sd = (each.std(axis=1, ddof=1) for each in (rate, self.q / self.span))
        constant, each_cell = ratio_law(rate_sd, ratio_sd), ("correlation", "cell")
        variables = {
            "rate_sd": ("correlation", rate_sd),
            # The SD is a norm, so the triangle inequality bounds its error.
            "rate_sd_error": ("correlation", np.sqrt((error**2).sum(axis=1) / (len(error[0]) - 1))),
            "mean_rate": ("correlation", rate.mean(axis=1)),
            "law_sd": ("correlation", constant * ratio_sd),
            "law_constant": ((), constant),
            "cell_rate": (each_cell, rate),
        }
        coords = {"correlation": self.correlation, "theta": (each_cell, self.theta), "q": (each_cell, self.q)}
        return labelled(variables, coords, MEANINGS, **result.attrs | {"kind": "spread"})


def _samples(correlations: Floats, heterogeneity: Mapping[str, Any]) -> tuple[Floats, Floats]:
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
