"""The promises of `simulate`: seeds, results, memory and refusals."""

import subprocess
import sys
import tracemalloc
from contextlib import contextmanager

import numba
import numpy as np
import pytest
import xarray as xr

import pdm
import spiking
from pdm.model.result import model_of
from pdm.runtime.threads import thread_limit
from spiking import simulation
from spiking.measurement import recording
from spiking.run import scheduler

LOOP = pdm.Network(
    {"E": pdm.Population(0.8, size=3000), "I": pdm.Population(0.5, size=700)},
    [
        pdm.Connection("E", "I", 1, 6.5, delay=30.02, in_degree=30),
        pdm.Connection("I", "E", 1, -0.5, delay=40, in_degree=30),
    ],
)


SYNAPSES = pdm.Network(
    {
        "E": pdm.Population(0.5, 0, white=0.1, size=1100),
        "I": pdm.Population(0.8, 0, size=300),
        "X": pdm.Poisson(pdm.Samples([0, 7.77], [2, 9], "hold", period=20)),
    },
    [
        pdm.Synapses("X", "E", 20.5, 0.2, delay=1.23),
        pdm.Synapses("E", "I", 30, 0.3, tau=2, delay=30.02, weight_sd=0.1, wiring="random"),
        pdm.Synapses("I", "E", 30, -0.02, delay=40),
    ],
)


@pytest.mark.parametrize("model", [pdm.ell_network(120), LOOP, SYNAPSES], ids=["paper", "loop", "synapses"])
def test_one_seed_gives_the_same_result_on_any_number_of_threads(monkeypatch, model):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    runs = []
    for threads in 1, 2, 3:
        with thread_limit(threads):
            runs.append(spiking.simulate(model, 3200, seed=5, spikes=True))
    for run in runs[1:]:
        xr.testing.assert_identical(run, runs[0])


@pytest.mark.parametrize(
    ("model", "duration"), [(pdm.ell_network(), 800), (SYNAPSES, 1600)], ids=["paper", "synapses"]
)
def test_the_length_of_chunks_changes_nothing(monkeypatch, model, duration):
    usual = spiking.simulate(model, duration, seed=0, spikes=True)
    monkeypatch.setattr(scheduler, "CHUNK_WORK", 57_000)
    xr.testing.assert_identical(spiking.simulate(model, duration, seed=0, spikes=True), usual)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy", None])
def test_a_drawn_seed_survives_a_file_and_repeats_the_run(tmp_path, engine):
    model = pdm.Population(1, size=50)
    first, second = (spiking.simulate(model, 100, spikes=True) for _ in range(2))
    first.to_netcdf(tmp_path / "run.nc", engine=engine)
    stored = xr.load_dataset(tmp_path / "run.nc", engine=engine)
    xr.testing.assert_identical(spiking.simulate(model_of(stored), 100, seed=stored.seed, spikes=True), first)
    assert second.seed != first.seed
    assert second.spike_time[0] != first.spike_time[0]


@pytest.mark.parametrize(
    "model", [pdm.ell_network(), pdm.Population(-5), pdm.Network({"quiet": pdm.Population(-5)})]
)
def test_results_survive_netcdf_with_units(tmp_path, model):
    run = spiking.simulate(model, 800, pdm.sample_cells(20), seed=2**62, spikes=True)
    run.to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc", engine="h5netcdf"), run)
    assert all({"units", "long_name"} <= variable.attrs.keys() for variable in run.variables.values())


def test_a_lone_population_under_a_constant_drive_has_no_dimensions():
    assert not spiking.simulate(pdm.Population(1, size=10), 10, seed=0).dims


def test_spikes_add_up_to_the_rates_of_the_cells_in_their_order():
    cells = {"theta": [1.3, 0.7, 1.0], "q": [0.5, 1.5, 1.0]}
    run = spiking.simulate(pdm.ell_network(), 4000, cells, seed=0, spikes=True)
    counts = np.bincount(run.spike_cell[run.spike_population == "P"])
    np.testing.assert_allclose(run.cell_rate, counts / 4)
    assert list(np.argsort(counts)) == [0, 2, 1]
    assert list(run.cell_count) == [200, 200, 3]
    assert run.mean_rate.sel(population="P") == pytest.approx(run.cell_rate.mean())
    assert (np.diff(run.spike_time) >= 0).all()


def test_memory_does_not_grow_with_the_duration():
    def peak(duration):
        tracemalloc.start()
        try:
            spiking.simulate(
                pdm.ell_network(),
                duration,
                pdm.sample_cells(),
                seed=0,
                dt=0.3,
                intervals=range(100),
                frequency=[10, 20],
            )
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1000)  # loads the compiled code
    assert peak(60_000) < 1.2 * peak(15_000)


def test_a_long_run_reports_progress_in_small_pieces_and_can_be_interrupted(monkeypatch):
    shares = []

    @contextmanager
    def impatient(description, total):
        def advance(amount):
            shares.append(amount / total)
            if len(shares) == 3:
                raise KeyboardInterrupt

        yield advance

    monkeypatch.setattr(simulation, "progress", impatient)
    with pytest.raises(KeyboardInterrupt):
        spiking.simulate(pdm.ell_network(), 100_000_000, seed=0)
    assert 0 < sum(shares) < 1e-4


def test_the_simulator_loads_nothing_of_the_solver():
    code = "import sys, spiking; sys.exit(any(name.startswith('pdm.density') for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def looped(*connections):
    return pdm.Network({"A": pdm.Population(), "X": pdm.Poisson(10)}, connections)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 0}, "duration must be above 0"),
        ({"duration": 1e12}, "duration.*past the limit"),
        ({"dt": -0.1}, "dt must be above 0"),
        ({"dt": 1e-9}, "raise dt from 1e-09 ms"),
        ({"dt": 1e-320}, "raise dt"),
        ({"duration": 1e8, "dt": 0.001}, "shorten the duration"),
        ({"seed": -1}, "seed must be 0 or more"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"seed": 2**64}, r"seed must be below 2\*\*63"),
        ({"spikes": "yes"}, "spikes must be true or false"),
        ({"cells": {"theta": [1, -0.1], "q": [1, 1]}}, "cell 1 .* has -0.1"),
        ({"model": pdm.Population(tau_m=1e5, tau_noise=0.01)}, "fastest time constant from 0.01 ms"),
        ({"model": pdm.ell_network(1e6)}, r"lower the drive's frequency from 1e\+06 Hz"),
        ({"model": looped(pdm.Connection("A", "A", 1, 0, delay=1e6))}, r"delay of A->A, 1e\+06 ms.*shorten"),
        ({"model": looped(pdm.Synapses("A", "A", 1, 0.1, delay=1e9))}, r"delay of A->A, 1e\+09 ms.*shorten"),
        ({"model": looped(pdm.Synapses("X", "A", 1, 0.1, delay=1e9))}, r"delay of X->A, 1e\+09 ms.*shorten"),
        (
            {"model": looped(pdm.Synapses("A", "A", 1, 0.1, delay_sd=5000))},
            "delay of A->A, 30000 ms.*shorten",
        ),
        ({"model": looped(pdm.Synapses("X", "A", 1e9, 0.1))}, r"Poisson input from 1e\+10 Hz"),
        ({"model": looped(pdm.Synapses("A", "A", 1e6, 0.1))}, "synapses.*lower size or in_degree"),
        (
            {"model": looped(pdm.Connection("A", "A", 1, 0, in_degree=5)), "cells": {"theta": [1], "q": [1]}},
            'draws 5 distinct sources, and "A" has 1 cells',
        ),
        ({"model": looped(), "cells": {"X": {"theta": [1], "q": [1]}}}, "Poisson source, which has no cells"),
        ({"model": looped(pdm.Synapses("A", "A", 100, 0.5))}, "jumps of A->A set each other off"),
        ({"model": looped(pdm.Synapses("X", "A", 1, -1e38, tau=1))}, r"weight of X->A, -1e\+38, is enormous"),
        ({"intervals": 50}, "edges of bins.*got only 50"),
        ({"intervals": [0, 2, 1]}, "rise strictly.*edge 2"),
        ({"frequency": [50, 0]}, "above 0.*entry 1"),
        ({"frequency": [1]}, "takes 4 cycles, or 4000 ms"),
        (
            {"model": pdm.Population(pdm.Samples([0, 1], [0, 1])), "frequency": [99]},
            "this run is a transient",
        ),
        ({"model": pdm.Population(tau_noise=1e9)}, r"slowest time constant, 1e\+09 ms"),
        ({"model": pdm.ell_network(size=9_000_000)}, "cells in all populations"),
        (
            {
                "model": pdm.Network(
                    {"A": pdm.Population(size=10**6)}, [pdm.Connection("A", "A", 1, 0, in_degree=10**5)]
                )
            },
            "synapses.*lower size or in_degree",
        ),
    ],
)
def test_bad_requests_are_refused_with_the_value_and_a_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        spiking.simulate(**{"model": pdm.Population(), "duration": 100} | options)


def test_too_many_spikes_are_refused_long_before_they_are_kept(monkeypatch):
    monkeypatch.setattr(recording, "MOST_SPIKES_KEPT", 10**6)
    with pytest.raises(ValueError, match="leave out spikes=True"):
        spiking.simulate(pdm.Population(2), 100_000_000, seed=0, spikes=True)


def test_spikes_held_up_by_a_long_delay_are_refused_before_they_fill_the_memory(monkeypatch):
    monkeypatch.setattr(scheduler, "MOST_SPIKES_DELAYED", 10**5)
    network = pdm.Network(
        {"A": pdm.Population(2), "B": pdm.Population()}, [pdm.Connection("A", "B", 1, 0, delay=1e6)]
    )
    with pytest.raises(ValueError, match=r"delay of 1e\+06 ms.*shorten the delay"):
        spiking.simulate(network, 100, seed=0)


def test_cells_of_several_populations_keep_their_order_and_their_labels():
    cells = {"I": {"theta": [0.8, 1.4], "q": [1, 1]}, "E": {"theta": [1.5, 0.5, 1], "q": [1, 1, 1]}}
    populations = {"E": pdm.Population(2, 0), "X": pdm.Poisson(7), "I": pdm.Population(3, 0)}
    run = spiking.simulate(pdm.Network(populations), 2000, cells, seed=0, spikes=True)
    drive = np.array([3, 3, 2, 2, 2])
    np.testing.assert_allclose(run.cell_rate, 100 / np.log(drive / (drive - run.theta)), atol=0.5)
    assert list(run.cell_population) == list("IIEEE")
    assert list(run.cell_count) == [3, 0, 2]
    assert set(run.spike_population.values) == {"E", "I"}
    assert (run.mean_rate.loc["X"], run.mean_rate_error.loc["X"]) == (7, 0)
