"""Building a network: its numbered cells, their wiring, and its time step."""
