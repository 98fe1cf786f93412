"""Sizes past which a request is refused before memory is taken."""

CELLS = 10_000_000
MAP_POINTS = 10_000_000
POPULATIONS = 500
CONNECTIONS = 10_000
SYNAPSES = 500_000_000
DRIVE_SAMPLES = 10_000_000
DURATION = 100_000_000  # ms
FILE_BYTES = 500_000_000


def refuse_above(limit: float, amount: float, what: str, remedy: str) -> None:
    """Raise a ValueError if there is more of `what` than the limit allows."""
    if amount > limit:
        shown = f"{amount:,.0f}" if amount < 1e15 else f"{amount:.3g}"
        raise ValueError(f"{what}: {shown} is past the limit of {limit:,.0f}; {remedy}")
