"""Reading Brunel's 12,500 cells from NEST, against the time that NEST needs to simulate 1 s of them."""

import time

import click
import nest
from measuring import print_table

import pdm

CELL = {"C_m": 1.0, "tau_m": 20.0, "t_ref": 2.0, "E_L": 0.0, "V_reset": 10.0, "V_m": 0.0, "V_th": 20.0}
WARM_UP = 100.0  # ms


def build(threads, wiring):
    nest.ResetKernel()
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.local_num_threads = threads
    populations = {
        "E": nest.Create("iaf_psc_delta", 10_000, CELL),
        "I": nest.Create("iaf_psc_delta", 2500, CELL),
    }
    cells = populations["E"] + populations["I"]
    nest.Connect(nest.Create("poisson_generator", params={"rate": 20_000.0}), cells, syn_spec={"weight": 0.1})
    for source, weight in zip(populations.values(), (0.1, -0.5), strict=True):
        fixed = {"rule": "fixed_indegree", "indegree": len(source) // 10}
        rule = fixed if wiring == "fixed" else {"rule": "pairwise_bernoulli", "p": 0.1}
        nest.Connect(source, cells, rule, {"weight": weight, "delay": 1.5})
    return populations


def measure(threads, wiring):
    populations = build(threads, wiring)
    start = time.perf_counter()
    network = pdm.from_nest(populations)  # This includes NEST's sorting of its tables, which a run needs too.
    reading = time.perf_counter() - start

    nest.Connect(populations["E"], recorder := nest.Create("spike_recorder", params={"start": WARM_UP}))
    nest.Simulate(WARM_UP)
    start = time.perf_counter()
    nest.Simulate(1000)
    running = time.perf_counter() - start
    ours = pdm.solve(network).mean_rate.sel(population="E").item()
    return wiring, threads, reading, running, reading / running, recorder.n_events / 10_000, ours


@click.command(help=__doc__)
@click.option("--threads", default=[1, 2], multiple=True, help="NEST's threads; may be repeated.")
@click.option("--wiring", default="fixed", type=click.Choice(["fixed", "random"]))
def main(threads, wiring):
    headings = ["wiring", "threads", "reading (s)", "NEST's 1 s (s)", "ratio", "NEST's rate", "ours"]
    print_table(headings, (measure(count, wiring) for count in threads))


if __name__ == "__main__":
    main()
