"""How accurate a result must be, and what is said when it is not."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdm.model import checks
from pdm.model.checks import Floats
from pdm.model.errors import AccuracyWarning, warn


@dataclass(frozen=True)
class Tolerance:
    """A mean rate may be off by atol + rtol · rate, and a time course by atol + 10 · rtol · peak (Hz)."""

    rtol: float
    atol: float

    def __post_init__(self) -> None:
        checks.assign(
            self,
            rtol=checks.number("rtol", self.rtol, at_least=0),
            atol=checks.number("atol", self.atol, "Hz", at_least=0),
        )
        if self.rtol == 0 and self.atol == 0:
            raise ValueError("rtol and atol are both 0, which no result can meet; set one above 0")

    def for_mean(self, rate: Any) -> Floats:
        return self.atol + self.rtol * np.abs(rate)

    def for_course(self, peak: Any) -> Floats:
        return self.atol + 10 * self.rtol * np.abs(peak)


def warn_if_missed(what: str, error: Floats, allowed: Floats) -> bool:
    """Warn if any error is larger than allowed, and return whether all are within it."""
    missed = ~(error <= allowed)
    if not missed.any():
        return True
    worst = np.argmax(np.where(missed, error - allowed, -np.inf))
    where = f" in {missed.sum()} of {missed.size} values" if missed.size > 1 else ""
    warn(
        f"{what} misses its tolerance{where}: the error may reach {error.flat[worst]:.3g} Hz where "
        f"{allowed.flat[worst]:.3g} Hz was asked; use the error reported, or raise rtol or atol",
        AccuracyWarning,
    )
    return False
