"""The memory that the kernels work on.

Cells come in blocks of a fixed width, and a block is one record. Its rows then lie at offsets known
when compiling, which is what lets loops over a block vectorise. Kernels count time in steps.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

LANES = 256  # cells in a block; those past the end of a population never fire


def _record(rows: dict[str, str], floats: str = "", integers: str = "") -> np.dtype[Any]:
    fields: list[Any] = [(name, kind, (LANES,)) for kind, names in rows.items() for name in names.split()]
    fields += [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    if rows:
        fields.append(("padding", "u1", (64 - np.dtype(fields).itemsize % 64,)))
    return np.dtype(fields, align=True)


# Over one step a cell obeys τ_m dv/dt = pull − leak · v. It is refractory until `release`.
BLOCK = _record(
    {"u8": "a b c counter", "f4": "normal spare", "f8": "v v_before eta release leak pull theta q gain"},
    floats="reset sigma step_over_tau refractory eta_decay eta_kick",
    integers="holds_eta first_cell input_row first_inlet stop_inlet waveform_row",
)

# One connection's conductance g in each cell of a block, and the variable that makes it rise.
SYNAPSES = _record({"f8": "rise g"})

# One connection's way into a group of blocks. Its own `rise` and `g` are the mean over the targets.
# A spike first counts `lag` or `lag` + 1 steps after the one it was fired in.
INLET = _record(
    {},
    floats="rise g jump reversal delay rise_rate decay_rate rise_keep g_keep g_from_rise",
    integers="lag first_source sources target_count sparse first_offset synapse_shift "
    "hears_own heard_cursor heard_stop own_cursor",
)

# What reaches all of a population in one step: the drive, and Σ g and Σ g E of given conductances.
# Where those differ between cells, they are read from waveforms at the fractional index `sample`.
INPUT = _record({}, floats="drive leak pull sample")
WAVEFORM = _record({"f8": "leak pull"})

# Cells are numbered through the whole network.
SPIKE = _record({}, floats="fraction", integers="step cell")


def aligned_zeros(count: int, dtype: np.dtype[Any]) -> Records:
    """Zeroed records that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(count * dtype.itemsize + 64, np.uint8)
    return np.ndarray(count, dtype, memory, offset=-memory.ctypes.data % 64)


def in_lanes(values: NDArray[Any], filler: float = 0) -> NDArray[Any]:
    """Values for each cell, along the last axis, as blocks × lanes."""
    *others, count = values.shape
    padded = np.full((*others, count + -count % LANES), filler, values.dtype)
    padded[..., :count] = values
    return padded.reshape(*others, -1, LANES)
