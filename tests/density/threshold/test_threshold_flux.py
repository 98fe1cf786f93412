import numpy as np
import pytest

from pdm.density.threshold import threshold_flux
from pdm.density.threshold.free_process import Cell
from pdm.density.threshold.siegert import siegert_rates
from pdm.density.threshold.threshold_flux import ThresholdFlux

BOTH = Cell(drive=-0.3, conductance=1.4, sigma=0.5, noise_rate=2.0, white=0.03, refractory=0.2, held=False)
COLOURED = BOTH._replace(white=0.0)
S = 1j * np.array([0.3, 3.0, 30.0])


@pytest.mark.parametrize("cell", [BOTH, BOTH._replace(held=True), BOTH._replace(noise_rate=1.4)])
def test_response_to_a_constant_is_the_slope_of_the_rate(cell):
    def rate(name, step):
        return ThresholdFlux(cell._replace(**{name: getattr(cell, name) + step}), 3).rate

    slopes = [(rate(name, 1e-4) - rate(name, -1e-4)) / 2e-4 for name in Cell._fields[:5]]
    found = ThresholdFlux(cell, 3).susceptibility(np.zeros(1))[0]
    np.testing.assert_allclose(found, slopes, rtol=1e-3)


@pytest.mark.parametrize("cell", [BOTH, COLOURED])
def test_speeding_up_every_process_speeds_up_the_rate_at_once(cell):
    """With no refractory period, a factor on all five inputs is a change of clock, at any frequency."""
    flux = ThresholdFlux(cell._replace(refractory=0.0), 3, 30)
    np.testing.assert_allclose(flux.susceptibility(S) @ cell[:5], flux.rate, rtol=3e-4)


def test_faint_white_noise_changes_little():
    plain, faint = (ThresholdFlux(COLOURED._replace(white=white), 3, 30) for white in (0.0, 1e-10))
    np.testing.assert_allclose(faint.susceptibility(S)[:, :4], plain.susceptibility(S)[:, :4], rtol=1e-3)


def test_faint_coloured_noise_changes_little():
    plain, faint = (ThresholdFlux(BOTH._replace(sigma=sigma), 3, 30) for sigma in (0.0, 1e-6))
    np.testing.assert_allclose(faint.susceptibility(S)[:, 0], plain.susceptibility(S)[:, 0], rtol=1e-4)


def test_rare_firing_tends_to_rices_rate_of_crossings():
    cell = COLOURED._replace(drive=-2.5, noise_rate=1.0)
    variance = cell.sigma**2 / (2 * cell.conductance * (cell.conductance + cell.noise_rate))
    rice = np.sqrt(cell.conductance * cell.noise_rate) / (2 * np.pi)
    rice *= np.exp(-((cell.drive / cell.conductance) ** 2) / (2 * variance))
    # A cell that has just crossed may cross again, which Rice counts and the reset prevents.
    assert 0.7 * rice < ThresholdFlux(cell, 2).rate < rice < 1e-18


@pytest.mark.parametrize("sigma", [1e-6, 1e-3])
def test_rare_firing_under_mostly_white_noise_is_siegerts(sigma):
    """Then cells fire at any η, however far off the corner lies."""
    cell = BOTH._replace(drive=-0.6, sigma=sigma)
    siegert = siegert_rates(np.array([cell._replace(sigma=0.0)[:5]]), cell.refractory)[0]
    assert ThresholdFlux(cell, 1).rate == pytest.approx(siegert, rel=1e-3)


def test_very_rare_firing_is_not_lost_in_rounding():
    cell = Cell(-1.49, 1.24, 0.172, 0.29, 0.00124, 0.09, False)
    rates = [ThresholdFlux(cell, level).rate for level in (0, 1, 2)]
    assert 0 < rates[2] < 1e-35
    np.testing.assert_allclose(rates[:2], rates[2], rtol=1e-3)


@pytest.mark.parametrize(("noise_rate", "rounding"), [(2.0, 1e-12), (1e-3, 1e-10)])
def test_the_rate_is_smooth_to_rounding_error(noise_rate, rounding):
    cell = COLOURED._replace(noise_rate=noise_rate)
    rates = [ThresholdFlux(cell._replace(drive=-0.8 + 1e-10 * step), 0).rate for step in range(20)]
    assert np.ptp(np.diff(rates)) < rounding * rates[0]


def frozen_rate(cell):
    """Siegert's rate at each η, averaged over η."""
    eta = np.linspace(-6, 6, 20001)
    rows = np.tile([cell.drive, cell.conductance, 0.0, 1.0, cell.white], (eta.size, 1))
    rows[:, 0] += cell.sigma * eta
    return np.average(siegert_rates(rows, cell.refractory), weights=np.exp(-(eta**2)))


@pytest.mark.parametrize(
    ("drive", "sigma", "white"), [(-0.3, 0.6, 0), (0.1, 0.3, 0), (-0.3, 0.6, 0.02), (-1.2, 0.6, 0.1)]
)
def test_very_slow_noise_gives_the_rate_of_frozen_noise(drive, sigma, white):
    """The gap closes as √(τ_m / τ_n). White noise closes it sooner, and fires cells far below the corner."""
    cell = Cell(drive, 1.0, sigma, 1e-5, white, 0.2, False)
    assert ThresholdFlux(cell, 2).rate == pytest.approx(
        frozen_rate(cell), rel=1e-4 if white else np.sqrt(1e-5) / 2
    )


@pytest.mark.parametrize("noise_rate", [5e-3, 1e-3, 1e-4])
def test_slow_noise_converges_as_fast_as_any(noise_rate):
    cell = Cell(-0.3, 1.0, 0.6, noise_rate, 0.0, 0.2, False)
    rates = np.array([ThresholdFlux(cell, level).rate for level in range(4)])
    assert (np.abs(rates[:-1] / rates[-1] - 1) < [2e-3, 5e-4, 1e-4]).all()


def test_a_level_that_would_not_fit_in_memory_gives_way_to_one_that_does(monkeypatch):
    true = ThresholdFlux(COLOURED, 3).rate
    fitting = ThresholdFlux(COLOURED, 1)
    monkeypatch.setattr(threshold_flux, "MOST_VALUES", int(1.2 * fitting.kernels.size))
    flux = ThresholdFlux(COLOURED, 4)
    assert not flux.resolved
    assert flux.rate == fitting.rate
    assert abs(flux.rate / true - 1) < flux.error < 1e-2
