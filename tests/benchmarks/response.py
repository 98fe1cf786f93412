"""The speed of `intervals`, `spectrum`, `response` and `steady_states`, and how well their errors hold.

python -m tests.benchmarks.response speed --python PYTHON_WITH_BRIAN2
python -m tests.benchmarks.response errors
"""

import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial

import click
import numpy as np

import pdm
from tests import random_models, white_response
from tests.benchmarks.measuring import brian2_unit, median_times, peer_options, print_table
from tests.random_models import log_uniform

FREQUENCY = np.geomspace(1, 1000, 30)


def random_cell(rng, noise):
    """With "coloured", "hard" (σ from 0.03 and τ_n up to 100 ms), "white" or "both"."""
    cell = random_models.population(rng, hard=noise == "hard", periodic=False)
    share = {"white": 1, "both": 1 / (1 + log_uniform(rng, 1e-3, 1e3))}.get(noise, 0)
    white = cell.sigma * np.sqrt(share * cell.tau_noise / (cell.tau_m + cell.tau_noise))
    return replace(cell, sigma=cell.sigma * np.sqrt(1 - share), white=white)


def random_loop(rng):
    return random_models.self_connected(rng, random_cell(rng, "coloured"))


def random_spiking_loop(rng):
    """Cells that hear a Poisson source through conductances, and inhibit each other through currents."""
    tau = log_uniform(rng, 0.5, 10)
    synapses = [
        pdm.Synapses("X", "A", 200, 0.06 / tau, tau=tau, reversal=5),
        pdm.Synapses("A", "A", 40, -rng.uniform(0.01, 0.06), tau=rng.uniform(3, 10), delay=1, delay_sd=0.5),
    ]
    cell = pdm.Population(rng.uniform(0.4, 0.9), rng.uniform(0, 0.4), tau_ref=2)
    return pdm.Network({"A": cell, "X": pdm.Poisson(10)}, synapses)


def random_brunel(rng):
    return pdm.brunel_network(rng.uniform(4, 8), rng.uniform(0.9, 4), rng.uniform(0.5, 3))


@click.group(help=__doc__)
def main():
    warnings.simplefilter("ignore", pdm.ApproximationWarning)


@main.command()
@peer_options
@click.option("--cases", default=20, help="Random cells in each row.")
@click.option("--unit", type=float, help="The seconds in one unit, if Brian2 has just been timed.")
def speed(python, peer, cases, unit):
    """The time of each job, in units."""
    unit = unit or brian2_unit(python, peer)
    spectrum, response = (partial(job, frequency=FREQUENCY) for job in (pdm.spectrum, pdm.response))

    def row(label, job, models):
        times = np.array(median_times(*(partial(job, model) for model in models), repeats=3)) / unit
        return label, np.median(times), times.max()

    def rows():
        for name, job in ("response", response), ("intervals", pdm.intervals), ("spectrum", spectrum):
            for noise in "coloured", "white", "both":
                rng = np.random.default_rng(0)
                yield row(f"{name}, {noise}", job, [random_cell(rng, noise) for _ in range(cases)])
        yield row("steady_states, Brunel", pdm.steady_states, [random_brunel(rng) for _ in range(cases // 2)])
        yield row("steady_states, microcircuit", pdm.steady_states, [pdm.microcircuit("fixed")])

    print_table(["job", "median", "worst"], rows())


def ratios_to_finer(model):
    """The true error of each figure over its estimate, against a far tighter tolerance."""
    frequency = FREQUENCY[::4]
    for job in (
        pdm.intervals,
        partial(pdm.spectrum, frequency=frequency),
        partial(pdm.response, frequency=frequency),
    ):
        result = job(model)
        with warnings.catch_warnings(action="ignore", category=pdm.AccuracyWarning):
            truth = job(model, rtol=2e-5, atol=0)
        for name in set(result) - {"mean_rate" if job is not pdm.intervals else ""}:
            if f"{name}_error" in result:
                ratio = abs(result[name] - truth[name]) / (result[f"{name}_error"] + 1e-300)
                ratio = np.ravel(ratio.isel(population=0, missing_dims="ignore"))
                yield name, ratio.max(keepdims=True) if name == "interval_density" else ratio


def ratios_to_closed_form(cell):
    """The same for a cell under white noise, against the backward equation."""
    result, (state,) = pdm.response(cell, FREQUENCY[:25:4]), [pdm.steady_states(cell).isel(state=0)]
    inputs = cell, cell.drive, cell.white
    exact = [
        white_response.relative_responses(*inputs, 2j * np.pi * f / 1000)[0] for f in result.frequency.values
    ]
    exact = result["mean_rate"].item() * np.array(exact)
    yield "gain, white noise", np.ravel(abs(result["gain"] - abs(exact)) / result["gain_error"])
    yield "phase, white noise", np.ravel(abs(result["phase"] - np.angle(exact)) / result["phase_error"])
    yield "eigenvalue, white noise", eigenvalue_ratio(state, partial(white_response.renewal_defect, *inputs))


def brunel_ratios(network):
    for _, state in pdm.steady_states(network).groupby("state"):
        state = state.squeeze("state")
        characteristic = partial(
            white_response.brunel_characteristic, network, state.mean_rate.values[0] / 1000
        )
        yield "eigenvalue, Brunel's network", eigenvalue_ratio(state, characteristic)


def eigenvalue_ratio(state, function):
    found = white_response.eigenvalue_of(state)
    return [1000 * abs(found - white_response.zero_near(function, found)) / state["growth_rate_error"].item()]


@main.command()
@click.option("--cases", default=15, help="Random models of each kind.")
@click.option("--seed", default=0)
def errors(cases, seed):
    """How often each estimate covers the true error."""
    rng, ratios = np.random.default_rng(seed), defaultdict(list)
    for _ in range(cases):
        models = [random_cell(rng, noise) for noise in ("coloured", "hard", "both")]
        models += [random_loop(rng), random_spiking_loop(rng)]
        checks = [*map(ratios_to_finer, models), ratios_to_closed_form(random_cell(rng, "white"))]
        for check in *checks, brunel_ratios(random_brunel(rng)):
            for name, values in check:
                ratios[name].extend(values)
    rows = (
        (name, len(own), f"{np.mean(np.array(own) <= 1):.1%}", np.median(own), np.max(own))
        for name, own in sorted(ratios.items())
    )
    print_table(["figure", "values", "covered", "median ratio", "largest ratio"], rows)


if __name__ == "__main__":
    main()
