"""Pictures of results. Each function takes a result and optional axes, and returns the axes."""

from pdm.plot.curves import rates, sweep
from pdm.plot.phases import phase_diagram
from pdm.plot.planes import cell_rates, density, rate_map
from pdm.plot.responses import intervals, response, spectrum
from pdm.plot.spikes import cell_scatter, cycle_histogram, gap, raster, rate_distribution
from pdm.plot.states import steady_states

__all__ = [
    "cell_rates",
    "cell_scatter",
    "cycle_histogram",
    "density",
    "gap",
    "intervals",
    "phase_diagram",
    "raster",
    "rate_distribution",
    "rate_map",
    "rates",
    "response",
    "spectrum",
    "steady_states",
    "sweep",
]
