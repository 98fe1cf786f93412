"""What a computation says when it cannot give what was asked."""


class AccuracyWarning(UserWarning):
    """A result misses its tolerance. Its error variables hold the error that it did reach."""


class NoSteadyStateError(ValueError):
    """The model settles to no steady or periodic state, so only ``evolve`` can describe it."""
