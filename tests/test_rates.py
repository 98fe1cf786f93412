"""The shape of what `solve` and `rate_map` return, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdm
from pdm import Connection, Network, Population, Sinusoid

CELLS = {"theta": [0.9, 1.1], "q": [1.2, 0.7]}
FORK = Network(
    {"S": Population(1), "A": Population(), "B": Population(0.5)},
    [Connection("S", "A", 1, 6.5), Connection("S", "B", 1, 6.5)],
)


@pytest.mark.parametrize(
    ("model", "dims"),
    [
        (Population(0.5), ()),
        (Population(Sinusoid(0.5, 0.2, 50)), ("time",)),
        (FORK, ("population",)),
        (pdm.ell_network(120), ("population", "time")),
    ],
)
def test_a_result_has_only_the_dimensions_that_its_model_needs(model, dims):
    assert pdm.solve(model)["rate"].dims == dims


def test_a_result_is_labelled_and_survives_a_file(tmp_path):
    result = pdm.solve(pdm.ell_network(120), CELLS, density=True)
    assert result["connection"].values.tolist() == ["E->I", "E->P", "I->P"]
    assert all({"units", "long_name"} <= each.attrs.keys() for each in result.variables.values())
    result.to_netcdf(tmp_path / "result.nc")
    assert xr.load_dataset(tmp_path / "result.nc").identical(result)
    assert pdm.load_model(tmp_path / "result.nc") == pdm.ell_network(120)


def test_a_map_holds_the_rates_of_its_cells_in_the_order_given():
    grid = pdm.rate_map(FORK, CELLS["theta"], CELLS["q"], population="B")["mean_rate"]
    assert grid.dims == ("theta", "q")
    assert np.diag(grid) == pytest.approx(
        pdm.solve(FORK, CELLS, population="B")["cell_rate"].values, rel=2e-3
    )


def test_cells_may_be_a_dict_a_table_or_a_dataset():
    table = pd.DataFrame(CELLS, index=[7, 3])
    first, *others = (pdm.solve(Population(0.8), each) for each in (CELLS, table, table.to_xarray()))
    assert all(first.identical(other) for other in others)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cells": {"theta": [1, -0.1], "q": [1, 1]}, "population": "A"}, r"above the reset.*cell 1.*-0\.1"),
        ({"cells": {"theta": [1], "q": [np.nan]}, "population": "A"}, "q.*nan"),
        ({"cells": CELLS}, r"pick one of \['A', 'B'\]"),
        ({"cells": CELLS, "population": "C"}, "'C'"),
        ({"rtol": -1}, "rtol.*-1"),
        ({"rtol": 0, "atol": 0}, "both 0"),
        ({"method": "frosen"}, "frozen"),
        ({"method": "frozen", "density": True}, 'needs method="density"'),
    ],
)
def test_bad_input_to_solve_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        pdm.solve(FORK, **arguments)


@pytest.mark.parametrize(
    ("theta", "q", "message"),
    [
        ([0], [1], "above the reset"),
        ([1], [-1], "q must be"),
        ([], [1], "theta"),
        (range(10**5),) * 2 + ("limit",),
    ],
)
def test_bad_input_to_a_map_is_refused_by_name(theta, q, message):
    with pytest.raises(ValueError, match=message):
        pdm.rate_map(pdm.ell_network(), theta, q)
