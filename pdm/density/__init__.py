"""The finite-volume solver of the population-density equations."""
