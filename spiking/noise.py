"""Normal deviates from a generator for each cell, in arithmetic that vectorises.

The generator is SFC64, as in NumPy. Each of its words makes two deviates by the Box–Muller method,
in single precision and with series for the logarithm and sine, since library calls do not vectorise.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy import uint64 as u64

from pdm.runtime.jit import inline
from spiking.memory_layout import LANES, Record

_BITS_OF_ROOT_HALF = int(f32(math.sqrt(0.5)).view(i32))


def seed_block(block: Record, rng: np.random.Generator) -> None:
    """Give every cell 192 random bits of state."""
    block["a"], block["b"], block["c"] = rng.integers(2**64, size=(3, LANES), dtype=u64)


@inline
def next_word(block: Record, lane: int, counter: u64) -> u64:
    """64 random bits from one cell's generator."""
    b, c = block.b[lane], block.c[lane]
    word = block.a[lane] + b + counter
    block.a[lane] = b ^ (b >> u64(11))
    block.b[lane] = c + (c << u64(3))
    block.c[lane] = ((c << u64(24)) | (c >> u64(40))) + word
    return word


@inline
def logarithm(x: f32) -> f32:
    """ln x, from x = m · 2^e with m near 1, and the series of ln m = 2 artanh((m − 1) / (m + 1))."""
    bits = f32(x).view(i32)
    exponent = i32(i32(bits - _BITS_OF_ROOT_HALF) >> 23)
    m = i32(bits - (exponent << 23)).view(f32)
    s = (m - f32(1)) / (m + f32(1))
    t = s * s
    series = f32(2) + t * (f32(2 / 3) + t * (f32(2 / 5) + t * f32(2 / 7)))
    return f32(exponent) * f32(math.log(2)) + s * series


@inline
def on_circle(x: f32) -> tuple[f32, f32]:
    """cos 2x and sin 2x, for x within ±π/2."""
    t = x * x
    sine = f32(1 / 5040) - t * (f32(1 / 362880) - t * f32(1 / 39916800))
    sine = x * (f32(1) - t * (f32(1 / 6) - t * (f32(1 / 120) - t * sine)))
    cosine = f32(1 / 720) - t * (f32(1 / 40320) - t * f32(1 / 3628800))
    cosine = f32(1) - t * (f32(1 / 2) - t * (f32(1 / 24) - t * cosine))
    return f32(1) - f32(2) * sine * sine, f32(2) * sine * cosine


@inline
def squared_radius(upper: i32, lower: i32) -> f32:
    """−2 ln u, for a uniform u made of 31 upper and 8 lower bits, which lets the tails reach 7.4."""
    uniform = (f32(upper) + (f32(i32(lower & 0xFF)) + f32(0.5)) * f32(2.0**-8)) * f32(2.0**-31)
    return f32(-2) * logarithm(uniform)


@inline
def half_angle(lower: i32) -> f32:
    """A uniform angle within ±π/2, from the 24 lower bits that the radius leaves."""
    return (f32(i32(lower >> 8)) + f32(0.5)) * f32(math.pi / 2**24)


@inline
def draw_normals(block: Record, step: int) -> None:
    """Put a new deviate for each cell in ``block.normal``. The first step must be even."""
    if step & 1:
        for lane in range(LANES):
            block.normal[lane] = block.spare[lane]
        return
    # Apart from the 64-bit words, the 32-bit arithmetic fits twice the lanes in a vector.
    counter = block.counter
    block.counter += u64(1)
    for lane in range(LANES):
        word = next_word(block, lane, counter)
        block.upper_bits[lane], block.lower_bits[lane] = i32(word >> u64(33)), i32(word)
    for lane in range(LANES):
        block.normal[lane] = squared_radius(block.upper_bits[lane], block.lower_bits[lane])
    for lane in range(LANES):
        radius = np.sqrt(block.normal[lane])
        cosine, sine = on_circle(half_angle(block.lower_bits[lane]))
        block.normal[lane], block.spare[lane] = radius * cosine, radius * sine
