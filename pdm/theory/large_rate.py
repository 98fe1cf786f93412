"""The large-rate expansion of ν_det, and the law SD(ν) ≈ C · SD(q/θ) that its first term suggests."""

from typing import Any

import numpy as np
import xarray as xr

from pdm.density.inputs.problem import problem_of
from pdm.density.inputs.stimulus import repeating_stimuli
from pdm.model import checks
from pdm.model.cells import checked_cells
from pdm.model.checks import Floats
from pdm.model.network import Model, as_network, neurons
from pdm.model.result import model_result, records_warnings
from pdm.model.tolerance import Tolerance
from pdm.theory.leaky import require_leaky
from pdm.theory.mean_input import mean_input, solve_sources

MEANINGS = {
    "synaptic_term": ("Hz", "term in q/θ"),
    "drive_term": ("Hz", "term in the drive and the noise"),
    "leak_term": ("Hz", "term in the total conductance"),
    "first_order_term": ("Hz", "term of first order in the small parameter"),
    "small_parameter": ("1", "the expansion's small parameter"),
}


@records_warnings
def large_rate_expansion(
    network: Model,
    cells: Any,
    eta: float = 0,
    *,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    population: str | None = None,
) -> xr.Dataset:
    """The terms of Appendix A's expansion, in z = b θ / (a − b θ) with voltages measured from the reset:

        τ_m ν_det = (q/θ) Σ ḡ_c E_c + (I₀ + σ η)/θ − b/2 − b z/12 + O(b z²)

    The first three terms are linear in η, so their values at η = 0 are also their averages.
    The fourth has no average: it has a pole where firing begins.

    Args:
        network: The network that the cells listen to.
        cells: Anything with ``["theta"]`` and ``["q"]``.
        eta: The frozen value of η.
        rtol: The relative error allowed in the sources' rates.
        atol: The absolute error allowed on top of that (Hz).
        population: Which population the cells make up, where several could be meant.

    Returns:
        ``synaptic_term``, ``drive_term``, ``leak_term`` and ``first_order_term`` (Hz), and z as
        ``small_parameter``. The last two are NaN for a cell that does not fire at this η.
    """
    whole, eta = as_network(network), checks.number("eta", eta)
    if (checked := checked_cells(whole, cells, population)) is None:
        raise ValueError('the expansion needs cells; got None, so pass their ["theta"] and ["q"]')
    name, tables = checked.population, {checked.population: checked}
    target = neurons(whole)[name]
    require_leaky("the large-rate expansion", name, target)
    reduced = problem_of(whole, repeating_stimuli(whole), tables, None).populations[name]
    given = mean_input(reduced, checked, solve_sources(whole, tables, Tolerance(rtol, atol), None))
    excess = given.excess + target.sigma * eta
    z = given.leak * given.span / np.where(excess > 0, excess, np.nan)
    terms = {
        "synaptic_term": given.synaptic / given.span,
        "drive_term": (given.drive + target.sigma * eta) / given.span,
        "leak_term": -given.leak / 2,
        "first_order_term": -given.leak * z / 12,
    }
    values = {name: 1000 * term / target.tau_m for name, term in terms.items()} | {"small_parameter": z}
    variables = {name: (("cell",), each) for name, each in values.items()}
    return model_result(network, variables, {}, checked, MEANINGS, method="large-rate expansion", eta=eta)


def ratio_law(rate_sd: Floats, ratio_sd: Floats) -> float:
    """The C (Hz) for which C · SD(q/θ) is nearest to SD(ν), by least squares."""
    if not ratio_sd.any():
        raise ValueError("q/θ is the same in all cells, so its law has no constant; let theta or q vary")
    return float(rate_sd @ ratio_sd / (ratio_sd @ ratio_sd))
