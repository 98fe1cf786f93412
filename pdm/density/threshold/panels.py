"""Functions of one variable as polynomials on panels, and their Laplace transforms."""

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from pdm.model.checks import Complexes, Floats
from pdm.runtime.jit import kernel

ORDER = 10  # Gauss–Legendre nodes on a panel
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, ORDER - 1))  # from the values at the nodes
AT_START, AT_END = legendre.legvander([-1.0, 1.0], ORDER - 1) @ TO_LEGENDRE
DERIVATIVE = legendre.legvander(NODES, ORDER - 2) @ legendre.legder(TO_LEGENDRE)
SUMMARY = np.array([AT_START, AT_END, *TO_LEGENDRE[-2:]])  # a panel's two ends, and its last two terms
JUMP_SHARE = 0.5  # of a jump at an edge, that counts as each of the two panels' error
# Up to this argument Bessel functions recur downward, from this order. Above it they are stable upward.
DOWNWARD_RANGE, DOWNWARD_ORDER = 8.0, 26


@dataclass(frozen=True, eq=False)
class Panels:
    """Intervals that lie end to end, in rising order."""

    starts: Floats
    ends: Floats

    @property
    def half(self) -> Floats:
        return (self.ends - self.starts) / 2

    @property
    def nodes(self) -> Floats:
        """Panels × nodes."""
        return self.starts[:, None] + self.half[:, None] * (1 + NODES)

    def laplace(self, s: Complexes) -> Complexes:
        """The matrix from values at the nodes to ∫ f(t) e^(−st) dt. It is exact however fast that turns."""
        return (self._moments(s).reshape(-1, ORDER) @ TO_LEGENDRE).reshape(s.size, -1)

    def transform(self, values: Complexes, s: Complexes) -> Complexes:
        """The same for one function."""
        return self._moments(s).reshape(s.size, -1) @ (values.reshape(-1, ORDER) @ TO_LEGENDRE.T).ravel()

    def _moments(self, s: Complexes) -> Complexes:
        moments = np.empty((s.size, self.starts.size, ORDER), complex)
        legendre_transforms(np.asarray(s, complex), self.starts, self.half, moments)
        return moments

    def integrated_back(self, source: Floats, decay: float, last: Floats) -> tuple[Floats, Floats]:
        """Solve −dy/dt = source − decay · y from the end, by discontinuous Galerkin.

        `source` is panels × nodes × columns. Returns y there, and at the start.
        """
        mass = self.half[:, None, None] * np.diag(WEIGHTS)
        inverse = np.linalg.inv(np.outer(AT_END, AT_END) - WEIGHTS[:, None] * DERIVATIVE + decay * mass)
        forced, free = (inverse @ mass) @ source, inverse @ AT_END
        gained, kept = AT_START @ forced, free @ AT_START
        entering = np.empty_like(gained)
        for panel in reversed(range(len(source))):
            entering[panel], last = last, gained[panel] + kept[panel] * last
        return forced + free[:, :, None] * entering[:, None], last


@kernel
def legendre_transforms(s: Complexes, starts: Floats, half: Floats, out: Complexes) -> None:
    """The transform of each Legendre polynomial on each panel: a modified spherical Bessel function."""
    for i in range(s.size):
        for panel in range(starts.size):
            z, row = s[i] * half[panel], out[i, panel]
            scale = 2 * half[panel] * cmath.exp(-s[i] * starts[panel])
            if z.real**2 + z.imag**2 > DOWNWARD_RANGE**2:
                far, inverse = cmath.exp(-2 * z), 1 / z
                before, value = -scale * (1 + far) * inverse / 2, scale * (1 - far) * inverse / 2
                for k in range(ORDER):
                    row[k] = value
                    before, value = value, before + (2 * k + 1) * inverse * value
            else:
                # Miller's recurrence for i_k(z) / z^k, normalised by e^z = Σ (2k + 1) i_k(z).
                after, value, series = 0j, 1 + 0j, 0j
                for k in range(DOWNWARD_ORDER, -1, -1):
                    series = series * z + (2 * k + 1) * value
                    if k < ORDER:
                        row[k] = value
                    after, value = value, (2 * k + 1) * value + z * z * after
                scale /= series
                for k in range(ORDER):
                    row[k] *= scale
                    scale *= -z


def geometric(start: float, end: float, ratio: float) -> Floats:
    """Edges in a fixed ratio, back from the end until one is at or under the start."""
    count = max(int(np.ceil(np.log(end / start) / np.log(ratio))), 1)
    return end * ratio ** np.arange(-count, 1.0)


def adapted(
    function: Callable[[Floats], NDArray[Any]],
    edges: Floats,
    excess: Callable[[Panels, Floats], Floats],
    most: int,
) -> tuple[Panels, NDArray[Any], bool]:
    """Halve panels until a function is a polynomial on each.

    Args:
        function: From points to the values there, along the first axis.
        edges: Of the first panels.
        excess: From panels and the size of their last two Legendre coefficients to each one's error,
            over the error allowed.
        most: The number of panels past which none is halved.

    Returns:
        The panels, the values at their nodes, and whether all are fine enough.
    """
    trial = Panels(edges[:-1], edges[1:])
    values: list[NDArray[Any]] = []
    # For each panel that is kept: its place among the values, its edges, and the function there.
    places, bounds, rims = np.empty(0, np.intp), np.empty((0, 2)), np.empty(0)
    while True:
        new = function(trial.nodes.ravel())
        shape, new = new.shape[1:], new.reshape(trial.starts.size, ORDER, -1)
        summary, first = SUMMARY @ new, len(values)
        tails = np.abs(summary[:, 2]) + np.abs(summary[:, 3])
        coarse = np.append(np.zeros(places.size, bool), excess(trial, tails.reshape(-1, *shape)) > 1)
        values += list(new)
        places = np.append(places, np.arange(first, len(values)))
        bounds = np.concatenate([bounds, np.column_stack([trial.starts, trial.ends])])
        rims = np.concatenate([rims, summary[:, :2]]) if first else summary[:, :2]
        if not coarse.any():
            # A step between a panel's last node and its edge shows only as a jump to the next panel.
            order = bounds[:, 0].argsort()
            jumps = np.zeros((order.size + 1, new.shape[2]))
            jumps[1:-1] = np.abs(rims[order[1:], 0] - rims[order[:-1], 1])
            jumps = JUMP_SHARE * (jumps[1:] + jumps[:-1])
            coarse[order] = excess(Panels(*bounds[order].T), jumps.reshape(-1, *shape)) > 1
        if not coarse.any() or coarse.size + coarse.sum() > most:
            order = bounds[:, 0].argsort()
            whole = np.concatenate([values[place] for place in places[order].tolist()])
            return Panels(*np.ascontiguousarray(bounds[order].T)), whole.reshape(-1, *shape), not coarse.any()
        (starts, ends), places, bounds, rims = (
            bounds[coarse].T,
            places[~coarse],
            bounds[~coarse],
            rims[~coarse],
        )
        middle = starts + (ends - starts) / 2
        trial = Panels(np.append(starts, middle), np.append(middle, ends))
