"""The models of ``pdm``, simulated spike by spike. No numerics are shared with the density solver."""

from spiking.simulation import simulate

__all__ = ["simulate"]
