"""`from_pynn`: populations and projections of any PyNN back end, as a model."""

import gc
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pdm.importers import assembly
from pdm.importers.cells import CellGroup, cell_group, common_value
from pdm.importers.nest_network import SAMPLE, check_kernel, read_inputs
from pdm.importers.sources import LINK, Current, Links, Refusal, Signal, Source, Spikes
from pdm.importers.waveform import Term, sine, steps
from pdm.model import checks
from pdm.model.checks import Indices
from pdm.model.errors import ApproximationWarning, listed, warn
from pdm.model.network import Network

CELL_TYPES = (
    *("IF_curr_delta", "IF_curr_exp", "IF_curr_alpha", "IF_cond_exp", "IF_cond_alpha"),
    *("EIF_cond_exp_isfa_ista", "EIF_cond_alpha_isfa_ista"),
)
CURRENT_TYPES = "DCSource", "ACSource", "StepCurrentSource", "NoisyCurrentSource"
KILO = 1000.0  # PyNN's nF, nA and µS, in NEST's pF, pA and nS
NEST_NAMES = {
    **{"cm": "C_m", "v_rest": "E_L", "i_offset": "I_e", "tau_refrac": "t_ref", "v_thresh": "V_th"},
    **{"v_reset": "V_reset", "v_spike": "V_peak", "delta_T": "Delta_T", "e_rev_E": "E_ex", "e_rev_I": "E_in"},
    **{"tau_syn_E": "tau_syn_ex", "tau_syn_I": "tau_syn_in"},
}
IN_KILO = "cm", "i_offset", "b"  # but a is in nS
PORTS = {"excitatory": 1, "inhibitory": 2}


def from_pynn(
    populations: Iterable[Any],
    projections: Iterable[Any] = (),
    *,
    currents: Iterable[tuple[Any, Any]] = (),
    at: float | None = None,
    sample: int = SAMPLE,
) -> Network:
    """Read a network that is built in PyNN, and leave the simulator as it is.

    What cannot be stated is refused, and wiring whose structure is lost gets an `ApproximationWarning`.

    Args:
        populations: Populations or views of them, which are named by their labels.
        projections: All the projections onto them.
        currents: Pairs of a current source and the cells that it is injected into. Only the mock back
            end needs them, since it keeps no record of an injection.
        at: A time (ms). Sources that start, stop or step are held as they are then, so that the
            network has a steady state. With none they keep their course, for ``evolve``.
        sample: On the NEST back end, about how many synapses to read, where there are more.

    Returns:
        A `Network` in mV, ms and Hz.
    """
    at, sample = assembly.checked_options(at, sample)
    populations = _as_list("populations", populations, "BasePopulation")
    projections = _as_list("projections", projections, "Projection")
    currents = list(currents)
    if not populations:
        raise ValueError("populations must hold one or more of PyNN's populations; got none")
    simulator = populations[0]._simulator
    if simulator.state.num_processes > 1:
        raise ValueError("the network is spread over several MPI processes; build it in one process")
    if currents and hasattr(simulator.state, "current_sources"):
        raise ValueError(f"leave out currents; the back end {simulator.name} knows what was injected")
    named = _by_label(populations, projections)
    groups = {name: _read_cells(name, each) for name, each in named.items() if not _is_poisson(each)}
    trains = [_read_trains(name, each, at) for name, each in named.items() if _is_poisson(each)]
    cells = np.concatenate([group.ids for group in assembly.cell_sources(groups)])
    projections = [each for each in projections if np.isin(_ids(each.post), cells).any()]
    unnamed = _unnamed_senders(projections, named.values())
    for each in projections:
        if not _standard_type(each.synapse_type, ["StaticSynapse"]):
            raise ValueError(
                f'projection "{each.label}" has the synapse type {type(each.synapse_type).__name__}, which '
                "cannot be stated; use StaticSynapse, at the weights that you want to study"
            )
    if simulator.name == "NEST":  # whose kernel can be sampled, and knows all that was connected
        check_kernel(sys.modules["nest"])
        return read_inputs(sys.modules["nest"], groups, known=trains + unnamed, at=at, sample=sample)

    sources = [*assembly.cell_sources(groups), *trains, *unnamed]
    tables = [np.zeros(0, LINK), *(_links(each) for each in projections)]
    injected = currents or [
        (each, each.cell_list) for each in getattr(simulator.state, "current_sources", ())
    ]
    first_free = max(each.ids.max() for each in sources) + 1
    for node, (current, targets) in enumerate(injected, first_free):
        sources.append(Source(np.array([node]), _read_current(current, at, is_given=bool(currents))))
        tables.append(np.array([(node, cell, 1.0, 0.0, 0) for cell in _ids(targets)], LINK))
    _warn_of_omissions(simulator, named.values(), projections, [current for current, _ in injected])
    links = np.concatenate(tables)
    return assembly.assemble(groups, sources, links[np.isin(links["target"], cells)])


def _is_a(thing: Any, kind: str) -> bool:
    """Whether it is of one of PyNN's classes, without importing PyNN."""
    return any(each.__name__ == kind and each.__module__.startswith("pyNN.") for each in type(thing).__mro__)


def _standard_type(model: Any, kinds: Sequence[str]) -> str | None:
    return next((kind for kind in kinds if _is_a(model, kind)), None)


def _is_poisson(population: Any) -> bool:
    return _is_a(population.celltype, "SpikeSourcePoisson")


def _ids(cells: Any) -> Indices:
    return np.array([int(cell) for cell in getattr(cells, "all_cells", cells)], dtype=np.int64)


def _as_list(what: str, given: Any, kind: str) -> list[Any]:
    """One or several, each once. An assembly stands for its populations."""
    several = isinstance(given, Iterable) and not isinstance(given, str) and not _is_a(given, kind)
    found: list[Any] = []
    for each in given if several and not _is_a(given, "Assembly") else [given]:
        found += each.populations if _is_a(each, "Assembly") else [each]
    for each in found:
        if not _is_a(each, kind):
            raise ValueError(f"{what} must be a list of PyNN's {what}; it holds {each!r}")
    return list({id(each): each for each in found}.values())


def _parents(cells: Any) -> list[Any]:
    """The whole populations that a population, a view or an assembly is cut from."""
    return [getattr(each, "grandparent", each) for each in _as_list("populations", cells, "BasePopulation")]


def _by_label(populations: Sequence[Any], projections: Sequence[Any]) -> dict[str, Any]:
    """The populations, and any further Poisson sources that project."""
    ids = np.concatenate([_ids(each) for each in populations])
    senders = [parent for each in projections for parent in _parents(each.pre) if _is_poisson(parent)]
    further = {id(each): each for each in senders if not np.isin(_ids(each), ids).any()}
    named = {}
    for each in *populations, *further.values():
        if checks.name("a population's label", each.label) in named:
            raise ValueError(f'two populations have the label "{each.label}"; give each its own')
        named[each.label] = each
    assembly.refuse_overlap({name: _ids(each) for name, each in named.items()})
    return named


def _unnamed_senders(projections: Sequence[Any], named: Iterable[Any]) -> list[Source]:
    ids = np.concatenate([_ids(each) for each in named])
    senders = {id(parent): parent for each in projections for parent in _parents(each.pre)}
    sources = []
    for sender in senders.values():
        if (rest := np.setdiff1d(_ids(sender), ids)).size:
            description = f'cells of "{sender.label}" ({type(sender.celltype).__name__}) that were not named'
            sources.append(Source(rest, Refusal(description, "add them to the populations")))
    return sources


def _parameters(name: str, population: Any) -> dict[str, float]:
    keys = population.celltype.get_parameter_names()
    with warnings.catch_warnings(), np.errstate(divide="ignore"):  # A rate of 0 may be kept as an interval.
        warnings.filterwarnings("ignore", r"\s*GetStatus")  # NEST's word to PyNN, not to our user
        values = population.get(keys)
    return {key: common_value(name, key, np.ravel(each)) for key, each in zip(keys, values, strict=True)}


def _read_cells(name: str, population: Any) -> CellGroup:
    if (kind := _standard_type(population.celltype, CELL_TYPES)) is None:
        raise ValueError(
            f'population "{name}" has the cell type {type(population.celltype).__name__}, which cannot be '
            f"stated; use one of {', '.join(CELL_TYPES)} or SpikeSourcePoisson"
        )
    values = {
        NEST_NAMES.get(key, key): KILO * value if key in IN_KILO else value
        for key, value in _parameters(name, population).items()
    }
    return cell_group(name, _ids(population), kind.split("_")[2], values)


def _read_trains(name: str, population: Any, at: float | None) -> Source:
    values = _parameters(name, population)
    rate = Term((values["rate"],)).between(values["start"], values["start"] + values["duration"], at)
    return Source(np.sort(_ids(population)), Spikes((rate,), shared=True), name)


def _links(projection: Any) -> Links:
    rows = np.array(projection.get(["weight", "delay"], format="list"), dtype=float).reshape(-1, 4)
    links = np.zeros(len(rows), LINK)
    links["source"] = _ids(projection.pre)[rows[:, 0].astype(int)]
    links["target"] = _ids(projection.post)[rows[:, 1].astype(int)]
    jumps = [_ids(each) for each in _parents(projection.post) if _is_a(each.celltype, "IF_curr_delta")]
    links["weight"] = rows[:, 2] * np.where(np.isin(links["target"], np.concatenate([[], *jumps])), 1, KILO)
    links["delay"] = rows[:, 3]
    links["port"] = PORTS[projection.receptor_type]
    return links


def _read_current(source: Any, at: float | None, *, is_given: bool) -> Signal:
    if (kind := _standard_type(source, CURRENT_TYPES)) is None:
        return Refusal(f"{source!r}, which cannot be stated", f"use one of {', '.join(CURRENT_TYPES)}")
    space = source.parameter_space if is_given else source.get_parameters()
    values = {key: _plain(value) for key, value in space.items()}
    start = values.get("start", 0.0)

    def gated(term: Term) -> Term:
        return term.scaled(KILO).between(start, values.get("stop", np.inf), at)

    match kind:
        case "DCSource":
            return Current("a DCSource", gated(Term((values["amplitude"],))))
        case "ACSource":  # whose phase is that at its start
            wave = sine(*(values[key] for key in ("offset", "amplitude", "frequency", "phase")))
            return Current("an ACSource", gated(wave.delayed(start)))
        case "StepCurrentSource":
            return Current("a StepCurrentSource", gated(steps(values["times"], values["amplitudes"])))
    if not is_given and len(source.cell_list) > 1:
        warn(
            "this back end sends the same noise to all the cells of a NoisyCurrentSource, and the model "
            "gives each its own; the correlations between the cells are lost",
            ApproximationWarning,
        )
    mean, sd = (gated(Term((values[key],))) for key in ("mean", "stdev"))
    return Current("a NoisyCurrentSource", mean, sd, values["dt"])


def _plain(lazy: Any) -> Any:
    """The number or the array in one of PyNN's lazy arrays, which is left as it is."""
    value = getattr(lazy.base_value, "value", lazy.base_value)
    for operation, argument in lazy.operations:
        value = (
            operation(value)
            if argument is None
            else operation(value, getattr(argument, "base_value", argument))
        )
    return np.asarray(value, dtype=float).tolist()


def _alive(base: Any) -> Iterator[Any]:
    return (each for each in gc.get_objects() if issubclass(type(each), base))


def _warn_of_omissions(
    simulator: Any, populations: Iterable[Any], projections: Sequence[Any], currents: Sequence[Any]
) -> None:
    """PyNN keeps no list of projections, nor always of currents. So look for those that are alive."""
    parents = {id(parent) for each in populations for parent in _parents(each)}
    cells = np.concatenate([_ids(each) for each in populations])
    given = {id(each) for each in (*projections, *currents)}
    omitted = [
        str(each.label)
        for each in _alive(sys.modules["pyNN.common"].Projection)
        if id(each) not in given
        and hasattr(each, "annotations")  # One whose making failed has none.
        and parents & {id(parent) for parent in _parents(each.post)}
        and np.isin(_ids(each.post), cells).any()
    ]
    if omitted:
        warn(f"the projections {listed(omitted)} are left out of the model; pass them too", UserWarning)
    if hasattr(simulator.state, "current_sources"):
        return
    back_end = simulator.__name__.rpartition(".")[0]
    base = sys.modules["pyNN.standardmodels"].StandardCurrentSource
    unknown = [each for each in _alive(base) if id(each) not in given]
    if kinds := [type(each).__name__ for each in unknown if type(each).__module__.startswith(back_end)]:
        warn(
            f"the back end {simulator.name} keeps no record of what is injected, so {listed(kinds)} is left "
            "out of the model; pass currents=[(source, cells)]",
            UserWarning,
        )
