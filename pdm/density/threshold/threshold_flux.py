"""The flux through the threshold, from an integral equation that needs no grid in v.

A cell that fires is followed on as if there were no threshold, with a negative mass, and starts again
at the reset with a positive one. The density is then a sum of the free process's Gaussians, over all
past spikes. It must vanish from the threshold up, and that fixes the flux f(η, t). In Laplace's domain,

    (K_threshold(s) − e^(−s τ_ref) K_reset(s)) f − n G∞ = what a change of input brings to the threshold.

Each K is the transform of a Gaussian's mass above the threshold at each η, less its limit G∞, and n is
the mass that is not refractory. The density at the threshold would serve in place of that mass, but it is
the mass's rate of change, so under slow noise it multiplies every error by τ_n / τ_m. Only a thin layer of
it is added, for the η at which cells move down and leave no mass above. The mass for all η together is one
more row, which keeps the balance of spikes exact, with a slack variable to keep the system square.
"""

import numpy as np
from scipy.special import erf, ndtr

from pdm.density.threshold import free_process as free
from pdm.density.threshold import gaussians
from pdm.density.threshold.free_process import GENERATORS, Cell
from pdm.density.threshold.noise_basis import noise_basis
from pdm.density.threshold.normal import UNDERFLOW
from pdm.density.threshold.panels import ORDER, Panels, adapted, geometric
from pdm.model.checks import Complexes, Floats
from pdm.model.lazy import cached_property

# Each holds at level 0, and shrinks by `LEVEL_GAIN` with each level.
PANEL_ERROR = 5e-4  # of a polynomial on a panel; integrals over it are far more accurate
YOUNGEST = 1e-3  # the age up to which η and the input count as constant, over the shortest time scale
WORST_ERROR = 2e-2  # of the rate, relative; the slowest noise comes near it
LEVEL_GAIN = 4.0
COARSEST = -1
PANEL_RATIO = 4.0
LAYER = 0.002  # its depth, over the SD of the free voltage, or the way from the reset if that is less
OLDEST = 40.0  # in units of the longest time constant; a Gaussian has then forgotten its start
STAGGER = 1.15  # successive levels share no edge of a panel, so that they share no error
RAREST = 1e-30  # the chance of a return below which that is given up
MOST_VALUES = 30_000_000  # of the Gaussians at all ages
BATCH = 2_000_000  # entries of the matrices that are solved together


class ThresholdFlux:
    """The equation of one cell at one level of resolution, for |s| up to `fastest` (1/τ_m).

    A level that would take too much memory gives way to the finest one that does not. It is then not
    `resolved`, and since levels no longer differ, `error` stands in for their change.
    """

    def __init__(self, cell: Cell, level: int, fastest: float = 0.0) -> None:
        self.cell = cell
        self.level = level
        while not (fits := self._discretise(fastest)) and self.level > COARSEST:
            self.level -= 1
        self.resolved = fits and self.level == level
        self.error = 0.0 if self.resolved else WORST_ERROR / LEVEL_GAIN**self.level if fits else 1.0
        self.kernels -= self.limit[:, None]
        self.young = self._young_kernels()

    def _discretise(self, fastest: float) -> bool:
        """Lay out the basis in η and the panels in age. Returns whether the panels are fine enough."""
        cell, level = self.cell, self.level
        self.basis = noise_basis(cell, level)
        self.size = self.basis.eta.size
        self.drift = cell.drive + cell.sigma * self.basis.eta  # at the threshold
        self.starts = self._starts()
        # Without η the last row decides alone, and the density serves to place the panels for its response.
        deviation = np.sqrt(free.stationary_moments(cell)[free.VAR_V])
        self.depth = LAYER * min(deviation, 1.0) if cell.sigma else 1.0
        gain = LEVEL_GAIN**level
        self.slowest = min(cell.conductance, cell.noise_rate) if cell.sigma else cell.conductance
        oldest = OLDEST * STAGGER**level / self.slowest
        self.fastest = max(fastest, self._fastest_rate())
        edges = geometric(YOUNGEST / gain / self.fastest, oldest, PANEL_RATIO)
        self.youngest = edges[0]
        self.limit = self._gaussians(np.zeros(1), free.stationary_moments(cell)[None])[0, :, 0]
        # Where a return to the threshold is rare, its Gaussians need the same relative accuracy.
        returns = self._gaussians(edges, self.starts[self.size :])[:, -1] @ self.basis.likelihood
        weights = np.append(self.basis.likelihood, self.basis.likelihood / max(returns.max(), RAREST))
        self.panels, self.kernels, fits = adapted(
            lambda ages: self._gaussians(ages, self.starts),
            edges,
            lambda panels, tails: self._panel_error(panels, tails @ weights) * gain / PANEL_ERROR,
            MOST_VALUES // (2 * ORDER * self.size * (self.size + 1)),
        )
        return fits

    def _starts(self) -> Floats:
        """The moments of each Gaussian as it leaves the threshold, and then as it leaves the reset."""
        cell, starts = self.cell, np.zeros((2, self.size, 6))
        memory = np.exp(-np.array([[0.0], [0.0 if cell.held else cell.noise_rate * cell.refractory]]))
        starts[..., free.MEAN_ETA] = memory * self.basis.eta
        starts[..., free.VAR_ETA] = 0.5 + memory**2 * (self.basis.variance - 0.5)
        starts[1, :, free.MEAN_V], starts[..., free.ONE] = -1.0, 1.0
        return starts.reshape(-1, 6)

    def _fastest_rate(self) -> float:
        """That of the leak, of the way from the reset, or of η across its narrowest Gaussian."""
        cell = self.cell
        across = cell.noise_rate / self.basis.variance.min() if cell.sigma else 0.0
        return max(10 * cell.conductance, np.abs(self.drift).max(), 10 * cell.white, across / 10)

    def _gaussians(self, ages: Floats, starts: Floats) -> Floats:
        return gaussians.at_threshold(free.propagators(self.cell, ages), starts, self.basis.eta, self.depth)

    def _panel_error(self, panels: Panels, errors: Floats) -> Floats:
        """In spikes. The mass above the threshold counts too, since no narrow peak can hide from it."""
        speed = np.abs(self.drift) + np.sqrt(self.cell.white / panels.ends[:, None]) + self.cell.conductance
        return panels.half * ((errors[:, :-1] * speed) @ self.basis.spacing) + errors[:, -1]

    @cached_property
    def _overlap(self) -> Floats:
        """Each Gaussian of the basis at each centre."""
        eta, variance = self.basis.eta, self.basis.variance
        exponent = np.maximum(-((eta[:, None] - eta) ** 2) / (2 * variance), UNDERFLOW)
        return np.exp(exponent) / np.sqrt(2 * np.pi * variance)

    def _lingering(self) -> tuple[Floats, Floats, Floats]:
        """The density at the threshold of a unit flux younger than the panels, and its derivatives in
        the drift and the white noise. Without white noise it is 1 / |drift|."""
        white, age, zero = self.cell.white, self.youngest, np.zeros(self.size)
        if white == 0:
            return 1 / np.abs(self.drift), -np.sign(self.drift) / self.drift**2, zero
        scale = np.sqrt(age / (2 * white))
        z = np.where(self.drift == 0, 1e-100, self.drift * scale)
        ratio, slope = erf(z) / z, 2 / np.sqrt(np.pi) * np.exp(-(z**2))
        bend = np.where(np.abs(z) < 1e-4, -2 / 3 * z * slope, (slope - ratio) / z)
        return scale * ratio, scale**2 * bend, -scale * slope / (2 * white)

    def _young_kernels(self) -> Floats:
        """The kernels' integral over the ages before the panels."""
        young = np.zeros_like(self.kernels[0])
        above = ndtr(self.drift * np.sqrt(self.youngest / (2 * self.cell.white + 1e-300)))
        staying = self.youngest * above + self.depth * self._lingering()[0]
        young[:-1, : self.size] = staying[:, None] * self._overlap
        young[-1] = self.youngest * (self.kernels[0, -1] + self.limit[-1])
        return young - self.youngest * self.limit[:, None]

    def _transformed(self, weights: Complexes, values: Floats) -> Complexes:
        """weights · values, as one real product."""
        parts = np.concatenate([weights.real, weights.imag]) @ values.reshape(len(values), -1)
        return (parts[: len(weights)] + 1j * parts[len(weights) :]).reshape(-1, *values.shape[1:])

    def _solved(
        self, kernel: Complexes, of_flux: Complexes, of_mass: Complexes, right: Complexes
    ) -> Complexes:
        """The flux and n. The last row is the balance of mass: of_flux · Σ f + of_mass · n.

        The slack lets the rows for each η take another n, so that they set only the flux's shape.
        """
        size = self.size
        system = np.zeros((len(kernel), size + 2, size + 2), complex)
        system[:, :-1, :size], system[:, :-1, size] = kernel, -self.limit
        limit = self.limit + np.exp(UNDERFLOW)
        system[:, :size, -1] = limit[:-1] / limit[-1]
        system[:, -1, :size], system[:, -1, size] = of_flux[:, None], of_mass
        # Were the last row a pivot for the flux, the rounding of n would drown a rare one.
        scales = np.append(np.ones(size + 1), limit[-1])[:, None]
        return np.linalg.solve(scales * system, scales * right)[:, :-1]

    def _closed(self, s: Complexes, kernels: Complexes, right: Complexes) -> Complexes:
        """The flux of cells that return after each spike."""
        returning = np.exp(-s * self.cell.refractory)[:, None, None] * kernels[..., self.size :]
        waiting = _window(s, self.cell.refractory)
        return self._solved(kernels[..., : self.size] - returning, waiting, np.ones_like(s), right)[:, :-1]

    def _batches(self, s: Complexes) -> list[Complexes]:
        entries = max(2 * (self.size + 1) ** 2, len(self.kernels))
        return np.array_split(np.asarray(s, complex), s.size * entries // BATCH + 1)

    @cached_property
    def stationary(self) -> Floats:
        """The stationary flux (per τ_m) in each Gaussian."""
        s, right = np.zeros(1, complex), np.eye(self.size + 2, dtype=complex)[None, :, -1:]
        kernels = self._transformed(self.panels.laplace(s), self.kernels) + self.young
        return self._closed(s, kernels, right)[0, :, 0].real.astype(float)

    @property
    def rate(self) -> float:
        """Spikes per τ_m."""
        return float(self.stationary.sum())

    def first_passage(self, s: Complexes, start: Floats) -> tuple[Complexes, Complexes]:
        """The transforms of the next spike's flux and of the mass yet to fire, after spikes `start`.

        Time counts from the end of the refractory period.
        """
        arriving = self.kernels[..., self.size :] @ start
        leaving, parts = np.ascontiguousarray(self.kernels[..., : self.size]), []
        for batch in self._batches(s):
            weights = self.panels.laplace(batch)
            right = np.full((batch.size, self.size + 2, 1), start.sum(), complex)
            right[:, :-1, 0] = self._transformed(weights, arriving) + self.young[:, self.size :] @ start
            kernel = self._transformed(weights, leaving) + self.young[:, : self.size]
            parts.append(self._solved(kernel, np.ones_like(batch), batch, right)[..., 0])
        solution = np.concatenate(parts)
        return solution[:, :-1], solution[:, -1]

    def after_spike(self, s: Complexes) -> Complexes:
        """The transform of the rate that follows a spike."""
        start, parts = self.stationary / self.rate, []
        for batch in self._batches(s):
            kernels = self._transformed(self.panels.laplace(batch), self.kernels) + self.young
            right = np.column_stack([kernels[..., self.size :] @ start, 1 / batch])
            right *= np.exp(-batch * self.cell.refractory)[:, None]
            parts.append(self._closed(batch, kernels, right[..., None]).sum(axis=(1, 2)))
        return np.concatenate(parts)

    def susceptibility(self, s: Complexes) -> Complexes:
        """The rate's response to e^(st) in each of the five inputs: s × inputs. Re s is 0 or more."""
        (lasting, at_once, while_refractory), parts = self._impulses, []
        for batch in self._batches(s):
            weights = self.panels.laplace(batch)
            right = np.zeros((batch.size, self.size + 2, 5), complex)
            right[:, :-1] = self._transformed(weights, lasting) + at_once
            ageing = _window(batch, 0.0 if self.cell.held else self.cell.refractory)
            right[:, :-1, free.NOISE_RATE] += ageing[:, None] * self._transformed(weights, while_refractory)
            kernels = self._transformed(weights, self.kernels) + self.young
            parts.append(self._closed(batch, kernels, right).sum(axis=1))
        return np.concatenate(parts)

    def _gradients(self, propagators: Floats, starts: Floats, masses: Floats) -> Floats:
        return gaussians.gradients(propagators, starts, masses, self.basis.eta, self.depth)

    @cached_property
    def _impulses(self) -> tuple[Floats, Floats, Floats]:
        """What a pulse in each input brings to the threshold, had the flux stayed as it was.

        Returns:
            Its course over the panels (ages × rows × inputs); its integral before them; and the
            course for a pulse in `noise_rate` that finds the cell refractory.
        """
        cell, size, flux = self.cell, self.size, self.stationary
        propagators = free.propagators(cell, self.panels.nodes)
        returned = self._gradients(propagators, self.starts[size:], flux)
        fired = self._gradients(propagators, self.starts[:size], flux)
        old = np.array([1 - self.rate * cell.refractory])
        older, oldest = self._older_than(
            returned - fired, self._gradients(np.eye(6)[None], free.stationary_moments(cell)[None], old)[0]
        )
        # A pulse changes the moments by GENERATORS · moments, and that change is carried on.
        carried = (propagators[:, None, :5] @ GENERATORS).transpose(0, 3, 2, 1).reshape(-1, 30, 5)
        lasting = older.reshape(-1, 30, size + 1).transpose(0, 2, 1) @ carried
        while_refractory = (carried[:, None, :, free.NOISE_RATE] @ returned.reshape(-1, 30, size + 1))[:, 0]
        at_once = self.youngest * np.einsum("car,pac->rp", oldest, GENERATORS[:, :5])
        _, by_drift, by_white = (self.depth * each * (self._overlap @ flux) for each in self._lingering())
        at_once[:-1, free.DRIVE] -= by_drift
        at_once[:-1, free.SIGMA] -= by_drift * self.basis.eta
        at_once[:-1, free.WHITE] -= by_white
        return lasting, at_once, while_refractory

    def _older_than(self, gradients: Floats, limit: Floats) -> tuple[Floats, Floats]:
        """For each time u, sum the gradients of the Gaussians older than u, times their moments u ago.

        Returns the sums at the panels' nodes, and at their start.
        """
        matrix, shape = free.generator(self.cell), (self.panels.starts.size, ORDER, -1)
        sums, first = np.empty_like(gradients), np.empty_like(limit)
        for c in reversed(range(6)):
            source = gradients[:, c] + sum(matrix[c, d] * sums[:, d] for d in range(c + 1, 6) if matrix[c, d])
            course, start = self.panels.integrated_back(
                source.reshape(shape), -matrix[c, c], limit[c].ravel()
            )
            sums[:, c], first[c] = course.reshape(source.shape), start.reshape(limit[c].shape)
        return sums, first


def _window(s: Complexes, duration: float) -> Complexes:
    """The transform of 1 over a duration."""
    return np.divide(-np.expm1(-s * duration), s, out=np.full_like(s, duration), where=s != 0)
