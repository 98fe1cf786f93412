"""Shot noise is skewed, so it reaches the threshold more or less often than Gaussian noise would.

The free voltage passes a distance d with a probability near e^(−z²/2), where z²/2 is the largest value
of s · d − K(s), and K is its cumulant function. The noise is scaled until a Gaussian has the same z. In
K, the pulses of each sign count as boxes of one size that have their second and third cumulants.
"""

import math

from pdm.runtime.jit import inline, piece

STEEPEST = 12.0  # the largest s, over the voltage's SD; inhibition alone can put the threshold out of reach
NEAREST = 1e-3  # SDs; at a smaller distance, rounding would hide the skew
MOST_ITERATIONS = 60


@inline
def box_cumulant(s: float, variance: float, size: float) -> tuple[float, float, float]:
    """K(s) and its two derivatives, for the shot noise of boxes."""
    z = s * size
    if abs(z) < 1e-3:
        second = 0.5 + z / 6 * (1 + z / 4 * (1 + z / 5))
        first = 1 + z * second
    else:
        first = math.expm1(z) / z
        second = (first - 1) / z
    return variance * s * s * second, variance * s * first, variance * (1 + z * first)


@piece
def skew_gain(
    distance: float, gaussian: float, up: float, up_cubed: float, down: float, down_cubed: float
) -> float:
    """The factor on the noise, from the free voltage's Gaussian variance and its pulses' cumulants.

    A cell that its mean input fires waits for no rare excursion. So the factor levels off once the
    distance is an SD below 0, and it does so smoothly, since rates are interpolated across it.
    """
    sd = math.sqrt(gaussian + up + down)
    ahead = max((distance + math.hypot(distance, sd)) / 2, NEAREST * sd)
    exponent = tail_exponent(ahead, gaussian, up, up_cubed, down, down_cubed)
    power = 1 - sd**2 / (ahead * (4 * ahead + sd))
    logarithm = power * math.log(ahead / (sd * math.sqrt(2 * exponent)))
    if power < 0:  # the skew of ever rarer pulses has no bound, but their noise must vanish
        logarithm /= (1 + logarithm**8) ** (1 / 8)
    return math.exp(logarithm)


@inline
def tail_exponent(
    distance: float, gaussian: float, up: float, up_cubed: float, down: float, down_cubed: float
) -> float:
    """z²/2, by Newton's method within a bracket."""
    variance = gaussian + up + down
    rising, falling = up_cubed / (up + 1e-300), down_cubed / (down + 1e-300)
    low, high = 0.0, max(STEEPEST / math.sqrt(variance), 2 * distance / variance)
    if rising > 0:
        high = min(high, math.log1p(distance * rising / up) / rising)
    s, exponent = min(distance / variance, high), 0.0
    for _ in range(MOST_ITERATIONS):
        of_up, of_down = box_cumulant(s, up, rising), box_cumulant(s, down, falling)
        exponent = s * distance - gaussian * s * s / 2 - of_up[0] - of_down[0]
        slope = distance - gaussian * s - of_up[1] - of_down[1]
        low, high = (s, high) if slope > 0 else (low, s)
        step = min(slope / (gaussian + of_up[2] + of_down[2] + 1e-300), high - s)
        if abs(step) < 1e-4 * s:
            exponent += slope * step / 2
            break
        s = s + step if s + step > low else (low + s) / 2
    return exponent
