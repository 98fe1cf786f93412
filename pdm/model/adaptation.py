"""Adaptation: a slow variable w that a cell's voltage and spikes drive, and that opposes its input."""

from dataclasses import dataclass

from pdm.model import checks
from pdm.model.units import warn_if_seconds


@dataclass(frozen=True)
class Adaptation:
    """tau dw/dt = coupling · (v − rest) − w, and w rises by `jump` at each spike.

    w is in units of voltage, and is taken off the drive. It goes on while a cell is refractory.

    Args:
        tau: The time constant of w (ms).
        jump: The rise of w at a spike, in units of voltage: b / g_L.
        coupling: How strongly w follows v: a / g_L.
        rest: The voltage at which v does not drive w: E_L. A `coupling` other than 0 needs it.
    """

    tau: float
    jump: float = 0.0
    coupling: float = 0.0
    rest: float | None = None

    def __post_init__(self) -> None:
        checks.assign(
            self,
            tau=checks.number("tau", self.tau, "ms", above=0),
            jump=checks.number("jump", self.jump),
            coupling=checks.number("coupling", self.coupling),
            rest=None if self.rest is None else checks.number("rest", self.rest),
        )
        if self.coupling != 0 and self.rest is None:
            raise ValueError(
                f"coupling={self.coupling:g} needs rest, the voltage at which v does not drive w; "
                "give rest, which is usually the leak's reversal potential"
            )
        if self.coupling <= -1:
            raise ValueError(
                "coupling must be above -1, or it undoes the leak and v runs away (it is a / g_L); "
                f"got {self.coupling:g}"
            )
        warn_if_seconds("the adaptation's tau", self.tau, 0.9)
