"""Networks that hear themselves."""

import numpy as np
import pytest

import pdm
import spiking
from pdm import Connection, Network, Population, Samples, Sinusoid
from tests.reference import REGIMES


def self_inhibiting(strength):
    """Delayed inhibition: stable when weak, and a rhythm when strong."""
    connection = Connection("I", "I", strength, -0.5, tau_decay=4, delay=6)
    return Network({"I": Population(2, 0.5, tau_ref=1)}, [connection])


def self_exciting(drive):
    return Network({"E": Population(drive, 0.4, tau_ref=2)}, [Connection("E", "E", 1.2, 6.5)])


def test_a_recurrent_population_fires_at_its_reference_rate():
    case = REGIMES["recurrent"]
    connections = [
        Connection("A", "A", case["excitation"], 6.5),
        Connection("A", "A", case["inhibition"], -0.5),
    ]
    network = Network({"A": Population(case["drive"], case["sigma"], tau_ref=case["tau_ref"])}, connections)
    allowed = 1e-3 * case["rate"] + case["uncertainty"]
    assert pdm.solve(network)["mean_rate"].item() == pytest.approx(case["rate"], abs=allowed)


@pytest.mark.parametrize("delay", [0, 0.07, 3])
def test_a_driven_loop_agrees_with_spikes_under_its_mean_field(delay):
    populations = {"E": Population(Sinusoid(0.7, 0.3, 25), tau_ref=1), "I": Population(0.4, tau_ref=0.5)}
    connections = [Connection("E", "I", 1, 6.5, delay=delay), Connection("I", "E", 3, -0.5, delay=delay)]
    network = Network(populations, connections)
    theory = pdm.solve(network)
    assert pdm.compare(theory, spiking.simulate(network, 8000, seed=0, conductance=theory["conductance"]))[
        "agrees"
    ]


def test_a_damped_rhythm_settles():
    steady = pdm.solve(self_inhibiting(2))["mean_rate"].item()
    assert pdm.evolve(self_inhibiting(2), 200)["rate"].values == pytest.approx(steady, rel=2e-3)


def test_an_unstable_state_is_never_returned():
    with pytest.raises(pdm.NoSteadyStateError, match=r"oscillates by itself.*evolve"):
        pdm.solve(self_inhibiting(5))


def test_evolve_follows_a_rhythm_that_grows_from_an_unstable_state():
    result = pdm.evolve(self_inhibiting(5), 300, rtol=1e-2)
    early, late = (np.ptp(result["rate"].sel(time=span).values) for span in (slice(0, 20), slice(260, 300)))
    assert late > 2 * early
    assert result.attrs["unstable_start"] == "I"


def test_of_two_stable_states_solve_gives_the_quiet_one_and_a_pulse_finds_the_other():
    quiet = pdm.solve(self_exciting(0.5))["mean_rate"].item()
    pulse = Samples([0, 10, 40], [0.5, 1.2, 0.5], "hold")
    active = pdm.evolve(self_exciting(pulse), 200, rtol=1e-2)["rate"].values[0, -1]
    assert quiet < 1
    assert active > 100


def test_a_symmetric_saddle_is_left_for_one_of_its_winners():
    rivals = dict.fromkeys("AB", Population(1.3, 0.3, tau_ref=1))
    network = Network(rivals, [Connection("A", "B", 8, -0.5), Connection("B", "A", 8, -0.5)])
    loser, winner = sorted(pdm.solve(network)["mean_rate"].values)
    assert winner > 10 * loser


def test_runaway_excitation_is_refused():
    network = Network({"E": Population(1.5)}, [Connection("E", "E", 5, 6.5)])
    with pytest.raises(pdm.NoSteadyStateError, match="run away"):
        pdm.solve(network)


def test_a_delay_of_zero_is_not_one_of_a_step():
    def wave(delay):
        loop = [Connection("I", "I", 6, -0.5, tau_rise=0.5, tau_decay=3, delay=delay)]
        result = pdm.solve(Network({"I": Population(Sinusoid(1.5, 0.1, 60), 0.5)}, loop))
        return np.mean(result["rate"].values[0] * np.exp(-2j * np.pi * 0.06 * result["time"].values))

    # The response is smooth in the delay, so three longer ones foretell it, here to a few parts in 1000.
    assert wave(0) == pytest.approx(3 * wave(0.3) - 3 * wave(0.6) + wave(0.9), rel=0.01)


def test_a_loop_at_rest_stays_there_until_its_drive_changes_again():
    def loop(drive):
        return Network({"I": Population(drive, 0.5, tau_ref=1)}, [Connection("I", "I", 1, -0.5, delay=1)])

    course = pdm.evolve(loop(Samples([0, 900], [1.5, 1.0], "hold", before=0.8)), 1800).squeeze()
    for time, drive in (850, 1.5), (1800, 1.0):
        steady = pdm.solve(loop(drive)).mean_rate.item()
        assert course.rate.interp(time=time) == pytest.approx(steady, rel=2e-3)  # the tolerances of the two
    assert np.ptp(course.rate.sel(time=slice(1700, 1790)).values) < 1e-12


def test_a_rough_stimulus_is_read_within_the_error_between_its_times():
    rng = np.random.default_rng(0)
    network = self_exciting(Samples(np.arange(201.0), rng.normal(0.8, 0.3, 201)))
    course, truth = (pdm.evolve(network, 200, rtol=rtol).squeeze() for rtol in (1e-3, 2e-4))
    gap = abs(course.rate.interp(time=truth.time) - truth.rate).max()
    assert gap <= course.rate_error.max() + truth.rate_error.max()
