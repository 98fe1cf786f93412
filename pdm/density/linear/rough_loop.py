"""A loop's rates by a formula that is cheap and rough. It only finds starts for the true equations."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.problem import FAST_NOISE, Neurons
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, NOISE_RATE, SIGMA, WHITE
from pdm.density.linear.population import channels_of, inputs_under
from pdm.density.linear.stage import Stage
from pdm.density.states.stationary import SLOW_RATE
from pdm.density.threshold.siegert import siegert_rates
from pdm.model.checks import Floats
from pdm.model.errors import NoSteadyStateError

FORMULA_ERROR = 1.25  # a factor; from τ_n = τ_m / 40 to 20 τ_m, the formula errs by up to 15%
# With x = √(τ / τ_n) for the membrane's τ, the share 1 / (1 + THAWING x) of the noise counts as frozen.
# The rest counts as white, and so reaches the threshold too readily: that moves up by SHIFT / (1 + FADING x)
# times the rest's SD. The three are a least-squares fit to the true rates.
THAWING, SHIFT, FADING = 0.7, 1.25, 1.4
FROZEN_NODES, SIEGERT_NODES = 12, 8
HIGHEST_RATE = 100.0  # spikes per τ_m, where no refractory period sets a limit


@cache
def _frozen_rule() -> tuple[Floats, Floats]:
    offsets, weights = np.polynomial.hermite_e.hermegauss(FROZEN_NODES)
    return offsets, weights / weights.sum()


def rough_rates(rows: Floats, refractory: float) -> Floats:
    """Spikes per τ_m under each row of inputs, for any τ_n: Siegert's rate, averaged over a frozen part."""
    (offsets, weights), leak, rate = _frozen_rule(), rows[:, CONDUCTANCE], rows[:, NOISE_RATE]
    variance, x = rows[:, SIGMA] ** 2 / (2 * leak * (leak + rate)), np.sqrt(rate / leak)
    frozen = variance / (1 + THAWING * x)
    rest = variance - frozen
    shift = SHIFT / (1 + FADING * x) * rest / np.sqrt(rest + rows[:, WHITE] / (2 * leak) + 1e-300)
    split = np.repeat(rows[:, None], FROZEN_NODES, axis=1)
    split[..., DRIVE] += leak[:, None] * (np.sqrt(frozen)[:, None] * offsets - shift[:, None])
    split[..., SIGMA] = np.sqrt(2 * leak * rate * rest)[:, None]
    rates = siegert_rates(split.reshape(-1, rows.shape[1]), refractory, corrected=False, nodes=SIEGERT_NODES)
    return rates.reshape(-1, FROZEN_NODES) @ weights


def _is_nearly_white(neurons: Neurons) -> bool:
    """Whether Siegert's formula will do as it is. A conductance may outpace any noise."""
    longest = max(neurons.noise_times, default=0)
    opens = any(each.reversal is not None for each in neurons.projections)
    return longest <= (0 if opens else FAST_NOISE * neurons.population.tau_m)


def highest_rates(stage: Stage) -> Floats:
    """How fast each population may fire, per ms."""
    cells = (each.neurons.population for each in stage.heard)
    return np.array([1 / max(cell.tau_ref, cell.tau_m / HIGHEST_RATE) for cell in cells])


def refuse_runaway(stage: Stage, moments: Floats) -> None:
    if not (moments[::2] < 10 * highest_rates(stage)).all():
        raise NoSteadyStateError(
            f"the rates of {stage.names} run away without bound, so there is no steady state; "
            "weaken the excitation or lengthen tau_ref"
        )


@dataclass(frozen=True, eq=False)
class RoughLoop:
    """The map from the rates that a loop hears to those that it gives."""

    stage: Stage

    @cached_property
    def _outside(self) -> list[Floats]:
        pairs = zip(self.stage.heard, self.stage.members, strict=True)
        return [heard.signals(members.kinds) for heard, members in pairs]

    @cached_property
    def _within(self) -> list[NDArray[np.intp]]:
        """For each population, the projection, the signal and the moment of each channel from the loop."""
        names, indices = self.stage.names, []
        for heard in self.stage.heard:
            own = [each for each in channels_of(heard) if each.projection.source in names]
            rows = [(c.position, c.signal, 2 * names.index(c.projection.source) + c.moment) for c in own]
            indices.append(np.array(rows).T)
        return indices

    def given(self, trials: Floats) -> Floats:
        """From trials × moments to the same."""
        columns, parts = [], (self.stage.heard, self.stage.members, self._outside, self._within)
        for heard, members, outside, (projection, signal, moment) in zip(*parts, strict=True):
            signals, cell = np.repeat(outside, len(trials), axis=1), heard.neurons.population
            signals[0][:, projection, signal] = trials[:, moment]
            table, refractory = inputs_under(heard, members, signals), cell.tau_ref / cell.tau_m
            rows = table.reshape(-1, table.shape[2])
            if _is_nearly_white(heard.neurons):
                rates = siegert_rates(rows, refractory, nodes=SIEGERT_NODES)
            else:
                rates = rough_rates(rows, refractory)
            columns.append(members.moments(rates.reshape(table.shape[:2]) / cell.tau_m))
        return np.maximum(np.concatenate(columns).T, 0.0)

    def firing(self, moments: Floats) -> Floats:
        refuse_runaway(self.stage, moments)
        return self.given(moments[None])[0]

    def moments(self, firing: Floats) -> Floats:
        return firing

    def jacobian(self, moments: Floats, firing: Floats) -> Floats:
        steps = 1e-6 * (moments + SLOW_RATE)
        return (self.given(moments + np.diag(steps)) - firing).T / steps
