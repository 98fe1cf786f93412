"""A population under constant input: its rates, and their response. Times are in ms, and rates per ms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdm.density.inputs.afferent import channels
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.inputs.projection import Projection
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, FIRST_SUBSTEP, NOISE_RATE, SIGMA, WHITE
from pdm.density.inputs.working_point import add_synaptic_inputs
from pdm.density.states.members import Members
from pdm.density.threshold.free_process import Cell
from pdm.density.threshold.panels import Complexes
from pdm.density.threshold.siegert import siegert_rates
from pdm.density.threshold.threshold_flux import ThresholdFlux
from pdm.model.checks import Floats

SILENT = 20.0  # SDs of the free voltage to the threshold; further off, a rate is under 1e-80 Hz
FAINTEST = 1e-5  # that SD, in units of the way from reset to threshold, below which a cell has no noise
NEGLIGIBLE = 1e-9  # a kind's share of the population's spikes
DIFFERENCE, LEAST_DIFFERENCE = 1e-4, 1e-12  # the step for a slope: a share of the signal, and per ms
KEPT_VALUES = 8_000_000  # of the equations that are kept for another use


class Equations:
    """The equations of cells at one level. The latest are kept, since a rate and a response may share one."""

    def __init__(self, level: int) -> None:
        self.level = level
        self._kept: dict[Cell, ThresholdFlux] = {}

    def __call__(self, cell: Cell, fastest: float) -> ThresholdFlux:
        """For |s| up to `fastest`, in units of 1/τ_m."""
        flux = self._kept.pop(cell, None)
        if flux is None or flux.fastest < fastest:
            flux = ThresholdFlux(cell, self.level, fastest)
        while len(self._kept) * flux.kernels.size > KEPT_VALUES:
            del self._kept[next(iter(self._kept))]
        self._kept[cell] = flux
        return flux


class NoiselessError(ValueError):
    """Cells fire like clocks, so a small input has no steady effect to measure."""


@dataclass(frozen=True)
class Channel:
    """One way in which a source's rates reach a cell."""

    projection: Projection
    position: int  # of the projection, among the cell's
    signal: int
    moment: int  # whether it follows the source's mean rate, or its rms
    times: tuple[float, float]  # of its two leaky stages


def channels_of(heard: PopulationInput) -> list[Channel]:
    return [
        Channel(projection, position, signal, moment, (rise, decay))
        for position, projection in enumerate(heard.neurons.projections)
        for signal, moment, rise, decay in channels(projection)
    ]


def inputs_under(heard: PopulationInput, members: Members, signals: Floats) -> Floats:
    """Kinds × trials × inputs, for trials of the signals that all kinds, or each, feel."""
    table = heard.intrinsic(members.kinds, signals.shape[1]).table
    add_synaptic_inputs(table, heard.cell_table(members.kinds), heard.neurons.synapses, signals)
    return table[..., :FIRST_SUBSTEP]


def free_variance(rows: Floats) -> Floats:
    """The variance that the voltage would have without a threshold."""
    leak = rows[..., CONDUCTANCE]
    return (rows[..., SIGMA] ** 2 / (leak + rows[..., NOISE_RATE]) + rows[..., WHITE]) / (2 * leak)


@dataclass(frozen=True, eq=False)
class StationaryPopulation:
    heard: PopulationInput
    members: Members
    equations: Equations

    @property
    def name(self) -> str:
        return self.heard.neurons.name

    @property
    def tau_m(self) -> float:
        return self.heard.neurons.population.tau_m

    @cached_property
    def channels(self) -> list[Channel]:
        return channels_of(self.heard)

    @cached_property
    def rows(self) -> Floats:
        """The inputs of each kind."""
        return self.heard.of(self.members.kinds).table[:, 0, :FIRST_SUBSTEP]

    @cached_property
    def _deviation(self) -> Floats:
        return np.sqrt(free_variance(self.rows))

    def flux(self, kind: int, fastest: float = 0.0) -> ThresholdFlux:
        """The equation of a kind that fires, for |s| up to `fastest`."""
        if self._deviation[kind] < FAINTEST:
            raise NoiselessError(
                f'the cells of "{self.name}" have next to no noise, so they fire like clocks: every '
                f"interval is {1 / self.rates[kind]:.6g} ms, the spectrum is a comb, and a disturbance "
                "never fades; give them sigma or white, or use solve and evolve"
            )
        cell = self.heard.neurons.population
        held = cell.noise_in_refractory == "held"
        scaled = Cell._make([*self.rows[kind].tolist(), cell.tau_ref / cell.tau_m, held])
        return self.equations(scaled, fastest * cell.tau_m)

    @cached_property
    def rates(self) -> Floats:
        """Of each kind."""
        rows, cell = self.rows, self.heard.neurons.population
        fires = rows[:, DRIVE] / rows[:, CONDUCTANCE] > -SILENT * self._deviation
        rates = siegert_rates(rows, cell.tau_ref / cell.tau_m) * fires
        for kind in np.flatnonzero(fires & (rows[:, SIGMA] > 0) & (self._deviation >= FAINTEST)).tolist():
            rates[kind] = self.flux(kind).rate
        return rates / cell.tau_m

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
    def drive_slopes(self) -> Floats:
        """How the inputs, with their correction for skew, change with the drive: kinds × inputs × 1."""
        cell = self.heard.neurons.population
        step = DIFFERENCE * (cell.threshold - cell.reset) * max(self._deviation.min(), FAINTEST)
        below, above = (
            replace(self.heard, drive=self.heard.drive + change).of(self.members.kinds).table[:, 0]
            for change in (-step, step)
        )
        return (above - below)[:, :FIRST_SUBSTEP, None] / (2 * step)

    @cached_property
    def slopes(self) -> Floats:
        """The same for each channel's signal: kinds × inputs × channels."""
        if not self.channels:
            return np.empty((*self.rows.shape, 0))
        signals = np.repeat(self.heard.signals(self.members.kinds), 2 * len(self.channels), axis=1)
        steps = np.empty(len(self.channels))
        for index, channel in enumerate(self.channels):
            pair = signals[:, 2 * index : 2 * index + 2, channel.position, channel.signal]
            steps[index] = DIFFERENCE * pair.max() + LEAST_DIFFERENCE
            pair += steps[index] * np.array([-1, 1])
        table = inputs_under(self.heard, self.members, signals)
        return (table[:, 1::2] - table[:, ::2]).transpose(0, 2, 1) / (2 * steps)

    def susceptibility(self, s: Complexes, slopes: Floats) -> Complexes:
        """The response of the mean and the rms rate to e^(st) in each of some causes: s × 2 × causes."""
        total, fastest = np.zeros((s.size, 2, slopes.shape[2]), complex), float(np.abs(s).max())
        for kind in self.firing:
            weights = self.members.weights[kind] * np.array([1, self.rates[kind] / self.moments[1]])
            own = self.flux(kind, fastest).susceptibility(s * self.tau_m) @ slopes[kind] / self.tau_m
            total += weights[:, None] * own[:, None]
        return total
