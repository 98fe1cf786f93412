"""The state that the scheme advances.

The unknown is the mass above each face, for each η:

    face      0     1     2   ...   reset   ...   N
    x     0 ----|-----|-- ... --- 1 --- ... --|      above[0] = 0
    cell         0     1                     N-1         above[N] = all mass with this η
"""

from typing import NamedTuple

from pdm.density.grid.noise_grid import NoiseGrid
from pdm.density.grid.voltage_grid import VoltageGrid
from pdm.model.checks import Floats


class Density(NamedTuple):
    """The density of identical cells, with all that a step needs."""

    state: Floats  # a row of the mass above each face; then a ring of the mass fired in the last steps
    v_grid: VoltageGrid
    eta_grid: NoiseGrid
    numerov: Floats | None  # the weights of `white_noise`; None leaves that out of the compiled code
    dt_over_tau: float  # dt / τ_m
    recent: Floats  # the drive of the last two steps
    moved: Floats  # scratch: the rows after transport, before η diffuses; then the mass that returns
    scratch: Floats  # the polynomials of `reconstruction`, or the factors of `white_noise`
