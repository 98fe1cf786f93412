import pytest
import xarray as xr

from pdm.model.network import Population
from pdm.model.result import model_of, model_result
from pdm.networks.ell import ell_network


def test_a_result_has_labels_units_and_its_model():
    result = model_result(ell_network(), {"mean_rate": (("population",), [1.0, 2.0, 3.0])}, {})
    assert result.mean_rate.sel(population="I") == 2
    assert result.mean_rate.attrs["units"] == "Hz"
    assert model_of(result) == ell_network()


def test_a_lone_population_has_no_population_dimension():
    assert model_result(Population(), {"mean_rate": (("population",), [1.0])}, {}).mean_rate.dims == ()


def test_a_result_of_a_later_format_or_with_no_model_is_refused():
    with pytest.raises(ValueError, match="upgrade"):
        model_of(model_result(Population(), {}, {}).assign_attrs(format_version=2))
    with pytest.raises(ValueError, match="records no model"):
        model_of(xr.Dataset())
