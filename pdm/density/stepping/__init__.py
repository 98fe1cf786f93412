"""A network in time: periodic states and transients."""
