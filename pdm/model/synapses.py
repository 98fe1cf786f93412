"""Input made of spikes: Poisson sources, and synapses as Brian2 and NEST state them."""

from dataclasses import KW_ONLY, dataclass

from pdm.model import checks
from pdm.model.drives import Drive, checked_drive, lowest_value
from pdm.model.units import warn_if_seconds


@dataclass(frozen=True)
class Poisson:
    """A source of spikes among a `Network`'s populations. Each synapse from it carries a train of its own.

    Args:
        rate: The rate (Hz) of each train: a number, a `Sinusoid` or `Samples`.
    """

    rate: Drive

    def __post_init__(self) -> None:
        checks.assign(self, rate=checked_drive("rate", self.rate, "Hz; "))
        if (lowest := lowest_value(self.rate)) < 0:
            remedy = ", so raise it or rectify it" if callable(self.rate) else ""
            raise ValueError(
                f"rate must be 0 or more (Hz; inhibit with a negative weight); got {lowest:g}{remedy}"
            )


@dataclass(frozen=True)
class Synapses:
    """The synapses that each cell of a target gets from a source. A cell's q multiplies their weight.

    With no `reversal` and ``tau=0``, a spike makes v jump by `weight`. With `tau` above 0, it adds to
    the drive a pulse that peaks at `weight`. With a `reversal` too, it opens a conductance that peaks at
    `weight` times the leak.

    Args:
        source: The name of the population or `Poisson` source that fires.
        target: The name of the population that the synapses are on.
        in_degree: How many a cell has. A simulated cell rounds a fraction up or down at random.
        weight: In units of voltage, or for a conductance of the leak.
        tau: The time (ms) with which the pulse decays.
        tau_rise: The time (ms) with which it rises. The pulse is then a difference of exponentials, or
            an alpha function where the two times are equal.
        reversal: The voltage toward which a conductance pulls.
        delay: The time (ms) from a spike to the start of its effect.
        weight_sd: The SD of a normal law of weights. A draw of the other sign is made again.
        delay_sd: The SD (ms) of a normal law of delays. A negative draw is made again.
        wiring: ``"fixed"`` gives each cell `in_degree` synapses. ``"random"`` makes each possible one
            with the probability in_degree / source size, so that the cells differ in their rates.
        multapses: Draw each synapse's source afresh, so that a pair of cells may have several, as NEST
            does. Under random wiring a cell's count is then Poisson, where it is otherwise binomial.
    """

    source: str
    target: str
    in_degree: float
    weight: float
    _: KW_ONLY
    tau: float = 0.0
    tau_rise: float = 0.0
    reversal: float | None = None
    delay: float = 0.0
    weight_sd: float = 0.0
    delay_sd: float = 0.0
    wiring: str = "fixed"
    multapses: bool = False

    def __post_init__(self) -> None:
        checks.assign(
            self,
            source=checks.name("source", self.source),
            target=checks.name("target", self.target),
            in_degree=checks.number("in_degree", self.in_degree, at_least=0),
            weight=checks.number("weight", self.weight),
            tau=checks.number("tau", self.tau, "ms", at_least=0),
            tau_rise=checks.number("tau_rise", self.tau_rise, "ms", at_least=0),
            reversal=None if self.reversal is None else checks.number("reversal", self.reversal),
            delay=checks.number("delay", self.delay, "ms", at_least=0),
            weight_sd=checks.number("weight_sd", self.weight_sd, at_least=0),
            delay_sd=checks.number("delay_sd", self.delay_sd, "ms", at_least=0),
            wiring=checks.choice("wiring", self.wiring, ["fixed", "random"]),
            multapses=checks.flag("multapses", self.multapses),
        )
        if self.reversal is not None and self.tau == 0:
            raise ValueError("tau must be above 0 for a conductance (ms; for a jump, drop reversal); got 0")
        if self.reversal is not None and self.weight < 0:
            raise ValueError(
                f"weight must be 0 or more for a conductance (a low reversal inhibits); got {self.weight:g}"
            )
        if self.tau_rise > 0 and self.tau == 0:
            raise ValueError("tau must be above 0 beside tau_rise (ms; for a jump, drop tau_rise); got 0")
        if self.weight == 0 and self.weight_sd > 0:
            raise ValueError(
                f"weight_sd must be 0 where the weight is 0, with no sign to keep; got {self.weight_sd:g}"
            )
        warn_if_seconds("tau", self.tau, 0.025)
        warn_if_seconds("tau_rise", self.tau_rise, 0.01)
        warn_if_seconds("delay", self.delay, 0.01)
        warn_if_seconds("delay_sd", self.delay_sd, 0.01)
