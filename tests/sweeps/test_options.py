"""Sweeps of the computations other than `solve`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

import pdm
from pdm import Network, Population, Synapses
from pdm.files.result_table import main_table
from pdm.files.results import read_result, write_result


def cell(white):
    return Population(0.8, 0, tau_ref=2, white=white)


def exciting_itself(weight):
    cells = Population(12, 0, 20, tau_ref=2, threshold=20, reset=10, white=2)
    return Network({"E": cells}, [Synapses("E", "E", 400, weight, tau=10)])


@pytest.fixture
def sweep(tmp_path):
    """Sweeps, and checks that the store and a NetCDF file give the same."""

    def sweep(*arguments, **options):
        with ThreadPoolExecutor(1) as executor:
            result = pdm.sweep(*arguments, executor=executor, store=tmp_path, **options)
        assert pdm.sweep(*arguments, executor=executor, store=tmp_path, **options).identical(result)
        write_result(result, tmp_path / "sweep.nc")
        assert read_result(tmp_path / "sweep.nc").equals(result)
        return result

    return sweep


def test_each_point_keeps_its_own_grid_of_intervals(sweep):
    result = sweep(cell, {"white": [0.15, 0.6]}, compute=pdm.intervals)
    lines = pdm.plot.intervals(result, Figure().subplots()).lines
    for white, line in zip([0.15, 0.6], lines, strict=True):
        point, direct = result.sel(white=white).dropna("interval"), pdm.intervals(cell(white))
        assert point.cv == direct.cv
        assert point.interval_center.values.tolist() == direct.interval.values.tolist()
        assert point.interval_density.values.tolist() == direct.interval_density.values.tolist()
        assert np.nanmax(line.get_xdata()) == direct.interval.max()
    assert main_table(result).cv.tolist() == result.cv.values.tolist()


@pytest.mark.parametrize(("compute", "name"), [("spectrum", "power"), ("response", "phase")])
def test_a_spectrum_or_a_response_is_swept_at_its_frequencies(sweep, compute, name):
    result = sweep(cell, {"white": [0.3, 0.6]}, compute=compute, frequency=np.array([5, 50]))
    direct = getattr(pdm, compute)(cell(0.6), [5, 50])
    assert result[name].sel(white=0.6, drop=True).identical(direct[name])
    assert len(main_table(result)) == 4


def test_points_with_fewer_states_are_padded_but_not_in_the_table(sweep):
    result = sweep(exciting_itself, {"weight": [0.1, 0.001]}, compute="steady_states")
    assert result.stable.values == pytest.approx(np.array([[1, 0, 1], [1, np.nan, np.nan]]), nan_ok=True)
    direct = pdm.steady_states(exciting_itself(0.1))
    assert result.mean_rate.sel(weight=0.1, drop=True).identical(direct.mean_rate)
    table = main_table(result)
    assert (table.state.tolist(), table.stable.tolist()) == ([0, 1, 2, 0], [True, False, True, True])


def test_a_lone_population_among_networks_has_one_eigenvalue_for_each_state(sweep):
    def build(weight):
        return exciting_itself(weight) if weight else cell(0.3)

    result = sweep(build, {"weight": [0, 0.001]}, compute="steady_states")
    assert result.growth_rate.dims == ("weight", "state")
    assert result.mean_rate.count("population").values.tolist() == [[1], [1]]


def test_a_store_of_one_computation_is_refused_to_another(sweep):
    sweep(cell, {"white": [0.3]})
    with pytest.raises(ValueError, match="another set of options"):
        sweep(cell, {"white": [0.3]}, compute="intervals")


def test_cells_in_another_order_are_another_sweep(sweep):
    one, two = ({"theta": [theta], "q": [1]} for theta in (19, 21))
    sweep(pdm.brunel_network, {"delay": [0]}, cells={"E": one, "I": two})
    with pytest.raises(ValueError, match="another set of options or cells"):
        sweep(pdm.brunel_network, {"delay": [0]}, cells={"I": two, "E": one})


def stepped(tau_m, to=0.9):
    return Population(pdm.Samples([0, 4], [0.3, to], "hold"), tau_m=tau_m)


def test_transients_share_the_finest_time_axis_and_their_errors_cover_the_interpolation(sweep):
    result = sweep(stepped, {"tau_m": [2, 20]}, compute=pdm.evolve, duration=12)
    fine, coarse = (pdm.evolve(stepped(tau_m), 12) for tau_m in (2, 20))
    assert fine.time.size > coarse.time.size
    assert result.rate.sel(tau_m=2, drop=True).identical(fine.rate)
    assert result.rate_error.sel(tau_m=2, drop=True).identical(fine.rate_error)
    assert result.mean_rate.sel(tau_m=20) == coarse.mean_rate
    # The rate jumps with the drive, so a line between two samples rises too early.
    before = result.sel(tau_m=20, time=slice(3, 3.999))
    assert (abs(before.rate - coarse.rate[0]) <= before.rate_error + coarse.rate_error[0]).all()
    assert before.rate.max() > 1.1 * coarse.rate[0]
    assert list(main_table(result).columns[:4]) == ["tau_m", "time", "rate", "rate_error"]


def test_transients_go_on_from_one_initial_state_which_the_store_knows(sweep):
    def build(drive):
        return Population(drive)

    first, other = pdm.solve(build(0.3)), pdm.solve(build(0.4))
    options = {"compute": "evolve", "duration": 5, "rtol": 1e-2}
    result = sweep(build, {"drive": [0.6, 0.9]}, initial=first, **options)
    assert result.mean_rate[1] == pdm.evolve(build(0.9), 5, initial=first, rtol=1e-2).mean_rate
    with pytest.raises(ValueError, match="another set of options"):
        sweep(build, {"drive": [0.6, 0.9]}, initial=other, **options)


def test_a_parameter_named_rate_gives_the_dimension_input_rate(sweep):
    def build(rate):
        return Network({"X": pdm.Poisson(rate), "E": cell(0.3)}, [Synapses("X", "E", 100, 0.001)])

    result = sweep(build, {"rate": [5, 10]})
    assert result.mean_rate.sel(population="X", input_rate=10).item() == pytest.approx(10)
    assert result.input_rate.units == "Hz"
