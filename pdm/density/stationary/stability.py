"""The eigenvalues (1/ms) of a stationary state, and whether it is stable.

A loop's are the zeros of det(1 − loop gain). Those of a population in no loop are the poles of its own
response.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pdm.density.inputs.population_input import PopulationInput
from pdm.density.inputs.table import CONDUCTANCE
from pdm.density.stationary.cell import FIRST_LEVEL
from pdm.density.stationary.eigenvalues import scan, zeros
from pdm.density.stationary.loop_gain import LoopGain, TooSlowError, fitted, samples
from pdm.density.stationary.network import LostStateError, State, circuit_of, loop_state
from pdm.density.stationary.population import NoiselessError, StationaryPopulation
from pdm.density.stationary.rate_equations import RateEquations
from pdm.model.checks import Complexes
from pdm.model.errors import ApproximationWarning, NoSteadyStateError, listed, warn

# With jumps, the diffusion limit has damped eigenvalues at ever higher frequencies, and they mean nothing
# where a period holds few input spikes. So damped ones count only within this share of the fit's range.
DAMPED_RANGE = 0.1
MARGIN = 0.02  # the |Re s| / |s| within which the first level may put an eigenvalue on the wrong side
NEUTRAL = 1e-3  # of the loop's slowest rate. A smaller eigenvalue is a drift, as of a bump round its ring.
SKEW_ERROR = 1.5  # that of the correction for skew, as a multiple of that correction

_GAINS: WeakKeyDictionary[State, LoopGain] = WeakKeyDictionary()


class Eigenvalues(NamedTuple):
    values: Complexes  # in the upper half-plane, by falling real part
    searched: float  # the angular frequency up to which none right of the axis is missing


def gain_of(state: State) -> LoopGain:
    """The eigenvalues and the verdict on a state share one."""
    if state not in _GAINS:
        _GAINS[state] = LoopGain(state)
    return _GAINS[state]


def eigenvalues(state: State) -> Eigenvalues:
    """The leading ones, damped or not."""
    if state.equations is None:
        return Eigenvalues(_own_poles(state.populations[0]), math.inf)
    loop = gain_of(state)
    found = zeros(loop.characteristic(), NEUTRAL * loop.slowest)
    found = found[(found.real >= 0) | (found.imag < DAMPED_RANGE * loop.top)]
    if not found.size:  # no cell answers, so only the cells' own relaxation is left
        found = np.concatenate([_own_poles(each) for each in state.populations])
    return Eigenvalues(found[np.argsort(-found.real, kind="stable")], loop.searched)


def _own_poles(population: StationaryPopulation) -> Complexes:
    """Those of the kind whose rate is nearest the mean. Cells that never fire relax with their leak."""
    kind = int(np.argmin(np.abs(population.rates - population.moments[0])))
    poles = np.empty(0, complex)
    if population.rates[kind] > 0:
        omega = samples(population, [kind])
        response = population.cell(kind, omega[-1]).susceptibility(1j * omega * population.tau_m)[:, :1]
        poles = fitted(population, omega, response).poles
    if not poles.size:
        return np.array([-population.inputs[kind, CONDUCTANCE] / population.tau_m], complex)
    poles = poles[poles.imag >= 0]
    return poles[np.argsort(-poles.real, kind="stable")]


@dataclass(frozen=True, eq=False)
class Stability:
    """That of a loop's state, as every function takes it."""

    state: State
    growing: complex | None = None  # the leading eigenvalue, if it grows
    gain: LoopGain | None = None  # in which it was found
    is_marginal: bool = False  # whether that growth is within the error of Gaussian spike noise
    obstacle: Exception | None = None  # why there are no eigenvalues to go by

    @property
    def is_stable(self) -> bool:
        return self.growing is None or self.is_marginal

    @property
    def is_saddle(self) -> bool:
        return self.growing is not None and not self.growing.imag

    def warn_if_marginal(self) -> None:
        if self.is_marginal and self.growing is not None:
            warn(
                f"the steady state of {listed(self.state.names)} is at the edge of an oscillation of about "
                f"{1000 * self.growing.imag / (2 * math.pi):.0f} Hz, nearer than spikes treated as Gaussian "
                "noise can tell; it is taken as stable, so check with spiking.simulate",
                ApproximationWarning,
            )

    def require(self) -> None:
        """Raise an error unless the state is known to be stable."""
        if self.obstacle is not None:
            raise self.obstacle
        self.warn_if_marginal()
        if self.growing is not None and not self.is_stable:
            hertz = 1000 * self.growing.imag / (2 * math.pi)
            rhythm = f"the network oscillates by itself at {hertz:.3g} Hz, and " if hertz else ""
            raise unstable(
                self.state.names,
                f"{rhythm}departures from it grow at {1000 * self.growing.real:.3g} per second",
            )


def unstable(names: list[str], how: str) -> NoSteadyStateError:
    return NoSteadyStateError(
        f"the steady state of {listed(names)} is unstable: {how}. Use evolve to follow it, or steady_states "
        "to list all states, of which initial= picks one"
    )


def stability(state: State) -> Stability:
    """From a loop's state at the first level, with no more work than the case needs."""
    try:
        for level, margin in (state.level, MARGIN), (0, 0.0):
            own = state if margin else state.under([each.input for each in state.populations], level)
            eigenvalue = _leading(gain := gain_of(own), margin)
            if eigenvalue is None:
                return Stability(state)
            if eigenvalue.real > 0 and eigenvalue.imag and _is_owed_to_skew(eigenvalue, own):
                return Stability(state, eigenvalue, gain, is_marginal=True)
            if eigenvalue.real > margin * abs(eigenvalue):
                break
    except (NoiselessError, TooSlowError, ArithmeticError, np.linalg.LinAlgError) as error:
        return Stability(state, obstacle=error)
    return Stability(state, eigenvalue, gain)


def _leading(gain: LoopGain, margin: float) -> complex | None:
    """The leading eigenvalue, unless all are neutral, or damped by more than this share of their size."""
    if gain.is_weak:
        return None
    loop = gain.characteristic()
    found = zeros(loop, NEUTRAL * gain.slowest, MARGIN)
    near = found.real >= -margin * np.minimum(np.abs(found), 2 * np.pi / (loop.delay + 1e-300))
    found = found[near & (np.abs(found) > NEUTRAL * gain.slowest)]
    return complex(found[0]) if found.size else None


def _is_owed_to_skew(eigenvalue: complex, state: State) -> bool:
    """Filtered spike noise is corrected for its skew, but only roughly."""
    inputs = [each.input for each in state.populations]
    if not any(each.neurons.folds_noise for each in inputs):
        return False
    try:
        if inputs[0].neurons.is_full:  # it is marginal if the diffusion limit does not confirm the growth
            diffusive = [replace(each, neurons=each.neurons.diffusion_limit) for each in inputs]
            return stability(
                loop_state(RateEquations(circuit_of(diffusive, FIRST_LEVEL)), FIRST_LEVEL, state.moments)
            ).is_stable
        plain = state.under([_without_skew(each) for each in inputs], state.level)
    except LostStateError:
        return False
    return scan(LoopGain(plain).characteristic(), eigenvalue.real * (1 - 1 / SKEW_ERROR)).beyond == 0


def _without_skew(input: PopulationInput) -> PopulationInput:
    projections = [replace(each, spike_area=0.0) for each in input.neurons.projections]
    return replace(input, neurons=replace(input.neurons, projections=projections))
