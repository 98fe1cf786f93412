"""Drives and given conductances."""

import numpy as np
import pytest
import xarray as xr

import pdm
import spiking
from spiking.external_input import DriveIntegral


@pytest.mark.parametrize(
    "drive",
    [
        pdm.Sinusoid(0.2, 1, 130),
        pdm.Sinusoid(0.2, 1, 130, rectify=False),
        pdm.Samples([1, 1.03, 4], [0, 2, -1]),
        pdm.Samples([1, 1.03, 4], [0, 2, -1], between="hold"),
        pdm.Samples([1, 1.03, 4], [0, 2, -1], period=5),
        pdm.Samples([1, 1.03, 4], [0, 2, -1], between="hold", period=3),
    ],
    ids=repr,
)
def test_each_step_gets_the_drives_mean_wherever_its_jumps_fall(drive):
    edges, points = np.arange(-40, 60) * 0.17, 4000
    within = edges[:-1, None] + 0.17 * (np.arange(points) + 0.5) / points
    np.testing.assert_allclose(
        DriveIntegral(drive).step_means(edges), drive(within).mean(axis=1), atol=3 / points
    )


def feedforward(drive=0.0, size=1, **options):
    populations = {"A": pdm.Population(drive, sigma=0, size=1), "B": pdm.Population(sigma=0, size=size)}
    return pdm.Network(populations, [pdm.Connection("A", "B", 1, 6.5, **options)])


def given(values, *dims, **coords):
    return xr.DataArray([values], {"connection": ["A->B"]} | coords, ("connection", *dims))


def times_in_b(run, cell=0):
    return run.spike_time[(run.spike_population == "B") & (run.spike_cell == cell)].values


def interval(g, theta=1):
    return 10 / (1 + g) * np.log(6.5 * g / (6.5 * g - (1 + g) * theta))


def test_a_constant_conductance_is_scaled_by_each_cells_q():
    cells = {"theta": np.array([0.8, 1.3]), "q": np.array([0.5, 1.5])}
    run = spiking.simulate(feedforward(), 100, cells, seed=0, conductance=given(0.6), spikes=True)
    found = [np.diff(times_in_b(run, cell)).mean() for cell in range(2)]
    np.testing.assert_allclose(found, interval(0.6 * cells["q"], cells["theta"]), rtol=1e-5)
    assert run.inputs == "mean field"


def test_each_wired_cell_gets_its_own_constant_conductance():
    g = np.linspace(0.3, 0.9, 1100)
    network = feedforward(size=1100, connected=np.ones((1100, 1), bool))
    run = spiking.simulate(network, 50, seed=0, conductance=given(g, "cell"), spikes=True)
    for cell in 0, 255, 256, 700, 1099:
        np.testing.assert_allclose(np.diff(times_in_b(run, cell)), interval(g[cell]), rtol=1e-5)


def test_a_wired_cell_follows_its_waveform_as_a_plain_cell_does():
    drive, time = pdm.Sinusoid(0, 0.1, 20, rectify=True), np.arange(10) * 5.0
    # Firing stops for long enough in each cycle to lock to it, whenever it began.
    waves = np.array([[1, 0.5, 0, 0, 0, 0, 0, 0, 0, 0.8], [0, 0, 0, 0, 1.2, 0.3, 0, 0, 0, 0]])
    network = feedforward(drive, size=2, connected=np.ones((2, 1), bool))
    wired = spiking.simulate(
        network, 200, seed=0, conductance=given(waves, "cell", "time", time=time), spikes=True
    )
    for cell, wave in enumerate(waves):
        plain = spiking.simulate(
            feedforward(drive), 200, seed=0, conductance=given(wave, "time", time=time), spikes=True
        )
        assert times_in_b(plain).size >= 4
        np.testing.assert_allclose(times_in_b(wired, cell), times_in_b(plain), atol=1e-3)


def test_a_transient_conductance_holds_its_first_value_in_the_warm_up():
    network = feedforward(pdm.Samples([0, 1], [0, 0.1]))
    conductance = given([0, 0, 0.6, 0.6], "time", time=[0, 19.99, 20.01, 50])
    run = spiking.simulate(network, 50, seed=0, conductance=conductance, spikes=True)
    assert times_in_b(run)[0] == pytest.approx(20 + interval(0.6), abs=1e-4)


@pytest.mark.parametrize(
    ("drive", "conductance", "message"),
    [
        (0, np.array([0.5]), "must be a DataArray"),
        (0, xr.Dataset({"conductance": given(0.5)}), "got a Dataset"),
        (0, given(0.5).assign_coords(connection=["E->I"]), r"\['E->I'\], and the model has \['A->B'\]"),
        (0, given(np.nan), "must be finite"),
        (0, given(-0.5), "0 or more; got -0.5"),
        (0, given([1, 1], "cell"), "for 2 single cells"),
        (0, given([1, 1], "time", time=[0, 5]), "drives are constant"),
        (pdm.Sinusoid(1, 1, 50), given([1, 1], "time", time=[0, 5]), "period of 20 ms"),
        (pdm.Samples([0, 1], [0, 1]), given([1, 1], "time", time=[0, 5]), "to the duration, 100 ms"),
    ],
)
def test_a_conductance_that_does_not_fit_the_model_is_refused(drive, conductance, message):
    with pytest.raises(ValueError, match=message):
        spiking.simulate(feedforward(drive), 100, conductance=conductance)
