"""Whether treating spikes as Gaussian noise is doubtful."""

from pdm.density.inputs.kinds import Kinds
from pdm.density.states.network import NetworkSolver


def warn_if_doubtful(solver: NetworkSolver, probes: Kinds | None = None) -> None:
    return
