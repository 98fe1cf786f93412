"""Questions put to the engines: rates, comparisons, fits and sweeps."""
