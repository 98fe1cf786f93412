"""A network under constant drives: fixed points, loop gain, eigenvalues and spectra."""
