"""Model A of Brunel (2000), J Comput Neurosci 8:183. Voltages are in mV above rest."""

from pdm.model import checks
from pdm.model.network import Network, Population
from pdm.model.synapses import Poisson, Synapses

SIZES = {"E": 10_000, "I": 2_500}
IN_DEGREES = {"E": 1000, "I": 250, "X": 1000}
JUMP, THRESHOLD, RESET = 0.1, 20.0, 10.0  # mV
TAU_M, TAU_REF = 20.0, 2.0  # ms
# ν_thr (Hz): the external rate that would hold the mean voltage at the threshold.
THRESHOLD_RATE = 1000 * THRESHOLD / (JUMP * IN_DEGREES["X"] * TAU_M)


def brunel_network(g: float = 5, eta: float = 2, delay: float = 1.5) -> Network:
    """Brunel's sparse network: populations E and I, and the Poisson source X.

    Args:
        g: How many times larger an inhibitory jump is than an excitatory one.
        eta: ν_ext / ν_thr, the external rate as a multiple of the one that reaches threshold.
        delay: The delay (ms) of the synapses from E and I.
    """
    g, eta = checks.number("g", g, at_least=0), checks.number("eta", eta, at_least=0)
    populations: dict[str, Population | Poisson] = {
        name: Population(0, 0, TAU_M, tau_ref=TAU_REF, threshold=THRESHOLD, reset=RESET, size=size)
        for name, size in SIZES.items()
    }
    weights = {"E": JUMP, "I": -g * JUMP, "X": JUMP}
    synapses = [
        Synapses(source, target, IN_DEGREES[source], weight, delay=0 if source == "X" else delay)
        for target in SIZES
        for source, weight in weights.items()
    ]
    return Network(populations | {"X": Poisson(eta * THRESHOLD_RATE)}, synapses)
