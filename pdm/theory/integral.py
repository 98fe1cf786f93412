"""The frozen-η integral of Appendix A.

A cell under constant input obeys τ_m dv/dt = a − b v + σ η. The functions here take

    leak   = b
    excess = a − b θ       the drift at threshold, at η = 0
    span   = θ − reset

and give rates in units of 1/τ_m. A rate rises with `excess`, and at a fixed `excess` with `leak`.
"""

import numpy as np

from pdm.model.checks import Floats

FOLDINGS = 32  # the integral ends where e^(−η²) has fallen this many times by e from its largest value
UNDERFLOW = 28.0  # e^(−η²) is 0 in double precision beyond this
BLOCK = 256  # cells at a time, so that their nodes stay in the cache


def _tanh_sinh_rule(step: float, count: int) -> tuple[Floats, Floats]:
    """Nodes on (0, 1), and as columns the weights of the rule and of the one with twice its step."""
    index = np.arange(-count, count + 1)
    stretched = np.pi / 2 * np.sinh(step * index)
    weights = step * np.pi / 4 * np.cosh(step * index) / np.cosh(stretched) ** 2
    return 1 / (1 + np.exp(-2 * stretched)), np.column_stack([weights, 2 * weights * (index % 2 == 0)])


# The nodes crowd toward the ends, which resolves the logarithmic edge where firing begins.
NODES, WEIGHTS = _tanh_sinh_rule(step=1 / 24, count=68)


def deterministic_rate(leak: Floats, excess: Floats, span: Floats) -> Floats:
    """τ_m ν_det = b / ln[(a − b · reset) / (a − b θ)] where a > b θ, and 0 elsewhere."""
    with np.errstate(divide="ignore", over="ignore"):
        return leak / np.log1p(leak * span / np.maximum(excess, 0))


def frozen_rate(leak: Floats, excess: Floats, span: Floats, sigma: float) -> tuple[Floats, Floats]:
    """τ_m ν = τ_m ∫ ν_det e^(−η²) dη / √π for each cell, and the error of the quadrature."""
    if sigma == 0:
        return deterministic_rate(leak, excess, span), np.zeros(leak.size)
    sums = np.empty((leak.size, 2))
    for start in range(0, leak.size, BLOCK):
        block = slice(start, start + BLOCK)
        sums[block] = _quadratures(leak[block, None], excess[block, None], span[block, None], sigma)
    fine, coarse = sums.T
    return fine, np.abs(fine - coarse)


def _quadratures(leak: Floats, excess: Floats, span: Floats, sigma: float) -> Floats:
    """Both rules, over the values of η that both fire and are likely."""
    reach = np.sqrt(FOLDINGS)
    start = np.clip(-excess, -reach * sigma, UNDERFLOW * sigma) / sigma
    width = np.hypot(np.maximum(start, 0), reach) - start
    # Measured from the start, so that no digits are lost beside the edge.
    beyond = width * NODES
    rate = deterministic_rate(leak, np.maximum(excess - reach * sigma, 0) + sigma * beyond, span)
    return (rate * np.exp(-((start + beyond) ** 2))) @ WEIGHTS * width / np.sqrt(np.pi)
