"""Populations, the connections between them, and networks of both."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdm.model import checks, limits
from pdm.model.checks import Floats
from pdm.model.drives import Drive, Samples, Sinusoid, common_period

# The name that a lone Population takes inside the engines.
LONE = "population"


@dataclass(frozen=True)
class Population:
    """Leaky integrate-and-fire cells with coloured noise.

    Each obeys τ_m dv/dt = I(t) − v − q Σ g_c (v − E_c) + σ η, where η is an
    Ornstein–Uhlenbeck process of variance ½.

    Args:
        drive: I(t): a number, a `Sinusoid` or `Samples`, in units of voltage.
        sigma: σ, the noise amplitude, in units of voltage.
        tau_m: τ_m, the membrane time constant (ms).
        tau_noise: τ_n, the noise's correlation time (ms).
        tau_ref: τ_ref, the refractory period (ms).
        threshold: θ, the voltage at which a cell fires.
        reset: The voltage at which it restarts.
        size: The number of cells in a spiking simulation.
        noise_in_refractory: Whether η ``"evolves"`` or is ``"held"`` while a cell is refractory.
        drive_gain: One factor on the drive for each cell, such as Appendix B's C(l, φ).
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

    def __post_init__(self) -> None:
        if not isinstance(self.drive, Sinusoid | Samples):
            checks.assign(self, drive=checks.number("drive", self.drive, "or a Sinusoid, or Samples"))
        checks.assign(
            self,
            sigma=checks.number("sigma", self.sigma, at_least=0),
            tau_m=checks.number("tau_m", self.tau_m, "ms", above=0),
            tau_noise=checks.number("tau_noise", self.tau_noise, "ms", above=0),
            tau_ref=checks.number("tau_ref", self.tau_ref, "ms", at_least=0),
            threshold=checks.number("threshold", self.threshold),
            reset=checks.number("reset", self.reset),
            size=checks.integer("size", self.size),
            noise_in_refractory=checks.choice(
                "noise_in_refractory", self.noise_in_refractory, ["evolves", "held"]
            ),
        )
        limits.refuse_above(limits.CELLS, self.size, "size, in cells", "use fewer; the density is the same")
        if self.threshold <= self.reset:
            raise ValueError(f"threshold must be above the reset, {self.reset:g}; got {self.threshold:g}")
        if self.drive_gain is not None:
            gain = checks.numbers("drive_gain", self.drive_gain, "cell")
            if gain.size != self.size:
                raise ValueError(f"drive_gain needs one value for each of {self.size} cells; got {gain.size}")
            checks.assign(self, drive_gain=tuple(gain.tolist()))


class Wiring:
    """An immutable matrix of booleans, targets × sources. ``numpy.asarray`` reads it."""

    def __init__(self, connected: Any) -> None:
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
        in_degree: How many distinct sources each target draws; with none it hears them all.
            One synapse has the weight strength / in_degree, or strength / source size.
        connected: Booleans, targets × sources, that fix the synapses instead of a draw. Their weight
            is as above. The target must project nowhere.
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
            source=_checked_name("source", self.source),
            target=_checked_name("target", self.target),
            strength=checks.number("strength", self.strength, "inhibit with a low reversal", at_least=0),
            reversal=checks.number("reversal", self.reversal),
            tau_rise=checks.number("tau_rise", self.tau_rise, "ms", above=0),
            tau_decay=checks.number("tau_decay", self.tau_decay, "ms", above=0),
            alpha=checks.number("alpha", self.alpha, at_least=0),
            delay=checks.number("delay", self.delay, "ms", at_least=0),
            in_degree=None if self.in_degree is None else checks.integer("in_degree", self.in_degree),
            connected=None if self.connected is None else Wiring(self.connected),
        )


class _Populations(Mapping[str, Population]):
    """A read-only mapping that, unlike a mapping proxy, can be hashed and pickled."""

    def __init__(self, populations: Mapping[str, Population]) -> None:
        self._populations = dict(populations)

    def __getitem__(self, name: str) -> Population:
        return self._populations[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._populations)

    def __len__(self) -> int:
        return len(self._populations)

    def __hash__(self) -> int:
        return hash(frozenset(self._populations.items()))

    def __or__(self, other: Mapping[str, Population]) -> dict[str, Population]:
        return {**self, **other}

    def __repr__(self) -> str:
        return repr(self._populations)


@dataclass(frozen=True)
class Network:
    """Named populations and the connections between them.

    Args:
        populations: Each `Population` under its name.
        connections: Any number of `Connection`; they may form loops.
    """

    populations: Mapping[str, Population]
    connections: Sequence[Connection] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.populations, Mapping) or not self.populations:
            raise ValueError(
                f"populations must map one or more names to a Population; got {self.populations!r}"
            )
        if not isinstance(self.connections, Sequence):
            raise ValueError(f"connections must be a list of Connection; got {self.connections!r}")
        limits.refuse_above(limits.POPULATIONS, len(self.populations), "populations", "merge similar ones")
        limits.refuse_above(limits.CONNECTIONS, len(self.connections), "connections", "merge similar ones")
        for name, population in self.populations.items():
            _checked_name("a population's name", name)
            if not isinstance(population, Population):
                raise ValueError(f'population "{name}" must be a Population; got {population!r}')
        checks.assign(self, populations=_Populations(self.populations), connections=tuple(self.connections))
        for connection in self.connections:
            _check_connection(connection, self.populations)
        wired = {c.target for c in self.connections if c.connected is not None}
        if len(wired) > 1 or not wired <= set(sinks(self)):
            raise ValueError(
                f"connected may lead into one population, which projects nowhere; got {sorted(wired)}"
            )


Model = Population | Network


def _checked_name(what: str, name: Any) -> str:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise ValueError(f"{what} must be printable text, such as 'E'; got {name!r}")
    return str(name)


def _check_connection(connection: Connection, populations: Mapping[str, Population]) -> None:
    if not isinstance(connection, Connection):
        raise ValueError(f"connections must each be a Connection; got {connection!r}")
    where = f"connection {connection.source}->{connection.target}"
    for name in connection.source, connection.target:
        if name not in populations:
            raise ValueError(
                f"{where} names the unknown population {name!r}; {checks.suggest(name, populations)}"
            )
    sources, targets = populations[connection.source].size, populations[connection.target].size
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


def sinks(network: Network) -> list[str]:
    """The populations that project nowhere."""
    sources = {connection.source for connection in network.connections}
    return [name for name in network.populations if name not in sources]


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
    return common_period(population.drive for population in network.populations.values())
