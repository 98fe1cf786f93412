"""What follows from a stationary state: intervals, spectra, the response to small inputs, and stability."""
