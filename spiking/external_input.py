"""What reaches the cells from outside, step by step: drives, and conductances that are given."""

import math
from functools import cache
from typing import TypeGuard

import numpy as np

from pdm.model.checks import Floats
from pdm.model.drives import Drive, Samples, Sinusoid, drive_at
from spiking.mean_field import MeanField
from spiking.memory_layout import INPUT, Records, from_threshold
from spiking.time_scales import Clock
from spiking.topology import Topology

# Straight lines between this many points follow a sinusoid to 1e-7 of its amplitude.
_SINUSOID_PIECES = 8192


class DriveIntegral:
    """∫ I dt of a varying drive. Its differences give each step's mean, wherever jumps and kinks fall."""

    def __init__(self, drive: Sinusoid | Samples) -> None:
        self.period = drive.period
        if isinstance(drive, Sinusoid):
            time = np.linspace(0, drive.period, _SINUSOID_PIECES + 1)
            value = drive(time)
        else:
            time, value = np.array(drive.time), np.array(drive.value)
            if drive.period is not None and time[0] + drive.period > time[-1]:
                time, value = np.append(time, time[0] + drive.period), np.append(value, value[0])
        widths = np.diff(time)
        held = isinstance(drive, Samples) and drive.between == "hold"
        slope = np.zeros_like(widths) if held else np.diff(value) / widths
        self.time, self.value, self.slope = time, value, np.append(slope, 0)
        self.area = np.append(0, np.cumsum(widths * (value[:-1] + slope * widths / 2)))

    def step_means(self, edges: Floats) -> Floats:
        """The mean drive between each of the rising times and the next."""
        cycles = np.floor((edges - self.time[0]) / self.period) if self.period else np.zeros_like(edges)
        within = edges - cycles * (self.period or 0)
        piece = np.maximum(np.searchsorted(self.time, within, side="right") - 1, 0)
        past = within - self.time[piece]
        area = self.area[piece] + past * (self.value[piece] + self.slope[piece] * np.maximum(past, 0) / 2)
        return (np.diff(area) + np.diff(cycles) * self.area[-1]) / np.diff(edges)


class ExternalInput:
    """The source of each step's `INPUT` records."""

    def __init__(self, topology: Topology, clock: Clock, mean_field: MeanField | None) -> None:
        self.clock, self.mean_field = clock, mean_field
        self.populations = list(topology.network.populations.values())
        integral_of = cache(lambda drive: DriveIntegral(drive) if _varies(drive) else None)
        self.integrals = [integral_of(population.drive) for population in self.populations]

    def during(self, steps: range) -> Records:
        """Records for steps × populations."""
        edges = np.arange(steps.start, steps.stop + 1, dtype=float) * self.clock.step
        means = {integral: integral.step_means(edges) for integral in set(self.integrals) if integral}
        inputs = np.zeros((len(steps), len(self.populations)), INPUT)
        # Before a transient begins, every drive stays at its first value.
        start = max(-steps.start, 0) if self.clock.period == math.inf else 0
        for drive, population, integral in zip(
            inputs["drive"].T, self.populations, self.integrals, strict=True
        ):
            drive[:] = from_threshold(drive_at(population.drive, 0), population)
            if integral:
                drive[start:] = from_threshold(means[integral][start:], population)
        if self.mean_field is not None:
            self.mean_field.fill(inputs, edges[:-1] + self.clock.step / 2)
        return inputs


def _varies(drive: Drive) -> TypeGuard[Sinusoid | Samples]:
    return isinstance(drive, Sinusoid) or (isinstance(drive, Samples) and len(set(drive.value)) > 1)
