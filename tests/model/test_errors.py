"""A result keeps the warnings of its own call, and no others."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
import xarray as xr

import pdm
import spiking
from pdm.files.results import read_result, write_result
from pdm.model.errors import recorded_warnings, warn
from pdm.model.result import records_warnings
from pdm.runtime.threads import in_new_threads

CELL = pdm.Population(0.5, 0, white=0.2, size=20)
FEW_LARGE_JUMPS = pdm.Network({"X": pdm.Poisson(20), "P": CELL}, [pdm.Synapses("X", "P", 5, 0.5)])
COMPUTATIONS = {
    "solve": pdm.solve,
    "rate_map": lambda model: pdm.rate_map(model, [1], [1]),
    "evolve": lambda model: pdm.evolve(model, 5, rtol=0.1),
    "intervals": pdm.intervals,
    "spectrum": lambda model: pdm.spectrum(model, [10]),
    "response": lambda model: pdm.response(model, [10]),
    "steady_states": pdm.steady_states,
}


def lines_of(caught):
    return [f"{each.category.__name__}: {each.message}" for each in caught]


@pytest.mark.parametrize("compute", COMPUTATIONS.values(), ids=COMPUTATIONS)
def test_a_result_has_a_line_for_each_warning_which_points_at_the_users_line(compute):
    assert compute(CELL).attrs["warnings"] == ""
    with pytest.warns(pdm.ApproximationWarning) as caught:
        result = compute(FEW_LARGE_JUMPS)
    assert result.attrs["warnings"].splitlines() == lines_of(caught)
    assert {each.filename for each in caught} == {__file__}


def test_a_simulation_keeps_its_warning_though_the_user_has_silenced_it():
    with warnings.catch_warnings(action="ignore"):
        result = spiking.simulate(pdm.Population(pdm.Sinusoid(1, 0.5, 5), size=20), 100, seed=1)
    assert "UserWarning: duration 100 ms is less than" in result.attrs["warnings"]


@records_warnings
def warning_of(*messages, meanwhile=lambda: None):
    meanwhile()
    in_new_threads(lambda message: warn(message, UserWarning), messages, 1, None)
    meanwhile()
    return xr.Dataset()


@pytest.mark.filterwarnings("ignore")
def test_calls_at_the_same_time_keep_each_its_own_warnings_and_those_of_its_threads():
    together = Barrier(2, timeout=60)
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(lambda name: warning_of(name, "two\nlines", name, meanwhile=together.wait), "ab")
    assert [each.attrs["warnings"] for each in results] == [
        f"UserWarning: {name}\nUserWarning: two lines" for name in "ab"
    ]


@pytest.mark.filterwarnings("error")
def test_a_withheld_warning_reaches_neither_the_user_nor_the_outer_call():
    with recorded_warnings() as outer, recorded_warnings(withhold=True) as inner:
        result = warning_of("aside")
    assert (outer, len(inner), result.attrs["warnings"]) == ([], 1, "UserWarning: aside")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("messages", [(), ("θ ± 1", "more")])
def test_every_kind_of_file_keeps_the_warnings(tmp_path, messages):
    result = warning_of(*messages)
    result.to_netcdf(tmp_path / "classic.nc", engine="scipy")
    for name in "result.nc", "result.json":
        write_result(result, tmp_path / name)
    assert [read_result(path).attrs for path in tmp_path.iterdir()] == [result.attrs] * 3
