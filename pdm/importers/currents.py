"""Injected currents, as a population's drive and noise."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdm.importers.sources import Current, Links, grouped, per_cell
from pdm.importers.waveform import Term, as_drive
from pdm.model.checks import Floats, Indices
from pdm.model.drives import starting_value
from pdm.model.errors import ApproximationWarning, warn
from pdm.model.network import Population

# Intervals (ms) between a generator's draws. Noise that is faster than the first is white. Up to the
# second it is nearly so, and leaves the solver's one coloured noise to any slower input.
WHITE_INTERVAL = 0.04
NEARLY_WHITE_INTERVAL = 0.1


class Injection(NamedTuple):
    """A current that every cell of a population gets, in mV of drive."""

    mean: Term
    delay: float = 0.0
    intensity: float = 0.0  # the integral of the noise's autocovariance (mV² ms)
    interval: float = 0.0


def injections(current: Current, target: str, links: Links, cells: Indices, leak: float) -> list[Injection]:
    """What the connections from one kind of generator bring, which must be the same for all the cells."""

    def common(rows: Links, values: Floats) -> float:
        sums = per_cell(rows, cells, values)
        if not np.allclose(sums, sums[0], rtol=1e-9, atol=0):
            raise ValueError(
                f'the current from {current.description} differs between the cells of "{target}", or misses '
                "some; name the cells that get the same current as populations of their own"
            )
        return float(sums[0])

    if links["port"].any():
        raise ValueError(
            f'{current.description} reaches "{target}" at receptor_type {links["port"].max()}, which filters '
            "the current; connect it to receptor_type 0"
        )
    if current.sd.varies:
        raise ValueError(
            f'the noise from {current.description} into "{target}" starts or stops, and the model\'s noise '
            "is steady; leave out its start and stop, or pass at= to take the input as it is at one time"
        )
    found = []
    if any(current.mean.levels):
        for delay, rows in grouped(links, links["delay"] * current.mean.varies):
            found.append(Injection(current.mean.scaled(common(rows, rows["weight"]) / leak), delay))
    if sd := current.sd.levels[0]:
        variance = (sd / leak) ** 2 * common(links, links["weight"] ** 2)
        found.append(
            Injection(Term((0.0,)), intensity=variance * current.interval, interval=current.interval)
        )
    return found


def time_origin(injected: Iterable[Injection], rates: Iterable[Term]) -> float:
    """Where sinusoidal currents of one delay are all that varies, time counts from their arrival.

    That changes no rate, and lets each be a `Sinusoid`, whose parameters can be swept.
    """
    varying = [each for each in injected if each.mean.varies]
    delays = {each.delay for each in varying}
    alone = all(each.mean.is_plain_sinusoid for each in varying) and not any(rate.varies for rate in rates)
    return delays.pop() if alone and len(delays) == 1 else 0.0


def with_drive(name: str, cells: Population, injected: Sequence[Injection], origin: float) -> Population:
    """The population, with the currents' means in its drive."""
    terms = [each.mean.delayed(each.delay - origin) for each in injected]
    own = Term((starting_value(cells.drive),))
    return replace(cells, drive=as_drive([own, *terms], f'the current into "{name}"'))


def with_noise(name: str, cells: Population, injected: Sequence[Injection], has_pulses: bool) -> Population:
    """The population, with the currents' noise as its own. `has_pulses` says if any synapse takes time."""
    has_slower_input = has_pulses or any(each.interval > NEARLY_WHITE_INTERVAL for each in injected)
    limit = NEARLY_WHITE_INTERVAL if has_slower_input else WHITE_INTERVAL
    white = sum(each.intensity for each in injected if each.interval <= limit)
    cells = replace(cells, white=math.sqrt(white / cells.tau_m))
    slow = [each for each in injected if each.interval > limit]
    if not slow:
        return cells
    coloured = sum(each.intensity for each in slow)
    interval = sum(each.intensity * each.interval for each in slow) / coloured
    if (longest := max(each.interval for each in slow)) > cells.tau_m / 2:
        warn(
            f'the noise into "{name}" holds each value for {longest:g} ms, which is not short beside tau_m; '
            "it is taken as an Ornstein–Uhlenbeck process, so the rates may be off; shorten its dt",
            ApproximationWarning,
        )
    # Beside white noise, held values move the threshold by |ζ(½)| √(interval / 2π τ_m) of its amplitude,
    # and coloured noise by |ζ(½)| √(τ_n / 2 τ_m). This τ_n makes the two the same.
    tau_noise = interval / math.pi
    return replace(cells, sigma=math.sqrt(coloured / tau_noise), tau_noise=tau_noise)
