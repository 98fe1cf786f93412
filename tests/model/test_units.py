"""Stand-ins for the arrays of unit libraries, with the attributes by which those are known."""

import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdm
from pdm import Connection, Population, Samples, Synapses


def quantity(library, values, **attributes):
    return np.array(values, float).view(type("Quantity", (np.ndarray,), {"__module__": library} | attributes))


BRIAN = {"dim": SimpleNamespace(is_dimensionless=False)}


@pytest.mark.parametrize(
    ("times", "recipe"),
    [
        (quantity("brian2.units", [0, 0.1], **BRIAN), "x / ms"),
        ([0, quantity("brian2.units", 0.1, **BRIAN)], "x / ms"),
        (quantity("pint", [0, 0.1], dimensionality="[time]", units="second"), "m_as"),
        (quantity("pint", [0, 0.1], dimensionality="", units="second / millisecond"), "m_as"),
        (quantity("astropy.units", [0, 0.1], unit="s"), "to_value"),
        (quantity("quantities", [0, 0.1], dimensionality="s", units="1.0 s"), "rescale"),
        (np.array([0, 100], "m8[ms]"), "timedelta64"),
        (xr.DataArray(np.array([0, 100], "m8[ns]")), "timedelta64"),
        (pd.to_timedelta([0, 100], "ms"), "timedelta64"),
        ([datetime.timedelta(0), datetime.timedelta(1)], "timedelta64"),
    ],
)
def test_a_unit_is_never_dropped(times, recipe):
    with pytest.raises(ValueError, match=f"time must be plain.*{recipe}"):
        Samples(times, [0, 1])
    with pytest.raises(ValueError, match=f"tau_ref must be plain.*{recipe}"):
        Population(tau_ref=times[1:].reshape(()) if isinstance(times, np.ndarray) else times[1])


def test_numbers_that_only_name_their_unit_or_have_none_are_taken():
    for times in xr.DataArray([0, 1], attrs={"units": "ms"}), quantity("astropy", [0, 1], unit=""):
        assert Samples(times, [0, 1]).time == (0, 1)


def test_a_mask_is_never_dropped():
    assert Samples([0, 1], np.ma.array([2, 3])).value == (2, 3)
    with pytest.raises(ValueError, match=r"theta must have no masked values; entry 1"):
        pdm.rate_map(Population(), np.ma.array([1, 2], mask=[0, 1]), [1])
    with pytest.raises(ValueError, match="drive must have no masked"):
        Population(np.ma.masked)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Population(tau_m=0.01),
        lambda: Population(tau_noise=0.005),
        lambda: Population(tau_ref=0.002),
        lambda: Connection("A", "B", 1, 2, tau_decay=0.01),
        lambda: Synapses("A", "B", 1, 2, tau=0.005),
        lambda: Synapses("A", "B", 1, 2, delay=0.0015),
    ],
)
def test_seconds_typed_for_milliseconds_warn_at_the_users_line(build):
    with pytest.warns(UserWarning, match="looks like seconds") as caught:
        build()
    assert caught[0].filename == __file__
