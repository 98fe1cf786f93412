"""The densities near the end of a run in time, from which another run can go on.

They only save work. A density that is wanted and was not kept is computed again from time 0.
"""

import base64
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, Literal, NamedTuple

import numpy as np

from pdm.density.inputs.level import Level
from pdm.density.scheme.remap import Saved
from pdm.model.checks import Floats

FORMAT = 1
MOST_NUMBERS = 8_000_000  # 32 MB. Past this nothing is kept, so that a result stays small.

# What a density was solved for: its population's rate, the rate of one of its cells, or a picture.
Role = Literal["member", "probe", "density"]


class Key(NamedTuple):
    role: Role
    name: str
    level: Level
    lead: int
    kind: tuple[float, ...]


class Checkpoint(NamedTuple):
    density: Saved
    rates: Floats  # of the steps before, for as long as synapses remember; none where they are no source


@dataclass(eq=False)
class Checkpoints:
    """All the densities at one time."""

    time: float  # ms
    dt: float  # at level 0
    memory: int  # the steps at level 0 for which rates are kept
    unstable: list[str] = field(default_factory=list)  # the populations that were perturbed at time 0
    entries: dict[Key, Checkpoint] = field(default_factory=dict)
    most_numbers: float = MOST_NUMBERS
    _numbers: int = 0
    _lock: Lock = field(default_factory=Lock)

    def keep(self, key: Key, checkpoint: Checkpoint) -> None:
        with self._lock:
            self._numbers += 0 if key in self.entries else sum(part.size for part in _arrays(checkpoint))
            self.entries[key] = checkpoint
            if self._numbers > self.most_numbers:
                self.entries.clear()

    def as_text(self, signature: list[Any]) -> str:
        """One line of JSON, then the numbers in base64. `signature` is what a reader must share."""
        keys = sorted(self.entries)
        arrays = [part for key in keys for part in _arrays(self.entries[key])]
        header = [FORMAT, signature, self.time, self.dt, self.memory, self.unstable, keys]
        numbers = b"".join(part.astype("<f4").tobytes() for part in arrays)
        return (
            json.dumps([*header, [part.shape for part in arrays]]) + "|" + base64.b64encode(numbers).decode()
        )


def checkpoints_from(text: Any, signature: list[Any]) -> Checkpoints | None:
    """What `as_text` wrote, if it is whole, of this format and under this signature."""
    try:
        header, encoded = text.rsplit("|", 1)
        version, theirs, time, dt, memory, unstable, keys, shapes = json.loads(header)
        numbers = np.frombuffer(base64.b64decode(encoded), "<f4")
        parts = np.split(numbers, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
        arrays: Iterator[Any] = (part.reshape(shape) for part, shape in zip(parts, shapes, strict=True))
        entries = {
            Key(role, name, Level(*level), lead, tuple(kind)): Checkpoint(
                Saved(*(next(arrays) for _ in Saved._fields)), next(arrays)
            )
            for role, name, level, lead, kind in keys
        }
    except (AttributeError, TypeError, ValueError):
        return None
    usable = entries and [version, theirs] == [FORMAT, signature]
    return Checkpoints(time, dt, memory, unstable, entries) if usable else None


def _arrays(checkpoint: Checkpoint) -> tuple[Floats, ...]:
    return *checkpoint.density, checkpoint.rates
