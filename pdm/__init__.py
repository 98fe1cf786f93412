"""Firing rates of noisy integrate-and-fire networks, from their population density.

The names in ``__all__`` are the public interface. Each loads on first use, so that
``popdensity --help`` and the PDM package manager, which shares this package name, start at once.
"""

import importlib as _importlib
import pkgutil as _pkgutil
import typing as _typing

__path__ = _pkgutil.extend_path(__path__, __name__)

if _typing.TYPE_CHECKING:
    from pdm.analysis.compare import compare as compare
    from pdm.analysis.fit import fit_correlation as fit_correlation
    from pdm.analysis.spread import rate_spread as rate_spread
    from pdm.analysis.spread import simulated_spread as simulated_spread
    from pdm.analysis.validate import validate as validate
    from pdm.density.transient import evolve as evolve
    from pdm.files.model_file import load_model as load_model
    from pdm.files.model_file import save_model as save_model
    from pdm.importers.nest_network import from_nest as from_nest
    from pdm.importers.pynn_network import from_pynn as from_pynn
    from pdm.linear_response import intervals as intervals
    from pdm.linear_response import response as response
    from pdm.linear_response import spectrum as spectrum
    from pdm.linear_response import steady_states as steady_states
    from pdm.model.adaptation import Adaptation as Adaptation
    from pdm.model.drives import Samples as Samples
    from pdm.model.drives import Sinusoid as Sinusoid
    from pdm.model.errors import AccuracyWarning as AccuracyWarning
    from pdm.model.errors import ApproximationWarning as ApproximationWarning
    from pdm.model.errors import NoSteadyStateError as NoSteadyStateError
    from pdm.model.network import Connection as Connection
    from pdm.model.network import Network as Network
    from pdm.model.network import Population as Population
    from pdm.model.sampling import sample_cells as sample_cells
    from pdm.model.synapses import Poisson as Poisson
    from pdm.model.synapses import Synapses as Synapses
    from pdm.networks.brunel import brunel_network as brunel_network
    from pdm.networks.cuba import cuba_network as cuba_network
    from pdm.networks.ell import ell_network as ell_network
    from pdm.networks.microcircuit import microcircuit as microcircuit
    from pdm.networks.tuned import band_connections as band_connections
    from pdm.networks.tuned import effective_correlation as effective_correlation
    from pdm.networks.tuned import tuned_network as tuned_network
    from pdm.networks.tuned import tuning as tuning
    from pdm.networks.tuned import wedge_connections as wedge_connections
    from pdm.networks.zerlaut import zerlaut_network as zerlaut_network
    from pdm.rates import rate_map as rate_map
    from pdm.rates import solve as solve
    from pdm.sweeps.sweep import sweep as sweep
    from pdm.theory.large_rate import large_rate_expansion as large_rate_expansion
    from pdm.theory.white_noise import white_noise_rate as white_noise_rate

_HOMES = {
    "analysis.compare": ["compare"],
    "analysis.validate": ["validate"],
    "analysis.fit": ["fit_correlation"],
    "rates": ["rate_map", "solve"],
    "linear_response": ["intervals", "response", "spectrum", "steady_states"],
    "analysis.spread": ["rate_spread", "simulated_spread"],
    "sweeps.sweep": ["sweep"],
    "density.transient": ["evolve"],
    "files.model_file": ["load_model", "save_model"],
    "importers.nest_network": ["from_nest"],
    "importers.pynn_network": ["from_pynn"],
    "model.adaptation": ["Adaptation"],
    "model.sampling": ["sample_cells"],
    "model.synapses": ["Poisson", "Synapses"],
    "networks.brunel": ["brunel_network"],
    "networks.cuba": ["cuba_network"],
    "networks.microcircuit": ["microcircuit"],
    "networks.zerlaut": ["zerlaut_network"],
    "model.drives": ["Samples", "Sinusoid"],
    "networks.ell": ["ell_network"],
    "model.errors": ["AccuracyWarning", "ApproximationWarning", "NoSteadyStateError"],
    "model.network": ["Connection", "Network", "Population"],
    "networks.tuned": [
        "band_connections",
        "effective_correlation",
        "tuned_network",
        "tuning",
        "wedge_connections",
    ],
    "theory.large_rate": ["large_rate_expansion"],
    "theory.white_noise": ["white_noise_rate"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> _typing.Any:
    if name == "plot":
        return _importlib.import_module("pdm.plot")
    if name in _HOME_OF:
        return getattr(_importlib.import_module(f"pdm.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'pdm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot"]
