"""The memory that the kernels work on.

Cells come in blocks of a fixed width, and a block is one record. Its rows then lie at offsets known
when compiling, which is what lets loops over a block vectorise.

Rows are in single precision. So that this costs no accuracy, kernels count time in steps, take
voltages as `scaled`, and store what a step takes from a quantity, never what it leaves.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pdm.model.network import Population

Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

LANES = 256  # cells in a block; those past the end of a population never fire
ADAPTATION_SETS = 16  # Cells are dealt in turn to this many sums of w, whose scatter gives its error.
_CACHE_LINE = 64  # bytes
# Keeps an idle synapse clear of subnormal numbers, on which many processors crawl.
FLOOR = np.float32(1e-25)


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
# Where v is rough within a step, it stayed below `reach`, and `events` is the first of its jumps.
# A cell fires at `theta`, and its spike takes `spike_drop` off the current for the rest of the step.
BLOCK = _record(
    {
        "u8": "a b c",
        "i4": "upper_bits lower_bits events",
        "f4": "normal spare v v_before eta refractory_left conductance current current_drop spike_drop "
        "theta q gain bias sigma white first_scratch second_scratch "
        "reach white_normal white_spare exponential exponential_spare",
    },
    u8="counter",
    i8="has_eta has_white holds_eta is_current_based first_cell input_row "
    "first_projection stop_projection waveform_row first_row first_receptor stop_receptor jump_row",
    f8="refractory",
    f4="step_over_tau eta_decay eta_innovation",
)

# What exponential and adapting cells have besides their block. `onset` is the model's θ, and `sum_row` says
# where the sums of w go, or is negative. The other rows are explained in `upswing` and `adaptation`.
ADEX = _record(
    {
        "f8": "w",
        "f4": "coupling v_start onset upswing_at_reset roughness "
        "span rise jump_size jump_time integral upswing",
    },
    f8="jump w_decay step_over_tau",
    i8="sum_row",
    f4="rest slope",
)

# One `Connection`'s conductance g in each cell of a block, and the variable that makes it rise.
CONDUCTANCES = _record({"f4": "rise g"})

# One `Connection`'s way into a partition of blocks. Its own `rise` and `g` are the mean over the targets.
# A spike first counts `delay_steps` or `delay_steps` + 1 steps after the one it was fired in.
PROJECTION = _record(
    f8="rise g jump delay rise_rate decay_rate",
    i8="delay_steps first_source sources target_count sparse first_offset synapse_shift "
    "recurrent presynaptic_cursor presynaptic_stop own_cursor",
    f4="reversal rise_decay g_decay g_from_rise",
)

# One `Synapses`' way into a partition. A spike is sent on `lag` steps after the one it was fired in.
# `rising` and `falling` are the charges summed over the targets. `first_weight` and `first_delay` are
# negative where the synapses are alike in that. A Poisson source deals its spikes from a generator `a b c`.
PATHWAY = _record(
    f8="rising falling mean_weight delay",
    u8="a b c counter",
    i8="is_jump is_poisson recurrent alike lag first_source sources cells most_synapses receptor "
    "first_row rows_per_block first_offset first_target first_weight first_delay cursor stop own_cursor",
    f4="weight",
)

# All of a population's pulses of one shape and reversal share a receptor. Their charge goes through a
# rising and a falling stage. In a step the first loses the share `passed`, of which `direct` leaves the
# second too, and the second loses the share `left`. What leaves adds `opens` times itself to the
# conductance, and `pull` times itself to the current.
RECEPTOR = _record(i8="rises", f4="passed direct left opens pull")
CHARGES = _record({"f4": "rising falling"})

ARRIVALS = _record({"f4": "charge"})  # at the start of one step
# The weights that arrive in one step: their sum, and their sum weighted by the time left in the step.
MEAN_ARRIVAL = _record(f8="total early")
# For one cell's jumps also the sum of the positive ones, and the start of a linked list of them all.
JUMP_SUMS = _record(f4="total early upward", i4="first")
JUMP = _record(f4="time weight", i4="next")
# A spike that waits for its step, with its synapse's weight as a factor on its pathway's.
DELAYED = _record(u4="pathway cell", f4="factor time")

# A part of a step, and the number of a Poisson source's spikes in it.
POISSON_SPAN = _record(i8="step count", f4="start width")

# What reaches all of a population in one step: the drive, and Σ g and Σ g E of given conductances.
# Where those differ between cells, they are read from waveforms at the fractional index `sample`.
# An uneven drive comes in pieces, each with its end and its deviation from the mean. They take v away
# from its path under the mean by at most `excursion`, and on average by `mean_excursion`.
INPUT = _record(
    f8="sample", i4="first_piece stop_piece", f4="drive conductance current excursion mean_excursion"
)
PIECE = _record(f8="end deviation")
WAVEFORM = _record({"f4": "conductance current"})

# Cells are numbered through the whole network.
SPIKE = _record(f8="fraction", i8="step cell")

RESET = -1.0


def _origin(population: Population) -> float:
    """The threshold, unless an exponential cell's reset is near that or above it."""
    return max(population.threshold, population.reset + population.slope)


def voltage_unit(population: Population) -> float:
    return _origin(population) - population.reset


def scaled(voltage: Any, population: Population) -> Any:
    """A voltage on the scale where the population's origin is 0 and its reset is `RESET`."""
    return (voltage - _origin(population)) / voltage_unit(population)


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


def block_count(cells: range) -> int:
    return math.ceil(len(cells) / LANES)


def joined(parts: list[Records], dtype: np.dtype[Any]) -> Records:
    """The records end to end. They are copied as bytes, since NumPy would copy one field at a time."""
    return np.concatenate([np.zeros(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(dtype)
