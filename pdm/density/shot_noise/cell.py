"""A cell under constant inputs, some of whose noise comes as jumps, and whose noise may not be flat.

All of the noise n, white or coloured, reaches the cell as n − (1 − √F) y, where T y′ = n − y. That
multiplies its spectrum by 1 + (F − 1) / (1 + ω²T²). Regular sources have an F below 1, and slow noise beside
fast has one above.
"""

import math
from typing import NamedTuple

from pdm.density.adex.cell import AdexCell
from pdm.density.inputs.jumps import Jumps


class ShotCell(NamedTuple):
    diffusive: AdexCell  # the same cell in the diffusion limit, with flat noise
    jumps: tuple[Jumps, ...]
    fano: float  # F
    time: float  # T
    of_trains: float  # the share of F that is owed to the sources' trains, so that T follows their intervals

    @property
    def gaussian_white(self) -> float:
        """The white noise that does not come as jumps."""
        rest = self.diffusive.white - sum(each.white for each in self.jumps)
        return rest if rest > 1e-12 * self.diffusive.white else 0.0

    @property
    def drive(self) -> float:
        """That between jumps."""
        return self.diffusive.drive - sum(each.white * each.unit_drive for each in self.jumps if each.size)

    @property
    def widened(self) -> AdexCell:
        """A diffusive cell whose voltage ranges at least as widely."""
        cell = self.diffusive
        gain = max(1 + (self.fano - 1) / (1 + cell.conductance * self.time), 1.0)
        return cell._replace(sigma=cell.sigma * math.sqrt(gain), white=cell.white * gain)
