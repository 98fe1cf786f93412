import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from pdm.theory.integral import BLOCK, frozen_rate


def rate_and_error(leak, excess, span, sigma):
    rate, error = frozen_rate(*np.array([[leak], [excess], [span]], dtype=float), sigma)
    return rate.item(), error.item()


def adaptive_integral(leak, excess, span, sigma):
    """The same integral by Gauss–Kronrod, on panels that shrink toward the edge."""
    edge = -excess / sigma
    start = max(edge, -9)

    def integrand(x):
        return leak / math.log1p(leak * span / (sigma * (x + (start - edge)))) * math.exp(-((start + x) ** 2))

    cuts = [0, *np.logspace(-14, 0, 15), *range(2, 19)]
    panels = (quad(integrand, a, b, epsabs=0, epsrel=1e-10)[0] for a, b in pairwise(cuts))
    return sum(panels) / math.sqrt(math.pi)


@settings(max_examples=100)
@given(leak=st.floats(1, 30), edge=st.floats(-40, 25), log_span=st.floats(-3, 3), log_sigma=st.floats(-4, 3))
def test_the_integral_is_exact_to_a_millionth_from_strong_drive_to_the_far_tail(
    leak, edge, log_span, log_sigma
):
    cell = leak, -edge * 10**log_sigma, 10**log_span, 10**log_sigma
    (rate, error), truth = rate_and_error(*cell), adaptive_integral(*cell)
    assert truth > 0
    assert abs(rate - truth) <= error + 1e-9 * truth
    assert error < 1e-6 * truth


@pytest.mark.parametrize("sigma", [0, 1e-300, 1e-9])
def test_without_noise_a_cell_fires_at_the_deterministic_rate_or_not_at_all(sigma):
    assert rate_and_error(1, 1, 1, sigma)[0] == pytest.approx(1 / math.log(2), rel=1e-9)
    assert rate_and_error(1, -0.01, 1, sigma) == (0, 0)


def test_a_noiseless_cell_exactly_at_threshold_is_silent():
    assert rate_and_error(1, 0, 1, 0) == (0, 0)


def test_the_rate_rises_with_leak_and_with_excess():
    leak, excess = np.meshgrid(np.linspace(1, 5, 9), np.linspace(-3, 3, 25))
    rate = frozen_rate(leak.ravel(), excess.ravel(), np.ones(leak.size), 0.75)[0].reshape(leak.shape)
    assert (np.diff(rate, axis=0) > 0).all()
    assert (np.diff(rate, axis=1) > 0).all()


def test_a_cell_has_the_same_rate_alone_and_among_many():
    excess = np.linspace(-2, 2, 2 * BLOCK + 3)
    together = frozen_rate(np.ones(excess.size), excess, np.ones(excess.size), 1)[0]
    assert together == pytest.approx([rate_and_error(1, each, 1, 1)[0] for each in excess], rel=1e-13)
