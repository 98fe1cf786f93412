"""The hot kernel's share of one core's peak arithmetic rate, and whether the hot loops are vector code.

Run it as ``python -m tests.benchmarks.kernel``. The instruction counts are for x86. Its output is "The hot
kernel" in docs/performance.md.
"""

import re
from functools import partial

import numpy as np

import pdm
import spiking
from pdm.density.grid.voltage_grid import DEGREE
from pdm.density.inputs.kinds import plain_kinds
from pdm.density.inputs.level import Level
from pdm.density.inputs.table import Inputs
from pdm.density.scheme import step
from pdm.runtime.jit import kernel
from pdm.runtime.simd import WIDTH, fill, total
from spiking.kernels import time_loop
from tests.benchmarks.measuring import median_times, print_table
from tests.density.raw_solves import solver_of

CHAINS, ROUNDS = 7, 10_000_000
ARITHMETIC = re.compile(r"^\s+v?(?:fn?m(?:add|sub)\d+|add|sub|mul|div|min|max)([ps])[sd]\s", re.MULTILINE)


@kernel
def fused_multiply_adds(rounds, x):
    """Enough independent chains to hide the latency of each, and no more than AVX2's registers hold."""
    a, b, c, d, e, f, g = fill(1.0), fill(2.0), fill(3.0), fill(4.0), fill(5.0), fill(6.0), fill(7.0)
    for _ in range(rounds):
        a, b, c, d, e, f, g = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x, g * x + x
    return total(a + b + c + d + e + f + g)


def pyramidal_cycle():
    """A pyramidal cell's density at the default resolution, and a call that takes it through one cycle."""
    solver = solver_of(pdm.ell_network(5)).population_solver("P", Level())
    cell = plain_kinds("P", np.ones(1), np.ones(1))
    (table,), substeps = solver.input.of(cell)
    inputs, fired = Inputs(table, substeps), np.empty(len(table))
    density, _ = solver.start(cell, inputs, fired)
    return density, fired.size, partial(step.advance, density, inputs, fired)


def needed_operations(density):
    """For one volume and step: what the method needs, without the work on zeros or on spare lanes."""
    propagator = density.eta_grid.propagator
    differences, polynomial, foot = 2 * DEGREE, 3 * DEGREE, 3
    return differences + polynomial + foot + 2 * np.count_nonzero(propagator) / len(propagator)


def instruction_counts(compiled):
    compiled.recompile()  # cached code cannot be inspected
    kinds = ARITHMETIC.findall(compiled.inspect_asm(compiled.signatures[0]))
    return kinds.count("p"), kinds.count("s")


def main():
    density, steps, cycle = pyramidal_cycle()
    ours, chains = median_times(cycle, partial(fused_multiply_adds, ROUNDS, 0.5), repeats=50)
    cells, values = density.v_grid.faces.size - 1, density.eta_grid.eta.size
    per_volume, peak = ours / (steps * cells * values), 2 * WIDTH * CHAINS * ROUNDS / chains
    rate = needed_operations(density) / per_volume
    print_table(
        ["grid", "ns per volume and step", "operations", "GFLOP/s", "peak", "share"],
        [
            [
                f"{cells} × {values}",
                1e9 * per_volume,
                needed_operations(density),
                rate / 1e9,
                peak / 1e9,
                f"{rate / peak:.0%}",
            ]
        ],
    )
    spiking.simulate(pdm.Population(), 1, seed=0)
    kernels = {"solver": step.advance, "simulator": time_loop.advance}
    rows = ((name, *instruction_counts(each)) for name, each in kernels.items())
    print_table(["time loop", "vector instructions", "scalar instructions"], rows)


if __name__ == "__main__":
    main()
