"""Drives and given conductances."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import pdm
import spiking
from spiking.run.external_input import DriveIntegral


@pytest.mark.parametrize(
    "drive",
    [
        pdm.Sinusoid(0.2, 1, 130),
        pdm.Sinusoid(0.2, 1, 130, rectify=False),
        pdm.Samples([1, 1.03, 4], [0, 2, -1]),
        pdm.Samples([1, 1.03, 4], [0, 2, -1], between="hold"),
        pdm.Samples([1, 1.03, 4], [0, 2, -1], period=5),
        pdm.Samples([1, 1.03, 4], [0, 2, -1], between="hold", period=3),
        pdm.Samples([1, 1.03, 4], [0, 2, -1], before=1.5),
    ],
    ids=repr,
)
def test_each_step_gets_the_drives_mean_wherever_its_jumps_fall(drive):
    edges, points = np.arange(-40, 60) * 0.17, 4000
    within = edges[:-1, None] + 0.17 * (np.arange(points) + 0.5) / points
    np.testing.assert_allclose(
        DriveIntegral(drive).step_means(edges), drive(within).mean(axis=1), atol=3 / points
    )


def biphasic(onset, phase, **options):
    """A pulse up and a pulse down, each of which alone would move v by 0.5."""
    height = 5 / phase
    times = [0, onset, onset + phase, onset + 2 * phase]
    return pdm.Samples(times, [0.5, 0.5 + height, 0.5 - height, 0.5], "hold", **options)


@pytest.mark.parametrize(
    ("onset", "phase", "rate", "uncertainty"),
    [(5, 0.5, 15.70, 0.02), (5.05, 0.5, 15.70, 0.02), (5, 0.01, 16.46, 0.12), (5.093, 0.01, 16.46, 0.12)],
)
def test_a_pulse_counts_wherever_it_falls_within_a_step(onset, phase, rate, uncertainty):
    run = spiking.simulate(pdm.Population(biphasic(onset, phase), 0.5, tau_ref=2, size=40_000), 30, seed=0)
    assert abs(run.mean_rate - rate) < 4 * run.mean_rate_error + uncertainty


@pytest.mark.parametrize("noise", [{"sigma": 0.5}, {"sigma": 0, "white": 0.3}], ids=str)
def test_periodic_pulses_within_a_step_act_as_with_steps_that_resolve_them(noise):
    cells = pdm.Population(biphasic(5.02, 0.02, period=10), tau_ref=2, size=2048, **noise)
    usual, fine = (spiking.simulate(cells, 300, seed=0, dt=dt) for dt in (0.1, 0.01))
    assert fine.mean_rate > 20
    assert abs(usual.mean_rate - fine.mean_rate) < 4 * np.hypot(usual.mean_rate_error, fine.mean_rate_error)


@pytest.mark.parametrize("gain", [1, -1])
def test_a_steep_ramp_fires_a_cell_between_two_of_its_samples(gain):
    # v peaks where the drive falls through 0, and is back at rest by the end of the step.
    drive = pdm.Samples([1.01, 1.02, 1.08, 1.09], gain * np.array([0, 600, -600, 0]))
    cell = pdm.Population(drive, sigma=0, tau_ref=5, size=1, drive_gain=[gain])
    exact = solve_ivp(
        lambda t, v: (gain * drive(t) - v) / 10, (1, 1.1), [0], events=lambda t, v: v[0] - 1, max_step=1e-4
    )
    found = spiking.simulate(cell, 3, seed=0, spikes=True).spike_time
    np.testing.assert_allclose(found, exact.t_events[0][:1], atol=1e-4)


@pytest.mark.parametrize("between", ["hold", "linear"])
def test_a_step_at_time_zero_starts_from_the_value_before(between):
    cell = pdm.Population(pdm.Samples([0], [2], between, before=0.5), sigma=0, size=1)
    first = spiking.simulate(cell, 10, seed=0, spikes=True).spike_time[0]
    assert first == pytest.approx(10 * np.log(1.5), abs=1e-3)


def test_a_given_synaptic_drive_stands_in_for_currents_and_jumps():
    populations = {"A": pdm.Poisson(10), "B": pdm.Population(-60, 0, threshold=-50, reset=-60, size=1)}
    network = pdm.Network(populations, [pdm.Synapses("A", "B", 100, 0.1)])
    run = spiking.simulate(network, 50, seed=0, synaptic_drive=given(20.0), spikes=True)
    np.testing.assert_allclose(np.diff(times_in_b(run)), 10 * np.log(2), rtol=1e-5)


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
