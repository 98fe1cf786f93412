"""A stationary cell under true jumps and noise that is not flat, on the elements and nodes of `adex`."""
