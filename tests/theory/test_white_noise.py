import math

import pytest
from scipy.integrate import quad
from scipy.special import erfcx

from pdm.model.drives import Sinusoid
from pdm.model.network import Population
from pdm.networks.ell import ell_network
from pdm.theory.white_noise import white_noise_rate


@pytest.mark.parametrize(("drive", "sigma"), [(0.8, 1), (-2, 1), (3, 1), (0.5, 0.05), (1.2, 0.01), (0, 50)])
def test_the_rate_is_siegerts_integral(drive, sigma):
    s = sigma * math.sqrt(5 / 10)
    integral = quad(lambda u: erfcx(-u), -drive / s, (1 - drive) / s, epsabs=0, epsrel=1e-11)[0]
    expected = 1000 / (2 + 10 * math.sqrt(math.pi) * integral)
    assert white_noise_rate(Population(drive, sigma, tau_ref=2)) == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_correction_raises_threshold_and_reset_alike():
    shift = 1.0326 * math.sqrt(0.1) * math.sqrt(0.1)
    raised = white_noise_rate(Population(0.8, tau_noise=1, threshold=1 + shift, reset=shift))
    assert white_noise_rate(Population(0.8, tau_noise=1), corrected=True) == pytest.approx(raised, rel=1e-4)


@pytest.mark.parametrize("sigma", [0, 1e-6, 1e-100])
def test_vanishing_noise_gives_the_noiseless_rate(sigma):
    assert white_noise_rate(Population(2, sigma, tau_ref=0.25)) == pytest.approx(
        1000 / (0.25 + 10 * math.log(2))
    )
    assert white_noise_rate(Population(0.99, sigma)) == 0


def test_the_rate_does_not_depend_on_the_units_of_voltage():
    millivolts = Population(-61.5, 10, threshold=-55, reset=-65)
    assert white_noise_rate(millivolts, True) == pytest.approx(white_noise_rate(Population(0.35), True))


@pytest.mark.parametrize(
    ("model", "remedy"),
    [
        (Population(Sinusoid(1, 1, 5)), "a number as the drive"),
        (Population(size=2, drive_gain=[1, 2]), "leave out drive_gain"),
        (ell_network(), "needs a Population"),
    ],
)
def test_only_one_population_under_one_constant_drive_is_accepted(model, remedy):
    with pytest.raises(ValueError, match=remedy):
        white_noise_rate(model)
