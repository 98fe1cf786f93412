"""The warnings that sources are too regular, too bursty or too synchronous for the noise they count as."""

from collections.abc import Mapping

import numpy as np

from pdm.density.inputs.working_point import MEAN
from pdm.density.stationary.network import NetworkState
from pdm.density.stationary.rate_equations import LOW_RATE
from pdm.density.stationary.self_consistent import HeldNoise, average_cell
from pdm.density.stationary.spectra import Firing
from pdm.density.stationary.trains import Trains
from pdm.model.checks import Floats
from pdm.model.errors import ApproximationWarning, listed, warn

LARGEST_SHIFT = 0.15
ROUNDS = 3  # of a loop, for which the change is followed
# Past these, spike noise in full may be far off; the benchmark `full_noise` checks them.
QUIET, BURSTY = 0.5, 2.0  # the slowest noise, over that of Poisson trains
CLOCKLIKE = 0.05  # the Fano factor of trains that make it quiet
NONLINEAR_SWING, WIDE_SWING = 0.05, 1.0  # the variance of a population's rate, over its square
STEEP = 1.5  # the factor between a rate and that in the diffusion limit
DISAGREEING = 0.03


def takes_trains_as_poisson(network: NetworkState) -> bool:
    return any(
        each.power and each.source in network.populations and not own.input.neurons.is_full
        for own in network.populations.values()
        for each in own.input.neurons.projections
    )


def power_ratios(network: NetworkState, firing: Mapping[str, Firing]) -> dict[str, Floats]:
    """About by what factor the sources' true spectra would change each population's, by linear response."""
    rates = {name: each.moments[0] for name, each in network.populations.items()}
    power = {name: each.power for name, each in firing.items()}
    for _ in range(ROUNDS):
        for name, own in firing.items():
            changed = own.power.copy()
            for channel, gain in zip(own.channels, own.gains[:, 0].T, strict=True):
                each = network.populations[name].input.neurons.projections[channel.projection]
                if channel.signal == MEAN and each.power:
                    excess = power[each.source] - rates[each.source]
                    changed += np.abs(gain / each.area) ** 2 * each.power * excess
            power[name] = np.maximum(changed, 0)
    return {name: power[name] / np.abs(firing[name].power) for name in firing if rates[name] > LOW_RATE}


def warn_of_regularity(ratios: Mapping[str, Floats], figure: str) -> None:
    """Given the factors by which a figure would change."""
    if names := [
        name
        for name, each in ratios.items()
        if (np.abs(each - 1) > LARGEST_SHIFT * np.minimum(each, 1)).any()
    ]:
        warn(
            f"the {figure} of {listed(names)} may be far from that of real spikes: inputs are treated as "
            "Poisson trains, but their sources fire more regularly or in bursts. No error variable covers "
            'this; use spike_noise="full"',
            ApproximationWarning,
        )


def warn_if_beyond_closure(held: HeldNoise) -> None:
    """Warn of spike noise that its spectrum, in the form that a cell can take, does not describe."""
    shares = {
        name: each.spectrum.shares(*average_cell(each.spectrum))[0, 0]
        for name, each in held.problem.populations.items()
        if each.spectrum is not None
    }
    trains = held.trains
    clocks = [
        name for name, row in trains.rows.items() if trains.power[row, 0] < CLOCKLIKE * trains.rates[name]
    ]
    causes = {
        "its sources fire almost like clocks": [
            name
            for name, each in shares.items()
            if each < QUIET and any(p.source in clocks for p in held.problem.populations[name].projections)
        ],
        "its sources fire in bursts": [name for name, each in shares.items() if each > BURSTY],
        "its rate swings widely, in a rhythm that the cells share": trains.swinging(WIDE_SWING),
        "its rate hangs steeply on the form of its noise": [
            name for name, each in held.shifts.items() if max(each, 1 / each) > STEEP
        ],
        "its spike trains and its noise did not come to agree": list(shares)
        * (held.disagreement > DISAGREEING),
    }
    for cause, names in causes.items():
        if names:
            warn(
                f"the rates and above all the CVs of {listed(names)} may be off from those of real spikes: "
                f"{cause}. No error variable covers this; check with spiking.simulate",
                ApproximationWarning,
            )
            return


def warn_of_swing(trains: Trains) -> None:
    if names := trains.swinging(NONLINEAR_SWING):
        warn(
            f"the rates of {listed(names)} swing too widely for population_power, which rests on a linear "
            "response, to be sure. No error variable covers this; check with spiking.simulate",
            ApproximationWarning,
        )
