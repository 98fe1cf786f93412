"""What the scheme's corrections at the threshold leave of its error.

Run it as ``python -m tests.benchmarks.threshold``. It checks ROUNDING and GRAZING in scheme/voltage_flux.py,
and TRAILING in scheme/white_noise.py; run it again with another value to see what that one does. The true
rates come from the methods that take no steps in time.
"""

import numpy as np

import pdm
from pdm.density.inputs.level import Level
from pdm.runtime.progress import hidden_progress
from tests.benchmarks.measuring import print_table
from tests.density.raw_solves import raw_rates, solver_of

HALVINGS = range(4)


def errors(drive, **cell):
    """The step (ms), the true rate (Hz), and the relative error at each halving of the step."""
    truth = pdm.intervals(pdm.Population(drive, **cell), rtol=1e-5, atol=0)["mean_rate"].item()
    stepped = pdm.Population(pdm.Sinusoid(drive, 1e-9, 20), **cell)  # a constant drive might take no steps
    rates = raw_rates(stepped, [Level(halvings, 3) for halvings in HALVINGS])
    return solver_of(stepped).resolution.time_grid.dt / 2.0 ** np.array(HALVINGS), truth, rates / truth - 1


def corner_rows():
    """Without `GRAZING` these tend to between 2 and 8, and not to about 0."""
    for drive, sigma, tau_noise in (0.35, 1, 5), (1, 0.5, 5), (0.7, 0.5, 20):
        dt, _, error = errors(drive, sigma=sigma, tau_noise=tau_noise, tau_ref=2)
        yield drive, sigma, tau_noise, *(1000 * error / dt**1.5)


def white_rows():
    """With all of the diffusion before a fast flow, a cell would fire up to 8% of a step late."""
    for drive, white in (1.5, 0.3), (4, 0.2), (4, 0.05):
        dt, truth, error = errors(drive, sigma=0, white=white, tau_ref=2)
        yield drive, white, *(100 * error * 1000 / (truth * dt))


if __name__ == "__main__":
    levels = [f"level {halvings}" for halvings in HALVINGS]
    with hidden_progress():
        print("Coloured noise: the relative error over dt^(3/2), in thousandths.")
        print_table(["drive", "σ", "τ_n", *levels], corner_rows())
        print("\nWhite noise: how early a cell fires, in percent of a step.")
        print_table(["drive", "white", *levels], white_rows())
