"""The closed forms hold for the plain leaky cell alone."""

from pdm.model.network import Population, beyond_leaky


def require_leaky(formula: str, name: str, population: Population) -> None:
    """Refuse exponential and adapting cells, of which the formula knows nothing."""
    if features := beyond_leaky(population):
        raise ValueError(
            f'{formula} is for leaky cells that do not adapt, but "{name}" has {features}; '
            'use solve or rate_map with method="density"'
        )
