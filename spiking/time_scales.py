"""The times that follow from a model: its step, its warm-up, and how long it remembers."""

import math
from dataclasses import dataclass

from pdm.model import limits
from pdm.model.network import Connection, Population, drive_period
from spiking.topology import Topology

MOST_STEPS = 10_000_000_000
STEPS_PER_TIME_CONSTANT = 10
STEPS_PER_CYCLE = 80  # two in each bin of a histogram
MOST_STEPS_PER_TIME_CONSTANT = 500_000  # beyond it, one step's change drowns in single-precision rounding
SETTLING = 10  # time constants, after which e^−10 of the start is left
LOOP_SETTLING = 20  # passes around a loop, since feedback slows the approach
START_TERMS = 3


@dataclass(frozen=True)
class Clock:
    """When a run starts, steps and ends, in ms. Recording starts at 0.

    `period` is the drives': None if they are constant, inf if they never repeat.
    """

    step: float
    warm_up: float
    duration: float
    period: float | None
    step_error: float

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

    def whole_periods(self, span: float) -> int:
        """How many periods fit in a span, counting one that falls short only by rounding."""
        return math.floor(span / (self.period or math.inf) * (1 + 1e-12))

    def delay_steps(self, connection: Connection) -> int:
        """The fewest steps from one in which a spike is fired to one whose middle feels it."""
        return max(1, math.ceil(connection.delay / self.step - 0.5))


def clock_for(topology: Topology, duration: float, dt: float) -> Clock:
    """The clock of a run. Its step is `dt`, divided evenly where the model is too fast for that."""
    fastest, slowest, settle = fastest_time(topology, dt), slowest_time(topology), warm_up(topology)
    cycle = shortest_period(topology)
    steps_per_ms, remedy = max(
        (1 / dt, f"raise dt from {dt:g} ms"),
        (STEPS_PER_TIME_CONSTANT / fastest, f"raise the fastest time constant from {fastest:g} ms"),
        (STEPS_PER_CYCLE / cycle, f"lengthen the drive's period from {cycle:g} ms"),
    )
    limits.refuse_above(
        MOST_STEPS_PER_TIME_CONSTANT,
        slowest * steps_per_ms,
        f"steps in the slowest time constant, {slowest:g} ms",
        f"shorten it, or {remedy}",
    )
    limits.refuse_above(
        MOST_STEPS,
        (settle + duration) * steps_per_ms,
        f"steps for {duration:g} ms after a warm-up of {settle:g} ms",
        f"shorten the duration or the delays, or {remedy}",
    )
    step = dt / math.ceil(dt * steps_per_ms * (1 - 1e-12))
    return Clock(step, settle, duration, drive_period(topology.network), step_error(step, fastest))


def step_error(step: float, fastest: float) -> float:
    """An allowance for the relative bias of a rate.

    Its power is that of the roughness which noise gives v within a step, and which hides brief
    crossings. Every other error is of second order.
    """
    return (step / fastest) ** 1.5 / 5


def shortest_period(topology: Topology) -> float:
    """That of the fastest drive, or inf if none repeats."""
    drives = [population.drive for population in topology.network.populations.values()]
    return min((drive.period for drive in drives if callable(drive) and drive.period), default=math.inf)


def fastest_time(topology: Topology, dt: float) -> float:
    """The shortest time constant that steps must resolve."""
    times = []
    for population in topology.network.populations.values():
        times.append(population.tau_m)
        if population.sigma > 0:
            times.append(population.tau_noise)
    for c in topology.connections:
        # A spike cannot act within its own step, which loses step² / (8 τ_r τ_d) of it at zero delay.
        times.append(
            math.sqrt(c.tau_rise * c.tau_decay) if c.delay < dt / 2 else max(c.tau_rise, c.tau_decay)
        )
    return min(times)


def slowest_time(topology: Topology) -> float:
    """The longest time over which the network remembers its state."""
    times = [max(p.tau_m, p.tau_ref, _noise_time(p)) for p in topology.network.populations.values()]
    times += [max(c.tau_rise, c.tau_decay) for c in topology.connections]
    times += [c.delay for component in topology.components for c in topology.loops(component)]
    return max(times)


def start_span(population: Population) -> float:
    """The span of starting times that spreads even noiseless cells evenly over their firing cycle.

    A start is the sum of `START_TERMS` uniform times, each as wide as a long interspike interval.
    """
    return START_TERMS * (population.tau_ref + 5 * population.tau_m)


def warm_up(topology: Topology) -> float:
    """Time for all cells to start, for that to pass along the longest path, and for it to fade."""
    populations = topology.network.populations

    def passage(c: Connection) -> float:
        return c.delay + c.tau_rise + c.tau_decay + populations[c.target].tau_m

    ready: dict[str, float] = {}
    for component in topology.components:
        starts = [start_span(populations[name]) for name in component]
        arrivals = [
            ready[c.source] + passage(c) for c in topology.into(component) if c.source not in component
        ]
        loop = len(component) * max(map(passage, topology.loops(component)), default=0)
        ready |= dict.fromkeys(component, max(starts + arrivals) + LOOP_SETTLING * loop)
    return max(ready.values()) + SETTLING * slowest_time(topology)


def _noise_time(population: Population) -> float:
    return population.tau_noise if population.sigma > 0 else 0.0
