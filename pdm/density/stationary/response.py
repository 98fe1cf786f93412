"""How a network's rates follow a small input. Here s is in 1/ms."""

from collections.abc import Collection

import numpy as np

from pdm.density.inputs.synapse import Channel, Filter, transfer
from pdm.density.stationary.loop_gain import Pathways
from pdm.density.stationary.network import NetworkState, State
from pdm.density.stationary.population import StationaryPopulation
from pdm.model.checks import Complexes
from pdm.runtime.progress import progress

MOST_ENTRIES = 4_000_000  # frequencies times channels, or times the entries of a loop's matrix, at once

Changes = dict[str, Complexes]  # s × 2 moments, for each population that the input reaches


def response(network: NetworkState, s: Complexes, name: str) -> Complexes:
    """How each mean rate follows e^(st) in one population's drive, or in a Poisson source's rate."""
    channels = sum(len(each.channels) + 1 for each in network.populations.values())
    batches = np.array_split(s, s.size * channels // MOST_ENTRIES + 1)
    parts = [_changes(network, batch, name) for batch in batches]
    still = np.zeros((s.size, 2), complex)
    return np.array(
        [
            (np.concatenate([part[each] for part in parts]) if each in parts[0] else still)[:, 0]
            for each in network.names
        ]
    )


def _changes(network: NetworkState, s: Complexes, name: str) -> Changes:
    changes = {name: np.ones((s.size, 2), complex)} if name in network.given else {}
    with progress("responses", len(network.populations)) as done:
        for state in network.states:
            names = set(state.names)
            if name not in names and not any(
                changes.keys() & each.input.sources for each in state.populations
            ):
                continue
            direct: Changes = {}
            of_loop = {}
            for each in state.populations:
                outside, within = _channels(each, changes), _channels(each, names)
                drive = each.drive_slopes() if each.name == name else np.zeros((*each.inputs.shape, 1))
                whole = each.susceptibility(s, np.concatenate([drive, each.slopes(outside + within)], axis=2))
                of_drive, of_outside, of_loop[each.name] = np.split(whole, [1, 1 + len(outside)], axis=2)
                direct[each.name] = of_drive[..., 0] + _effect(of_outside, outside, changes, s)
                done(1)
            fed_back = _closed(state, direct, list(of_loop.values()), s) if state.equations else {}
            for each in state.populations:
                changes[each.name] = direct[each.name] + _effect(
                    of_loop[each.name], _channels(each, names), fed_back, s
                )
    return changes


def _channels(population: StationaryPopulation, sources: Collection[str]) -> list[Channel]:
    return [each for each in population.channels if each.source in sources]


def _effect(susceptibility: Complexes, channels: list[Channel], changes: Changes, s: Complexes) -> Complexes:
    """That of changes in the sources of some channels."""
    arriving = np.array([changes[each.source][:, each.moment] for each in channels]).reshape(-1, s.size).T
    passed = transfer(np.array([each.filter for each in channels]).reshape(-1, len(Filter._fields)), s)
    return (susceptibility * (arriving * passed)[:, None]).sum(axis=2)


def _closed(state: State, direct: Changes, susceptibilities: list[Complexes], s: Complexes) -> Changes:
    """The changes in a loop's unknowns, with all feedback."""
    assert state.equations is not None
    pathways, unknowns = Pathways(state.equations), state.equations.unknowns
    gains, moments = pathways.gains(s, susceptibilities), np.hstack(list(direct.values()))
    for some in np.array_split(np.arange(s.size), s.size * unknowns.size**2 // MOST_ENTRIES + 1):
        places = np.ix_(some, unknowns)
        moments[places] = np.linalg.solve(pathways.matrices(gains[some]), moments[places][..., None])[..., 0]
    return dict(zip(direct, np.hsplit(moments, len(direct)), strict=True))
