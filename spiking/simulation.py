"""`simulate`: from a model to a labelled result."""

from __future__ import annotations

import json
import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdm.model import checks, limits
from pdm.model.cells import cells_by_population
from pdm.model.errors import warn
from pdm.model.network import Model, as_network
from pdm.model.result import records_warnings
from pdm.runtime.progress import progress
from spiking.measurement.rate_distribution import distribution
from spiking.measurement.recording import Recording, Request
from spiking.measurement.result import Measured, as_dataset
from spiking.measurement.short_runs import notable_biases, warn_of_bias
from spiking.measurement.spike_counts import Figures, binning_for, scatter
from spiking.network.time_scales import Clock, clock_for
from spiking.network.topology import Topology
from spiking.run.initial_state import InitialState
from spiking.run.mean_field import MeanField
from spiking.run.scheduler import run_trial
from spiking.run.trial import Trial

if TYPE_CHECKING:
    import xarray as xr

TRIALS = 8  # where a single one holds no replicates
SEED_BITS = 31  # of a seed that is drawn: the most that every kind of NetCDF file stores
MOST_POINTS = 100_000  # of an interval density or a spectrum


def simulate(
    model: Model,
    duration: float,
    cells: Any = None,
    *,
    seed: int | None = None,
    dt: float = 0.1,
    conductance: xr.DataArray | None = None,
    synaptic_drive: xr.DataArray | None = None,
    spikes: bool = False,
    population: str | None = None,
    intervals: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    initial: xr.Dataset | None = None,
) -> xr.Dataset:
    """Run a model as a network of spiking cells.

    A warm-up that suits the model's time constants comes first, and is discarded. Under a drive that
    never repeats it uses the drives' starting values, as ``evolve`` does.

    Args:
        model: A `Population` or a `Network`.
        duration: The time to record (ms). It need not be a whole number of steps or periods.
        cells: Anything with ``["theta"]`` and ``["q"]``, or a dict of such tables by population. Each
            entry is one simulated cell.
        seed: Fixes the wiring and the noise. With none, one is drawn and kept in ``attrs["seed"]``.
        dt: The longest time step (ms). It is divided where it exceeds a tenth of a time constant.
        conductance: ``solve(...).conductance``, to replace the spikes of every connection that has a
            reversal with their mean field.
        synaptic_drive: ``solve(...).synaptic_drive``, to do the same for jumps and currents.
        spikes: Also return ``spike_time``, ``spike_cell`` and ``spike_population``.
        population: The population that one table of cells makes up, where several could be meant.
        intervals: The edges (ms) of the bins in which to give ``interval_density``.
        frequency: The frequencies (Hz) at which to give ``power``, the spectrum of one cell's spikes.
        initial: A result of ``solve``, or one state of ``steady_states``, near which the warm-up starts.
            With none, it starts from silence.

    Returns:
        ``mean_rate``; ``cv`` and ``serial_correlation``, except in a transient; ``cell_rate`` with cells;
        ``rate_sd`` and ``rate_quantile`` with cells or random wiring; under a varying drive ``rate``, a
        histogram over one period or over a transient; and ``gain`` and ``phase`` where one unclipped
        sinusoid is all that varies. Where cells adapt, ``adaptation`` is the mean of w, in the bins of
        ``rate`` if there are any. Each has a standard error, such as ``mean_rate_error``.
    """
    network = as_network(model)
    duration, dt, seed = checked_options(duration, dt, seed)
    means = {"conductance": conductance, "synaptic_drive": synaptic_drive}
    given = {name: mean for name, mean in means.items() if mean is not None}
    topology = Topology(network, cells_by_population(network, cells, population), frozenset(given))
    state = None if initial is None else InitialState.of(initial, topology)
    return run_topology(
        model,
        topology,
        given,
        duration,
        seed,
        dt,
        state,
        spikes=spikes,
        intervals=intervals,
        frequency=frequency,
    )


@records_warnings
def run_topology(
    model: Model,
    topology: Topology,
    given: Mapping[str, xr.DataArray],
    duration: float,
    seed: int,
    dt: float,
    state: InitialState | None = None,
    **wanted: Any,
) -> xr.Dataset:
    """`simulate`, once the cells are numbered. `given` holds mean inputs, and `wanted` what to record."""
    clock = clock_for(topology, duration, dt, from_state=state is not None)
    request = _checked_request(clock, **wanted)
    mean_field = MeanField(given, topology, clock) if given else None
    if clock.kind == "part of a period":
        warn(
            f"duration {duration:g} ms is less than the drive's period, so the rates describe only that "
            f"part of it; simulate {clock.period:g} ms or more for the mean over a cycle",
            UserWarning,
        )
    recording = Recording(topology, clock, binning_for(topology, clock), request)
    measured = _measure(Trial(topology, clock, mean_field, seed, state), recording)
    warn_of_bias({name: each.biased for name, each in measured.items()}, duration)
    start = {} if state is None else {"initial_rates": json.dumps(state.rates)}
    return as_dataset(model, recording, measured, seed=seed, dt=dt, **start)


def checked_options(duration: Any, dt: Any, seed: Any) -> tuple[float, float, int]:
    """The options as plain numbers, with a seed drawn if there is none."""
    duration = checks.number("duration", duration, "ms", above=0)
    limits.refuse_above(limits.DURATION, duration, "duration, in ms", "average several shorter runs")
    return duration, checks.number("dt", dt, "ms", above=0), _checked_seed(seed)


def _checked_seed(seed: Any) -> int:
    if seed is None:
        return secrets.randbits(SEED_BITS)
    if (whole := checks.integer("seed", seed, at_least=0)) >= 2**63:
        raise ValueError(f"seed must be below 2**63, so that files can store it; got {seed}")
    return whole


def _checked_request(
    clock: Clock, spikes: Any = False, intervals: Any = None, frequency: Any = None
) -> Request:
    points = []
    for name, values in ("intervals", intervals), ("frequency", frequency):
        limits.refuse_above(MOST_POINTS, checks.length(values), f"values in {name}", "ask for fewer")
        points.append(np.zeros(0) if values is None else checks.numbers(name, values))
        if values is not None and not clock.repeats:
            raise ValueError(
                f"{name}= needs a steady or periodic state, and this run is a {clock.kind}; "
                "make the drives constant, or simulate whole periods"
            )
    edges, frequencies = points
    if edges.size == 1:
        raise ValueError(
            f"intervals must be the edges of bins (ms), such as range(100); got only {edges[0]:g}"
        )
    checks.require_all(
        np.diff(edges, prepend=-np.inf) > 0, edges, "intervals must rise strictly (ms)", "edge"
    )
    checks.require_all(frequencies > 0, frequencies, "frequency must be above 0 (Hz)", "entry")
    return Request(checks.flag("spikes", spikes), edges, frequencies)


def _measure(trial: Trial, recording: Recording) -> dict[str, Measured]:
    """Record the trial, and further ones where a population's errors take them."""
    count = 1 if all(counts.replicates for counts in recording.counts.values()) else TRIALS
    request = replace(recording.request, spikes=False)
    with progress("simulating", count * len(trial.clock.steps)) as advance:
        trials = [_record(trial, recording, advance)]
        for number in range(1, count):
            another = Recording(trial.topology, trial.clock, recording.binning, request)
            trials.append(_record(replace(trial, number=number), another, advance))
    return {name: _with_errors(recording, name, [each[name] for each in trials]) for name in recording.counts}


def _record(trial: Trial, recording: Recording, advance: Callable[[float], None]) -> dict[str, Figures]:
    for chunk in run_trial(trial):
        recording.add(chunk)
        advance(len(chunk.steps))
    return {name: recording.figures(name) for name in recording.counts}


def _with_errors(recording: Recording, name: str, trials: list[Figures]) -> Measured:
    """A population's figures in the first trial, with their errors."""
    topology, counts, figures = recording.topology, recording.counts[name], trials[0]
    errors = recording.errors(name) if counts.replicates else scatter(trials)
    biases = recording.biases(name, figures)
    if topology.has_cell_rates:
        batched = recording.binning.batches > 0
        spread, spread_errors, widening = distribution(
            figures["cell_rate"],
            counts.batch_rates() if batched else np.array([trial["cell_rate"] for trial in trials]),
            errors["mean_rate"],
            recording.clock.duration / 1000,
            consecutive=batched,
            drawn=_is_a_sample(topology, name) and not counts.in_sets,
        )
        errors = errors | spread_errors
        if topology.reports_spread:
            figures = figures | spread
            biases["rate_quantile"] = widening
    biased = notable_biases(figures, errors, biases)
    if "rate_quantile" in biased and not topology.is_varied(name):
        biased.remove("rate_quantile")  # There is no spread to get wrong.
    errors = errors | {key: np.hypot(errors[key], bias) for key, bias in biases.items()}
    return Measured(figures, errors, counts.size, (counts.replicates or TRIALS) - 1, biased)


def _is_a_sample(topology: Topology, name: str) -> bool:
    """Whether another seed would give other rates. The spread of given cells is not counted as a draw."""
    return topology.is_randomly_wired(name) or (name in topology.drawn and name not in topology.cells)
