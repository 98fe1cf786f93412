import numpy as np
import pytest
import xarray as xr

from pdm import Samples, load_model
from pdm.files.results import read_result, write_result
from pdm.model.network import Population
from pdm.model.result import model_of, model_result
from pdm.networks.ell import ell_network
from pdm.sweeps.dataset import combine
from pdm.sweeps.point import Outcome


def test_a_result_has_labels_units_and_its_model():
    result = model_result(ell_network(), {"mean_rate": (("population",), [1.0, 2.0, 3.0])}, {})
    assert result.mean_rate.sel(population="I") == 2
    assert result.mean_rate.attrs["units"] == "Hz"
    assert model_of(result) == ell_network()


def test_a_lone_population_has_no_population_dimension():
    assert model_result(Population(), {"mean_rate": (("population",), [1.0])}, {}).mean_rate.dims == ()


def test_a_result_of_a_later_format_or_with_no_model_is_refused():
    with pytest.raises(ValueError, match="upgrade"):
        model_of(model_result(Population(), {}, {}).assign_attrs(format_version=3))
    with pytest.raises(ValueError, match="records no model"):
        model_of(xr.Dataset())


@pytest.mark.parametrize("name", ["result.nc", "result.json", "classic.nc"])
def test_a_long_drive_shows_short_in_a_notebook_and_is_kept_whole(tmp_path, name):
    model = Population(Samples(np.arange(20_000), np.random.default_rng(1).random(20_000)))
    result = model_result(model, {"mean_rate": (("population",), [1.0])}, {})
    if name == "classic.nc":
        result.to_netcdf(tmp_path / name, engine="scipy")
    else:
        write_result(result, tmp_path / name)
    swept = combine({"x": [1]}, [Outcome(result)], {0: model})
    write_result(swept, tmp_path / "sweep.nc")
    for each in result, read_result(tmp_path / name), swept:
        assert len(each._repr_html_()) < 50_000
        assert load_model(each) == model
    assert load_model(tmp_path / "sweep.nc") == model
    with pytest.raises(ValueError, match="damaged"):
        load_model(result.assign_attrs(model=result.attrs["model"][:-99]))
