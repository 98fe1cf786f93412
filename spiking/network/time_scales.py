"""The times that follow from a model: its step, its warm-up, and how long it remembers."""

import math
from dataclasses import dataclass

import numpy as np

from pdm.model import limits
from pdm.model.drives import Drive, Samples, Sinusoid
from pdm.model.network import Connection, Population, drive_period, drives_of
from pdm.model.synapses import Synapses
from spiking.network import exponential_cells
from spiking.network.topology import Link, Topology, pulse_area

MOST_STEPS = 10_000_000_000
STEPS_PER_TIME_CONSTANT = 10
STEPS_PER_CYCLE = 80  # two in each bin of a histogram
POISSON_SPIKES_PER_STEP = 16  # of one cell on average; more would take long to sort, or to notice Ctrl-C
JUMPS_IN_SHARP_STEP = 0.5  # on average, where each may cross the upswing, which is exact for one
MOST_STEPS_PER_TIME_CONSTANT = 500_000  # beyond it, one step's change drowns in single-precision rounding
MOST_STEPS_IN_DELAY = 20_000_000  # so that the warm-up takes minutes at most
MOST_STEPS_IN_SPREAD_DELAY = 60_000  # Each has a list of the spikes that arrive in it.
MOST_STEPS_IN_LEAD_IN = 6_000_000  # A waiting cell counts them down in single precision.
DELAY_SDS = 6  # beyond its mean, about the longest of a billion delays
SETTLING = 10  # time constants, after which e^−10 of the start is left
# Of the adaptation's time. Where w matters to the rate, the rate acts back on w and hastens it.
ADAPTATION_SETTLING = 5
LOOP_SETTLING = 20  # passes around a loop of all its populations, since feedback slows the approach
# Passes across a loop of `Synapses`. The microcircuit then gets the 500 ms that its authors discard.
SYNAPSES_SETTLING = 10
FILLING = 5  # time constants, which bring a synapse to within 1% of a given state
START_TERMS = 3  # uniform times in a cell's start; their sum is smooth enough to leave no rhythm
LONG_INTERVAL = 5  # τ_m, after which a cell that has not fired has forgotten its reset
STEP_ERROR = 1 / 5  # of (step / τ)^1.5, which covers the reference cases at every step tried


@dataclass(frozen=True)
class Clock:
    """When a run starts, steps and ends, in ms. Recording starts at 0.

    `period` is the drives': None if they are constant, inf if they never repeat. No cell starts in the
    first `lead_in` of the warm-up, in which the synapses fill as a given state would have them. The steps
    do not resolve the upswing of the `sharp` populations.
    """

    step: float
    warm_up: float
    duration: float
    period: float | None
    step_error: float
    lead_in: float = 0.0
    sharp: frozenset[str] = frozenset()

    @property
    def steps(self) -> range:
        """The steps' numbers. The first is even, and the middle of the last is past the duration."""
        return range(-2 * math.ceil(self.warm_up / self.step / 2), math.ceil(self.duration / self.step) + 1)

    @property
    def kind(self) -> str:
        """What the run records."""
        if self.period is None:
            return "steady"
        if self.period == math.inf:
            return "transient"
        return "periodic" if self.whole_periods(self.duration) else "part of a period"

    @property
    def repeats(self) -> bool:
        """Whether the run records a steady or a periodic state."""
        return self.kind in ("steady", "periodic")

    def whole_periods(self, span: float) -> int:
        """How many periods fit in a span, counting one that falls short only by rounding."""
        return math.floor(span / (self.period or math.inf) * (1 + 1e-12))

    def delay_steps(self, link: Link) -> int:
        """The fewest steps from one in which a spike is fired to one that feels it."""
        if isinstance(link, Connection):  # whose conductance is felt in the middle of a step
            return max(1, math.ceil(link.delay / self.step - 0.5))
        return 0 if link.delay_sd else math.floor(link.delay / self.step * (1 + 1e-12))


def clock_for(topology: Topology, duration: float, dt: float, from_state: bool = False) -> Clock:
    """The clock of a run. Its step is `dt`, divided evenly where the model is too fast for that."""
    fastest, cycle, spikes = fastest_time(topology, dt), shortest_period(topology), _poisson_input(topology)
    steps_per_ms, remedy = max(
        (1 / dt, f"raise dt from {dt:g} ms"),
        (STEPS_PER_TIME_CONSTANT / fastest, f"raise the fastest time constant from {fastest:g} ms"),
        (STEPS_PER_CYCLE / cycle, f"lower the drive's frequency from {1000 / cycle:g} Hz"),
        (spikes / 1000 / POISSON_SPIKES_PER_STEP, f"lower a cell's Poisson input from {spikes:g} Hz in all"),
    )
    _check_steps(topology, steps_per_ms, remedy)
    lead_in = _lead_in(topology) if from_state else 0.0
    what = f"steps in the {lead_in:g} ms that take the synapses to initial"
    limits.refuse_above(
        MOST_STEPS_IN_LEAD_IN, lead_in * steps_per_ms, what, f"shorten the delays, or {remedy}"
    )
    settle = lead_in + warm_up(topology)
    limits.refuse_above(
        MOST_STEPS,
        (settle + duration) * steps_per_ms,
        f"steps for {duration:g} ms after a warm-up of {settle:g} ms",
        f"shorten the duration or the delays, or {remedy}",
    )
    step = dt / math.ceil(dt * steps_per_ms * (1 - 1e-12))
    sharp = sharp_populations(topology, dt)
    errors = [exponential_cells.hard_threshold_error(topology.populations[name]) for name in sharp]
    error = step_error(step, fastest) + max(errors, default=0)
    return Clock(step, settle, duration, drive_period(topology.network), error, lead_in, sharp)


def _check_steps(topology: Topology, steps_per_ms: float, remedy: str) -> None:
    """Refuse a model whose slow parts take too many of the steps that its fast parts need."""
    for link in topology.connections:
        most = MOST_STEPS_PER_TIME_CONSTANT if topology.is_in_loop(link) else MOST_STEPS_IN_DELAY
        if isinstance(link, Synapses) and topology.listed(link)[2]:
            most = MOST_STEPS_IN_SPREAD_DELAY
        what = f"steps in the delay of {link.source}->{link.target}, {longest_delay(link):g} ms"
        limits.refuse_above(most, longest_delay(link) * steps_per_ms, what, f"shorten it, or {remedy}")
    slowest = slowest_time(topology)
    limits.refuse_above(
        MOST_STEPS_PER_TIME_CONSTANT,
        slowest * steps_per_ms,
        f"steps in the slowest time constant, {slowest:g} ms",
        f"shorten it, or {remedy}",
    )


def step_error(step: float, fastest: float) -> float:
    """An allowance for the relative bias of a rate.

    Its power is that of the roughness which noise gives v within a step, and which hides brief
    crossings. Every other error is of second order.
    """
    return (step / fastest) ** 1.5 * STEP_ERROR


def poisson_rate(rate: Drive) -> float:
    """A Poisson source's rate (Hz), or a rough mean of it, by which to estimate the work."""
    if isinstance(rate, Sinusoid):
        return max(rate.offset, 0) + abs(rate.amplitude) / math.pi
    if not isinstance(rate, Samples):
        return rate
    ends = max(rate.value[0], rate.value[-1], rate.before or 0) if rate.period is None else 0
    widths = np.diff(rate.time, append=rate.time[0] + rate.period if rate.period else rate.time[-1])
    return max(ends, float(widths @ rate.value / widths.sum()) if widths.any() else 0)


def _poisson_input(topology: Topology) -> float:
    """The most spikes per second that a cell gets from Poisson sources."""
    totals = dict.fromkeys(topology.sizes, 0.0)
    for synapses in topology.synapses.values():
        totals[synapses.target] += synapses.in_degree * poisson_rate(topology.rates.get(synapses.source, 0))
    return max(totals.values())


def _poisson_conductance(topology: Topology, name: str) -> float:
    """The mean conductance that Poisson sources open in a population, which speeds up its membrane."""
    return sum(
        s.in_degree * s.weight * pulse_area(s, 0) * poisson_rate(topology.rates.get(s.source, 0)) / 1000
        for s in topology.synapses.values()
        if s.target == name and s.reversal is not None
    )


def longest_delay(link: Link) -> float:
    return link.delay + (DELAY_SDS * link.delay_sd if isinstance(link, Synapses) else 0)


def _taus(link: Link) -> tuple[float, float]:
    return link.tau_rise, link.tau if isinstance(link, Synapses) else link.tau_decay


def shortest_period(topology: Topology) -> float:
    """That of the fastest drive, or inf if none repeats."""
    drives = drives_of(topology.network).values()
    return min((drive.period for drive in drives if callable(drive) and drive.period), default=math.inf)


def fastest_time(topology: Topology, dt: float) -> float:
    """The shortest time constant that steps must resolve."""
    times, sharp = [], sharp_populations(topology, dt)
    for name, population in topology.populations.items():
        times.append(population.tau_m / (1 + _poisson_conductance(topology, name)))
        if population.sigma > 0:
            times.append(population.tau_noise)
        if population.adaptation:  # with the period, over 2π, at which v and w would ring
            tau, coupling = population.adaptation.tau, abs(population.adaptation.coupling)
            times.append(min(tau, math.sqrt(tau * population.tau_m / coupling) if coupling else tau))
        if population.slope and name not in sharp:
            times.append(exponential_cells.time_from_reset(name, population, topology.lowest_theta(name), dt))
            times.append(STEPS_PER_TIME_CONSTANT * _longest_step_of_upswing(topology, name))
    times += [max(_taus(s)) for s in topology.synapses.values() if s.tau]
    for c in topology.projections.values():
        # A spike cannot act within its own step, which loses step² / (8 τ_r τ_d) of it at zero delay.
        times.append(
            math.sqrt(c.tau_rise * c.tau_decay) if c.delay < dt / 2 else max(c.tau_rise, c.tau_decay)
        )
    return min(times)


def sharp_populations(topology: Topology, dt: float) -> frozenset[str]:
    """The exponential cells for whose upswing a hard threshold stands."""
    cells = topology.populations.items()
    return frozenset(n for n, p in cells if exponential_cells.is_sharp(p, topology.lowest_theta(n), dt))


def _longest_step_of_upswing(topology: Topology, name: str) -> float:
    """That in which rough input moves v by about a slope, or else seldom holds two jumps."""
    population = topology.populations[name]
    jumps = [s for s in topology.synapses.values() if s.target == name and not s.tau]
    rates = [s.in_degree * poisson_rate(topology.rates.get(s.source, 0)) / 1000 for s in jumps]
    variance = sum(rate * (s.weight**2 + s.weight_sd**2) for rate, s in zip(rates, jumps, strict=True))
    steps = [max(population.slope**2 / variance, JUMPS_IN_SHARP_STEP / sum(rates))] if variance else []
    if population.white:
        steps.append(population.tau_m * (population.slope / population.white) ** 2)
    return min(steps, default=math.inf)


def slowest_time(topology: Topology) -> float:
    """The longest time over which the network remembers its state."""
    return max(slowest_without_adaptation(topology), _adaptation_time(topology))


def _adaptation_time(topology: Topology) -> float:
    """The longest with which a w relaxes between spikes. A negative coupling slows it."""
    return max((each.tau / min(1 + each.coupling, 1) for each in topology.adapting.values()), default=0)


def slowest_without_adaptation(topology: Topology) -> float:
    times = [max(p.tau_m, p.tau_ref, _noise_time(p)) for p in topology.populations.values()]
    times += [max(_taus(c)) for c in topology.connections]
    times += [longest_delay(c) for component in topology.components for c in topology.loops(component)]
    return max(times)


def start_span(topology: Topology, name: str) -> float:
    """The span of starting times that spreads even noiseless cells evenly over their firing cycle.

    A start is the sum of `START_TERMS` uniform times, each as wide as a long interspike interval. Adaptation
    lengthens that, but is left out where there is a loop, whose choice of state so slow a start would sway.
    """
    population = topology.populations[name]
    interval = population.tau_ref + LONG_INTERVAL * population.tau_m
    if population.adaptation and not any(map(topology.loops, topology.components)):
        interval += population.adaptation.tau
    return START_TERMS * interval


def _lead_in(topology: Topology) -> float:
    """Time for steady input to fill every synapse."""
    return max((longest_delay(c) + FILLING * sum(_taus(c)) for c in topology.connections), default=0)


def warm_up(topology: Topology) -> float:
    """Time for all cells to start, for that to pass along the longest path, and for it to fade."""
    populations = topology.populations

    def passage(c: Link) -> float:
        rise, decay = _taus(c)
        return c.delay + rise + decay + populations[c.target].tau_m

    ready = dict.fromkeys(topology.rates, 0.0)
    for component in topology.components:
        starts = [start_span(topology, name) for name in component]
        arrivals = [
            ready[c.source] + passage(c) + (longest_delay(c) - c.delay)
            for c in topology.connections
            if c.target in component and c.source not in component
        ]
        loops = topology.loops(component)
        loop = max(map(passage, loops), default=0)
        if any(isinstance(c, Connection) for c in loops):
            settling = LOOP_SETTLING * (len(component) * loop)
        else:
            settling = SYNAPSES_SETTLING * topology.diameter(component) * loop
        ready |= dict.fromkeys(component, max(starts + arrivals) + settling)
    fading = SETTLING * slowest_without_adaptation(topology), ADAPTATION_SETTLING * _adaptation_time(topology)
    return max(ready.values()) + max(fading)


def _noise_time(population: Population) -> float:
    return population.tau_noise if population.sigma > 0 else 0.0
