"""A network's steady state or course, at one resolution."""
