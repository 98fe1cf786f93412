"""The synaptic kernel and its delay, against the kernel's Fourier transform."""

import numpy as np
import pytest

import pdm
from pdm import Connection, Network, Population, Sinusoid


@pytest.mark.parametrize(
    ("rise", "decay", "delay"), [(2, 10, 0), (2, 10, 20.04), (4, 4, 3), (10, 2, 0.01), (0.01, 5, 333.3)]
)
def test_each_harmonic_is_filtered_and_delayed_as_the_kernel_says(rise, decay, delay):
    connection = Connection("A", "B", 0.7, 6.5, rise, decay, alpha=3, delay=delay)
    result = pdm.solve(Network({"A": Population(Sinusoid(0.7, 0.3, 40)), "B": Population()}, [connection]))
    rate, conductance = (np.fft.rfft(result[name].values[0])[:2] for name in ("rate", "conductance"))
    s = 2j * np.pi * np.array([0, 40]) / 1000
    response = 0.7 * 3 * rise * np.exp(-s * delay) / ((1 + s * rise) * (1 + s * decay))
    # Averaging over steps errs by about (ω dt)² / 6. Rounding the delay by 0.04 ms would err by 1%.
    allowed = abs(s[1] * result.attrs["dt"]) ** 2 / 2
    assert allowed < 0.005
    assert conductance / rate * 1000 == pytest.approx(response, rel=allowed)


@pytest.mark.parametrize("rise", [0, 1, 4.999, 5, 12])
def test_a_pulse_peaks_at_its_weight_alpha_pulses_too(rise):
    time, decay = np.linspace(0, 400, 400_001), 5
    if rise in (0, decay):
        pulse = np.exp(-time / decay) * (time if rise else 1)
    else:
        pulse = np.abs(np.exp(-time / decay) - np.exp(-time / rise))
    synapses = pdm.Synapses("X", "A", 100, 0.02, tau=decay, tau_rise=rise)
    result = pdm.solve(
        pdm.Network({"A": pdm.Population(), "X": pdm.Poisson(10)}, [synapses]), spike_noise=False
    )
    assert result["synaptic_drive"].item() == pytest.approx(
        0.02 * np.trapezoid(pulse, time) / pulse.max(), rel=1e-6
    )
