"""The paper's reduced theory: rates with η frozen, the input averaged over time, and τ_ref ignored."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pdm.density.inputs.problem import Neurons, problem_of
from pdm.density.inputs.stimulus import repeating_stimuli
from pdm.density.solution import noise_attribute
from pdm.model.cells import Cells, has_individual_inputs
from pdm.model.checks import Floats, SpikeNoise
from pdm.model.network import Model, Network, as_network, neurons, output_populations
from pdm.model.result import model_result
from pdm.model.tolerance import Tolerance, warn_if_missed
from pdm.theory.integral import frozen_rate
from pdm.theory.leaky import require_leaky
from pdm.theory.mean_input import Rates, Sources, mean_input, solve_sources

FIRST_SHARE = 0.25  # of the tolerance, for the sources: a cell's rate magnifies their relative error
MOST_SOLVES = 3


def frozen_state(
    model: Model, cells: Mapping[str, Cells], tolerance: Tolerance, spike_noise: SpikeNoise
) -> xr.Dataset:
    """Mean rates: the formula's for the output populations, and the density's for their sources."""
    network = as_network(model)
    groups = [cells.get(name) or _alike(network, name) for name in output_populations(network)]
    if not groups:
        raise ValueError(
            "the frozen-η formula serves output populations, and here every one is a source; "
            'use method="density"'
        )
    if presynaptic := [name for name in cells if name not in output_populations(network)]:
        raise ValueError(
            f'the frozen-η formula serves only output populations, and "{presynaptic[0]}" is a source; '
            'use method="density"'
        )
    rates, sources = _rates_within(network, groups, cells, tolerance, spike_noise)
    rates |= sources.populations
    mean, error = np.array([[np.mean(each) for each in rates[name]] for name in network.populations]).T
    variables = {"mean_rate": (("population",), mean), "mean_rate_error": (("population",), error)}
    met = warn_if_missed("mean_rate", error, tolerance.for_mean(mean))
    if cells:
        mean, error = np.concatenate([rates[name] for name in cells], axis=1)
        variables |= {"cell_rate": (("cell",), mean), "cell_rate_error": (("cell",), error)}
        met &= warn_if_missed("cell_rate", error, tolerance.for_mean(mean))
    attrs: dict[str, Any] = _attributes(sources, tolerance) | noise_attribute(spike_noise)
    return model_result(model, variables, {}, cells, **attrs, tolerance_met=int(met))


def frozen_cell_rates(
    network: Network,
    probes: Cells,
    cells: Mapping[str, Cells],
    tolerance: Tolerance,
    spike_noise: SpikeNoise,
) -> tuple[Floats, Floats, dict[str, Any]]:
    """The mean rates and errors of probe cells, with the attributes that say how they were found."""
    rates, sources = _rates_within(network, [probes], cells, tolerance, spike_noise)
    return *rates[probes.population], _attributes(sources, tolerance) | noise_attribute(spike_noise)


def _attributes(sources: Sources, tolerance: Tolerance) -> dict[str, Any]:
    return sources.attrs | {
        "method": "frozen",
        "kind": "solve",
        "rtol": tolerance.rtol,
        "atol": tolerance.atol,
    }


def _alike(network: Network, name: str) -> Cells:
    """A population's own cells: one stands for all, unless their inputs differ."""
    population = neurons(network)[name]
    count = population.size if has_individual_inputs(network, name) else 1
    return Cells(name, np.full(count, population.threshold), np.ones(count))


def _rates_within(
    network: Network,
    groups: list[Cells],
    cells: Mapping[str, Cells],
    tolerance: Tolerance,
    spike_noise: SpikeNoise,
) -> tuple[dict[str, Rates], Sources]:
    """Solve the sources ever more finely, until the cells meet the tolerance or the sources cannot."""
    for name in (group.population for group in groups):
        require_leaky('the frozen-η formula (method="frozen")', name, neurons(network)[name])
    targets = problem_of(network, repeating_stimuli(network), cells, spike_noise).populations
    for group in groups:
        _refuse_other_noise(targets[group.population])
    finer = Tolerance(FIRST_SHARE * tolerance.rtol, FIRST_SHARE * tolerance.atol)
    for _ in range(MOST_SOLVES):
        sources = solve_sources(network, cells, finer, spike_noise)
        rates = {each.population: _formula(targets[each.population], each, sources) for each in groups}
        excess = max(_excess(each, tolerance) for each in rates.values())
        used = max((_excess(each, finer) for each in sources.populations.values()), default=0)
        if excess <= 1 or not 0 < used <= 1:
            break
        share = 0.7 * used / excess
        finer = Tolerance(share * finer.rtol, share * finer.atol)
    return rates, sources


def _refuse_other_noise(target: Neurons) -> None:
    others = {
        'white noise; use method="density"': target.population.white > 0,
        'spike noise; use method="density", or spike_noise=False': target.has_spike_noise,
        'random wiring; use method="density", or wiring="fixed"': target.is_scattered,
    }
    for what, present in others.items():
        if present:
            raise ValueError(f'the frozen-η formula knows only the noise σ η, but "{target.name}" has {what}')


def _excess(rates: Rates, tolerance: Tolerance) -> float:
    """The largest error, as a multiple of what is allowed. A rate of 0 with atol = 0 sets no scale."""
    allowed = np.atleast_1d(tolerance.for_mean(rates.mean))
    return float(np.divide(rates.error, allowed, out=np.zeros(allowed.size), where=allowed > 0).max())


def _formula(target: Neurons, cells: Cells, sources: Sources) -> Rates:
    """The rate rises with both leak and excess, so the ends of their ranges bound the sources' effect."""
    population, given = target.population, mean_input(target, cells, sources)

    def shifted(sign: int) -> tuple[Floats, Floats]:
        leak = np.maximum(given.leak + sign * given.leak_error, 1)  # no conductance is negative
        return frozen_rate(leak, given.excess + sign * given.excess_error, given.span, population.sigma)

    rate, error = shifted(0)
    if given.leak_error.any() or given.excess_error.any():
        error += np.maximum(np.abs(shifted(1)[0] - rate), np.abs(rate - shifted(-1)[0]))
    return Rates(1000 * rate / population.tau_m, 1000 * error / population.tau_m)
