"""The computations behind the figures and the table."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pdm.analysis.fit import CORRELATIONS, Calibration
from pdm.analysis.spread import rate_spread, simulated_spread
from pdm.model.checks import Floats
from pdm.model.errors import muted
from pdm.model.sampling import sample_cells
from pdm.networks.ell import ell_network
from pdm.networks.tuned import band_connections, effective_correlation, tuned_network, wedge_connections
from pdm.paper import published
from pdm.paper.data import Architecture, AuthorsData, Recording
from pdm.rates import rate_map, solve
from pdm.runtime.progress import progress
from pdm.theory.large_rate import large_rate_expansion
from spiking.measurement.short_runs import ShortRunWarning
from spiking.simulation import simulate

SEED = 0
CURVE = np.arange(-40, 41) / 40  # values of ϱ
MAP_THETA, MAP_Q = np.linspace(0.75, 1.3, 45), np.linspace(0.5, 1.5, 41)
TUNED_RTOL = 1e-2  # every cell is solved apart, and this is finer than a figure shows
STIMULUS_COST = 4  # in points of a tuned network, for the progress shown


@dataclass(frozen=True)
class Effort:
    """How much to compute.

    Args:
        duration: Of each spiking run (ms).
        tuned_frequencies: At which the tuned networks are solved (Hz), rising from 5 to 120.
        tuned_cells: The pyramidal cells of a tuned network, unless data gives them.
    """

    duration: float = 20_000
    tuned_frequencies: tuple[float, ...] = (5, *range(10, 121, 10))
    tuned_cells: int = 1000


@dataclass(frozen=True, eq=False)
class Response:
    """The network of Figs 2 and 3 under one stimulus frequency."""

    recording: Recording | None
    recorded_mean: float
    recorded_sd: float
    recorded_cells: int
    # At ϱ = 0.
    density: xr.Dataset
    spike_noise: xr.Dataset  # the density solution with the noise of the input spikes
    spiking: xr.Dataset
    blocked: xr.Dataset
    expansion: xr.Dataset
    # Against ϱ.
    spread: xr.Dataset
    frozen_spread: xr.Dataset
    spike_noise_spread: xr.Dataset
    spiking_spread: xr.Dataset
    fit: xr.Dataset | None  # none where the recorded spread is out of the model's reach
    spike_noise_fit: xr.Dataset | None
    fitted_rates: Floats | None
    # Over (θ, q), in per cent of the density solution.
    frozen_error: xr.DataArray


@dataclass(frozen=True, eq=False)
class Results:
    effort: Effort
    responses: dict[int, Response]
    architectures: dict[str, Architecture]
    tuned: xr.Dataset  # network × frequency
    from_data: bool


def compute(data: AuthorsData | None, effort: Effort) -> Results:
    """Solve and simulate everything, showing progress."""
    architectures = data.architectures if data else _drawn_architectures(effort.tuned_cells)
    points = [(name, frequency) for name in architectures for frequency in effort.tuned_frequencies]
    responses, rows = {}, []
    with progress("reproducing the paper", STIMULUS_COST * len(published.FREQUENCIES) + len(points)) as done:
        for stimulus in published.FREQUENCIES:
            responses[stimulus] = _response(stimulus, data.recordings[stimulus] if data else None, effort)
            done(STIMULUS_COST)
        for name, frequency in points:
            rows.append(_tuned_point(architectures[name], frequency, effort.duration))
            done(1)
    tuned = xr.Dataset(
        {
            key: (("network", "frequency"), np.reshape([row[key] for row in rows], (len(architectures), -1)))
            for key in rows[0]
        },
        {"network": list(architectures), "frequency": list(effort.tuned_frequencies)},
    )
    return Results(effort, responses, architectures, tuned, from_data=data is not None)


def _response(frequency: int, recording: Recording | None, effort: Effort) -> Response:
    network, cells = ell_network(frequency), sample_cells()
    mean, sd, count = _recorded_summary(frequency, recording)
    spreads = (rate_spread(network, CORRELATIONS, spike_noise=counted) for counted in (False, True))
    calibrations = (Calibration.of(spread, count) for spread in spreads)
    fit, spike_noise_fit = (each.fit(sd) if each.reaches(sd) else None for each in calibrations)
    fitted = None if fit is None else solve(network, sample_cells(correlation=fit["correlation"].item()))
    exact, frozen = (
        rate_map(network, MAP_THETA, MAP_Q, method=m)["mean_rate"] for m in ("density", "frozen")
    )
    with muted(ShortRunWarning):  # Only rates are used.
        spiking = simulate(network, effort.duration, cells, seed=SEED)
    return Response(
        recording,
        mean,
        sd,
        count,
        density=solve(network, cells),
        spike_noise=solve(network, cells, spike_noise=True),
        spiking=spiking,
        blocked=solve(ell_network(frequency, blocked=True), cells),
        expansion=large_rate_expansion(network, cells),
        spread=rate_spread(network, CURVE),
        frozen_spread=rate_spread(network, CURVE, method="frozen"),
        spike_noise_spread=rate_spread(network, CURVE, spike_noise=True),
        spiking_spread=simulated_spread(
            network, published.SIMULATED_CORRELATIONS, effort.duration, seed=SEED
        ),
        fit=fit,
        spike_noise_fit=spike_noise_fit,
        fitted_rates=None if fitted is None else fitted["cell_rate"].values,
        frozen_error=100 * (frozen / exact - 1),
    )


def _recorded_summary(frequency: int, recording: Recording | None) -> tuple[float, float, int]:
    """The mean, the SD and the number of the recorded cells."""
    if recording is None:
        return published.RECORDED_MEAN[frequency], published.RECORDED_SD[frequency], published.RECORDED_CELLS
    return float(recording.rates.mean()), float(recording.rates.std(ddof=1)), recording.rates.size


def _drawn_architectures(count: int) -> dict[str, Architecture]:
    cells = sample_cells(count, sigma_theta=published.TUNED_SIGMA_THETA, seed=SEED)
    rules = {"Network 1": band_connections, "Network 2": wedge_connections}
    return {name: Architecture(cells, rule(cells, SEED)) for name, rule in rules.items()}


def _tuned_point(architecture: Architecture, frequency: float, duration: float) -> dict[str, float]:
    cells, network = architecture.cells, tuned_network(frequency, architecture.connected)
    density = solve(network, cells, rtol=TUNED_RTOL)["cell_rate"].values
    with muted(ShortRunWarning):
        spiking = simulate(network, duration, cells, seed=SEED)["cell_rate"].values
    noisy = np.full(2, np.nan)
    if frequency in published.FREQUENCIES:  # Only these are set beside recordings.
        noisy = solve(network, cells, rtol=TUNED_RTOL, spike_noise=True)["cell_rate"].values
    return {
        "effective_correlation": effective_correlation(cells, architecture.connected, frequency),
        "density_mean": density.mean(),
        "density_sd": density.std(ddof=1),
        "spiking_mean": spiking.mean(),
        "spiking_sd": spiking.std(ddof=1),
        "spike_noise_mean": noisy.mean(),
        "spike_noise_sd": noisy.std(ddof=1),
    }
