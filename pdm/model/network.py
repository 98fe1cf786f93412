"""Populations, the connections between them, and networks of both."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdm.model import checks, limits, slips
from pdm.model.adaptation import Adaptation
from pdm.model.checks import Floats
from pdm.model.drives import Drive, checked_drive, common_period
from pdm.model.synapses import Poisson, Synapses
from pdm.model.units import refuse_units_and_masks, warn_if_seconds

# The name that a lone Population takes inside the engines.
LONE = "population"


@dataclass(frozen=True)
class Population:
    """Leaky or exponential integrate-and-fire cells with coloured noise, white noise or both.

    Each obeys τ_m dv/dt = I(t) − v − q Σ g_c (v − E_c) + σ η + white · √τ_m · ξ, where η is an
    Ornstein–Uhlenbeck process of variance ½, and ξ is white noise of unit intensity. An exponential
    cell adds slope · exp((v − θ) / slope) to the right side, and an adapting one subtracts w.

    Args:
        drive: I(t): a number, a `Sinusoid` or `Samples`, in units of voltage.
        sigma: σ, the amplitude of the coloured noise, in units of voltage.
        tau_m: τ_m, the membrane time constant (ms).
        tau_noise: τ_n, the noise's correlation time (ms).
        tau_ref: τ_ref, the refractory period (ms).
        threshold: θ, the voltage at which a leaky cell fires, or an exponential one's upswing begins.
        reset: The voltage at which it restarts.
        size: The number of cells in a spiking simulation.
        noise_in_refractory: Whether η ``"evolves"`` or is ``"held"`` while a cell is refractory.
        drive_gain: One factor on the drive for each cell, such as Appendix B's C(l, φ).
        white: The amplitude of the white noise, in units of voltage: Siegert's σ. With ``sigma=0``
            it is the only noise.
        slope: Δ_T, the sharpness of the upswing, in units of voltage. With 0 the cell is the leaky one.
        peak: The voltage at which an exponential cell fires. None puts it so high that it does not matter.
        adaptation: The cells' `Adaptation`, if they adapt.
    """

    drive: Drive = 0.0
    sigma: float = 1.0
    tau_m: float = 10.0
    tau_noise: float = 5.0
    tau_ref: float = 0.0
    threshold: float = 1.0
    reset: float = 0.0
    size: int = 1000
    noise_in_refractory: str = "evolves"
    drive_gain: Sequence[float] | Floats | None = field(default=None, repr=False)
    white: float = 0.0
    slope: float = 0.0
    peak: float | None = None
    adaptation: Adaptation | None = None

    def __post_init__(self) -> None:
        drive_is_given = self.drive is not Population.drive
        checks.assign(
            self,
            drive=checked_drive("drive", self.drive),
            white=checks.number("white", self.white, at_least=0),
            sigma=checks.number("sigma", self.sigma, at_least=0),
            tau_m=checks.number("tau_m", self.tau_m, "ms", above=0),
            tau_noise=checks.number("tau_noise", self.tau_noise, "ms", above=0),
            tau_ref=checks.number("tau_ref", self.tau_ref, "ms", at_least=0),
            threshold=checks.number("threshold", self.threshold),
            reset=checks.number("reset", self.reset),
            slope=checks.number("slope", self.slope, at_least=0),
            peak=None if self.peak is None else checks.number("peak", self.peak),
            size=checks.integer("size", self.size),
            noise_in_refractory=checks.choice(
                "noise_in_refractory", self.noise_in_refractory, ["evolves", "held"]
            ),
        )
        limits.refuse_above(limits.CELLS, self.size, "size, in cells", "use fewer; the density is the same")
        self._check_firing()
        if self.drive_gain is not None:
            gain = checks.numbers("drive_gain", self.drive_gain, "cell")
            if gain.size != self.size:
                raise ValueError(f"drive_gain needs one value for each of {self.size} cells; got {gain.size}")
            checks.assign(self, drive_gain=tuple(gain.tolist()))
        warn_if_seconds("tau_m", self.tau_m, 0.25)
        warn_if_seconds("tau_noise", self.tau_noise, 0.01)
        warn_if_seconds("tau_ref", self.tau_ref, 0.01)
        slips.warn_of_defaults(self, drive_is_given)
        slips.warn_of_mixed_units(self)

    def _check_firing(self) -> None:
        if self.slope == 0 and self.threshold <= self.reset:
            raise ValueError(f"threshold must be above the reset, {self.reset:g}; got {self.threshold:g}")
        if self.peak is not None and self.peak <= self.reset:
            raise ValueError(f"peak must be above the reset, {self.reset:g}, or None; got {self.peak:g}")
        if self.peak is not None and self.peak < self.threshold:
            raise ValueError(
                f"peak must be at or above the threshold, {self.threshold:g}, or None; got {self.peak:g}"
            )
        if not isinstance(self.adaptation, Adaptation | None):
            raise ValueError(
                f"adaptation must be an Adaptation, such as Adaptation(100, 2); got {self.adaptation!r}"
            )
        refuse_runaway(self, self.threshold)


def refuse_runaway(population: Population, threshold: float) -> None:
    """With no refractory period, spikes that lower w enough cause ever more spikes."""
    top = population.peak if population.slope else threshold
    if population.adaptation is None or population.tau_ref > 0 or top is None:
        return
    least = -(top - population.reset) * population.tau_m / population.adaptation.tau
    if population.adaptation.jump <= least:
        raise ValueError(
            f"the adaptation's jump must be above {least:.4g}, or tau_ref above 0, or the rate runs away; "
            f"got {population.adaptation.jump:g}"
        )


def beyond_leaky(population: Population) -> str:
    """What sets the cells apart from plain leaky ones, in words for a message; or nothing."""
    features = [f"slope={population.slope:g}"] if population.slope else []
    return " and ".join(features + (["adaptation"] if population.adaptation else []))


class Wiring:
    """An immutable matrix of booleans, targets × sources. ``numpy.asarray`` reads it."""

    def __init__(self, connected: Any) -> None:
        refuse_units_and_masks("connected", connected)
        try:
            matrix = np.asarray(connected)
        except ValueError:
            raise ValueError(
                "connected must be a matrix, targets × sources; its rows differ in length"
            ) from None
        if matrix.ndim != 2 or matrix.size == 0:
            raise ValueError(f"connected must be a matrix, targets × sources; got shape {matrix.shape}")
        limits.refuse_above(limits.SYNAPSES, matrix.size, "entries in connected", "use fewer cells")
        if matrix.dtype != bool and (wrong := ~np.isin(matrix, (0, 1))).any():
            row, column = np.argwhere(wrong)[0]
            raise ValueError(
                f"connected must hold booleans; row {row}, column {column} has {matrix[row, column]}"
            )
        self._shape, self._bytes = matrix.shape, matrix.astype(bool).tobytes()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(np.frombuffer(self._bytes, dtype=bool).reshape(self._shape), dtype=dtype, copy=copy)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wiring) and (self._shape, self._bytes) == (other._shape, other._bytes)

    def __hash__(self) -> int:
        return hash((self._shape, self._bytes))

    def __repr__(self) -> str:
        return f"<{self._shape[0]} × {self._shape[1]} booleans>"


@dataclass(frozen=True)
class Connection:
    """A conductance g(t) = strength · (K ∗ r_source)(t − delay), with r in spikes per ms.

    The kernel is K(t) = α (e^(−t/τ_d) − e^(−t/τ_r)) / (τ_d/τ_r − 1), whose integral is α τ_r.

    Args:
        source: The name of the population that fires.
        target: The name of the population that feels the conductance.
        strength: The summed weight of a target cell's inputs.
        reversal: E_c, the voltage toward which the conductance pulls.
        tau_rise: τ_r (ms).
        tau_decay: τ_d (ms).
        alpha: α, the kernel's scale.
        delay: The time (ms) from a spike to the start of its effect.
        in_degree: How many distinct sources each target draws; with none it has them all.
            One synapse has the weight strength / in_degree, or strength / source size.
        connected: Booleans, targets × sources, that fix the synapses instead of a draw. Their weight
            is as above. The target must be an output population: one that is no source.
    """

    source: str
    target: str
    strength: float
    reversal: float
    tau_rise: float = 2.0
    tau_decay: float = 10.0
    alpha: float = 2.0
    delay: float = 0.0
    in_degree: int | None = None
    connected: Any = None

    def __post_init__(self) -> None:
        checks.assign(
            self,
            source=checks.name("source", self.source),
            target=checks.name("target", self.target),
            strength=checks.number("strength", self.strength, "inhibit with a low reversal", at_least=0),
            reversal=checks.number("reversal", self.reversal),
            tau_rise=checks.number("tau_rise", self.tau_rise, "ms", above=0),
            tau_decay=checks.number("tau_decay", self.tau_decay, "ms", above=0),
            alpha=checks.number("alpha", self.alpha, at_least=0),
            delay=checks.number("delay", self.delay, "ms", at_least=0),
            in_degree=None if self.in_degree is None else checks.integer("in_degree", self.in_degree),
            connected=None if self.connected is None else Wiring(self.connected),
        )
        warn_if_seconds("tau_rise", self.tau_rise, 0.01)
        warn_if_seconds("tau_decay", self.tau_decay, 0.025)
        warn_if_seconds("delay", self.delay, 0.01)


class _Populations(Mapping[str, Population | Poisson]):
    """A read-only mapping that, unlike a mapping proxy, can be hashed and pickled."""

    def __init__(self, populations: Mapping[str, Population | Poisson]) -> None:
        self._populations = dict(populations)

    def __getitem__(self, name: str) -> Population | Poisson:
        return self._populations[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._populations)

    def __len__(self) -> int:
        return len(self._populations)

    def __hash__(self) -> int:
        return hash(frozenset(self._populations.items()))

    def __or__(self, other: Mapping[str, Population | Poisson]) -> dict[str, Population | Poisson]:
        return {**self, **other}

    def __repr__(self) -> str:
        return repr(self._populations)


@dataclass(frozen=True)
class Network:
    """Named populations and the connections between them.

    Args:
        populations: Each `Population` or `Poisson` source under its name.
        connections: Any number of `Connection` and `Synapses`; they may form loops.
    """

    populations: Mapping[str, Population | Poisson]
    connections: Sequence[Connection | Synapses] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.populations, Mapping) or not self.populations:
            raise ValueError(
                f"populations must map one or more names to a Population; got {self.populations!r}"
            )
        if not isinstance(self.connections, Sequence):
            raise ValueError(
                f"connections must be a list of Connection or Synapses; got {self.connections!r}"
            )
        limits.refuse_above(limits.POPULATIONS, len(self.populations), "populations", "merge similar ones")
        limits.refuse_above(limits.CONNECTIONS, len(self.connections), "connections", "merge similar ones")
        for name, population in self.populations.items():
            checks.name("a population's name", name)
            if not isinstance(population, Population | Poisson):
                raise ValueError(f'population "{name}" must be a Population or a Poisson; got {population!r}')
        if not neurons(self):
            raise ValueError(
                f"{list(self.populations)} are Poisson sources alone; add a Population to receive them"
            )
        checks.assign(self, populations=_Populations(self.populations), connections=tuple(self.connections))
        for connection in self.connections:
            _check_connection(connection, self.populations)
        wired = wired_populations(self)
        if len(wired) > 1 or not set(wired) <= set(output_populations(self)):
            raise ValueError(f"connected may lead into one population, which is no source; got {wired}")
        slips.warn_of_connections(self.populations, self.connections)


Model = Population | Network


def _check_connection(connection: Any, populations: Mapping[str, Population | Poisson]) -> None:
    if not isinstance(connection, Connection | Synapses):
        raise ValueError(f"connections must each be a Connection or Synapses; got {connection!r}")
    where = f"connection {connection.source}->{connection.target}"
    for name in connection.source, connection.target:
        if name not in populations:
            raise ValueError(
                f"{where} names the unknown population {name!r}; {checks.suggest(name, populations)}"
            )
    source, target = populations[connection.source], populations[connection.target]
    if isinstance(target, Poisson):
        raise ValueError(
            f'{where} leads onto the Poisson source "{connection.target}", which takes no input; '
            "make that a Population, or swap source and target"
        )
    if isinstance(connection, Synapses):
        if (
            connection.wiring == "random"
            and not connection.multapses
            and isinstance(source, Population)
            and connection.in_degree > source.size
        ):
            raise ValueError(
                f"in_degree must be at most the source's size, {source.size}, under random wiring; "
                f"{where} has {connection.in_degree:g}, so raise that size or set multapses"
            )
    elif isinstance(source, Population):
        _check_sizes(connection, source.size, target.size, where)
    elif connection.in_degree is None or connection.connected is not None:
        raise ValueError(
            f"{where} is from a Poisson source, which has no cells; give in_degree, and no connected"
        )


def _check_sizes(connection: Connection, sources: int, targets: int, where: str) -> None:
    if connection.connected is not None and np.shape(connection.connected) != (targets, sources):
        raise ValueError(
            f"connected must be {targets} targets × {sources} sources; {where} has {connection.connected}"
        )
    if connection.connected is None and (connection.in_degree or 0) > sources:
        raise ValueError(
            f"in_degree must be at most the source's size, {sources}; {where} has {connection.in_degree}"
        )


def as_network(model: Model) -> Network:
    """Any model as a network: a lone population becomes a network of one."""
    if isinstance(model, Population):
        return Network({LONE: model})
    if not isinstance(model, Network):
        raise TypeError(f"model must be a Population or a Network (load_model reads a file); got {model!r}")
    return model


def neurons(network: Network) -> dict[str, Population]:
    """The populations of integrate-and-fire cells: all but the Poisson sources."""
    return {name: each for name, each in network.populations.items() if isinstance(each, Population)}


def output_populations(network: Network) -> list[str]:
    """The populations that are the source of no connection."""
    sources = {connection.source for connection in network.connections}
    return [name for name in neurons(network) if name not in sources]


def wired_populations(network: Network) -> list[str]:
    """The targets of a `connected` matrix."""
    return sorted(
        {c.target for c in network.connections if isinstance(c, Connection) and c.connected is not None}
    )


def drives_of(network: Network) -> dict[str, Drive]:
    """What is given as a function of time: each population's drive, and each Poisson source's rate."""
    return {
        name: each.drive if isinstance(each, Population) else each.rate
        for name, each in network.populations.items()
    }


def connection_labels(network: Network) -> list[str]:
    """Labels like ``"E->P"``. A second connection between the same pair is ``"E->P#2"``."""
    seen: Counter[str] = Counter()
    labels = []
    for connection in network.connections:
        label = f"{connection.source}->{connection.target}"
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    return labels


def drive_period(network: Network) -> float | None:
    """The time (ms) after which all drives repeat: None if all are constant, inf if they never do."""
    return common_period(drives_of(network).values())
