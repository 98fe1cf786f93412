"""The full microcircuit, spike by spike: its cost, its rates against NEST's, and the solver beside it.

Run it as ``python -m tests.benchmarks.microcircuit``. It needs about 5 GB, and exits with 1 if a target is
missed.
"""

import resource
import sys
import time
import warnings
from unittest.mock import patch

import click
import numpy as np

import pdm
import spiking
from spiking.run import scheduler
from tests.benchmarks.measuring import print_table
from tests.reference import PUBLISHED

MOST_GIGABYTES, RATE_TOLERANCE, SD_TOLERANCE = 8, 0.1, 0.25
FREQUENCY = np.arange(30, 130, 4.0)  # around its slower rhythm


def timed_run(network, duration, seed, clock):
    """The result, and the time (s) that its wiring and its steps took."""
    built = []

    class TimedComponent(scheduler.Component):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            built.append(clock())

    with patch.object(scheduler, "Component", TimedComponent):
        start = clock()
        run = spiking.simulate(network, duration, seed=seed, frequency=FREQUENCY)
    return run, built[0] - start, clock() - built[0]


def rows_in_full(network, run):
    options = {"spike_noise": "full", "rtol": 1e-2}
    theory = pdm.intervals(network, **options)
    theory["population_power"] = pdm.spectrum(network, FREQUENCY, **options).population_power
    for source, result in ("solver", theory.sel(population=run.population)), ("simulator", run):
        yield "rate (Hz)", source, *result.mean_rate.values
        yield "CV", source, *result.cv.values
        yield "peak (Hz)", source, *result.population_power.idxmax("frequency").values
        yield "its power (Hz)", source, *result.population_power.max("frequency").values


@click.command(help=__doc__)
@click.option("--duration", default=5000.0, type=click.FloatRange(1000), help="The time to record (ms).")
@click.option("--seed", default=0)
@click.option("--cpu-time", is_flag=True, help="Measure processor time, on a machine that is busy.")
@click.option("--out", type=click.Path(dir_okay=False), help="Keep the run in this NetCDF file.")
def main(duration, seed, cpu_time, out):
    warnings.simplefilter("ignore", pdm.ApproximationWarning)  # This is the check that it asks for.
    network, nest = pdm.microcircuit(), PUBLISHED["microcircuit"]
    spiking.simulate(pdm.cuba_network(), 1000, seed=0)  # compiles
    run, build, steps = timed_run(
        network, duration, seed, time.process_time if cpu_time else time.perf_counter
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    if out:
        run.to_netcdf(out)
    per_second = 1000 * steps / (duration + run.warm_up)
    print_table(["build (s)", "each simulated second (s)", "peak memory (GB)"], [[build, per_second, peak]])

    run, theory = (each.sel(population=nest["populations"]) for each in (run, pdm.solve(network)))
    to_nest, to_run = run.mean_rate.values / nest["nest_rate"] - 1, theory / run - 1
    columns = {
        "population": nest["populations"],
        "rate (Hz)": run.mean_rate.values,
        "±": run.mean_rate_error.values,
        "NEST": nest["nest_rate"],
        "against NEST": [f"{gap:+.1%}" for gap in to_nest],
        "solver against it": [f"{gap:+.1%}" for gap in to_run.mean_rate.values],
        "SD (Hz)": run.rate_sd.values,
        "± ": run.rate_sd_error.values,
        "solver's SD": theory.rate_sd.values,
        "against the run": [f"{gap:+.1%}" for gap in to_run.rate_sd.values],
    }
    print_table(list(columns), zip(*columns.values(), strict=True))
    print_table(["in full", "source", *nest["populations"]], rows_in_full(network, run))
    met = {
        "memory": peak <= MOST_GIGABYTES,
        "rates": np.abs(to_nest).max() <= RATE_TOLERANCE,
        "SDs": np.abs(to_run.rate_sd).max() <= SD_TOLERANCE,
    }
    if missed := [name for name, within in met.items() if not within]:
        raise click.ClickException("missed: " + ", ".join(missed))


if __name__ == "__main__":
    main()
