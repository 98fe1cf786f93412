from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pdm
import spiking
from pdm.analysis.scores import Prediction, Sampling, normal_score
from pdm.model.cells import checked_cells
from pdm.model.network import as_network
from pdm.model.result import model_result
from tests.reference import RATES

PLAIN, PLAIN_RATE = pdm.Population(0.35, tau_ref=0.5), RATES["populations"][0]["rate"]
GRANULE = pdm.Population(pdm.Sinusoid(0.4, 0.55, 120), tau_ref=0.5)


def theory(model, rates, rtol=2e-4, cells=None, cell_rate=None, cycle=None, kind="solve"):
    """A result with rates from the reference tables, so that these tests do not rest on the solver."""
    rates = np.atleast_1d(rates)
    variables = {"mean_rate": (("population",), rates), "mean_rate_error": (("population",), rtol * rates)}
    coords = {}
    if cells is not None:
        variables |= {"cell_rate": (("cell",), cell_rate), "cell_rate_error": (("cell",), rtol * cell_rate)}
    if cycle is not None:
        variables["rate"] = ("population", "time"), np.atleast_2d(cycle)
        coords["time"] = np.arange(len(cycle)) / len(cycle) * model.drive.period
    checked = checked_cells(as_network(model), cells)
    return model_result(model, variables, coords, checked, method="density", kind=kind, rtol=1e-3)


def alike(count):
    return {"theta": np.ones(count), "q": np.ones(count)}


def theory_of_alike(model, rate, count):
    return theory(model, rate, cells=alike(count), cell_rate=np.full(count, rate))


def test_the_right_model_passes_in_19_of_20_seeds():
    right = theory_of_alike(PLAIN, PLAIN_RATE, 500)
    runs = (spiking.simulate(PLAIN, 5000, alike(500), seed=seed) for seed in range(20))
    verdicts = [pdm.compare(right, run) for run in runs]
    assert sum(bool(verdict.agrees) for verdict in verdicts) >= 19
    # The guards for few spikes shrink z a little, and must never stretch it.
    assert 0.9 < np.std([verdict.z for verdict in verdicts]) < 1 + 3 / np.sqrt(2 * 10_000)


@pytest.mark.parametrize(
    "change", [{"sigma": 1.03}, {"sigma": 0.97}, {"noise_in_refractory": "held"}], ids=str
)
def test_a_slightly_wrong_model_is_caught(change):
    run = spiking.simulate(replace(PLAIN, size=2048, **change), 20_000, seed=0)
    verdict = pdm.compare(theory(PLAIN, PLAIN_RATE), run)
    assert not verdict.agrees
    assert verdict.difference == run.mean_rate - PLAIN_RATE
    assert np.sign(verdict.z) == np.sign(verdict.difference)


def test_a_bias_too_small_for_any_one_cell_is_caught_in_their_mean():
    run = spiking.simulate(replace(PLAIN, sigma=1.03), 5000, alike(500), seed=0)
    verdict = pdm.compare(theory_of_alike(PLAIN, PLAIN_RATE, 500), run)
    assert np.abs(verdict.z).max() < verdict.z.limit
    assert not verdict.agrees


def test_one_wrong_cell_among_many_is_caught_and_named():
    wrong = theory_of_alike(PLAIN, PLAIN_RATE, 500)
    wrong.cell_rate[123] *= 2
    verdict = pdm.compare(wrong, spiking.simulate(PLAIN, 30_000, alike(500), seed=0))
    assert not verdict.agrees
    assert verdict.z.argmin("cell") == 123


def test_the_theorys_own_error_is_allowed_for():
    run = spiking.simulate(PLAIN, 10_000, seed=0)
    assert not pdm.compare(theory(PLAIN, 1.05 * PLAIN_RATE), run).agrees
    assert pdm.compare(theory(PLAIN, 1.05 * PLAIN_RATE, rtol=0.05), run).agrees


def test_a_cycle_shifted_in_time_is_caught():
    case, run = RATES["networks"][1], spiking.simulate(GRANULE, 20_000, seed=0)
    assert pdm.compare(theory(GRANULE, case["E"]["rate"], cycle=case["cycle"]["E"]), run).agrees
    shifted = pdm.compare(theory(GRANULE, case["E"]["rate"], cycle=np.roll(case["cycle"]["E"], 1)), run)
    assert not shifted.agrees
    assert abs(shifted.mean_z) < shifted.mean_z.limit


def test_mostly_silent_cells_agree_with_their_small_rate():
    quiet, rate = pdm.Population(0, 0.75, tau_ref=0.5), RATES["populations"][4]["rate"]
    run = spiking.simulate(quiet, 4000, alike(2000), seed=0)
    assert (run.cell_rate == 0).mean() > 0.5
    assert pdm.compare(theory_of_alike(quiet, rate, 2000), run).agrees


def test_cells_that_fire_in_rare_bursts_agree_with_their_rate():
    bursty = pdm.Population(0, 0.7, tau_noise=100)
    rate = spiking.simulate(replace(bursty, size=4000), 100_000, seed=1, dt=1).mean_rate.item()
    right = theory(bursty, rate, rtol=0.02, cells=alike(1000), cell_rate=np.full(1000, rate))
    assert pdm.compare(right, spiking.simulate(bursty, 40_000, alike(1000), seed=0, dt=1)).agrees


@pytest.mark.parametrize(("rate", "agrees"), [(0, True), (1e-4, True), (0.5, False)])
def test_silence_agrees_only_with_a_rate_too_low_to_see(rate, agrees):
    silent = pdm.Population(-5, size=100)
    verdict = pdm.compare(theory(silent, rate), spiking.simulate(silent, 1000, seed=0))
    assert bool(verdict.agrees) is agrees
    assert np.isfinite(verdict.z)


def test_a_theory_of_nan_never_agrees():
    assert not pdm.compare(theory(PLAIN, np.nan), spiking.simulate(PLAIN, 100, seed=0)).agrees


@pytest.mark.parametrize("batches", [4, 10, 50])
@pytest.mark.parametrize("spikes", [0.1, 3, 30, 3000])
def test_scores_have_no_heavier_tails_than_the_normal(batches, spikes):
    counts = np.random.default_rng(0).poisson(spikes / batches, (batches, 100_000))
    error = counts.std(axis=0, ddof=1) * np.sqrt(batches)
    z = normal_score(counts.sum(axis=0), error, Sampling(1, batches - 1, 1), Prediction(spikes, 0))
    expected = 0.0027 * z.size
    assert np.count_nonzero(np.abs(z) > 3) < expected + 4 * np.sqrt(expected)


def test_populations_are_matched_by_name_and_the_verdict_can_be_stored(tmp_path):
    quiet = pdm.Population(-5)
    run = spiking.simulate(pdm.Network({"A": PLAIN, "B": quiet}), 1000, seed=0)
    verdict = pdm.compare(theory(pdm.Network({"B": quiet, "A": PLAIN}), [0, PLAIN_RATE]), run)
    assert verdict.agrees
    assert verdict.z.dims == verdict.difference.dims == ("population",)
    verdict.to_netcdf(tmp_path / "verdict.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "verdict.nc", engine="h5netcdf"), verdict)


def test_results_of_different_shapes_are_refused():
    run = spiking.simulate(PLAIN, 1000, alike(3), seed=0)
    others = {"theta": [1, 1.2, 1], "q": [1, 1, 1]}
    for wrong, message in [
        (theory_of_alike(PLAIN, 6, 4), "4 cells and the simulation 3"),
        (theory(PLAIN, 6), "0 cells and the simulation 3"),
        (theory(PLAIN, 6, cells=others, cell_rate=np.ones(3)), "cell 1 has theta 1.2"),
        (theory(pdm.ell_network(), [1, 2, 3]), "same populations"),
        (run, "both results are simulations"),
    ]:
        with pytest.raises(ValueError, match=message):
            pdm.compare(wrong, run)
    with pytest.raises(ValueError, match="pass the theory first"):
        pdm.compare(run, theory(PLAIN, 6))


def test_a_transient_is_not_compared_with_a_periodic_state():
    with pytest.raises(ValueError, match="use solve"):
        pdm.compare(theory(GRANULE, 9, kind="evolve"), spiking.simulate(GRANULE, 50, seed=0))


def test_a_course_that_missed_its_tolerance_is_judged_by_its_reported_error():
    population = pdm.Population(pdm.Sinusoid(1.05, 0.5, 55), 0, size=256)
    with pytest.warns(pdm.AccuracyWarning, match=r"rate\(t\)"):
        theory = pdm.solve(population)
    assert pdm.compare(theory, spiking.simulate(population, 10_000, seed=1))["agrees"]


def randomly_wired(in_degree=100, weight=0.012):
    """Cells with white noise, whose in-degrees scatter their drives by a tenth of the mean input."""
    populations = {"A": pdm.Population(0.2, 0, white=0.3, size=2000), "X": pdm.Poisson(50)}
    return pdm.Network(populations, [pdm.Synapses("X", "A", in_degree, weight, wiring="random")])


def test_under_random_wiring_the_two_distributions_are_held_against_each_other():
    run = spiking.simulate(randomly_wired(), 4000, seed=0, dt=0.5)
    theory = pdm.solve(randomly_wired())
    verdict = pdm.compare(theory, run)
    assert verdict.agrees
    assert verdict.quantile_z.sel(population="A").notnull().all()
    # The same mean with a spread that is a fifth too wide.
    mean = theory.mean_rate
    wide = theory.assign(
        rate_sd=1.2 * theory.rate_sd, rate_quantile=mean + 1.2 * (theory.rate_quantile - mean)
    )
    verdict = pdm.compare(wide, run).sel(population="A")
    assert not verdict.agrees
    assert abs(verdict.mean_z) < verdict.mean_z.limit
    assert verdict.sd_z < -verdict.sd_z.limit


def test_single_cells_are_not_tested_where_their_wiring_is_random():
    cells = {"theta": np.linspace(0.9, 1.1, 2000), "q": np.ones(2000)}
    run = spiking.simulate(randomly_wired(), 2000, cells, seed=0, dt=0.5)
    verdict = pdm.compare(pdm.solve(randomly_wired(), cells), run)
    assert verdict.agrees
    assert verdict.z.isnull().all()


def test_cells_of_several_populations_are_tested_each_in_its_own():
    network = pdm.Network({"A": pdm.Population(1, 0, white=0.3), "B": pdm.Population(2, 0, white=0.3)})
    table = {"theta": [0.9, 1.1], "q": [1, 1]}
    run = spiking.simulate(network, 20_000, {"A": table, "B": table}, seed=0, dt=0.5)
    assert pdm.compare(pdm.solve(network, {"A": table, "B": table}), run).agrees
    with pytest.raises(ValueError, match=r"make up \['B', 'A'\] and the simulation's \['A', 'B'\]"):
        pdm.compare(pdm.solve(network, {"B": table, "A": table}), run)


REGULAR = pdm.Population(1.2, 0, white=0.3, tau_ref=1, size=1024)


def test_intervals_and_spectra_are_tested_beyond_the_mean_rate():
    run = spiking.simulate(REGULAR, 4000, seed=0, dt=0.25, intervals=range(0, 200, 4), frequency=[10, 60])
    intervals, spectrum = pdm.intervals(REGULAR), pdm.spectrum(REGULAR, [10, 30, 60])
    assert pdm.compare(intervals, run).agrees
    assert pdm.compare(spectrum, run).agrees
    for theory, name in (intervals, "cv"), (intervals, "interval_density"), (spectrum, "power"):
        verdict = pdm.compare(theory.assign({name: 1.2 * theory[name]}), run)
        assert not verdict.agrees
        assert verdict[f"{name}_z"].min() < -verdict[f"{name}_z"].limit
    with pytest.raises(ValueError, match="no power at 60 Hz"):
        pdm.compare(pdm.spectrum(REGULAR, [10]), run)


def test_a_response_is_tested_at_the_frequency_that_was_simulated():
    theory = pdm.response(REGULAR, [20, 200])
    run = spiking.simulate(replace(REGULAR, drive=pdm.Sinusoid(1.2, 0.1, 200)), 4000, seed=0)
    assert pdm.compare(theory, run).agrees
    assert not pdm.compare(theory.assign(phase=theory.phase + 0.2), run).agrees
    with pytest.raises(ValueError, match=r"has no gain.*small Sinusoid"):
        pdm.compare(theory, spiking.simulate(REGULAR, 100, seed=0))


def test_the_adaptation_is_tested_beside_the_rate():
    cells = pdm.Population(1.2, 0, white=0.3, slope=0.1, adaptation=pdm.Adaptation(50, 0.1, 0.3, rest=0))
    theory, run = pdm.solve(cells), spiking.simulate(cells, 2000, seed=0, dt=0.25)
    assert pdm.compare(theory, run).agrees
    wrong = pdm.compare(theory.assign(adaptation=1.03 * theory.adaptation), run)
    assert not wrong.agrees
    assert abs(wrong.mean_z) < wrong.mean_z.limit < -wrong.adaptation_z
