"""What a computation says when it cannot give what was asked."""

import sys
import warnings

_OURS = "pdm.", "spiking.", "dataclasses"  # `dataclasses.replace` builds a model for its caller


class AccuracyWarning(UserWarning):
    """A result misses its tolerance. Its error variables hold the error that it did reach."""


class ApproximationWarning(UserWarning):
    """The equations that were solved may be far from the spiking network. No error variable covers that."""


class NoSteadyStateError(ValueError):
    """The model settles to no steady or periodic state, so only ``evolve`` can describe it."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    depth, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(_OURS):
        depth, frame = depth + 1, frame.f_back
    warnings.warn(message, category, stacklevel=depth)
