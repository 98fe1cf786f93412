import numpy as np
import pytest

from pdm.analysis.spread import rate_spread, simulated_spread
from pdm.model.network import Connection, Network, Population
from pdm.model.sampling import sample_cells
from pdm.model.synapses import Synapses
from pdm.networks.ell import ell_network
from pdm.networks.tuned import tuned_network
from pdm.paper import published
from pdm.rates import solve


@pytest.mark.parametrize("method", ["density", "frozen"])
@pytest.mark.parametrize("frequency", [5, 120])
def test_the_spread_and_its_law_fall_steadily_with_the_correlation(frequency, method):
    result = rate_spread(ell_network(frequency), np.linspace(-1, 1, 21), method=method)
    assert (result["rate_sd"].diff("correlation") < 0).all()
    assert (result["law_sd"].diff("correlation") < 0).all()
    assert result.attrs["method"] == method


@pytest.mark.parametrize("frequency", [5, 120])
def test_the_spread_is_within_0_8_hz_of_the_authors_simulations(frequency):
    result = rate_spread(ell_network(frequency), published.SIMULATED_CORRELATIONS)
    assert result["rate_sd"].values == pytest.approx(published.SIMULATED_SD[frequency], abs=0.8)


def test_each_spread_is_that_of_the_cells_sampled_at_its_correlation():
    options = {"n": 200, "sigma_theta": 0.2, "seed": 3}
    result = rate_spread(ell_network(120), [-0.5, 0.5], heterogeneity=options).sel(correlation=0.5)
    cells = sample_cells(correlation=0.5, **options)
    alone = solve(ell_network(120), cells, rtol=3e-4)
    allowed = result["rate_sd_error"] + alone["cell_rate_error"].max()
    assert abs(result["rate_sd"] - alone["cell_rate"].std(ddof=1)) <= allowed
    assert result["law_sd"] == pytest.approx(
        (result["law_constant"] * (cells.q / cells.theta).std(ddof=1)).item()
    )


def test_the_spread_does_not_depend_on_the_units_of_voltage():
    def spread(scale, rest):
        target = Population(rest + 0.35 * scale, scale, threshold=rest + scale, reset=rest)
        network = Network({"S": Population(0.8), "T": target}, [Connection("S", "T", 1, rest + 6.5 * scale)])
        return rate_spread(network, [-0.5, 0.5], method="frozen")[["rate_sd", "law_sd"]].to_dataarray().values

    assert spread(10, -65) == pytest.approx(spread(1, 0))


def test_spikes_give_the_spread_of_the_density_solution(tmp_path):
    network, options = ell_network(120), {"heterogeneity": {"n": 200}}
    spikes = simulated_spread(network, [-0.9, 0.9], 20_000, seed=0, **options)
    density = rate_spread(network, [-0.9, 0.9], **options)
    assert (abs(spikes["rate_sd"] - density["rate_sd"]) <= spikes["rate_sd_error"]).all()
    spikes.to_netcdf(tmp_path / "spread.nc")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"correlation": [0, 1.5]}, "between -1 and 1; got 1.5"),
        ({"correlation": []}, "one or more numbers"),
        ({"heterogeneity": {"sigma_teta": 0.2}}, "did you mean 'sigma_theta'"),
        ({"heterogeneity": {"n": 2}}, "n must be 3 or more"),
        ({"heterogeneity": {"seed": None}}, "seed must be a number"),
        ({"heterogeneity": 0.2}, "must be a dict"),
        ({"network": tuned_network(5, np.ones((3, 100), bool))}, "inputs of its own"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        rate_spread(**{"network": ell_network(), "correlation": [0]} | arguments)


FEW = {"population": "E", "heterogeneity": {"n": 50}}


def inhibiting_itself(wiring):
    return Network({"E": Population(1.5, 0, white=0.3)}, [Synapses("E", "E", 20, -0.05, wiring=wiring)])


def test_in_a_loop_each_correlation_feeds_back_its_own_rates():
    network = inhibiting_itself("fixed")
    result = rate_spread(network, [-0.9, 0.9], **FEW)
    for correlation in -0.9, 0.9:
        alone = solve(network, sample_cells(50, correlation), population="E")
        assert result["cell_rate"].sel(correlation=correlation).values == pytest.approx(
            alone["cell_rate"].values
        )


def test_under_random_wiring_the_spread_includes_the_wirings_scatter():
    network = inhibiting_itself("random")
    result = rate_spread(network, [0.5], **FEW).squeeze()
    alone = solve(network, sample_cells(50, 0.5), population="E").sel(population="E")
    assert result["rate_sd"] == alone["rate_sd"] > result["cell_rate"].std(ddof=1)
    assert result["rate_quantile"].values.tolist() == alone["rate_quantile"].values.tolist()


def test_one_seed_repeats_the_spiking_runs_of_a_loop():
    network = Network({"E": Population(0.9, size=50)}, [Connection("E", "E", 1, -0.5)])
    first = simulated_spread(network, [-0.9, 0.9], 200, **FEW)
    assert simulated_spread(network, [-0.9, 0.9], 200, seed=first.attrs["seed"], **FEW).identical(first)


def test_cells_whose_reset_is_above_their_threshold_are_refused_by_name():
    with pytest.raises(ValueError, match=r"its reset, 1\.1, at or above its threshold, 1; use solve"):
        rate_spread(Network({"E": Population(1, slope=0.1, reset=1.1, tau_ref=2)}), [0], **FEW)


def test_exponential_cells_have_the_spread_of_their_sample():
    cells = Network({"E": Population(1.2, 0, white=0.3, slope=0.1)})
    alone = solve(cells, sample_cells(50, 0.5))["cell_rate"].std(ddof=1)
    assert rate_spread(cells, [0.5], **FEW)["rate_sd"].item() == pytest.approx(alone.item())
