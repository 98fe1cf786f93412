"""Cell models, from NEST's names and units (mV, ms, pF, nS and pA) to ours."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdm.model.adaptation import Adaptation
from pdm.model.checks import Indices
from pdm.model.network import Population


class Receptor(NamedTuple):
    """The pulse that a spike causes, as `Synapses` states it."""

    tau: float = 0.0
    tau_rise: float = 0.0
    reversal: float | None = None

    @property
    def area(self) -> float:
        """The integral (ms) of a pulse that peaks at 1."""
        if self.tau_rise == 0:
            return self.tau
        if math.isclose(self.tau, self.tau_rise):
            return math.e * self.tau
        return self.tau * (self.tau / self.tau_rise) ** (self.tau_rise / (self.tau - self.tau_rise))


@dataclass(frozen=True, eq=False)
class CellGroup:
    """A population before any input reaches it.

    Args:
        ids: The simulator's numbers of the cells, rising.
        population: The cells, with their own constant current in the drive.
        leak: g_L (nS). It turns pA into mV, and nS into multiples of the leak.
        receptors: Those of port 1, port 2 and so on. Where weights choose by their sign, these two
            are the excitatory and the inhibitory one.
    """

    ids: Indices
    population: Population
    leak: float
    receptors: tuple[Receptor, ...]


def cell_group(name: str, ids: Indices, pulse: str, values: Mapping[str, Any]) -> CellGroup:
    """Cells with NEST's parameters, whose `pulse` is "delta", "exp", "alpha" or "beta"."""
    leak = values["g_L"] if "g_L" in values else values["C_m"] / values["tau_m"]
    slope = values.get("Delta_T", 0.0)
    try:
        population = Population(
            drive=values["E_L"] + values["I_e"] / leak,
            sigma=0,
            tau_m=values["tau_m"] if "tau_m" in values else values["C_m"] / leak,
            tau_ref=values["t_ref"],
            threshold=values["V_th"],
            reset=values["V_reset"],
            size=ids.size,
            slope=slope,
            peak=values["V_peak"] if slope else None,
            adaptation=_adaptation(values, leak),
        )
    except ValueError as error:
        raise ValueError(f'in population "{name}", {error}') from None
    return CellGroup(np.sort(ids), population, leak, _receptors(pulse, values))


def _adaptation(values: Mapping[str, Any], leak: float) -> Adaptation | None:
    if not (values.get("a") or values.get("b")):
        return None
    return Adaptation(values["tau_w"], values["b"] / leak, values["a"] / leak, values["E_L"])


def _receptors(pulse: str, values: Mapping[str, Any]) -> tuple[Receptor, ...]:
    def by_port(key: str) -> list[float]:
        both = values[key] if key in values else [values[f"{key}_ex"], values[f"{key}_in"]]
        return np.ravel(both).tolist()

    if pulse == "delta":
        return Receptor(), Receptor()
    if pulse == "beta":  # which is the same with its two times swapped
        pairs = zip(by_port("tau_decay"), by_port("tau_rise"), strict=True)
        shapes = [Receptor(max(pair), min(pair)) for pair in pairs]
    else:
        shapes = [Receptor(tau, tau if pulse == "alpha" else 0.0) for tau in by_port("tau_syn")]
    if "E_rev" not in values and "E_ex" not in values:
        return tuple(shapes)
    reversals = by_port("E_rev" if "E_rev" in values else "E")
    return tuple(shape._replace(reversal=each) for shape, each in zip(shapes, reversals, strict=True))


def common_value(name: str, key: str, values: Any) -> Any:
    """The value that all of a population's cells have for a parameter, given one for each cell."""
    try:
        array = np.asarray(values, dtype=float)
    except ValueError:
        span = "in length"
    else:
        if np.isclose(array, array[0], rtol=1e-12, atol=0).all():
            return array[0].tolist()
        span = f"from {array.min():g} to {array.max():g}"
    also = ", or set one value and give solve the thresholds as cells=" if key in ("V_th", "v_thresh") else ""
    raise ValueError(
        f'{key} differs within population "{name}", {span}; name cells that are alike as populations '
        f"of their own{also or ', or set one value for all'}"
    )
