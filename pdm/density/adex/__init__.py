"""A stationary cell that is exponential or adapts: finite elements in v, and nodes in η and w."""
