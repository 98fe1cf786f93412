"""NEST's cells and devices, and what each of them sends."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdm.importers.cells import CellGroup, cell_group, common_value
from pdm.importers.nest_connections import Connections, spread_over
from pdm.importers.sources import Current, Refusal, Signal, Spikes, grouped
from pdm.importers.waveform import Term, sine, steps
from pdm.model.checks import Indices

CELL_MODELS = (
    *("iaf_psc_delta", "iaf_psc_delta_ps", "iaf_psc_alpha", "iaf_psc_alpha_ps", "iaf_psc_alpha_multisynapse"),
    *("iaf_psc_exp", "iaf_psc_exp_ps", "iaf_psc_exp_ps_lossless", "iaf_psc_exp_multisynapse"),
    *("iaf_cond_exp", "iaf_cond_alpha", "iaf_cond_beta", "aeif_psc_delta", "aeif_psc_exp", "aeif_psc_alpha"),
    *("aeif_cond_exp", "aeif_cond_alpha", "aeif_cond_alpha_multisynapse", "aeif_cond_beta_multisynapse"),
)
PARROTS = "parrot_neuron", "parrot_neuron_ps"
PARAMETERS = (
    *(
        "C_m",
        "tau_m",
        "g_L",
        "E_L",
        "I_e",
        "t_ref",
        "V_th",
        "V_reset",
        "Delta_T",
        "V_peak",
        "a",
        "b",
        "tau_w",
    ),
    *(tau + port for tau in ("tau_syn", "tau_rise", "tau_decay") for port in ("", "_ex", "_in")),
    *("E_ex", "E_in", "E_rev"),
)
# What a parameter brings about that the model lacks, the most that it may be, and the value to set.
UNSTATED = {
    "V_min": ("a floor under the voltage", -1e300, "-inf"),
    "delta": ("a noisy threshold", 1e-10, "0"),
    "refractory_input": ("jumps that outlast the refractory period", 0, "False"),
    "ignore_and_spike": ("spikes that ignore the input", 0, "False"),
    "frozen": ("cells that stand still", 0, "False"),
}
SEARCH_BUDGET = 2e9  # NEST compares each connection with each target that is asked for, in under 1 ns.
_UNKNOWN_DEVICE = "use a Poisson, dc, ac, step_current or noise generator"


def statuses(nodes: Any) -> dict[str, Any]:
    """Each entry of the nodes' status, with a value for each node."""
    status = nodes.get()
    return {key: [value] for key, value in status.items()} if len(nodes) == 1 else status


def read_cells(name: str, nodes: Any, model: str) -> CellGroup:
    if model not in CELL_MODELS:
        raise ValueError(
            f'population "{name}" has the model {model}, which cannot be stated; use one of '
            f"{', '.join(CELL_MODELS)}"
        )
    status = statuses(nodes)
    for key, (meaning, most, remedy) in UNSTATED.items():
        if key in status and (value := max(status[key])) > most:
            raise ValueError(
                f'population "{name}" has {key}={value}, and the model has no such thing as {meaning}; '
                f"set {key} to {remedy}"
            )
    if any(status.get("synaptic_elements", ())):
        raise ValueError(
            f'population "{name}" has synaptic_elements, and structural plasticity cannot be stated; '
            "build the network without them"
        )
    values = {key: common_value(name, key, status[key]) for key in PARAMETERS if key in status}
    return cell_group(name, np.array(nodes.tolist()), model.split("_")[2], values)


def device_signal(model: str, status: Mapping[str, Any], at: float | None) -> Signal:
    """What a generator sends. In a refusal, {id} stands for the node's number."""
    this = f"{model} {{id}}"
    for key in "dead_time", "std_mod", "stimulus_source", "frozen":
        if status.get(key):
            return Refusal(f"{this}, whose {key}={status[key]!r} cannot be stated", f"leave out {key}")
    start = status.get("origin", 0.0) + status.get("start", 0.0)
    stop = status.get("origin", 0.0) + status.get("stop", math.inf)

    def gated(term: Term) -> Term:
        return term.between(start, stop, at)

    match model:
        case "poisson_generator" | "poisson_generator_ps":
            return Spikes((gated(Term((status["rate"],))),), shared=False)
        case "inhomogeneous_poisson_generator":
            return Spikes((gated(steps(status["rate_times"], status["rate_values"])),), shared=False)
        case "sinusoidal_poisson_generator":
            wave = sine(*(status[key] for key in ("rate", "amplitude", "frequency", "phase")), rectify=True)
            return Spikes((gated(wave),), shared=not status["individual_spike_trains"])
        case "dc_generator":
            return Current("a dc_generator", gated(Term((status["amplitude"],))))
        case "ac_generator":
            wave = sine(*(status[key] for key in ("offset", "amplitude", "frequency", "phase")))
            return Current("an ac_generator", gated(wave))
        case "step_current_generator":
            course = steps(status["amplitude_times"], status["amplitude_values"])
            return Current("a step_current_generator", gated(course))
        case "noise_generator":
            mean, sd = (gated(Term((status[key],))) for key in ("mean", "std"))
            return Current("a noise_generator", mean, sd, status["dt"])
    return Refusal(f"{this}, which cannot be stated", _UNKNOWN_DEVICE)


def parrot_signals(
    connections: Connections, parrots: Indices, devices: Mapping[int, Signal], recorders: Indices
) -> dict[int, Signal]:
    """A parrot repeats all that reaches its port 0, whatever the weight, and sends one train to all."""
    links = connections.read(parrots, np.array(list(devices), dtype=np.int64))
    links = links[links["port"] == 0]
    inputs = defaultdict(list)
    for source, parrot, delay in links[["source", "target", "delay"]].tolist():
        inputs[parrot].append((devices[source], source, delay))
    signals = {parrot: _repeated(inputs[parrot]) for parrot in parrots.tolist()}

    # Input from cells is costly to find among many connections. Parrots with no generator come first.
    count = math.ceil(SEARCH_BUDGET / max(connections.count, 1))
    fed = np.isin(parrots, links["target"])
    searched = np.append(spread_over(parrots[~fed], count), spread_over(parrots[fed], count))
    links = connections.read(searched)
    links = links[(links["port"] == 0) & ~np.isin(links["source"], [*devices, *recorders])]
    for parrot, rows in grouped(links, links["target"]):
        signals[parrot] = Refusal(
            f"parrot {{id}}, which repeats the spikes of cell {rows['source'][0]}",
            "connect cells directly, and let parrots repeat Poisson generators only",
        )
    while (found := connections.first_dynamic(searched)) is not None:
        signals[found[1]] = Refusal(f"parrot {{id}}, which is fed through {found[0]}", "use static_synapse")
        searched = searched[searched != found[1]]
    return signals


def _repeated(inputs: list[tuple[Signal, int, float]]) -> Signal:
    trains = []
    for signal, source, delay in inputs:
        if isinstance(signal, Refusal):
            sender = signal.description.replace("{id}", str(source))
            return signal._replace(description=f"parrot {{id}}, which repeats {sender}")
        if not isinstance(signal, Spikes) or signal.shared:
            return Refusal(
                f"parrot {{id}}, which repeats the one train of generator {source}",
                "set individual_spike_trains to True, or connect the generator directly",
            )
        trains += [(term, delay) for term in signal.rate]
    lag = min((delay for term, delay in trains if term.varies), default=0.0)
    terms = sorted(term.delayed(delay - lag) for term, delay in trains)
    return Spikes(tuple(terms) or (Term((0.0,)),), shared=True, lag=lag)
