"""Normal deviates from a generator for each cell, in arithmetic that vectorises.

The generator is SFC64, as in NumPy. Each of its words makes two deviates by the Box–Muller method,
in single precision and with series for the logarithm and sine, since library calls do not vectorise.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy import uint64 as u64
from numpy.typing import NDArray

from pdm.runtime.jit import inline
from spiking.kernels.memory_layout import LANES, Record

_BITS_OF_ROOT_HALF = int(f32(math.sqrt(0.5)).view(i32))


def seed_block(block: Record, rng: np.random.Generator) -> None:
    """Give every cell 192 random bits of state."""
    block["a"], block["b"], block["c"] = rng.integers(2**64, size=(3, LANES), dtype=u64)


@inline
def sfc64(a: u64, b: u64, c: u64, counter: u64) -> tuple[u64, u64, u64, u64]:
    """64 random bits, and the generator's next state."""
    word = a + b + counter
    return word, b ^ (b >> u64(11)), c + (c << u64(3)), ((c << u64(24)) | (c >> u64(40))) + word


@inline
def next_word(block: Record, lane: int, counter: u64) -> u64:
    """64 random bits from one cell's generator."""
    word, block.a[lane], block.b[lane], block.c[lane] = sfc64(
        block.a[lane], block.b[lane], block.c[lane], counter
    )
    return word


@inline
def one_uniform(block: Record, lane: int) -> float:
    """A number between 0 and 1, for one cell alone."""
    return (np.int64(next_word(block, lane, block.counter) >> u64(12)) + 0.5) * 2.0**-52


@inline
def one_normal(block: Record, lane: int) -> float:
    """A normal deviate for one cell alone."""
    word = next_word(block, lane, block.counter)
    cosine, _ = on_circle(half_angle(i32(word)))
    return float(np.sqrt(squared_radius(i32(word >> u64(33)), i32(word))) * cosine)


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
def draw_words(block: Record) -> None:
    """Put 31 random bits for each cell in `upper_bits`, and 32 in `lower_bits`.

    Apart from the 64-bit words, the 32-bit arithmetic fits twice the lanes in a vector.
    """
    counter = block.counter
    block.counter += u64(1)
    for lane in range(LANES):
        word = next_word(block, lane, counter)
        block.upper_bits[lane], block.lower_bits[lane] = i32(word >> u64(33)), i32(word)


@inline
def draw_normals(block: Record, step: int, normal: NDArray, spare: NDArray) -> None:
    """Put a new deviate for each cell in `normal`, a row of the block. The first step must be even."""
    if step & 1:
        for lane in range(LANES):
            normal[lane] = spare[lane]
        return
    draw_words(block)
    for lane in range(LANES):
        normal[lane] = squared_radius(block.upper_bits[lane], block.lower_bits[lane])
    for lane in range(LANES):
        radius = np.sqrt(normal[lane])
        cosine, sine = on_circle(half_angle(block.lower_bits[lane]))
        normal[lane], spare[lane] = radius * cosine, radius * sine


@inline
def draw_exponentials(block: Record, step: int) -> None:
    """Put a new exponential deviate for each cell in ``block.exponential``. The first step must be even."""
    if step & 1:
        for lane in range(LANES):
            block.exponential[lane] = block.exponential_spare[lane]
        return
    draw_words(block)
    for lane in range(LANES):
        upper, lower = block.upper_bits[lane], i32(block.lower_bits[lane] & 0x7FFFFFFF)
        block.exponential[lane] = -logarithm((f32(upper) + f32(0.5)) * f32(2.0**-31))
        block.exponential_spare[lane] = -logarithm((f32(lower) + f32(0.5)) * f32(2.0**-31))
