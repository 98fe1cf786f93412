import numpy as np
from scipy.stats import norm

from pdm.density.threshold.gaussians import at_threshold, gradients

ETA = np.linspace(-3, 3, 13)
SAME = np.eye(6)[None]
DEPTH = 0.3


def test_rows_hold_the_mass_above_the_threshold_far_into_the_tails():
    means = np.linspace(-12, 6, 91)
    starts = np.array([[0.5, 0.2, 0.4, mean, 0.3, 1] for mean in means])
    of_eta = norm.pdf(ETA, 0.3, np.sqrt(0.4))[:, None]
    given_eta = norm(means + 0.5 * (ETA[:, None] - 0.3), np.sqrt(0.4))
    rows = np.vstack([of_eta * (given_eta.sf(0) + DEPTH * given_eta.pdf(0)), norm.sf(0, means, np.sqrt(0.5))])
    np.testing.assert_allclose(at_threshold(SAME, starts, ETA, DEPTH)[0], rows, rtol=1e-11)


def test_gradients_are_the_slopes_of_the_rows():
    start = np.array([[0.5, 0.2, 0.4, -0.4, 0.3, 1]])
    above, below = (at_threshold(SAME, start + step * np.eye(6)[:5], ETA, DEPTH)[0] for step in (1e-5, -1e-5))
    found = gradients(SAME, start, np.ones(1), ETA, DEPTH)[0, -1]
    np.testing.assert_allclose(found, (above - below).T / 2e-5, atol=1e-8)
