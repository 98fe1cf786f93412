"""The time grid, and the reading of means and time courses from values on its steps."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from pdm.model.checks import Floats


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Equal steps. A series holds one mean per step: a period of the past, then the steps from time 0 on."""

    dt: float
    period: int  # steps; a constant past has one
    future: int  # steps; none for a steady or periodic state
    constant: bool  # whether the past is constant
    window: tuple[float, float]  # the times (ms) that the result covers
    jumps: Floats  # the times at which a drive jumps
    kinks: Floats = field(default_factory=lambda: np.empty(0))  # those at which one bends sharply
    origin: float = 0.0  # the model's time (ms) at this grid's time 0, where a run goes on from another

    @property
    def steps(self) -> int:
        return self.period + self.future

    @property
    def has_time(self) -> bool:
        return self.future > 0 or not self.constant

    def refined(self, halvings: int) -> "TimeGrid":
        """The same span with the step halved so many times; a negative count doubles it."""
        factor = 2.0**halvings
        period = 1 if self.constant else round(self.period * factor)
        return replace(self, dt=self.dt / factor, period=period, future=round(self.future * factor))

    def resampled(self, series: Floats, other: "TimeGrid") -> Floats:
        """A series of another refinement of this time grid, averaged or repeated onto this one."""
        parts = []
        for part, steps in (
            (series[..., : other.period], self.period),
            (series[..., other.period :], self.future),
        ):
            if steps >= part.shape[-1]:
                parts.append(np.repeat(part, steps // max(part.shape[-1], 1), axis=-1))
            else:
                parts.append(part.reshape(*part.shape[:-1], steps, -1).mean(axis=-1))
        return np.concatenate(parts, axis=-1)

    def interpolated(self, series: Floats, coarser: "TimeGrid") -> Floats:
        """A series of a coarser time grid on this one, with slopes inside its steps that keep their means."""
        if coarser.dt == self.dt:
            return series
        ratio = round(coarser.dt / self.dt)
        way = np.tile((np.arange(ratio) + 0.5) / ratio - 0.5, coarser.steps)[-(self.future or self.period) :]
        padded, count = coarser.padded(series), coarser.future or coarser.period
        left, right = (np.diff(padded, append=padded[-1])[start : start + count] for start in (1, 2))
        slopes = np.where(left * right > 0, np.sign(left) * np.minimum(np.abs(left), np.abs(right)), 0)
        repeated = self.resampled(series, coarser)
        if self.has_time:
            repeated[-way.size :] += np.repeat(slopes, ratio) * way
        return repeated

    def mean(self, series: Floats) -> Floats:
        """The average over the window."""
        if not self.future:
            return series.mean(axis=-1)
        weights = np.diff(np.clip(np.arange(self.future + 1) * self.dt, *self.window))
        return (series[..., self.period :] * weights).sum(axis=-1) / weights.sum()

    def padded(self, series: Floats) -> Floats:
        """The steps from −2 on, so that four of them surround every time in the window."""
        before = series[..., np.arange(-2, 0) % self.period]
        if self.future:
            return np.concatenate([before, series[..., self.period :]], axis=-1)
        return np.concatenate([before, series, series[..., np.arange(4) % self.period]], axis=-1)

    def smooth_steps(self) -> NDArray[np.bool_]:
        """Which of the padded steps lie in the window, and clear of jumps."""
        middles = (np.arange(-2, self.future or self.period + 4) + 0.5) * self.dt
        return (
            self.is_clear(middles)
            & (middles > self.window[0] - self.dt)
            & (middles < self.window[1] + self.dt)
        )

    def is_clear(self, times: Floats) -> NDArray[np.bool_]:
        """Which times lie over two steps from any jump."""
        jumps = np.concatenate([[-np.inf], self.jumps, [np.inf]])
        after = np.searchsorted(jumps, times)
        return np.minimum(jumps[after] - times, times - jumps[after - 1]) > 2 * self.dt

    def straight_steps(self) -> NDArray[np.bool_]:
        """Which of the padded steps are smooth, and have a kink at neither end."""
        steps, after = self.smooth_steps(), self._kink_edges + 2
        steps[after], steps[after - 1] = False, False
        return steps

    @property
    def _kink_edges(self) -> NDArray[np.intp]:
        """The edges at which the kinks lie, if they all lie on one, and leave four steps between them."""
        usable = self.kinks if are_multiples(self.kinks, 4 * self.dt) else self.kinks[:0]
        return np.rint(usable / self.dt).astype(np.intp)

    def times(self) -> Floats:
        """A time for each step of the window; a period leaves out its end."""
        start, end = self.window
        if not self.future:
            return np.arange(self.period, dtype=float) * self.dt
        return np.linspace(start, end, max(round((end - start) / self.dt), 1) + 1)

    def course(self, series: Floats, times: Floats) -> Floats:
        """The values at given times of a non-negative quantity, from its means over the steps."""
        means = self.padded(series)
        # Entry k belongs to the time k · dt, which lies between means k + 1 and k + 2.
        inner = means[..., 1:-2] + means[..., 2:-1]
        edges = (7 * inner - means[..., :-3] - means[..., 3:]) / 12
        _keep_between_kinks(edges, means, self._kink_edges)
        _keep_to_one_side(edges, means, self.jumps / self.dt)
        # At a sharp onset the four-point formula undershoots, and the two-point one is the better.
        edges = np.where(edges < 0, inner / 2, edges)
        place = times / self.dt
        index = np.minimum((place + 1e-9).astype(int), edges.shape[-1] - 2)
        way = np.maximum(place - index, 0)
        left, right = edges[..., index], edges[..., index + 1]
        line = left * (1 - way) + right * way
        # Within a step, the parabola that keeps its mean; but not across a jump, nor below 0.
        bulge = 6 * way * (1 - way) * (means[..., index + 2] - (left + right) / 2)
        return np.where(self.smooth_steps()[index + 2] & (line + bulge > 0), line + bulge, line)


ONE_STEP = TimeGrid(1.0, 1, 0, True, (0.0, 0.0), np.empty(0))  # all that a constant input needs


def are_multiples(times: Floats, unit: float) -> bool:
    return bool((np.abs(times / unit - np.rint(times / unit)) < 1e-4).all())


def _keep_between_kinks(edges: Floats, means: Floats, kinks: NDArray[np.intp]) -> None:
    """Redo the edges at and beside each kink, from the parabola through the three steps on one side."""
    first, second, third = (means[..., kinks + 2 + ahead] for ahead in range(3))
    edges[..., kinks] = (11 * first - 7 * second + 2 * third) / 6
    edges[..., kinks + 1] = (2 * first + 5 * second - third) / 6
    kinks = kinks[kinks > 0]
    first, second, third = (means[..., kinks + 1 - back] for back in range(3))
    edges[..., kinks - 1] = (2 * first + 5 * second - third) / 6


def _keep_to_one_side(edges: Floats, means: Floats, jumps: Floats) -> None:
    """Redo the edges around each jump, given in steps, with formulas that do not cross it."""
    # The clean steps end and begin here.
    last, first = np.floor(jumps + 0.05).astype(np.intp), np.ceil(jumps - 0.05).astype(np.intp)
    beside = np.concatenate([last - 1, first + 1])
    beside = beside[(beside >= 0) & (beside < edges.shape[-1])]
    edges[..., beside] = (means[..., beside + 1] + means[..., beside + 2]) / 2
    for edge in last, first:
        inside = (edge >= 0) & (edge < edges.shape[-1])
        at, is_before = edge[inside], (edge < jumps * (1 - 1e-12))[inside]
        near, far = np.where(is_before, [at + 1, at], [at + 2, at + 3])
        edges[..., at] = 1.5 * means[..., near] - 0.5 * means[..., far]
