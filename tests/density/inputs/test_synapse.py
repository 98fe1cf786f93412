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
