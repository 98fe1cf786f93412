"""The simulator on the reference cases, at its default step. It exits with 1 if one is missed.

Run it as ``python -m tests.benchmarks.simulator_cases``.
"""

import math
from dataclasses import replace

import click
import numpy as np

import pdm
import spiking
from pdm.runtime.progress import hidden_progress
from tests.benchmarks.measuring import print_table
from tests.reference import PUBLISHED, SPIKES, WHITE, driven_cell_of, white_population_of
from tests.spiking.adaptive_cells import ADAPTIVE, network_of

MOST_ERRORS = 3.5  # standard errors, which one of these cases exceeds by chance once in 50 runs
BRUNEL_TOLERANCE = 0.1  # The paper gives its simulated rates with no error.
WIRINGS = 40  # of CUBA, enough to know their scatter to 11%
COPIES = 200  # of each pyramidal cell


def row(name, rate, error, reference, allowed):
    """`allowed` is the largest difference (Hz) that passes."""
    within = "yes" if abs(rate - reference) <= allowed else "NO"
    return name, f"{rate:.4g} ± {error:.1g}", f"{reference:.4g}", f"{rate / reference - 1:+.2%}", within


def sampled(name, run, reference, uncertainty=0.0):
    rate, error = run.mean_rate.values.flat[0], run.mean_rate_error.values.flat[0]
    return row(name, rate, error, reference, MOST_ERRORS * math.hypot(error, uncertainty))


def single_populations(scale):
    for case in WHITE["populations"]:
        run = spiking.simulate(replace(white_population_of(case), size=4096), 10_000 * scale, seed=0)
        yield sampled(f"white noise of {case['white']}", run, case["rate"], 1e-4 * case["rate"])
    for case in SPIKES["populations"]:
        run = spiking.simulate(driven_cell_of(case, size=4096), 10_000 * scale, seed=0)
        yield sampled(case["name"], run, case["rate"], case["uncertainty"])


def adaptive_cells(scale):
    for case in ADAPTIVE["white"] + ADAPTIVE["coloured"] + ADAPTIVE["conductances"]:
        run = spiking.simulate(network_of(case, size=4096), 10_000 * scale, seed=0)
        yield sampled(case["name"], run, case["rate"], case["rate_uncertainty"])


def pyramidal_cells(scale):
    for case in SPIKES["networks"]:
        cells = {name: np.repeat(case[name], COPIES) for name in ("theta", "q")}
        runs = [
            spiking.simulate(pdm.ell_network(case["frequency"]), 10_000 * scale, cells, seed=s)
            for s in range(12)
        ]
        rates = np.array([run.cell_rate.values.reshape(-1, COPIES).mean(axis=1) for run in runs])
        errors = rates.std(axis=0, ddof=1) / math.sqrt(len(runs))
        for theta, q, rate, error, reference, uncertainty in zip(
            case["theta"],
            case["q"],
            rates.mean(axis=0),
            errors,
            case["rate"],
            case["uncertainty"],
            strict=True,
        ):
            name = f"the paper's network at {case['frequency']} Hz, θ = {theta}, q = {q}"
            yield row(name, rate, error, reference, MOST_ERRORS * math.hypot(error, uncertainty))


def networks(scale):
    for wiring, brian2 in PUBLISHED["cuba"]["brian2"].items():
        runs = [spiking.simulate(pdm.cuba_network(wiring), 4000 * scale, seed=s) for s in range(WIRINGS)]
        for ours, theirs in ("mean_rate", "rate"), ("rate_sd", "rate_sd"):
            if theirs in brian2:
                found = np.array([run[ours].weighted(run.cell_count).mean() for run in runs])
                scatter = found.std(ddof=1)
                allowed = MOST_ERRORS * scatter * math.sqrt(1 / found.size + 1 / len(brian2[theirs]))
                error = scatter / math.sqrt(found.size)
                yield row(f"CUBA's {ours}, {wiring}", found.mean(), error, np.mean(brian2[theirs]), allowed)
    for case in PUBLISHED["brunel"]["simulated_in_the_paper"]:
        run = spiking.simulate(pdm.brunel_network(case["g"], case["eta"]), 2000 * scale, seed=0).sel(
            population="E"
        )
        name, allowed = f"Brunel ({case['g']}, {case['eta']})", BRUNEL_TOLERANCE * case["rate"]
        yield row(name, run.mean_rate.item(), run.mean_rate_error.item(), case["rate"], allowed)


@click.command(help=__doc__)
@click.option("--scale", default=1.0, help="Simulate this many times as long.")
def main(scale):
    with hidden_progress():
        rows = [*single_populations(scale), *adaptive_cells(scale), *pyramidal_cells(scale), *networks(scale)]
    print_table(["case", "simulated (Hz)", "reference", "difference", "within its limit"], rows)
    if missed := [name for name, *_, within in rows if within != "yes"]:
        raise click.ClickException("missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
