import multiprocessing
import os
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil
import pytest
import xarray as xr

import pdm.rates as rates
from pdm.files.model_file import load_model
from pdm.files.results import read_result, write_result
from pdm.model.drives import Samples, Sinusoid
from pdm.model.errors import AccuracyWarning, ApproximationWarning, warn
from pdm.model.network import Population
from pdm.networks.brunel import brunel_network
from pdm.networks.cuba import cuba_network
from pdm.networks.ell import ell_network
from pdm.rates import solve
from pdm.sweeps.sweep import sweep

DRIVES = {"drive": [0.5, 0.75, 1.0, 1.25]}


class InPlace(Executor):
    """Does each task at once and counts it. After `limit` tasks, the rest end in `error`."""

    def __init__(self, limit=np.inf, error=None):
        self.done, self.limit, self.error = 0, limit, error

    def submit(self, task, *arguments):
        future = Future()
        if self.done < self.limit:
            self.done += 1
            future.set_result(task(*arguments))
        else:
            future.set_exception(self.error)
        return future


def in_place(build, parameters, **options):
    return sweep(build, parameters, executor=InPlace(), **options)


@pytest.fixture(scope="module")
def expected():
    return in_place(Population, DRIVES)


def test_each_point_is_what_solve_gives_for_its_model():
    cells = {"theta": [0.9, 1.1], "q": [1, 1]}
    result = in_place(
        Population, {"drive": [1.0, 0.5], "sigma": np.array([0.5, 1, 2])}, cells=cells, rtol=1e-2
    )
    point, direct = result.sel(drive=0.5, sigma=2), solve(Population(0.5, 2), cells, rtol=1e-2)
    assert result.cell_rate.dims == ("drive", "sigma", "cell")
    assert point.cell_rate.values.tolist() == direct.cell_rate.values.tolist()
    assert load_model(point) == Population(0.5, 2)
    assert all({"units", "long_name"} <= variable.attrs.keys() for variable in result.variables.values())


def test_cycles_of_different_periods_share_a_phase_axis_on_which_a_steady_rate_is_level(tmp_path):
    def build(frequency):
        return Population(Sinusoid(0.6, 0.3, frequency) if frequency else 0.6)

    result = in_place(build, {"frequency": [0, 10, 120]})
    assert result.rate.dims == ("frequency", "phase")
    assert result.period.values == pytest.approx([np.nan, 100, 1000 / 120], nan_ok=True)
    assert result.rate.mean("phase").values == pytest.approx(result.mean_rate.values, rel=2e-3)
    for frequency in 10, 120:
        direct = solve(build(frequency)).rate
        cycle = np.interp(
            direct.time * frequency / 1000, result.phase, result.rate.sel(frequency=frequency), period=1
        )
        assert cycle == pytest.approx(direct.values, abs=0.005 * direct.values.max())
    write_result(result, tmp_path / "sweep.nc")
    assert read_result(tmp_path / "sweep.nc").equals(result)


def test_points_with_one_period_keep_time_and_lack_only_their_missing_connections():
    result = in_place(lambda blocked: ell_network(50, blocked), {"blocked": [True, False]}, rtol=1e-2)
    assert result.rate.dims == ("blocked", "population", "time")
    assert result.connection.values.tolist() == ["E->I", "E->P", "I->P"]
    assert result.conductance.isnull().any("time").values.tolist() == [[False, True, True], [False] * 3]


def test_densities_on_different_grids_each_keep_their_mass():
    result = in_place(
        lambda sigma: Population(0.8, sigma, tau_ref=2), {"sigma": [0.5, 2]}, density=True, rtol=0.03
    )
    mass = (result.density * result.v_width * result.eta_width).sum(["v", "eta"]) + result.refractory
    assert mass.values == pytest.approx([1, 1], abs=1e-9)


def test_brunels_eta_names_a_parameter_unless_the_result_has_a_density(tmp_path):
    result = in_place(brunel_network, {"g": [5], "eta": [1.5, 2]})
    assert (
        result.mean_rate.sel(g=5, eta=2).values.tolist() == solve(brunel_network()).mean_rate.values.tolist()
    )
    with pytest.raises(ValueError, match="'eta' cannot name a dimension"):
        in_place(lambda eta: Population(eta), {"eta": [1]}, density=True, store=tmp_path)
    assert in_place(Population, {"drive": [1]}, store=tmp_path).mean_rate.notnull().all()


@pytest.mark.filterwarnings("ignore::pdm.model.errors.ApproximationWarning")
def test_only_the_points_with_random_wiring_have_a_spread():
    result = in_place(cuba_network, {"wiring": ["fixed", "random"]})
    assert result.rate_quantile.dims == ("wiring", "population", "quantile")
    assert result.rate_sd.notnull().all("population").values.tolist() == [False, True]


def test_a_point_that_fails_is_recorded_and_loses_no_others(expected):
    with pytest.warns(RuntimeWarning, match="2 of 3 points failed"):
        result = in_place(Population, {"drive": [np.nan, 0.5, Samples([0, 1], [0, 1])]})
    assert result.mean_rate.values == pytest.approx(
        [np.nan, expected.mean_rate.values[0], np.nan], nan_ok=True
    )
    unbuilt, fine, unsolved = result.failure.values
    assert "drive must be a finite number" in unbuilt
    assert fine == ""
    assert "evolve" in unsolved


def test_each_warning_stays_with_its_point_among_threads(monkeypatch):
    def solve_and_warn(model, **options):
        if model.drive >= 1:
            warn(f"coarse at {model.drive}", AccuracyWarning)
        return solve(model, **options)

    monkeypatch.setattr(rates, "solve", solve_and_warn)
    with ThreadPoolExecutor(4) as threads, pytest.warns(AccuracyWarning, match="2 of 4 points warned"):
        result = sweep(Population, DRIVES, executor=threads)
    assert result.warning.values.tolist() == ["", "", "coarse at 1.0", "coarse at 1.25"]


def test_each_kind_of_warning_reaches_the_user_as_its_own_kind_from_a_store_too(monkeypatch, tmp_path):
    def solve_and_warn(model, **options):
        warn("few inputs", ApproximationWarning)
        if model.drive == 1:
            warn("too coarse", AccuracyWarning)
            warn("a bad unit", UserWarning)
        return solve(model, **options)

    monkeypatch.setattr(rates, "solve", solve_and_warn)
    for _ in range(2):
        with pytest.warns(UserWarning, match="points warned") as caught:
            result = in_place(Population, DRIVES, store=tmp_path)
        assert result.attrs["warnings"] == "\n".join(f"{x.category.__name__}: {x.message}" for x in caught)
        assert [(each.category, str(each.message)[:6], str(each.message)[-10:]) for each in caught] == [
            (AccuracyWarning, "1 of 4", "too coarse"),
            (ApproximationWarning, "4 of 4", "few inputs"),
            (UserWarning, "1 of 4", "a bad unit"),
        ]
        assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize(
    ("parameters", "options", "complaint"),
    [
        ({}, {}, "must map names to values"),
        ({"drive": 1}, {}, "drive needs a list"),
        ({"drive": []}, {}, "one or more"),
        ({"drive": [1, 1.0]}, {}, "twice"),
        ({"time": [1]}, {}, "rename"),
        ({"drive": range(10**12)}, {}, "limit"),
        ({"drive": range(1000), "sigma": range(1000)}, {}, "limit"),
        ({"driev": [1, 2]}, {}, "every point.*driev"),
        ({"tau_m": np.array([5, 10], "timedelta64[ms]")}, {}, "tau_m .* has a unit"),
        ({"drive": np.ma.masked_less([0, 1, 2], 1)}, {}, "masked"),
        (DRIVES, {"rtoll": 1}, "did you mean 'rtol'"),
        (DRIVES, {"compute": "evolv"}, "did you mean 'evolve'"),
        (DRIVES, {"compute": "evolve"}, "needs a duration"),
        (DRIVES, {"compute": "evolve", "duration": -1}, "duration must be above 0"),
        (DRIVES, {"compute": "evolve", "duration": 1, "initial": 3}, "records no model"),
        (DRIVES, {"initial": 3}, "only a sweep of evolve"),
        ({"rate": [1], "input_rate": [1]}, {}, "rename"),
        (DRIVES, {"compute": "response"}, "needs frequencies"),
        (DRIVES, {"compute": "intervals", "density": True}, "unknown option 'density'"),
        (DRIVES, {"spike_noise": "yes"}, "true or false"),
        (DRIVES, {"executor": 4}, "executor must be"),
    ],
)
def test_a_sweep_that_cannot_work_names_the_cause(parameters, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        sweep(Population, parameters, **options)


def test_an_interrupted_sweep_computes_only_the_rest_and_gives_the_same_result(tmp_path, expected):
    store = tmp_path / "store"
    with pytest.raises(KeyboardInterrupt):
        sweep(Population, DRIVES, executor=InPlace(2, KeyboardInterrupt()), store=store)
    with pytest.warns(RuntimeWarning, match="MemoryError"):
        sweep(Population, DRIVES, executor=InPlace(1, MemoryError()), store=store)
    for rest in 1, 0:
        result = sweep(Population, DRIVES, executor=(executor := InPlace()), store=store, rtol=1e-3)
        assert executor.done == rest
        xr.testing.assert_identical(result, expected)


@pytest.mark.parametrize(
    ("build", "parameters", "options", "part"),
    [
        (Population, {"drive": [0.5, 0.75]}, {}, "grid"),
        (lambda drive: Population(drive, tau_ref=1), DRIVES, {}, "model"),
        (lambda drive: Population(drive, white=0.1), DRIVES, {}, "model"),
        (Population, DRIVES, {"rtol": 1e-2}, "set of options"),
        (Population, DRIVES, {"spike_noise": False}, "set of options"),
        (Population, DRIVES, {"cells": {"theta": [1], "q": [1]}}, "set of options or cells"),
    ],
)
def test_a_store_of_another_sweep_is_refused_and_unharmed(tmp_path, build, parameters, options, part):
    in_place(Population, DRIVES, store=(store := tmp_path / "store"))
    before = store.read_bytes()
    with pytest.raises(ValueError, match=f"made for another {part}"):
        in_place(build, parameters, store=store, **options)
    assert store.read_bytes() == before


def test_a_second_sweep_into_a_store_in_use_is_refused_and_the_first_ends_well(tmp_path, expected):
    class Interrupting(InPlace):
        def submit(self, *arguments):
            with pytest.raises(ValueError, match="in use by another sweep"):
                sweep(Population, DRIVES, executor=InPlace(0, KeyboardInterrupt()), store=tmp_path)
            return super().submit(*arguments)

    assert sweep(Population, DRIVES, executor=Interrupting(), store=tmp_path).identical(expected)


def test_a_store_is_free_again_after_a_sweep_that_gave_nothing(tmp_path, expected):
    with pytest.raises(ValueError, match="every point"):
        in_place(Population, DRIVES, store=tmp_path, method="frozne")
    assert in_place(Population, DRIVES, store=tmp_path).identical(expected)


def test_a_file_that_is_no_store_or_of_a_later_format_is_refused_before_any_work(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("my notes")
    in_place(Population, DRIVES, store=(later := tmp_path / "later"))
    with closing(sqlite3.connect(later)) as database:
        database.execute("PRAGMA user_version = 2")
    for store, complaint in (notes, "cannot use"), (tmp_path / "a" / "b", "cannot use"), (later, "upgrade"):
        with pytest.raises(ValueError, match=complaint):
            sweep(Population, DRIVES, executor=InPlace(0, KeyboardInterrupt()), store=store)
    assert notes.read_text() == "my notes"


def test_local_processes_finish_what_a_broken_executor_leaves(expected):
    with pytest.warns(RuntimeWarning, match="last 1 points run in local processes"):
        result = sweep(Population, DRIVES, executor=InPlace(3, BrokenExecutor()))
    assert result.equals(expected)
    assert "local processes" in result.attrs["warnings"]


class Fatal(Population):
    """Ends the worker that first unpickles it, or with no `marker` file, every worker."""

    marker = None

    def __reduce__(self):
        code = (
            "import os, pathlib; from pdm.model.network import Population\n"
            f"if {self.marker is None} or not os.path.exists({self.marker!r}):\n"
            f"    pathlib.Path({self.marker or os.devnull!r}).touch(); os._exit(1)\n"
        )
        return eval, (f"exec({code!r}, globals()) or Population({self.drive})", {})


def fatal_at_one(drive):
    return Fatal(drive) if drive == 1 else Population(drive)


def test_a_worker_that_dies_loses_nothing(tmp_path, monkeypatch, expected):
    monkeypatch.setattr(Fatal, "marker", str(tmp_path / "died"))
    assert sweep(fatal_at_one, DRIVES).identical(expected)
    assert (tmp_path / "died").exists()


def test_a_point_that_kills_every_worker_fails_alone(expected):
    with pytest.warns(RuntimeWarning, match="1 of 2 points failed.*drive=1"):
        result = sweep(fatal_at_one, {"drive": [1, 0.5]})
    assert result.mean_rate[1] == expected.mean_rate[0]


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_dask_cluster_gives_the_same_result(client, expected):
    assert sweep(lambda drive: Population(drive), DRIVES, executor=client).identical(expected)
    assert client.submit(lambda: "pdm.rates" in sys.modules).result()


def test_a_dask_worker_that_dies_loses_nothing(client, tmp_path, expected):
    marker = tmp_path / "died"

    def die_at_one():
        real = rates.solve

        def fatal(model, **options):
            if model.drive == 1:
                marker.touch()
                os._exit(1)
            return real(model, **options)

        rates.solve = fatal

    client.run(die_at_one)  # The worker that replaces this one starts afresh.
    assert sweep(Population, DRIVES, executor=client).identical(expected)
    assert marker.exists()


def until(condition):
    for _ in range(2400):
        if condition():
            return True
        time.sleep(0.05)
    return False


def stored_points(store):
    try:
        with closing(sqlite3.connect(f"file:{store}?mode=rw", uri=True)) as database:
            return database.execute("SELECT count(*) FROM points").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_a_script_with_no_main_guard_that_is_ended_leaves_its_points_and_no_workers(tmp_path, ending):
    (script := tmp_path / "script.py").write_text(
        "import pdm, signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "pdm.sweep(lambda x: pdm.ell_network(5 + x / 100), {'x': range(500)}, store='store')\n"
    )
    with subprocess.Popen([sys.executable, script], cwd=tmp_path, stderr=subprocess.DEVNULL) as parent:
        try:
            assert until(lambda: stored_points(tmp_path / "store") or parent.poll() is not None)
            workers = psutil.Process(parent.pid).children(recursive=True)
        finally:
            parent.send_signal(getattr(signal, ending))
    assert workers
    assert until(lambda: all(map(has_ended, workers)))
    assert 0 < stored_points(tmp_path / "store") < 500


def test_too_many_cells_and_points_are_refused_before_any_model_is_built():
    cells = {"theta": np.ones(100_000), "q": np.ones(100_000)}
    with pytest.raises(ValueError, match=r"values of cell_rate.*limit"):
        sweep(lambda drive: pytest.fail("built"), {"drive": range(20_000)}, cells=cells)


def test_densities_that_will_not_fit_are_refused_at_the_first_point(monkeypatch):
    monkeypatch.setattr("pdm.sweeps.dataset.MOST_VALUES", 10_000)
    with pytest.raises(ValueError, match=r"values of density.*limit"):
        sweep(Population, {"drive": range(100)}, executor=InPlace(1, KeyboardInterrupt()), density=True)


def test_a_sweep_in_a_pools_worker_which_may_start_no_process_runs_in_place(expected):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(sweep, (Population, DRIVES)).identical(expected)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads a signal mask in /proc")
def test_the_very_first_worker_starts_with_ctrl_c_blocked():
    program = (
        "import pdm, psutil; from pdm.sweeps.workers import _Worker\n"
        "worker = _Worker(); worker.submit(None, {}, 1)\n"
        "(first,) = [each for each in psutil.Process().children() if 'popen_loky' in str(each.cmdline())]\n"
        "print(open(f'/proc/{first.pid}/status').read()); worker.stop()"
    )
    status = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert int(status.partition("SigBlk:")[2].split()[0], 16) >> (signal.SIGINT - 1) & 1


def test_where_locks_fail_in_silence_the_earlier_of_two_sweeps_stops(tmp_path, monkeypatch, expected):
    def without_locks(name, connect=sqlite3.connect, **options):
        return connect(f"{name}?nolock=1", **options)

    class Overtaken(InPlace):
        def submit(self, *arguments):
            assert in_place(Population, DRIVES, store=tmp_path).identical(expected)
            return super().submit(*arguments)

    monkeypatch.setattr(sqlite3, "connect", without_locks)
    with pytest.raises(ValueError, match="in use by another sweep"):
        sweep(Population, DRIVES, executor=Overtaken(), store=tmp_path)
    assert sweep(Population, DRIVES, executor=InPlace(0), store=tmp_path).identical(expected)


def test_a_store_works_on_a_file_system_that_refuses_locks(tmp_path, monkeypatch, expected):
    class Unlockable(sqlite3.Connection):
        def execute(self, _):
            error = sqlite3.OperationalError("disk I/O error")
            error.sqlite_errorcode = sqlite3.SQLITE_IOERR_LOCK
            raise error

    def connect(name, real=sqlite3.connect, **options):
        return real(name, factory=sqlite3.Connection if "nolock" in name else Unlockable, **options)

    monkeypatch.setattr(sqlite3, "connect", connect)
    for executor in InPlace(), InPlace(0):
        assert sweep(Population, DRIVES, executor=executor, store=tmp_path / "a?b #1").identical(expected)
    assert [path.name for path in tmp_path.iterdir()] == ["a?b #1"]
