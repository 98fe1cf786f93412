"""The normal law's functions, for eight numbers at once."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from pdm.model.checks import Floats
from pdm.runtime.jit import inline
from pdm.runtime.simd import Vector, fill, if_less, item, larger, power_of_two

UNDERFLOW = -300.0  # a smaller exponent counts as −∞, which keeps products out of the slow subnormal range
LOG_2 = math.log(2)
TO_INTEGER = 1.5 * 2.0**52  # a sum with this is rounded to a whole number
TAYLOR = np.array(
    [1 / math.factorial(order) for order in range(14)]
)  # exact to rounding within half an octave
MIDDLE = 5.0  # the z that is mapped to the middle of the polynomial's range


def _mills_ratio(t: Floats) -> Floats:
    """The tail over the density, times z + MIDDLE: a smooth function of t = (z − MIDDLE) / (z + MIDDLE)."""
    z = MIDDLE * (1 + t) / (1 - t)
    return math.sqrt(math.pi / 2) * erfcx(z / math.sqrt(2)) * (z + MIDDLE)


_POINTS = chebyshev.chebpts1(18)
MILLS = chebyshev.cheb2poly(chebyshev.chebfit(_POINTS, _mills_ratio(_POINTS), 17)).astype(float)  # to 1e-12


@inline
def polynomial(coefficients: Floats, x: Vector) -> Vector:
    """Horner's rule, for the odd and the even terms side by side. There must be as many of each."""
    even = odd = fill(0.0)
    square = x * x
    for pair in range(coefficients.size // 2 - 1, -1, -1):
        even = even * square + item(coefficients, 2 * pair)
        odd = odd * square + item(coefficients, 2 * pair + 1)
    return even + x * odd


@inline
def exp(exponent: Vector) -> Vector:
    """For exponents of 0 or less."""
    bounded = larger(exponent, fill(UNDERFLOW))
    octaves = (bounded * (1 / LOG_2) + TO_INTEGER) - TO_INTEGER
    value = polynomial(TAYLOR, bounded - octaves * LOG_2) * power_of_two(octaves)
    return if_less(UNDERFLOW, exponent, value, 0.0)


@inline
def density_and_share(z: Vector) -> tuple[Vector, Vector]:
    """The standard normal density at z, and the share of the law below z."""
    density = exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))
    inverse = 1 / (larger(z, 0 - z) + MIDDLE)
    tail = density * inverse * polynomial(MILLS, 1 - 2 * MIDDLE * inverse)
    return density, if_less(z, 0.0, tail, 1 - tail)
