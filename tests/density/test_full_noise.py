"""Spike noise in full, against true spikes. The bounds on a gap are those that the manual states."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import pdm
import spiking
from pdm import ApproximationWarning, Network, Poisson, Population, Samples, Sinusoid, Synapses
from pdm.files.results import read_result
from tests.reference import LOOPS, SPIKES, driven_cell_of, loop_of
from tests.spiking.adaptive_cells import ADAPTIVE

FULL = {"spike_noise": "full"}
CELLS = {case["name"]: case for case in SPIKES["populations"]}
NETWORKS = LOOPS["networks"]
CLOCKLIKE, BURSTING = NETWORKS[3], NETWORKS[5]
ORDINARY = [NETWORKS[index] for index in (0, 1, 2, 4)]
LIF = Population(12, 0, 20, tau_ref=2, threshold=20, reset=10)
may_be_doubtful = pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")


def first(result, name="mean_rate"):
    return result[name].values[0]


def under_jumps(cell, rate=10, **spread):
    synapses = [Synapses("X", "A", 20, 3, **spread), Synapses("X", "A", 5, -4, **spread)]
    return Network({"A": cell, "X": Poisson(rate)}, synapses)


def test_huge_jumps_give_the_rate_of_true_spikes_with_no_warning():
    case = CELLS["huge jumps"]
    result = pdm.solve(driven_cell_of(case), **FULL)
    assert first(result) == pytest.approx(case["rate"], abs=case["uncertainty"])
    assert result.attrs["warnings"] == ""
    assert result.attrs["spike_noise"] == "full"


def test_a_relay_fires_at_every_spike_that_finds_it_awake():
    network = Network({"A": replace(LIF, drive=0, reset=0), "X": Poisson(50)}, [Synapses("X", "A", 1, 25)])
    result = pdm.intervals(network, **FULL)
    assert first(result) == pytest.approx(1000 / (20 + 2), rel=1e-3)
    assert first(result, "cv") == pytest.approx(20 / (20 + 2), rel=1e-3)


def test_ever_smaller_jumps_tend_to_the_diffusion_limit():
    def gap(weight):
        synapses = [Synapses("X", "A", 100 / weight**2, weight)]
        network = Network({"A": replace(LIF, drive=15 - 20 / weight), "X": Poisson(10)}, synapses)
        return first(pdm.solve(network, rtol=1e-4, **FULL)) / first(pdm.solve(network)) - 1

    with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
        assert gap(0.05) == pytest.approx(gap(0.1) / 2, rel=0.05)  # the next order is 0.1 mV over 4.5


@pytest.mark.parametrize(
    ("cell", "spread"),
    [
        (LIF, {}),
        (replace(LIF, white=2), {"weight_sd": 1.5}),
        (replace(LIF, slope=1.5, peak=30, adaptation=pdm.Adaptation(60, 1.5)), {}),
    ],
    ids=["leaky", "spread weights", "AdEx"],
)
def test_jumps_of_both_signs_give_the_simulators_rate_and_cv(cell, spread):
    network = under_jumps(replace(cell, size=400), **spread)
    if spread:  # so many weak trains that every cell has the whole law of weights
        many = [replace(each, in_degree=100 * each.in_degree) for each in network.connections]
        network = Network(network.populations | {"X": Poisson(0.1)}, many)
    theory, spikes = pdm.intervals(network, rtol=5e-3, **FULL), spiking.simulate(network, 4000, seed=0)
    for name in "mean_rate", "cv":
        allowed = first(theory, f"{name}_error") + 3.5 * first(spikes, f"{name}_error")
        assert first(theory, name) == pytest.approx(first(spikes, name), abs=allowed)


def test_jumps_in_time_follow_the_simulator():
    network = under_jumps(replace(LIF, size=40_000), Samples([0], [25], before=10))
    course, edges = pdm.evolve(network, 40, **FULL), np.arange(0, 41, 4)
    count = cumulative_trapezoid(first(course, "rate"), course.time, initial=0) * 40_000 / 1000
    expected = np.diff(np.interp(edges, course.time, count))
    counted = np.histogram(spiking.simulate(network, 40, seed=0, spikes=True).spike_time, edges)[0]
    assert (np.abs(counted - expected) < 3.5 * np.sqrt(expected)).all()


def test_a_weak_sinusoid_under_jumps_meets_the_linear_response():
    result = pdm.solve(under_jumps(LIF, Sinusoid(10, 0.2, 20)), **FULL)
    wave = 2j * (first(result, "rate") * np.exp(-2j * np.pi * 0.02 * result.time.values)).mean() / 0.2
    linear = pdm.response(under_jumps(LIF), [20], population="X", **FULL)
    assert wave == pytest.approx((first(linear, "gain") * np.exp(1j * first(linear, "phase")))[0], rel=5e-3)


@may_be_doubtful
@pytest.mark.parametrize(
    ("name", "gap"),
    [
        ("one time constant", 0.03),
        ("two time constants", 0.03),
        ("fast and slow", 0.03),
        ("conductances", 0.06),
    ],
)
def test_cells_under_pulses_fire_near_their_rate_under_true_spikes(name, gap):
    result = pdm.solve(driven_cell_of(CELLS[name]), **FULL)
    assert first(result) == pytest.approx(CELLS[name]["rate"], rel=gap)


@may_be_doubtful
@pytest.mark.parametrize("case", ORDINARY, ids=lambda case: case["rate"])
def test_loops_have_the_rate_and_cv_of_their_spikes(case):
    result = pdm.intervals(loop_of(case), rtol=1e-2, **FULL)
    assert first(result) == pytest.approx(case["rate"], rel=0.03)
    assert first(result, "cv") == pytest.approx(case["cv"], rel=0.05)


@may_be_doubtful
@pytest.mark.parametrize("case", [NETWORKS[2], NETWORKS[4]], ids=lambda case: case["rate"])
def test_loops_have_the_population_spectrum_of_their_spikes(case):
    bands = np.outer(case["frequency"][2:], [0.92, 1, 1.08])
    power = first(pdm.spectrum(loop_of(case), bands.ravel(), rtol=1e-2, **FULL), "population_power")
    assert power.reshape(bands.shape).mean(axis=1) == pytest.approx(case["power"][2:], rel=0.25)


@pytest.mark.parametrize(("case", "cause"), [(CLOCKLIKE, "like clocks"), (BURSTING, "in bursts")])
def test_clocklike_and_bursting_sources_keep_the_rate_and_warn_of_the_cv(case, cause):
    with pytest.warns(ApproximationWarning, match=f"CVs.*{cause}"):
        result = pdm.solve(loop_of(case), rtol=1e-2, **FULL)
    assert first(result) == pytest.approx(case["rate"], rel=0.03)


def test_brunels_network_has_nests_cv_and_the_textbook_one_warns():
    result = pdm.intervals(pdm.brunel_network(), rtol=1e-2, **FULL)
    assert first(result) == pytest.approx(37.7, rel=0.03)
    assert first(result, "cv") == pytest.approx(0.43, rel=0.03)
    assert result.attrs["warnings"] == ""
    with pytest.warns(ApproximationWarning, match='CV of "E" and "I".*spike_noise="full"'):
        assert first(pdm.intervals(pdm.brunel_network()), "cv") == pytest.approx(0.675, abs=1e-3)
    with pytest.warns(ApproximationWarning, match='spectrum of "E" and "I".*spike_noise="full"'):
        pdm.spectrum(pdm.brunel_network(), [1, 10])


def test_sources_that_are_nearly_poisson_give_no_warning_of_regularity():
    assert '"full"' not in pdm.intervals(loop_of(NETWORKS[4]), rtol=1e-2).attrs["warnings"]


@pytest.mark.parametrize("name", ["huge jumps", "fast and slow"])
def test_the_warnings_that_it_would_end_name_it(name):
    with pytest.warns(ApproximationWarning, match='spike_noise="full"'):
        pdm.solve(driven_cell_of(CELLS[name]))


@may_be_doubtful
def test_zerlauts_network_is_near_nests():
    rates = pdm.solve(pdm.zerlaut_network(), rtol=1e-2, **FULL).mean_rate.values[:2]
    assert rates == pytest.approx(ADAPTIVE["zerlaut"][0]["rates"], rel=0.08)


def test_cubas_few_large_pulses_still_warn():
    with pytest.warns(ApproximationWarning, match="few and large"):
        pdm.solve(pdm.cuba_network("fixed"), rtol=1e-2, **FULL)


@pytest.mark.parametrize("case", SPIKES["networks"], ids=lambda case: case["frequency"])
def test_the_papers_cells_match_its_spiking_network(case):
    rates = pdm.solve(pdm.ell_network(case["frequency"]), case, **FULL).cell_rate.values
    assert (np.abs(rates - case["rate"]) <= 3e-3 * rates + np.array(case["uncertainty"])).all()


def test_every_function_finds_the_same_state():
    network = loop_of(NETWORKS[2])
    steady = pdm.solve(network, rtol=1e-2, **FULL)
    states = pdm.steady_states(network, rtol=1e-2, **FULL)
    probe = pdm.rate_map(network, [20], [1], population="E", rtol=1e-2, **FULL)
    course = pdm.evolve(network, 5, initial=steady, rtol=1e-2)
    assert states.stable.values.tolist() == [True]
    assert course.attrs["spike_noise"] == "full"
    for other in states, probe, course:
        assert other.mean_rate.values.flat[0] == pytest.approx(first(steady), rel=1e-2)


def test_a_population_of_independent_cells_has_their_power_over_its_size():
    result = pdm.spectrum(replace(LIF, drive=19, white=3, size=50), [0, 10, 3000])
    assert result.population_power.values == pytest.approx(result.power.values / 50)
    assert result.population_power[-1] == pytest.approx(result.mean_rate.item() / 50, rel=1e-3)


@may_be_doubtful
def test_compare_tests_the_population_spectrum():
    case, frequency = NETWORKS[4], [15, 40, 90]
    whole = loop_of(case)
    network = Network(
        {name: replace(each, size=each.size // 4) for name, each in whole.populations.items()},
        whole.connections,
    )
    theory = pdm.spectrum(network, frequency, rtol=1e-2, **FULL)
    spikes = spiking.simulate(network, 8000, frequency=frequency, seed=0)
    assert (abs(pdm.compare(theory, spikes).population_power_z) < 3.5).all()
    theory["population_power"] = theory.population_power / 10
    assert (pdm.compare(theory, spikes).population_power_z.sel(population="E") > 3.5).any()


def test_intervals_and_spectra_are_means_over_cells_that_differ():
    cell, thresholds = replace(LIF, drive=19, white=3), [18.0, 20.0, 23.0]
    cells = {"theta": thresholds, "q": [1, 1, 1]}
    alone = [replace(cell, threshold=each) for each in thresholds]
    assert pdm.intervals(cell, cells=cells).cv == pytest.approx(
        np.mean([pdm.intervals(each).cv for each in alone]), rel=1e-3
    )
    assert pdm.spectrum(cell, [5], cells=cells).power.item() == pytest.approx(
        np.mean([pdm.spectrum(each, [5]).power for each in alone]), rel=1e-3
    )


@may_be_doubtful
def test_random_wiring_has_the_simulators_mean_cv():
    synapses = Synapses("X", "A", 400, 0.1, wiring="random"), Synapses("X", "A", 100, -0.1, wiring="random")
    network = Network({"A": replace(LIF, drive=16, white=2, size=1500), "X": Poisson(10)}, synapses)
    theory, spikes = pdm.intervals(network, **FULL), spiking.simulate(network, 3000, seed=0)
    assert first(theory, "cv") == pytest.approx(first(spikes, "cv"), abs=3.5 * first(spikes, "cv_error"))


def test_a_sweep_and_a_stored_result_keep_the_setting(tmp_path):
    result = pdm.sweep(lambda jump_rate: under_jumps(LIF, jump_rate), {"jump_rate": [10]}, **FULL)
    direct = pdm.solve(under_jumps(LIF), **FULL)
    assert result.mean_rate.values.ravel() == pytest.approx(direct.mean_rate.values)
    direct.to_netcdf(tmp_path / "full.nc")
    assert read_result(tmp_path / "full.nc").attrs["spike_noise"] == "full"


def test_validate_gives_the_gap_that_is_left():
    found = pdm.validate(driven_cell_of(CELLS["huge jumps"], size=2000), 2000, seed=0, **FULL)
    assert found.theory.attrs["spike_noise"] == "full"
    # 20,000 spikes leave a sampling error of 0.7%, where the diffusion limit is 20% off.
    assert first(found.theory) == pytest.approx(first(found.full), rel=0.025)
    assert found.numerical.agrees
