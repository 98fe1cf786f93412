import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import lambertw
from scipy.stats import truncnorm

from pdm.density.inputs.synapse import transfer
from pdm.density.stationary.eigenvalues import Characteristic, scan, zeros
from pdm.density.stationary.rational import fit_rational


def delayed_inhibition(gain, delay):
    """τ dr/dt = −r − gain · r(t − delay) with τ = 1, and its eigenvalues in the upper half-plane."""
    loop = Characteristic(
        lambda s: (1 + gain * np.exp(-s * delay) / (1 + s))[:, None, None],
        1,
        np.array([-1 + 0j]),
        0.05,
        4 * gain,
        delay,
    )
    return loop, np.array([lambertw(-gain * delay * np.exp(delay), k) / delay - 1 for k in range(200)])


@pytest.mark.parametrize(("gain", "delay"), [(2, 0.5), (2, 1.5), (30, 0.2), (10, 20)])
def test_the_leading_zero_of_a_delay_equation_is_found_and_all_unstable_ones_are_counted(gain, delay):
    loop, exact = delayed_inhibition(gain, delay)
    assert zeros(loop)[0] == pytest.approx(exact[0], rel=1e-8)
    assert scan(loop, 0.0).beyond == 2 * (exact.real > 0).sum()


def test_an_unstable_zero_is_found_behind_a_pole_that_all_but_cancels_it():
    zero, pole = 1e-3 + 37j, -1e-3 + 37j

    def function(s):
        return (s - zero) * (s - zero.conjugate()) / ((s - pole) * (s - pole.conjugate())) * (s + 2) / (s + 1)

    found = zeros(
        Characteristic(
            lambda s: function(s)[:, None, None], 1, np.array([pole, pole.conjugate(), -1]), 0.05, 100.0, 0.0
        )
    )
    assert found[0] == pytest.approx(zero, abs=1e-7)


def test_a_rational_fit_recovers_the_poles_that_functions_share():
    poles, omega = np.array([-3 - 20j, -3 + 20j, -1]), np.append(0, np.geomspace(0.05, 1000, 60))

    def functions(s):
        return 0.5 + 1 / (s[:, None] - poles) @ np.array([[1 + 1j, 0], [1 - 1j, 0], [2, 7]])

    fit = fit_rational(omega, functions(1j * omega), 1e-8)
    np.testing.assert_allclose(sorted(fit.poles, key=lambda p: p.imag), poles[[0, 2, 1]], atol=1e-6)
    np.testing.assert_allclose(fit(np.array([-5 + 3j])), functions(np.array([-5 + 3j])), atol=1e-6)


@pytest.mark.parametrize(("mean", "sd"), [(1.5, 0.75), (0.0, 1.0), (20.0, 0.1)])
@pytest.mark.parametrize("s", [0j, 2j, -0.5 + 1j, 3 + 4j])
def test_spread_delays_are_a_normal_law_cut_at_zero(mean, sd, s):
    law, span = truncnorm(-mean / sd, np.inf, mean, sd), (max(mean - 9 * sd, 0), mean + 9 * sd)
    exact = quad(lambda t: law.pdf(t) * np.exp(-s * t), *span, complex_func=True, epsabs=0, epsrel=1e-8)[0]
    assert transfer(np.array([[0, 0, mean, sd]]), np.array([s])).item() == pytest.approx(exact, rel=1e-7)
