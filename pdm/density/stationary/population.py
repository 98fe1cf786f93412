"""A population under constant input: its rates, and their response. Times are in ms, and rates per ms."""

from dataclasses import dataclass, replace

import numpy as np

from pdm.density.inputs.circuit import Circuit, Pairs
from pdm.density.inputs.members import Members
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.inputs.synapse import Channel, channels_of
from pdm.density.inputs.table import constant_inputs, free_deviation
from pdm.density.inputs.working_point import MEAN, SIGNALS
from pdm.density.stationary.cell import LEAST_DEVIATION, Cell, Cells
from pdm.model.checks import Complexes, Floats
from pdm.model.lazy import cached_property

DIFFERENCE = 1e-4  # the step for a slope, as a share of the noise
NEGLIGIBLE = 1e-9  # a kind's share of the population's spikes


class NoiselessError(ValueError):
    """Cells fire like clocks, so a small input has no steady effect to measure."""


@dataclass(frozen=True, eq=False)
class StationaryPopulation:
    input: PopulationInput
    members: Members
    level: int
    inputs: Floats  # of each kind
    rates: Floats
    errors: Floats  # relative; those that comparing levels would not show

    @classmethod
    def under(cls, input: PopulationInput, members: Members, level: int) -> "StationaryPopulation":
        inputs = constant_inputs(input.of(members.kinds).table[:, 0])
        rates, errors = Cells([(input.neurons, members.kinds)]).rates(inputs, level)
        return cls(input, members, level, inputs, rates, errors)

    @property
    def name(self) -> str:
        return self.input.neurons.name

    @property
    def tau_m(self) -> float:
        return self.input.neurons.population.tau_m

    @cached_property
    def cells(self) -> Cells:
        return Cells([(self.input.neurons, self.members.kinds)])

    def cell(self, kind: int, fastest: float = 0.0) -> Cell:
        """A kind that fires, for |s| up to `fastest`."""
        if (cell := self.cells.cell(kind, self.inputs[kind], self.level, fastest)) is None:
            raise NoiselessError(
                f'the cells of "{self.name}" have next to no noise, so they fire like clocks: every '
                f"interval is {1 / self.rates[kind]:.6g} ms, the spectrum is a comb, and a disturbance "
                "never fades; give them sigma or white, or use solve and evolve"
            )
        return cell

    @cached_property
    def moments(self) -> Floats:
        """The mean and the rms of the cells' rates."""
        return self.members.moments(self.rates[:, None])[:, 0]

    @cached_property
    def firing(self) -> list[int]:
        """The kinds that add anything to those."""
        shares = np.abs(self.members.weights) * self.rates
        return np.flatnonzero(shares > NEGLIGIBLE * shares.sum()).tolist()

    @cached_property
    def channels(self) -> list[Channel]:
        return channels_of(self.input.neurons.projections)

    def drive_slopes(self) -> Floats:
        """How the inputs, with their correction for skew, change with the drive: kinds × inputs × 1."""
        span = float(self.input.cell_table(self.members.kinds)[:, 1].min())
        step = DIFFERENCE * span * max(free_deviation(self.inputs).min(), LEAST_DEVIATION)
        below, above = (
            replace(self.input, drive=self.input.drive + change).of(self.members.kinds).table[:, 0]
            for change in (-step, step)
        )
        return constant_inputs(above - below)[..., None] / (2 * step)

    def slopes(self, channels: list[Channel]) -> Floats:
        """The same for the signals of some of its channels: kinds × inputs × channels."""
        if not channels:
            return np.empty((*self.inputs.shape, 0))
        circuit = Circuit([self.input], [self.members])
        pairs = circuit.pairs(np.array([each.projection for each in channels]))
        directions = np.eye(SIGNALS)[[each.signal for each in channels]]
        signals = self.input.signals(self.members.kinds)
        if len(signals) == 1:
            slopes = circuit.slopes(signals[0], pairs, directions)
        else:  # through `connected`, each kind takes a share of its own from each source
            slopes = np.empty((1, pairs.kind.size, self.inputs.shape[1]))
            means = [self.input.sources[each.source].moments[0, 0] + 1e-300 for each in channels]
            for kind, own in enumerate(signals):
                some = Pairs(*(column[kind :: len(signals)] for column in pairs))
                shares = own[0, some.projection, MEAN] / means
                slopes[:, kind :: len(signals)] = shares[:, None] * circuit.slopes(own, some, directions)
        return slopes.reshape(len(channels), *self.inputs.shape).transpose(1, 2, 0)

    def susceptibility(self, s: Complexes, slopes: Floats) -> Complexes:
        """The response of the mean and the rms rate to e^(st) in each of some causes: s × 2 × causes."""
        total = np.zeros((s.size, 2, slopes.shape[2]), complex)
        for kind in self.firing:
            total += self.share_of_susceptibility(kind, self.cell(kind, float(np.abs(s).max())), s, slopes)
        return total

    def share_of_susceptibility(self, kind: int, cell: Cell, s: Complexes, slopes: Floats) -> Complexes:
        weights = self.members.weights[kind] * np.array([1, self.rates[kind] / self.moments[1]])
        of_inputs = cell.susceptibility(s * self.tau_m) / self.tau_m
        return weights[:, None] * (of_inputs @ slopes[kind, : of_inputs.shape[1]])[:, None]
