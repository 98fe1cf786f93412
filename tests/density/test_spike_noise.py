"""The noise of arriving spikes, against true spikes and published networks."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import pdm
import spiking
from pdm import ApproximationWarning, Connection, Network, Poisson, Population, Samples, Sinusoid, Synapses
from tests.reference import PUBLISHED, SPIKES, WHITE, driven_cell_of

CELLS = {case["name"]: case for case in SPIKES["populations"]}
LIF = Population(15, 0, 20, tau_ref=2, threshold=20, reset=10)
may_be_doubtful = pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")


def driven(rate, *synapses, **changes):
    return Network({"A": replace(LIF, **changes), "X": Poisson(rate)}, synapses)


def rate_of(model, **options):
    return pdm.solve(model, **options)["mean_rate"].values.flat[0]


@may_be_doubtful
@pytest.mark.parametrize(
    ("name", "gap"),
    [
        ("one time constant", 0.03),
        ("two time constants", 0.03),
        ("conductances", 0.06),
        ("huge conductances", 0.1),
    ],
)
def test_a_poisson_driven_cell_fires_near_its_rate_under_true_spikes(name, gap):
    assert rate_of(driven_cell_of(CELLS[name])) == pytest.approx(CELLS[name]["rate"], rel=gap)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("huge jumps", "jumps are large"),
        ("fast and slow", "time constants"),
        ("huge conductances", "conductances"),
    ],
)
def test_a_doubtful_approximation_warns_with_its_cause(name, cause):
    with pytest.warns(ApproximationWarning, match=f'"cell".*{cause}.*spiking.simulate'):
        pdm.solve(driven_cell_of(CELLS[name]))


def test_maps_and_runs_in_time_warn_too():
    network = driven_cell_of(CELLS["huge jumps"])
    with pytest.warns(ApproximationWarning):
        pdm.rate_map(network, [19, 20], [1])
    with pytest.warns(ApproximationWarning):
        pdm.evolve(network, 5, rtol=0.01)


def test_many_small_spikes_do_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for network in driven_cell_of(CELLS["one time constant"]), pdm.brunel_network():
            assert rate_of(network) > 1


@pytest.mark.parametrize("case", SPIKES["networks"])
def test_the_papers_cells_match_the_spiking_network_with_spike_noise(case):
    network = pdm.ell_network(case["frequency"])
    noisy, plain = (pdm.solve(network, case, spike_noise=each)["cell_rate"].values for each in (True, None))
    assert noisy == pytest.approx(case["rate"], rel=0.01)
    assert plain[-1] < 0.96 * case["rate"][-1]
    assert np.array_equal(plain, pdm.solve(network, case, spike_noise=False)["cell_rate"])


@may_be_doubtful
def test_jumps_take_the_plain_diffusion_limit():
    network = driven(10, Synapses("X", "A", 400, 0.2), Synapses("X", "A", 100, -0.6), white=1)
    mean, variance = 0.2 * (80 - 60), 1 + 0.2 * (400 * 0.2**2 + 100 * 0.6**2)
    assert rate_of(network) == pytest.approx(rate_of(replace(LIF, drive=15 + mean, white=variance**0.5)))
    assert rate_of(network, spike_noise=False) == pytest.approx(rate_of(replace(LIF, drive=19, white=1)))
    assert pdm.solve(network)["synaptic_drive"].values == pytest.approx([16, -12])


@may_be_doubtful
@pytest.mark.parametrize("weight", [-9, 9])
def test_the_noise_of_ever_rarer_pulses_vanishes(weight):
    clock = rate_of(replace(LIF, drive=21))
    for rate in 1e-3, 1e-6, 1e-9:
        found = rate_of(driven(rate, Synapses("X", "A", 16, weight, tau=10), drive=21))
        assert found == pytest.approx(clock, rel=1e-3 + 100 * rate)


def test_balanced_currents_of_one_time_constant_are_coloured_noise():
    network = driven(10, Synapses("X", "A", 1e5, 0.1, tau=5), Synapses("X", "A", 1e5, -0.1, tau=5))
    # Campbell's theorem gives the variance K r w² τ / 2 for each, and η has the variance ½.
    same = replace(LIF, sigma=np.sqrt(2 * 1e3 * 0.1**2 * 5), tau_noise=5)
    assert rate_of(network) == pytest.approx(rate_of(same), rel=2e-3)


def test_a_connection_is_the_synapses_with_the_same_pulse():
    time = np.linspace(0, 20, 200_001)
    peak = (2 * (np.exp(-time / 10) - np.exp(-time / 2)) / 4).max()
    connection = driven(10, Connection("X", "A", 3, 60, in_degree=300))
    synapses = driven(10, Synapses("X", "A", 300, peak / 100, tau=10, tau_rise=2, reversal=60))
    assert rate_of(connection, spike_noise=True) == pytest.approx(rate_of(synapses), rel=1e-6)


@pytest.mark.parametrize("tau", [0, 5])
def test_the_noise_follows_its_source_in_time(tau):
    """Balanced input has no mean, so all of the modulation comes from the noise."""
    weight = 0.1 if tau == 0 else 0.5
    both = [Synapses("X", "A", 2400, sign * weight, tau=tau, delay=3, delay_sd=1.5) for sign in (1, -1)]
    network = driven(Sinusoid(10, 8, 25), *both, drive=17, size=500)

    def harmonic(result):
        return np.mean(result["rate"].values[0] * np.exp(-2j * np.pi * 0.025 * result["time"].values))

    # 8000 spikes or more leave a sampling error of 2%, and the diffusion limit errs by about as much.
    assert harmonic(pdm.solve(network)) == pytest.approx(
        harmonic(spiking.simulate(network, 3000, seed=0)), rel=0.07
    )


@may_be_doubtful
def test_after_a_step_from_silence_the_rate_settles_to_the_steady_one():
    inputs = Synapses("X", "A", 500, 0.6, tau=2), Synapses("X", "A", 100, -0.2, tau=10)
    result = pdm.evolve(driven(Samples([0], [10], before=0), *inputs), 400)
    assert result["rate"].values[0, 0] == pytest.approx(0, abs=1e-3)
    assert result["mean_rate"].sel(population="X") == pytest.approx(10)
    allowed = result["rate_error"].values[0, -1] + 1e-3 * result["rate"].values[0, -1]
    assert result["rate"].values[0, -1] == pytest.approx(rate_of(driven(10, *inputs)), abs=allowed)


@pytest.mark.parametrize("case", WHITE["brunel"])
def test_brunels_network_is_steady_or_oscillates_as_theory_says(case):
    network = pdm.brunel_network(case["g"], case["eta"])
    if case["growth_rate"] < 0:
        assert rate_of(network) == pytest.approx(case["rate"], rel=1e-5)
        return
    with pytest.raises(pdm.NoSteadyStateError, match=r"oscillates.*evolve.*steady_states"):
        pdm.solve(network)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ApproximationWarning)
        result = pdm.evolve(network, 60 if case["g"] == 6 else 200)
    rate = result["rate"].values[0]
    peaks = result["time"].values[1:-1][(rate[1:-1] > rate[2:]) & (rate[1:-1] > rate[:-2])][-5:]
    # A peak's time is known to a step, and the slow rhythm has grown a little.
    assert 4000 / np.ptp(peaks) == pytest.approx(case["frequency"], rel=0.025)


@may_be_doubtful
def test_cuba_with_fixed_wiring_is_within_4_percent_of_brian2():
    """Real trains are not Poisson, which leaves 3%. A fifth more variance, or less, moves the rate by 10%."""
    expected = np.mean(PUBLISHED["cuba"]["brian2"]["fixed"]["rate"])
    assert rate_of(pdm.cuba_network("fixed")) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(
    ("model", "cause"),
    [(replace(LIF, white=1), "white noise"), (driven(10, Synapses("X", "A", 10, 1)), "spike noise")],
)
def test_the_frozen_formula_refuses_other_noise_by_name(model, cause):
    with pytest.raises(ValueError, match=cause):
        pdm.solve(model, method="frozen")


def test_the_frozen_formula_hears_the_mean_of_synapses():
    network = driven(10, Synapses("X", "A", 100, 0.2, tau=5), sigma=4)
    alone = rate_of(Network({"A": replace(LIF, drive=16, sigma=4)}), method="frozen")
    assert rate_of(network, method="frozen", spike_noise=False) == pytest.approx(alone)


def test_spike_noise_must_be_a_flag():
    with pytest.raises(ValueError, match="""spike_noise must be true or false, or "full"; got 'yes'"""):
        pdm.solve(LIF, spike_noise="yes")
