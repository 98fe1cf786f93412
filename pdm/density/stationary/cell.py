"""All that the stationary solver asks of a cell, and which method answers. Time is in units of τ_m."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.problem import Neurons
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, INPUTS, SIGMA, free_deviation
from pdm.density.threshold import leaky
from pdm.model.checks import Complexes, Floats
from pdm.model.network import beyond_leaky
from pdm.runtime.memory import keep_freed_memory
from pdm.runtime.progress import progress

FIRST_LEVEL = -2  # of a stationary solve; the default tolerance is usually met at 0
LEVEL_GAIN = 4.0  # by which a method's error falls with each level
# Coarse levels can agree by chance, so the relative error that is claimed has a floor. It is this at level 0,
LEAST_ERROR = 1.5e-4
LEAST_EXACT_ERROR = 5e-6  # or this for the intervals and response of a cell whose rate is a closed form.
ROUNDING = leaky.ROUNDING
DIFFERENCE = 1e-6  # the step for a slope, as a share of the input's own scale
LEAST_DEVIATION = 1e-3  # the scale of the drive where there is less noise than this


class Cell(Protocol):
    """One kind of cell under constant input, at one level of resolution."""

    @property
    def rate(self) -> float:
        """Spikes per τ_m."""

    def susceptibility(self, s: Complexes) -> Complexes:
        """The rate's response to e^(st) in each input: s × inputs. Re s is 0 or more."""

    def first_passage(self, s: Complexes, start: Floats) -> tuple[Complexes, Complexes]:
        """The transforms of the next spike's flux and of the mass yet to fire, after spikes `start`.

        Time counts from the end of the refractory period.
        """

    def after_spike(self, s: Complexes) -> Complexes:
        """The transform of the rate that follows a spike."""

    @property
    def stationary(self) -> Floats:
        """The rate, split by whatever a cell carries into its next interval. `start` is split alike."""

    @property
    def slowest(self) -> float:
        """The rate at which the cell forgets."""

    @property
    def error(self) -> float:
        """The rate's relative error, where the method could not go to the level asked; else 0."""


class Method(Protocol):
    """One type of cell. A row holds the inputs of a kind, and then its constants."""

    ROUNDING: float  # the relative error of the formula, where it is the true rate

    def constants(self, neurons: Neurons, kinds: Kinds) -> Floats:
        """Kinds × as many as the method needs."""

    def formula(self, rows: Floats) -> Floats:
        """Rates that are cheap and smooth, and may be rough. They only find starts for the true ones."""

    def is_exact(self, rows: Floats) -> NDArray[np.bool_]:
        """Where the formula is the true rate."""

    def cell(self, row: Floats, level: int, fastest: float) -> Cell | None:
        """For |s| up to `fastest`; or None if the cell has no noise, and so fires like a clock."""

    def adaptation(self, rows: Floats, level: int) -> Floats:
        """The mean of w, in x."""


def takes_shot_noise(neurons: Neurons) -> bool:
    return bool(neurons.jumps) or (neurons.spectrum is not None and not neurons.spectrum.is_folded)


def method_of(neurons: Neurons) -> Method:
    if takes_shot_noise(neurons):
        from pdm.density.shot_noise import method as shot_noise

        return shot_noise
    if not beyond_leaky(neurons.population):
        return leaky
    from pdm.density.adex import method  # only these cells need all that it imports

    return method


class Cells:
    """The kinds of some populations, in a row. Rates are per ms, and a level of None means the formula."""

    def __init__(self, populations: Sequence[tuple[Neurons, Kinds]]) -> None:
        keep_freed_memory()
        self.tau_m = np.concatenate([np.full(len(kinds), own.population.tau_m) for own, kinds in populations])
        self._kinds = [
            (method, constants)
            for own, kinds in populations
            for method in [method_of(own)]
            for constants in method.constants(own, kinds)
        ]
        # How many of the inputs each method takes.
        self._widths = {
            method_of(own): INPUTS + own.jump_columns * takes_shot_noise(own) for own, _ in populations
        }
        self._groups = []
        for method in dict.fromkeys(method for method, _ in self._kinds):
            index = [kind for kind, (own, _) in enumerate(self._kinds) if own is method]
            self._groups.append((method, np.array(index), np.array([self._kinds[k][1] for k in index])))

    def _ask(self, question: str, inputs: Floats, *arguments: int) -> Floats:
        """Each method about all of its kinds at once, for inputs of … × kinds × inputs."""
        answers = np.empty(inputs.shape[:-1])
        for method, index, constants in self._groups:
            width = self._widths[method]
            rows = np.empty((*inputs.shape[:-2], index.size, width + constants.shape[1]))
            rows[..., :width] = inputs[..., index, :width]
            rows[..., width:] = constants
            answer = getattr(method, question)(rows.reshape(-1, rows.shape[-1]), *arguments)
            answers[..., index] = answer.reshape(rows.shape[:-1])
        return answers

    def is_exact(self, inputs: Floats) -> NDArray[np.bool_]:
        return self._ask("is_exact", inputs) > 0

    def adaptation(self, inputs: Floats, level: int) -> Floats:
        return self._ask("adaptation", inputs, level)

    def cell(self, kind: int, inputs: Floats, level: int, fastest: float = 0.0) -> Cell | None:
        """For |s| up to `fastest` (1/ms)."""
        method, constants = self._kinds[kind]
        return method.cell(
            np.append(inputs[: self._widths[method]], constants), level, fastest * self.tau_m[kind]
        )

    def _solved(self, inputs: Floats, level: int | None) -> list[tuple[int, ...]]:
        """The places of the inputs for which the formula will not do."""
        return [] if level is None else list(map(tuple, np.argwhere(~self.is_exact(inputs)).tolist()))

    def rates(self, inputs: Floats, level: int | None) -> tuple[Floats, Floats]:
        """The rates, and the relative error that each may have though levels agree."""
        rates, is_left = np.empty(inputs.shape[:-1]), np.ones(inputs.shape[:-1], bool)
        errors = np.zeros(rates.shape) + [method.ROUNDING for method, _ in self._kinds]
        with progress("rates", len(places := self._solved(inputs, level))) as done:
            for place in places:
                assert level is not None
                if (cell := self.cell(place[-1], inputs[place], level)) is not None:
                    rates[place], is_left[place] = cell.rate, False
                    errors[place] = LEAST_ERROR / LEVEL_GAIN**level + cell.error
                done(1)
        if is_left.any():
            rates[is_left] = self._ask("formula", inputs)[is_left]
        return np.maximum(rates, 0) / self.tau_m, errors

    def gradients(self, inputs: Floats, level: int | None, columns: Sequence[int]) -> Floats:
        """The rates' derivatives in some of the inputs. The others are left at 0."""
        scales = np.abs(inputs) + LEAST_DEVIATION**2
        scales[..., DRIVE] = inputs[..., CONDUCTANCE] * (free_deviation(inputs) + LEAST_DEVIATION)
        trials = np.repeat(inputs[None], len(columns) + 1, axis=0)
        if SIGMA in columns:  # The formula changes where σ leaves 0, and no difference may span that.
            trials[..., SIGMA] += DIFFERENCE * scales[..., SIGMA]
        for trial, column in zip(trials, columns, strict=False):
            trial[..., column] += DIFFERENCE * scales[..., column]
        *moved, rates = self._ask("formula", trials)
        gradients = np.zeros(inputs.shape)
        for each, column in zip(moved, columns, strict=True):
            gradients[..., column] = (each - rates) / (DIFFERENCE * scales[..., column])
        with progress("gains", len(places := self._solved(inputs, level))) as done:
            for place in places:
                assert level is not None
                if (cell := self.cell(place[-1], inputs[place], level)) is not None:
                    own = cell.susceptibility(np.zeros(1, complex))[0].real
                    gradients[place][: own.size] = own
                done(1)
        return gradients / self.tau_m[:, None]
