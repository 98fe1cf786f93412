"""The rate in the limit of white noise, τ_n → 0."""

import math

from scipy.integrate import quad
from scipy.special import dawsn, erfcx, zeta

from pdm.model import checks
from pdm.model.network import Population

# Fourcaud & Brunel (2002): coloured noise acts as if threshold and reset were this many s √(τ_n/τ_m) higher.
SHIFT = abs(float(zeta(0.5))) / math.sqrt(2)
UNDERFLOW = 28.0  # e^(−u²) is 0 in double precision beyond this


def white_noise_rate(population: Population, corrected: bool = False) -> float:
    """Siegert's rate (Hz) for white noise of strength s = σ √(τ_n/τ_m):

        1/ν = τ_ref + τ_m √π ∫ e^(u²) (1 + erf u) du,   u from (reset − I)/s to (θ − I)/s

    Args:
        population: Cells with a constant drive I.
        corrected: Add the first correction for coloured noise, of order √(τ_n/τ_m).
    """
    drive = _constant_drive(population)
    colour = math.sqrt(population.tau_noise / population.tau_m)
    strength, shift = population.sigma * colour, SHIFT * colour * checks.flag("corrected", corrected)
    if strength == 0:
        return _noiseless_rate(population, drive)
    low, high = ((v - drive) / strength + shift for v in (population.reset, population.threshold))
    if high > UNDERFLOW:
        return 0.0
    scale = math.exp(-(max(high, 0) ** 2))
    passage = population.tau_m * math.sqrt(math.pi) * _scaled_integral(low, high)
    return 1000 * scale / (population.tau_ref * scale + passage)


def _constant_drive(population: Population) -> float:
    if not isinstance(population, Population):
        raise ValueError(
            f"the white-noise rate needs a Population; got a {type(population).__name__}, so pick one from it"
        )
    if callable(population.drive):
        raise ValueError(f"the white-noise rate needs a number as the drive; got {population.drive}")
    if population.drive_gain is not None:
        raise ValueError("the white-noise rate needs one drive for all cells; leave out drive_gain")
    return population.drive


def _noiseless_rate(population: Population, drive: float) -> float:
    if drive <= population.threshold:
        return 0.0
    climb = math.log1p((population.threshold - population.reset) / (drive - population.threshold))
    return 1000 / (population.tau_ref + population.tau_m * climb)


def _scaled_integral(low: float, high: float) -> float:
    """Siegert's integral times e^(−high²) where high is above 0, so that it cannot overflow.

    The integrand is erfcx(|u|) below 0, and 2 e^(u²) − erfcx(u) above.
    """
    start, end = max(low, 0), max(high, 0)
    growing = 2 * float(dawsn(end) - math.exp(start**2 - end**2) * dawsn(start))
    bounded = _erfcx_integral(max(-high, 0), max(-low, 0)) - _erfcx_integral(start, end)
    return growing + math.exp(-(end**2)) * bounded


def _erfcx_integral(start: float, end: float) -> float:
    """With u = sinh t the integrand levels off, however long the range."""
    ends = math.asinh(start), math.asinh(end)
    return float(quad(lambda t: erfcx(math.sinh(t)) * math.cosh(t), *ends, epsabs=0, epsrel=1e-11)[0])
