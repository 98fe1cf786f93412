"""Pictures of results. Each function takes a result and optional axes, and returns the axes."""

from pdm.plot.curves import rates, sweep
from pdm.plot.planes import cell_rates, density, rate_map
from pdm.plot.spikes import cell_scatter, cycle_histogram, raster

__all__ = ["cell_rates", "cell_scatter", "cycle_histogram", "density", "raster", "rate_map", "rates", "sweep"]
