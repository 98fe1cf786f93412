"""Cells with the paper's distribution of θ and q."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdm.model import checks, limits
from pdm.model.checks import Floats
from pdm.model.result import labelled

if TYPE_CHECKING:
    import xarray as xr


def with_correlation(theta: Floats, q: Floats, correlation: float) -> Floats:
    """Thresholds with the same mean and variance, and exactly this Pearson correlation with q."""
    centred = theta - theta.mean()
    along = (q - q.mean()) / np.linalg.norm(q - q.mean())
    across = centred - (centred @ along) * along
    if np.linalg.norm(across) <= 1e-12 * np.linalg.norm(centred):
        raise ValueError(
            "theta lies on a line with q, so no correlation can be set; use more cells or another seed"
        )
    direction = correlation * along + np.sqrt(1 - correlation**2) * across / np.linalg.norm(across)
    return theta.mean() + np.linalg.norm(centred) * direction


def sample_cells(
    n: int = 1000,
    correlation: float = 0,
    sigma_theta: float = 0.1,
    sigma_q: float = 1,
    sampling: str = "quantiles",
    seed: int | None = 0,
) -> xr.Dataset:
    """Pyramidal cells as in the paper: θ lognormal with mean 1, and q uniform on 1 ± σ_q/2.

    Args:
        n: The number of cells.
        correlation: ϱ, the exact Pearson correlation of θ and q. It needs three cells or more.
        sigma_theta: σ_θ, the standard deviation of log θ.
        sigma_q: σ_q, the width of q's range; at most 2.
        sampling: ``"quantiles"`` spaces q evenly and shuffles θ's quantiles from 5% to 95%, as the
            authors did; ``"random"`` draws both.
        seed: Fixes the shuffle or the draw.

    Returns:
        ``theta`` and ``q`` along ``cell``.
    """
    n = checks.integer("n", n)
    limits.refuse_above(limits.CELLS, n, "n, in cells", "sample fewer")
    correlation = checks.number("correlation", correlation, at_least=-1)
    sigma_theta = checks.number("sigma_theta", sigma_theta, at_least=0)
    sigma_q = checks.number("sigma_q", sigma_q, at_least=0)
    if correlation > 1:
        raise ValueError(f"correlation must lie between -1 and 1; got {correlation:g}")
    if sigma_q > 2:
        raise ValueError(f"sigma_q must be at most 2, or q turns negative; got {sigma_q:g}")
    rng = np.random.default_rng(None if seed is None else checks.integer("seed", seed, at_least=0))
    if checks.choice("sampling", sampling, ["quantiles", "random"]) == "random":
        normal, uniform = rng.standard_normal(n), rng.random(n)
    else:
        from scipy.special import ndtri

        uniform = np.linspace(0, 1, n) if n > 1 else np.array([0.5])
        normal = rng.permutation(ndtri(0.05 + 0.9 * uniform))
    theta, q = np.exp(sigma_theta * normal - sigma_theta**2 / 2), 1 + sigma_q * (uniform - 0.5)
    if n >= 3 and sigma_theta > 0 and sigma_q > 0:
        theta = with_correlation(theta, q, correlation)
    elif correlation != 0:
        raise ValueError(
            f"correlation {correlation:g} needs n of 3 or more, and sigma_theta and sigma_q above 0"
        )
    rule = f"sigma_theta={sigma_theta:g} is too large at correlation {correlation:g}: theta must stay above 0"
    checks.require_all(theta > 0, theta, rule, "cell")
    return labelled({"theta": ("cell", theta), "q": ("cell", q)}, {"cell": np.arange(n)})
