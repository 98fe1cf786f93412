"""A cell under constant input, from an integral equation for its flux through the threshold."""
