"""What comes after the rate: intervals, spectra, the response to small inputs, and stability."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pdm.density.full_noise import with_full_noise
from pdm.density.inputs.problem import Problem, problem_of
from pdm.density.inputs.stimulus import Stimulus
from pdm.density.solution import noise_attribute
from pdm.density.spike_trains import interval_result, response_result, spectrum_result
from pdm.density.stationary.network import NetworkState
from pdm.density.stationary.selection import selected_state, warn_if_dormant
from pdm.density.steady import starting_rates
from pdm.density.steady_states import states_result
from pdm.model import checks, limits
from pdm.model.cells import Cells, cells_by_population
from pdm.model.checks import Floats, SpikeNoise
from pdm.model.drives import common_period, drive_at
from pdm.model.network import Model, as_network, drives_of, neurons, wired_populations
from pdm.model.result import records_warnings
from pdm.model.tolerance import Tolerance
from pdm.runtime.blas import one_blas_thread
from pdm.runtime.progress import progress

MOST_FREQUENCIES = 100_000
HIGHEST_FREQUENCY = 1e6  # Hz


@records_warnings
@progress("solving")
@one_blas_thread
def intervals(
    model: Model,
    *,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    spike_noise: SpikeNoise = None,
    initial: xr.Dataset | None = None,
    cells: Any = None,
    population: str | None = None,
) -> xr.Dataset:
    """The intervals between one cell's spikes, in the steady state.

    Args:
        model: A `Population` or a `Network`, with constant drives. Figures are means over the cells.
        rtol: The relative error allowed in a rate and a CV, and the absolute one in a correlation.
            ``interval_density`` is within 10 · rtol of its peak.
        atol: The absolute error (Hz) allowed in a rate on top of that. Other figures get the same share.
        spike_noise: As in `solve`.
        initial: One state of `steady_states`. By default the state is that of `solve`.
        cells: As in `solve`.
        population: As in `solve`.

    Returns:
        ``cv``; ``serial_correlation``, of neighbouring intervals; ``interval_density`` (1/ms) over
        ``interval`` (ms), which is unevenly spaced; and ``mean_rate`` (Hz). Each has an ``_error``.
        A silent population's CV and correlation are NaN.

    Raises:
        NoSteadyStateError: The state is unstable.
    """
    checked = cells_by_population(as_network(model), cells, population)
    problem, tolerance = _problem(model, "intervals", spike_noise, checked), Tolerance(rtol, atol)
    result = interval_result(model, checked, _state(model, problem, initial), tolerance)
    return _with_settings(result, tolerance, spike_noise)


@records_warnings
@progress("solving")
@one_blas_thread
def spectrum(
    model: Model,
    frequency: ArrayLike,
    *,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    spike_noise: SpikeNoise = None,
    initial: xr.Dataset | None = None,
    cells: Any = None,
    population: str | None = None,
) -> xr.Dataset:
    """The power spectrum of one cell's spike train, in the steady state.

    Args:
        model: A `Population` or a `Network`, with constant drives. Figures are means over the cells.
        frequency: Frequencies (Hz), each 0 or more. At 0 the power is the rate times the Fano factor.
        rtol: The relative error allowed.
        atol: The absolute error (Hz) allowed in a rate on top of that. The power gets the same share.
        spike_noise: As in `solve`.
        initial: One state of `steady_states`. By default the state is that of `solve`.
        cells: As in `solve`.
        population: As in `solve`.

    Returns:
        ``power`` (Hz) over ``frequency``, which tends to ``mean_rate`` (Hz); and ``population_power`` (Hz),
        that of the population's mean train, which tends to the rate over its size and is within 10 · rtol.
        Each has an ``_error``.

    Raises:
        NoSteadyStateError: The state is unstable.
    """
    checked = cells_by_population(as_network(model), cells, population)
    problem, tolerance = _problem(model, "spectrum", spike_noise, checked), Tolerance(rtol, atol)
    frequencies = _frequencies(frequency)
    result = spectrum_result(model, checked, _state(model, problem, initial), frequencies, tolerance)
    return _with_settings(result, tolerance, spike_noise)


@records_warnings
@progress("solving")
@one_blas_thread
def response(
    model: Model,
    frequency: ArrayLike,
    *,
    population: str | None = None,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    spike_noise: SpikeNoise = None,
    initial: xr.Dataset | None = None,
) -> xr.Dataset:
    """How every population's rate follows a small sinusoid in one drive, with all feedback.

    A drive I + ε sin 2πft gives the rate ``mean_rate`` + ε · ``gain`` · sin(2πft + ``phase``).

    Args:
        model: A `Population` or a `Network`, with constant drives.
        frequency: Frequencies f (Hz), each 0 or more.
        population: Whose drive the sinusoid is added to, where there are several. For a `Poisson`
            source it is added to the rate.
        rtol: The relative error allowed in a gain, and the absolute one in a phase.
        atol: The absolute error (Hz) allowed in a rate on top of that. The gain gets the same share.
        spike_noise: As in `solve`.
        initial: One state of `steady_states`. By default the state is that of `solve`.

    Returns:
        ``gain`` (Hz per unit of drive, or per Hz) and ``phase`` (radians from −π to π, negative for a
        lag) over ``frequency``, and ``mean_rate`` (Hz). Each has an ``_error``.

    Raises:
        NoSteadyStateError: The state is unstable.
    """
    problem, tolerance = _problem(model, "response", spike_noise), Tolerance(rtol, atol)
    network, frequencies = as_network(model), _frequencies(frequency)
    if population is not None:
        checks.choice("population", population, network.populations)
    if wired := wired_populations(network):
        raise ValueError(
            f'each cell of "{wired[0]}" has synapses of its own, which response cannot serve; '
            "leave out connected, or solve under a small Sinusoid"
        )
    state = _state(model, problem, initial)
    if population is None and len(names := list(neurons(network))) > 1:
        raise ValueError(
            f"the sinusoid could be added to several drives; pick one of {state.names} with population="
        )
    name = population or names[0]
    if name in problem.poisson and state.rates[state.names.index(name)] == 0:
        raise ValueError(f'the rate of "{name}" is 0, so a sinusoid would make it negative; raise it')
    return _with_settings(response_result(model, state, frequencies, name, tolerance), tolerance, spike_noise)


@records_warnings
@progress("solving")
@one_blas_thread
def steady_states(
    model: Model,
    cells: Any = None,
    *,
    population: str | None = None,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    spike_noise: SpikeNoise = None,
) -> xr.Dataset:
    """The steady states of a model, stable or not, by rising mean rate.

    ``states.isel(state=k)`` may be given as ``initial`` to `solve`, `evolve` and the functions above.

    Args:
        model: A `Population` or a `Network`, with constant drives.
        cells: As in `solve`.
        population: As in `solve`.
        rtol: The relative error allowed in a rate, and in an eigenvalue that is not clearly damped.
        atol: The absolute error (Hz) allowed in a rate on top of that.
        spike_noise: As in `solve`.

    Returns:
        Over ``state``: ``mean_rate`` (Hz), ``stable``, and the leading eigenvalue as ``growth_rate`` (1/s)
        and ``frequency`` (Hz). Each number has an ``_error``. The attributes ``search_…`` say how far the
        search went. Where cells differ there are ``rate_sd``, ``rate_quantile`` and ``cell_rate`` too.

    Raises:
        NoSteadyStateError: None was found.
    """
    checked = cells_by_population(as_network(model), cells, population)
    problem, tolerance = _problem(model, "steady_states", spike_noise, checked), Tolerance(rtol, atol)
    return _with_settings(states_result(model, problem, checked, tolerance), tolerance, spike_noise)


def _with_settings(result: xr.Dataset, tolerance: Tolerance, spike_noise: SpikeNoise) -> xr.Dataset:
    result.attrs |= {"rtol": tolerance.rtol, "atol": tolerance.atol} | noise_attribute(spike_noise)
    return result


def _state(model: Model, problem: Problem, initial: xr.Dataset | None) -> NetworkState:
    start = None if initial is None else starting_rates(initial, as_network(model))
    problem, start = with_full_noise(problem, start, in_time=False)
    state = selected_state(NetworkState.unsolved(problem, problem.populations), start).require_stable()
    if start is None:
        warn_if_dormant(state)
    return state


def _problem(
    model: Model, asked: str, spike_noise: SpikeNoise, cells: dict[str, Cells] | None = None
) -> Problem:
    network = as_network(model)
    for name, drive in drives_of(network).items():
        if common_period([drive]) is not None:
            raise ValueError(
                f'{asked} needs constant drives and rates; that of "{name}" changes in time, so give its '
                "mean as a number, or use solve"
            )
    stimuli = {name: Stimulus(float(drive_at(drive, 0))) for name, drive in drives_of(network).items()}
    return problem_of(network, stimuli, cells or {}, checks.spike_noise(spike_noise))


def _frequencies(frequency: ArrayLike) -> Floats:
    limits.refuse_above(MOST_FREQUENCIES, checks.length(frequency), "frequencies", "ask for fewer")
    values = checks.numbers("frequency", frequency)
    rule = f"frequency must be from 0 to {HIGHEST_FREQUENCY:,.0f} (Hz)"
    checks.require_all((values >= 0) & (values <= HIGHEST_FREQUENCY), values, rule, "entry")
    return np.abs(values)
