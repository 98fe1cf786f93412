"""The memory that the kernels work on.

Cells come in blocks of a fixed width, and a block is one record. Its rows then lie at offsets known
when compiling, which is what lets loops over a block vectorise.

Rows are in single precision. So that this costs no accuracy, kernels count time in steps, measure
voltage by `from_threshold`, and store what a step takes from a quantity, never what it leaves.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pdm.model.network import Population

Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

LANES = 256  # cells in a block; those past the end of a population never fire
_CACHE_LINE = 64  # bytes


def _record(rows: dict[str, str] | None = None, **numbers: str) -> np.dtype[Any]:
    """A record's type, from the names of its rows and of its single numbers under each NumPy type."""
    fields: list[Any] = [
        (name, kind, LANES) for kind, names in (rows or {}).items() for name in names.split()
    ]
    fields += [(name, kind) for kind, names in numbers.items() for name in names.split()]
    if rows and (padding := -np.dtype(fields).itemsize % _CACHE_LINE):
        fields.append(("padding", "u1", padding))
    return np.dtype(fields, align=True)


# Over one step a cell obeys τ_m dv/dt = current − conductance · v. Noise makes the true current start
# `current_drop` above its mean and end as far below. The cell is refractory for `refractory_left` steps.
BLOCK = _record(
    {
        "u8": "a b c",
        "i4": "upper_bits lower_bits",
        "f4": "normal spare v v_before eta refractory_left conductance current current_drop "
        "theta q gain bias",
    },
    u8="counter",
    i8="holds_eta first_cell input_row first_projection stop_projection waveform_row",
    f8="refractory",
    f4="sigma step_over_tau eta_decay eta_innovation",
)

# One connection's conductance g in each cell of a block, and the variable that makes it rise.
CONDUCTANCES = _record({"f4": "rise g"})

# One connection's way into a partition of blocks. Its own `rise` and `g` are the mean over the targets.
# A spike first counts `delay_steps` or `delay_steps` + 1 steps after the one it was fired in.
PROJECTION = _record(
    f8="rise g jump delay rise_rate decay_rate",
    i8="delay_steps first_source sources target_count sparse first_offset synapse_shift "
    "recurrent presynaptic_cursor presynaptic_stop own_cursor",
    f4="reversal rise_decay g_decay g_from_rise",
)

# What reaches all of a population in one step: the drive, and Σ g and Σ g E of given conductances.
# Where those differ between cells, they are read from waveforms at the fractional index `sample`.
INPUT = _record(f8="sample", f4="drive conductance current")
WAVEFORM = _record({"f4": "conductance current"})

# Cells are numbered through the whole network.
SPIKE = _record(f8="fraction", i8="step cell")

RESET = -1.0


def from_threshold(voltage: Any, population: Population) -> Any:
    """A voltage on the scale where the population's threshold is 0 and its reset is `RESET`."""
    return (voltage - population.threshold) / (population.threshold - population.reset)


def aligned_zeros(count: int, dtype: np.dtype[Any]) -> Records:
    """Zeroed records that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(count * dtype.itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(count, dtype, memory, offset=-memory.ctypes.data % _CACHE_LINE)


def in_lanes(values: NDArray[Any], filler: float = 0) -> NDArray[Any]:
    """Values for each cell, along the last axis, as blocks × lanes."""
    *others, count = values.shape
    padded = np.full((*others, count + -count % LANES), filler, values.dtype)
    padded[..., :count] = values
    return padded.reshape(*others, -1, LANES)
