"""Draws the README's picture: ``python -m tests.benchmarks.theory_and_spikes docs/theory-and-spikes.png``."""

import sys
import warnings
from dataclasses import replace

from matplotlib.figure import Figure

import pdm
import spiking


def draw_step(ax):
    network = pdm.brunel_network()
    step = pdm.Poisson(pdm.Samples([20, 60], [26, 20], "hold", period=100))
    network = replace(network, populations=network.populations | {"X": step})
    spikes = spiking.simulate(network, 6000, seed=0).sel(population="E")
    ax.fill_between(spikes["time"], spikes["rate"], step="mid", color="0.8", label="spikes, 60 repeats")
    course = pdm.solve(network).sel(population="E")
    ax.plot(course["time"], course["rate"], label="popdensity")
    ax.set(title="Brunel's network, with a step of its input", xlabel="time (ms)", ylabel="rate (Hz)")
    ax.set(xlim=(0, 100), ylim=0)
    ax.legend(frameon=False)


def draw_distribution(ax):
    network = pdm.cuba_network()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdm.ApproximationWarning)  # the picture shows that gap itself
        theory = pdm.solve(network)["rate_quantile"].sel(population="E")
    spikes = spiking.simulate(network, 50_000, seed=0)["rate_quantile"].sel(population="E")
    ax.plot(spikes, spikes["quantile"], color="0.8", linewidth=6, label="spikes, 50 s")
    ax.plot(theory, theory["quantile"], label="popdensity")
    ax.set(title="CUBA, across its cells", xlabel="a cell's mean rate (Hz)", ylabel="share of slower cells")
    ax.set(xlim=0, ylim=(0, 1))
    ax.legend(frameon=False, loc="lower right")


if __name__ == "__main__":
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for draw, ax in zip((draw_step, draw_distribution), figure.subplots(1, 2), strict=True):
        draw(ax)
    figure.savefig(sys.argv[1], dpi=110)
