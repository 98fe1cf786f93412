"""What must hold for any model."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdm
import spiking
from pdm import Sinusoid
from tests import random_models

generators = st.integers(0, 2**32).map(np.random.default_rng)
populations = generators.map(random_models.population)


def with_drive(population, scale=1, shift=0, speed=1):
    """The drive times `scale`, plus `shift`, at `speed` times its frequency, and never rectified."""
    drive = population.drive
    if not isinstance(drive, Sinusoid):
        return replace(population, drive=scale * drive + shift)
    wave = Sinusoid(scale * drive.offset + shift, scale * drive.amplitude, speed * drive.frequency, False)
    return replace(population, drive=wave)


def bounds(population):
    result = pdm.solve(population)
    return result["mean_rate"].item() + np.array([-1, 1]) * result["mean_rate_error"].item()


@settings(max_examples=10)
@given(populations)
def test_mass_is_conserved(population):
    result = pdm.solve(population, density=True)
    mass = result["density"] * result["v_width"] * result["eta_width"]
    assert abs(mass.sum(["v", "eta"]) + result["refractory"] - 1).max() < 1e-9
    assert mass.where(mass < 0).sum(["v", "eta"]).min() > -1e-5


@given(populations)
def test_the_rate_rises_with_the_drive_and_falls_with_the_threshold(population):
    low, high = bounds(with_drive(population))
    assert bounds(with_drive(population, shift=0.05))[0] > high
    assert bounds(replace(with_drive(population), threshold=1.05))[1] < low


@given(populations, st.floats(1e-3, 1e3), st.floats(-100, 100))
def test_rescaling_voltage_changes_nothing(population, unit, rest):
    scaled = replace(
        with_drive(population, unit, rest * unit),
        sigma=unit * population.sigma,
        threshold=unit * (1 + rest),
        reset=unit * (population.reset + rest),
    )
    low, high = bounds(with_drive(population))
    assert low <= bounds(scaled).mean() <= high


@pytest.mark.filterwarnings("ignore:.*looks like seconds")
@given(populations, st.floats(0.01, 100))
def test_rescaling_time_rescales_the_rate(population, unit):
    times = {name: unit * getattr(population, name) for name in ("tau_m", "tau_noise", "tau_ref")}
    slowed = replace(with_drive(population, speed=1 / unit), **times)
    ours, theirs = bounds(with_drive(population)), unit * bounds(slowed)
    assert theirs.mean() == pytest.approx(ours.mean(), abs=(np.ptp(ours) + np.ptp(theirs)) / 2)


# `compare` raises a false alarm once in 200, so these examples must not change with Hypothesis's version.
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("draw", [random_models.population, random_models.cascade])
def test_solver_and_simulator_agree(draw, seed):
    model = draw(np.random.default_rng(seed))
    theory = pdm.solve(model)
    simulation = spiking.simulate(model, 5000, seed=seed, conductance=theory.get("conductance"))
    assert pdm.compare(theory, simulation)["agrees"]
