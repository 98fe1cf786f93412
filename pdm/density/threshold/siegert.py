"""Siegert's stationary rate under white noise, for many cells at once.

    1/ν = τ_ref + τ √π ∫ e^(u²) (1 + erf u) du

The integral runs from the reset to the threshold, measured from the free mean in units of the noise.
"""

import math
from functools import cache

import numpy as np

from pdm.density.inputs.table import CONDUCTANCE, DRIVE, NOISE_RATE, SIGMA, WHITE
from pdm.model.checks import Floats

# Fourcaud & Brunel (2002): fast noise acts as if threshold and reset were higher by this times s √(τ_n/τ_m).
SHIFT = 1.4603545088095868 / math.sqrt(2)  # |ζ(1/2)| / √2
NODES = 48  # of a Gauss–Legendre rule; they leave rounding error over any range
FAINTEST = 1e-12  # noise under this share of the way from reset to threshold counts as none


def siegert_rates(
    rows: Floats, refractory: Floats | float, corrected: bool = True, nodes: int = NODES
) -> Floats:
    """The spikes per τ_m under each row of inputs, with τ_ref in units of τ_m.

    It is exact without coloured noise. That counts as white, if `corrected` to first order in √τ_n.
    """
    conductance, coloured = rows[:, CONDUCTANCE], rows[:, SIGMA] ** 2 / rows[:, NOISE_RATE]
    distance = -rows[:, DRIVE] / conductance
    noise = np.maximum(np.sqrt((rows[:, WHITE] + coloured) / conductance), FAINTEST)
    shifted = distance + corrected * SHIFT * np.sqrt(coloured / rows[:, NOISE_RATE])
    high = shifted / noise
    scale = np.exp(-(np.maximum(high, 0) ** 2))
    passage = math.sqrt(math.pi) * _scaled_integral(high - 1 / noise, high, nodes) / conductance
    return scale / (refractory * scale + passage) * ((noise > FAINTEST) | (distance < 0))


def _scaled_integral(low: Floats, high: Floats, count: int) -> Floats:
    """Siegert's integral times e^(−high²) where high is above 0, so that it cannot overflow.

    The integrand is erfcx(|u|) below 0, and 2 e^(u²) − erfcx(u) above.
    """
    from scipy.special import dawsn, erfcx

    start, end = np.maximum(low, 0), np.maximum(high, 0)
    growing = 2 * (dawsn(end) - np.exp(start**2 - end**2) * dawsn(start))
    # What is left is erfcx from |high| to |low|. With u = sinh t it levels off, however long the range.
    (nodes, weights), first, last = _rule(count), np.arcsinh(np.abs(high)), np.arcsinh(np.abs(low))
    t = first[:, None] + (last - first)[:, None] * nodes
    bounded = (last - first) * (erfcx(np.sinh(t)) * np.cosh(t) * weights).sum(axis=1)
    return growing + np.exp(-(end**2)) * bounded


@cache
def _rule(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
