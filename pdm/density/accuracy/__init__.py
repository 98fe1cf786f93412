"""Extrapolating, interpolating, and estimating the error."""
