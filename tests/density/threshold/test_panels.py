import numpy as np
import pytest

from pdm.density.threshold.panels import ORDER, Panels, adapted

PANELS = Panels(np.array([0.0, 0.5, 2.0]), np.array([0.5, 2.0, 3.0]))


@pytest.mark.parametrize("s", [0.3j, 5j, 10.6j, 10.7j, 4 + 9j, 50.0, 1e6j])
def test_the_transform_of_a_polynomial_is_exact_at_any_frequency(s):
    def antiderivative(t):
        return -np.exp(-s * t) * (t**3 / s + 3 * t**2 / s**2 + 6 * t / s**3 + 6 / s**4)

    found = PANELS.laplace(np.array([s])) @ PANELS.nodes.ravel() ** 3
    assert found[0] == pytest.approx(antiderivative(3) - antiderivative(0), rel=1e-9, abs=1e-15)


@pytest.mark.parametrize("decay", [0.0, 2.0, 1e6])
def test_backward_integration_is_exact_for_a_polynomial_however_stiff(decay):
    t = PANELS.nodes[..., None]
    course, start = PANELS.integrated_back(decay * (t**2 + 1) - 2 * t, decay, np.array([10.0]))
    np.testing.assert_allclose([*course.ravel(), *start], [*(t.ravel() ** 2 + 1), 1], rtol=1e-10)


def test_panels_close_in_on_a_step_and_say_if_they_ran_out():
    def adapt(most):
        return adapted(lambda t: np.tanh(1e3 * (t - 0.3)), np.array([0.0, 1.0]), lambda _, e: e / 1e-8, most)

    panels, values, resolved = adapt(100)
    assert resolved
    assert values.size == ORDER * panels.starts.size
    assert (panels.laplace(np.zeros(1)) @ values)[0] == pytest.approx(0.4, abs=1e-9)
    assert not adapt(5)[2]


def test_a_step_between_a_panels_last_node_and_its_edge_is_found():
    edges = np.array([0.0, 1.0, 2.0])
    panels, values, _ = adapted(lambda t: np.tanh(1e5 * (t - 0.995)), edges, lambda _, e: e / 1e-8, 100)
    assert (panels.laplace(np.zeros(1)) @ values)[0] == pytest.approx(0.01, abs=1e-9)
