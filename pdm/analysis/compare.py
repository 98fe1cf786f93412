"""Whether a simulation's rates agree with a theory's, given the errors of both."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.analysis.matching import bin_means, cell_labels, closed_course, matched, population_names
from pdm.analysis.scores import Prediction, Sampling, normal_score, score_of_estimate
from pdm.analysis.spike_trains import FIGURES, LEAST_SPIKES, spike_counts, train_scores
from pdm.model.cells import randomly_wired
from pdm.model.checks import Floats
from pdm.model.network import Network, as_network, neurons
from pdm.model.result import VARIABLES, labelled, model_of, records_warnings
from pdm.model.synapses import Synapses
from spiking.kernels.memory_layout import ADAPTATION_SETS
from spiking.network.time_scales import ADAPTATION_SETTLING
from spiking.network.topology import is_uneven

if TYPE_CHECKING:
    import xarray as xr

FALSE_ALARMS = 0.005  # the chance that a right theory is said to disagree

OTHERS = (*FIGURES, "adaptation")
PREFIXES = {
    "mean_rate": "mean_",
    "cell_rate": "",
    "rate": "rate_",
    "rate_sd": "sd_",
    "rate_quantile": "quantile_",
}
PREFIXES |= {name: f"{name}_" for name in OTHERS}
DISTRIBUTION = "rate_sd", "rate_quantile"
MEANINGS = {
    "agrees": ("1", "whether every difference is within the errors"),
    "difference": ("Hz", "simulation minus theory"),
    "z": ("1", "difference as a normal score"),
    "mean_difference": ("Hz", "simulation minus theory, in the mean rate"),
    "mean_z": ("1", "difference in the mean rate as a normal score"),
    "rate_difference": ("Hz", "simulation minus theory, in the time bin"),
    "rate_z": ("1", "difference in the time bin as a normal score"),
    "sd_difference": ("Hz", "simulation minus theory, in the SD of the cells' rates"),
    "sd_z": ("1", "difference in the SD as a normal score"),
    "quantile_difference": ("Hz", "simulation minus theory, in the quantile of the cells' rates"),
    "quantile_z": ("1", "difference in the quantile as a normal score"),
    **{f"{name}_difference": (VARIABLES[name][0], f"simulation minus theory, in {name}") for name in OTHERS},
    **{f"{name}_z": ("1", f"difference in {name} as a normal score") for name in OTHERS},
}


@records_warnings
def compare(theory: xr.Dataset, simulation: xr.Dataset) -> xr.Dataset:
    """Test a result of the solver against one of ``spiking.simulate``.

    It tests the populations' mean rates, the cells' rates, the rates' course in time and the adaptation, as
    far as both have them, and the figures of ``intervals``, ``spectrum`` and ``response``. Under random
    wiring no single cell can be predicted, so the SD and the quantiles of the rates are tested in their
    place. A right theory fails in at most 1 run of 200, however many figures there are. The models may
    differ, but their populations and cells must match.

    Returns:
        ``agrees``; ``difference`` (simulation minus theory) and ``z`` for each cell, or without cells for
        each population; ``mean_difference`` and ``mean_z`` for each population; and likewise, where they
        apply, ``rate_z`` for the time course, ``sd_z``, ``quantile_z``, ``cv_z`` and so on. Each z passes
        up to its ``attrs["limit"]``, and is NaN where nothing was tested.
    """
    theory = matched(theory, simulation)
    scores = _scores(theory, simulation)
    families = sum(bool(np.any(tested)) for _, _, tested in scores.values())
    variables: dict[str, Any] = {}
    agrees = True
    for name, (predicted, z, tested) in scores.items():
        # Bonferroni's share of the false alarms holds however the rates are correlated.
        limit = -NormalDist().inv_cdf(FALSE_ALARMS / (2 * families * z.size))
        agrees &= bool((np.abs(z) <= limit).all(where=tested))
        z = np.where(tested, z, np.nan)
        variables[f"{PREFIXES[name]}difference"] = simulation[name].dims, simulation[name].values - predicted
        variables[f"{PREFIXES[name]}z"] = simulation[name].dims, z, {"limit": limit}
    variables = {"difference": variables["mean_difference"], "z": variables["mean_z"]} | variables
    used = {dim for dims, *_ in variables.values() for dim in dims}
    coords = {str(name): (c.dims, c.values) for name, c in simulation.coords.items() if set(c.dims) <= used}
    made_by = {key: simulation.attrs[key] for key in ("model", "seed", "duration")}
    return labelled({"agrees": agrees} | variables, coords, MEANINGS, method="compare", **made_by)


def _scores(theory: xr.Dataset, simulation: xr.Dataset) -> dict[str, tuple[Floats, Floats, Any]]:
    """For each variable that both results have: the prediction, the normal score, and where that counts."""
    network = as_network(model_of(simulation))
    wired = randomly_wired(network)
    scores: dict[str, tuple[Floats, Floats, Any]] = {}
    for name, (prediction, sampling) in _families(theory, simulation).items():
        rate, error = simulation[name].values, simulation[f"{name}_error"].values
        z = normal_score(rate, error, sampling, prediction.widened(simulation.attrs["step_error"]))
        if name == "cell_rate":
            uneven = [link.target for link in network.connections if is_uneven(link)]
            scores[name] = prediction.rate, z, ~np.isin(cell_labels(simulation), uneven)
        else:  # A Poisson source's rate is given.
            scores[name] = prediction.rate, np.where(simulation["cell_count"].values == 0, 0, z.T).T, np.True_
    for name in (name for name in DISTRIBUTION if name in theory and name in simulation):
        shape = simulation["mean_rate"].shape + (1,) * (name == "rate_quantile")
        freedom, prediction = (
            simulation["degrees_of_freedom"].values.reshape(shape),
            _prediction(theory, name),
        )
        value, error = simulation[name].values, simulation[f"{name}_error"].values
        z = score_of_estimate(value, error, freedom, prediction.widened(simulation.attrs["step_error"]))
        drawn = np.isin(population_names(simulation) or [""], wired).reshape(shape)
        scores[name] = prediction.rate, z, drawn
    if "adaptation" in theory and "adaptation" in simulation:
        scores |= _adaptation_scores(theory, simulation)
    return scores | train_scores(theory, simulation)


def _adaptation_scores(theory: xr.Dataset, simulation: xr.Dataset) -> dict[str, tuple[Floats, Floats, Any]]:
    found = simulation["adaptation"]
    if "time" in found.dims:
        if (prediction := _binned_prediction(theory, simulation, "adaptation")) is None:
            return {}
    else:
        mean = theory.mean("time") if "time" in theory["adaptation"].dims else theory
        prediction = _prediction(mean, "adaptation").widened(theory.attrs.get("rtol", 0))
    prediction = prediction.widened(simulation.attrs["step_error"] + math.exp(-ADAPTATION_SETTLING))
    freedom = np.clip(simulation["degrees_of_freedom"].broadcast_like(found).values, 1, ADAPTATION_SETS - 1)
    z = score_of_estimate(found.values, simulation["adaptation_error"].values, freedom, prediction)
    enough = (spike_counts(simulation) >= LEAST_SPIKES).broadcast_like(found).values
    return {"adaptation": (prediction.rate, z, enough)}


def _families(theory: xr.Dataset, simulation: xr.Dataset) -> dict[str, tuple[Prediction, Sampling]]:
    """The rates that both results have, with what is needed to test each."""
    whole = _population_sampling(simulation)
    families = {"mean_rate": (_prediction(theory, "mean_rate"), whole)}
    if "cell_rate" in simulation:
        families["cell_rate"] = _prediction(theory, "cell_rate"), _cell_sampling(simulation, whole)
    if (course := _binned_prediction(theory, simulation, "rate")) is not None:
        per_bin = whole.exposure / simulation.sizes["time"], whole.freedom, whole.burst
        families["rate"] = course, Sampling(*(values[..., None] for values in per_bin))
    return families


def _prediction(theory: xr.Dataset, name: str) -> Prediction:
    return Prediction(theory[name].values, np.asarray(theory.get(f"{name}_error", 0.0)))


def _binned_prediction(theory: xr.Dataset, simulation: xr.Dataset, name: str) -> Prediction | None:
    """The theory's mean in each of the simulation's bins, if both have a course over the same time."""
    if any("time" not in getattr(result.get(name), "dims", ()) for result in (theory, simulation)):
        return None
    time, rate = closed_course(theory, name)
    centres = simulation["time"].values
    if not math.isclose(time[-1], centres[0] + centres[-1], rel_tol=1e-6):
        return None
    edges = np.linspace(0, time[-1], centres.size + 1)
    means = np.apply_along_axis(bin_means, -1, rate, time, edges)
    promised = 10 * theory.attrs.get("rtol", 0) * np.abs(rate).max(axis=-1, keepdims=True)
    if "time" in getattr(theory.get(f"{name}_error"), "dims", ()):  # the larger, if the solver warned
        promised = np.maximum(promised, theory[f"{name}_error"].max("time").values[..., None])
    blur = (np.diff(time).max() + simulation.attrs["step"]) / edges[1]
    unresolved = blur * _roughness(means, rate, periodic=theory.attrs.get("kind") != "evolve")
    of_mean = _prediction(theory, "mean_rate").error[..., None] if name == "rate" else 0
    return Prediction(means, promised + unresolved + of_mean)


def _roughness(means: Floats, rate: Floats, periodic: bool) -> Floats:
    """The largest second difference in or beside each bin.

    A jump in the drive makes the rate jump, which neither side places better than to its own step.
    """
    before, after = (
        (means[..., -2:], means[..., :2]) if periodic else (rate[..., [0, 0]], rate[..., [-1, -1]])
    )
    second = np.abs(np.diff(means, 2, prepend=before, append=after))
    return np.maximum.reduce([second[..., :-2], second[..., 1:-1], second[..., 2:]])


def _population_sampling(simulation: xr.Dataset) -> Sampling:
    network = as_network(model_of(simulation))
    burst = [_burst(network, name) for name in population_names(simulation) or network.populations]
    # A Poisson source has no cells, and is not tested.
    cells, freedom = (np.maximum(simulation[name].values, 1) for name in ("cell_count", "degrees_of_freedom"))
    exposure = np.asarray(cells * simulation.attrs["duration"] / 1000)
    return Sampling(exposure, np.asarray(freedom), np.reshape(burst, exposure.shape))


def _burst(network: Network, name: str) -> float:
    """Noise keeps a cell above threshold for about its correlation time, and it fires about every τ_m."""
    if (population := neurons(network).get(name)) is None:
        return 1
    times = [c.tau for c in network.connections if isinstance(c, Synapses) and c.target == name]
    return 1 + max([population.tau_noise * (population.sigma > 0), *times]) / population.tau_m


def _cell_sampling(simulation: xr.Dataset, populations: Sampling) -> Sampling:
    """That of each cell's population, with its cells' pooled variance per spike as a guide to bursts."""
    names, labels = population_names(simulation), cell_labels(simulation)
    seconds, (freedom, burst) = simulation.attrs["duration"] / 1000, np.empty((2, labels.size))
    for name in np.unique(labels):
        own, index = labels == name, names.index(name) if names else 0
        variance = ((simulation["cell_rate_error"].values[own] * seconds) ** 2).sum()
        pooled = variance / max(simulation["cell_rate"].values[own].sum() * seconds, 1)
        freedom[own], burst[own] = populations.freedom.flat[index], max(populations.burst.flat[index], pooled)
    return Sampling(seconds, freedom, burst)
