"""Measuring a run: rates, intervals and spectra, with their standard errors."""
