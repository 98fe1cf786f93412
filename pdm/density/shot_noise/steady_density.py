"""The stationary density under jumps, and the elements and nodes that it takes at each level."""

import math
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from pdm.density.adex.elements import Elements, basis_of
from pdm.density.adex.mesh import faces_of
from pdm.density.adex.resolvent import generator_of
from pdm.density.adex.sizes import KEPT_LANES, MOST_LANES, MOST_NODES, Summary, placing, sizes_at
from pdm.density.adex.steady_density import DEGREE, SteadyDensity
from pdm.density.grid.nodes import standard_nodes
from pdm.density.shot_noise.cell import ShotCell
from pdm.density.shot_noise.generator import ShotGenerator, Term
from pdm.density.shot_noise.jumps import scattering
from pdm.density.shot_noise.lanes import noise_lanes
from pdm.model.checks import Floats

# These set only the cost: whether they suffice is measured.
Y_NODES, WHITE_Y_NODES = 4, 7  # at level 0, with coloured noise and without; each level adds one, or two
MOST_JUMPING_LANES = 100  # their matrix is wider, so fewer take gigabytes
KINKS = 3  # jumps in a row whose reach has a face of its own, at level 0; each level adds one
KINKED_SIZES = 2  # the largest sizes of jump have such faces
LAYER_RATIO = 4.0  # between the elements that lead from the smallest jump to the bulk, at fineness 1
THINNEST = 1e-5
TAIL = 4  # jumps away from the threshold, that the elements reach further
NEAREST = 0.3  # of its element; a face that is nearer to a kink gives way


def y_nodes(cell: ShotCell, level: int) -> int:
    if cell.fano == 1:
        return 1
    return Y_NODES + level if cell.diffusive.sigma else WHITE_Y_NODES + level + max(level, 0)


def affordable_level(cell: ShotCell, level: int) -> int:
    """This level, or the last one before it that is within the limits. Level 0 always counts as such."""
    most = MOST_JUMPING_LANES if cell.jumps else MOST_LANES
    while level > 0:
        sizes = sizes_at(cell.widened, level)
        if sizes.nodes <= MOST_NODES and sizes.lanes * y_nodes(cell, level) <= most:
            break
        level -= 1
    return level


class ShotDensity(SteadyDensity):
    generator: ShotGenerator

    def __init__(self, cell: ShotCell, level: int, fastest: float) -> None:
        sizes, spread = sizes_at(cell.widened, level), placing(cell.widened)[0]
        nodes, weights = standard_nodes(sizes.nodes)
        w = spread.mean + spread.deviation * nodes
        self.noise = noise_lanes(cell, w, weights, sizes.noise_degree, y_nodes(cell, level))
        self.cell, self.lanes = self.noise.flowing, self.noise.lanes
        reach = 2 * spread.deviation + abs(self.cell.dynamics.jump) / 2
        faces, _ = faces_of(cell.widened, (spread.mean - reach, spread.mean + reach), sizes.fineness, fastest)
        faces = _with_kinks(faces, cell, sizes.fineness, KINKS + level)
        self.elements = Elements(faces, int(np.argmin(np.abs(faces - 1))), basis_of(DEGREE))
        self.unit_terms = [
            self._terms(each.sizes, each.unit_rates) if each.size else [] for each in cell.jumps
        ]
        weighted = [
            [Term(each.white * term.within, each.white * term.fired, term.lanes) for term in terms]
            for each, terms in zip(cell.jumps, self.unit_terms, strict=True)
            if each.white and terms
        ]
        terms = tuple(
            Term(np.sum(within, axis=0), np.sum(fired, axis=0), lanes[0])
            for same in zip(*weighted, strict=True)
            for within, fired, lanes in [zip(*same, strict=True)]
        )
        basis = self.elements.basis
        slopes = (basis.values.T * basis.weights) @ basis.slopes / self.elements.half[:, None, None]
        flowing = generator_of(self.cell, self.elements, self.lanes)
        self.generator = ShotGenerator.extending(flowing, slopes, self.cell.white * self.noise.feeding, terms)
        self._solve()
        self.traces = self.traces[: faces.size]

    def _terms(self, sizes: Floats, rates: Floats) -> list[Term]:
        """A jump moves y too. Only the first order of that counts, so y stays Gaussian."""
        plain, feeding = scattering(self.elements, sizes, np.array([rates, rates * sizes]))
        return [Term(*plain, np.eye(self.lanes.w.size)), Term(*feeding, self.noise.feeding)]


def _with_kinks(faces: Floats, cell: ShotCell, fineness: float, count: int) -> Floats:
    """Add faces where few jumps reach the threshold or lead from the reset, and within the last jump."""
    sizes = sorted({each.size for each in cell.jumps if each.size}, key=abs)
    if not sizes:
        return faces
    lowest = min(min(each.sizes.min() for each in cell.jumps), 0.0)
    faces = np.append(faces, faces[-1] - TAIL * lowest * np.array([0.4, 1.0])[: 2 * (lowest < 0)])
    kinks = [
        sum(row)
        for length in range(1, count + 2)
        for row in combinations_with_replacement([each for each in sizes if each > 0][-KINKED_SIZES:], length)
    ]
    kinks += [abs(each) for each in sizes[-KINKED_SIZES:]] + [1 - each for each in sizes[-KINKED_SIZES:]]
    speed = abs(float(cell.diffusive._replace(drive=cell.drive).speed(np.zeros(1))[0])) + 1e-100
    thinnest = max(min(abs(sizes[0]), 2 * cell.gaussian_white / speed or math.inf) / fineness, THINNEST)
    ratio = LAYER_RATIO ** (1 / fineness)
    layer = thinnest * ratio ** np.arange(max(math.log(faces[1] / thinnest, ratio), 0))
    kept = np.array([0.0, 1.0, faces[-1]])
    for kink in kinks:
        if 0 < kink < faces[-1] and np.abs(kept - kink).min() > THINNEST:
            kept = np.append(kept, kink)
    others = np.concatenate([layer, faces[1:-1]])
    room = np.concatenate([layer * (1 - 1 / ratio), np.minimum(np.diff(faces)[1:], np.diff(faces)[:-1])])
    for face, length in zip(others.tolist(), room.tolist(), strict=True):
        if np.abs(kept - face).min() > NEAREST * length:
            kept = np.append(kept, face)
    return np.sort(kept)


def steady_density(cell: ShotCell, level: int, fastest: float = 0.0) -> ShotDensity:
    level = affordable_level(cell, level)
    is_small = sizes_at(cell.widened, level).lanes * y_nodes(cell, level) <= KEPT_LANES
    fastest = fastest if cell.gaussian_white and cell.diffusive.has_edge else 0.0
    return (_kept if is_small else ShotDensity)(cell, level, fastest)


_kept = lru_cache(maxsize=2)(ShotDensity)


@lru_cache(maxsize=4096)
def steady_summary(cell: ShotCell, level: int) -> Summary:
    steady = steady_density(cell, level)
    return Summary(steady.rate, steady.spread.mean)
