import pytest

from pdm.networks.ell import ell_network


@pytest.mark.parametrize(
    ("frequency", "offset", "amplitude"),
    [(1, 0.35, 0.35), (5, 0.35, 0.35), (62.5, 0.375, 0.45), (120, 0.40, 0.55), (500, 0.40, 0.55)],
)
def test_the_drive_runs_linearly_between_the_papers_two_and_is_level_outside(frequency, offset, amplitude):
    populations = ell_network(frequency).populations
    drive = populations["E"].drive
    assert (drive.offset, drive.amplitude, drive.frequency) == pytest.approx((offset, amplitude, frequency))
    assert (populations["P"].drive, populations["I"].drive) == (drive, 0)


def test_the_network_has_the_parameters_that_reproduce_the_paper():
    network = ell_network()
    assert {name: (p.size, p.sigma, p.tau_ref) for name, p in network.populations.items()} == {
        "E": (200, 1, 0.5),
        "I": (200, 1, 0.5),
        "P": (1000, 0.75, 1),
    }
    assert [
        (c.source, c.target, c.strength, c.reversal, c.delay, c.in_degree) for c in network.connections
    ] == [
        ("E", "I", 2.7, 6.5, 0, None),
        ("E", "P", 2.3, 6.5, 20, 40),
        ("I", "P", 1.0, -0.5, 20, 40),
    ]


def test_blocking_removes_only_the_connections_into_the_pyramidal_cells():
    intact, blocked = ell_network(), ell_network(blocked=True)
    assert (blocked.populations, blocked.connections) == (intact.populations, intact.connections[:1])


def test_an_override_of_the_drive_reaches_both_driven_populations():
    populations = ell_network(amplitude=0.1).populations
    assert populations["E"].drive.amplitude == populations["P"].drive.amplitude == 0.1
