"""The warning that the diffusion limit may be off."""

import re
import warnings

import pytest

import pdm
from pdm import ApproximationWarning, Network, Poisson, Population, Synapses


def relay(rate, weight, white=0.0, drive=0.0, **options):
    cell = Population(drive, 0, 20, tau_ref=2, threshold=20, reset=10, white=white)
    return Network({"c": cell, "X": Poisson(rate)}, [Synapses("X", "c", 1, weight, **options)])


@pytest.mark.parametrize(
    "network",
    [
        relay(0.02, 25),
        relay(0.002, 25),
        relay(0.02, 25, white=2),
        relay(2, 12),  # two spikes within 8 ms fire the cell
        relay(0.02, 250, tau=2),
        relay(0.02, 10, tau=2, reversal=60),
    ],
)
def test_rare_spikes_that_fire_a_silent_cell_warn(network):
    with pytest.warns(ApproximationWarning, match="large"):
        pdm.solve(network)


@pytest.mark.parametrize(
    "network", [relay(0.02, 2), relay(0.02, -25), relay(1000, 0.1, white=1), relay(0, 25)]
)
def test_a_cell_that_real_spikes_leave_silent_too_does_not(network):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pdm.solve(network)["mean_rate"].values[0] < 1e-9


def test_the_warning_claims_no_size():
    with pytest.warns(ApproximationWarning) as caught:
        pdm.solve(relay(300, 2.5))
    assert not re.search(r"\d|factor", str(caught[0].message))
