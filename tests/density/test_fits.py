"""A steady rate is smooth enough in its parameters for scipy's default steps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit

import pdm
from pdm import Connection, Network, Population

CELL = Population(0.8, 0.6, tau_ref=2)


def looped(cell):
    return Network({"A": cell}, [Connection("A", "A", 1, -0.5)])


@pytest.mark.parametrize("name", ["drive", "sigma", "tau_m", "tau_noise", "tau_ref"])
@pytest.mark.parametrize(
    ("cell", "model"),
    [(CELL, lambda cell: cell), (replace(CELL, sigma=1.5, tau_noise=0.7), lambda cell: cell), (CELL, looped)],
    ids=["slow noise", "fast noise", "loop"],
)
def test_a_step_of_1e_8_finds_the_slope(cell, model, name):
    def slope(step, rtol):
        changed = (replace(cell, **{name: getattr(cell, name) * (1 + sign * step)}) for sign in (-1, 1))
        low, high = (pdm.solve(model(each), rtol=rtol)["mean_rate"].item() for each in changed)
        return (high - low) / (2 * step)

    # The wide step errs by the rates' own error over 0.04, which is about 0.02 Hz.
    assert slope(1e-8, 1e-3) == pytest.approx(slope(0.02, 2e-4), rel=0.01, abs=0.03)


@pytest.mark.parametrize("start", [(1, 10, 2), (0.4, 15, 1)])
def test_curve_fit_recovers_the_parameters_of_an_f_i_curve(start):
    def curve(drives, sigma, tau_m, tau_ref):
        return [
            pdm.solve(Population(each, sigma, tau_m, tau_ref=tau_ref))["mean_rate"].item() for each in drives
        ]

    drives = np.linspace(0.5, 2.5, 6)
    found, _ = curve_fit(curve, drives, curve(drives, 0.6, 12, 3), start)
    assert found == pytest.approx([0.6, 12, 3], rel=5e-3)


@pytest.mark.parametrize("tau_noise", [5, 1000])
@pytest.mark.parametrize("count", [2, 33, 400])
def test_the_rates_of_any_number_of_cells_are_smooth_and_leave_other_populations_so(count, tau_noise):
    cells = {"theta": np.linspace(0.9, 1.1, count), "q": np.ones(count)}

    def slopes(step):
        changed = (replace(CELL, tau_m=12 * (1 + sign * step), tau_noise=tau_noise) for sign in (-1, 1))
        low, high = (pdm.solve(Network({"A": each, "B": each}), cells, population="A") for each in changed)
        return np.append(*((high[name] - low[name]) / (2 * step) for name in ("mean_rate", "cell_rate")))

    assert slopes(1e-8) == pytest.approx(slopes(1e-3), rel=0.01)
