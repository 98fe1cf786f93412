import importlib
from dataclasses import asdict

import numpy as np
import pytest

import pdm
from pdm import ApproximationWarning, Poisson, Samples, Synapses
from pdm.importers.pynn_network import CELL_TYPES

pytest.importorskip("pyNN", reason='PyNN is not installed; pip install ".[pynn]"')
pytestmark = pytest.mark.filterwarnings(
    "error::pdm.model.errors.ApproximationWarning", "ignore::UserWarning:(pyNN|nest)"
)

CELL = {"cm": 0.2, "tau_m": 20, "v_rest": -65, "v_thresh": -50, "v_reset": -60, "tau_refrac": 2}  # 10 nS


def back_end(name, request):
    if name == "nest":
        request.getfixturevalue("nest")
    module = importlib.import_module(f"pyNN.{name}")
    module.setup(timestep=0.1, min_delay=0.1)
    return module


@pytest.fixture(params=["mock", "nest"])
def sim(request):
    return back_end(request.param, request)


@pytest.fixture
def mock(request):
    return back_end("mock", request)


def cells_of(sim, size=10, label="E", **changes):
    return sim.Population(size, sim.IF_curr_exp(**CELL | changes), label=label)


def project(sim, source, target, weight, receptor="excitatory", connector=None):
    synapse = sim.StaticSynapse(weight=weight, delay=1.5)
    return sim.Projection(
        source, target, connector or sim.AllToAllConnector(), synapse, receptor_type=receptor
    )


def assert_same(found, expected):
    """PyNN's changes of unit round the last digits."""
    found, expected = asdict(found), asdict(expected)
    assert found.pop("adaptation", None) == pytest.approx(expected.pop("adaptation", None))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("kind", CELL_TYPES)
def test_each_cell_type_arrives_in_millivolts(sim, kind):
    if not hasattr(sim, kind):
        pytest.skip(f"this back end has no {kind}")
    given = CELL | {"i_offset": 0.05, "tau_syn_E": 2, "tau_syn_I": 6, "e_rev_E": 5, "e_rev_I": -75}
    given |= {"a": 4, "b": 0.03, "tau_w": 90, "delta_T": 1.5, "v_spike": -30}
    cell_type = getattr(sim, kind)
    cells = sim.Population(10, cell_type(**{k: given[k] for k in cell_type.default_parameters}), label="E")
    trains = sim.Population(10, sim.SpikeSourcePoisson(rate=800), label="noise")
    unit = 1 if "delta" in kind else 0.01
    sign = 1 if "cond" in kind else -1
    projections = [
        project(sim, cells, cells, sign * 0.7 * unit, "inhibitory"),
        project(sim, trains, cells, 0.2 * unit, connector=sim.OneToOneConnector()),
    ]
    network = pdm.from_pynn([cells, trains], projections)

    upswing = (
        {"slope": 1.5, "peak": -30, "adaptation": pdm.Adaptation(90, 3, 0.4, -65)} if "EIF" in kind else {}
    )
    expected = pdm.Population(-60, 0, 20, tau_ref=2, threshold=-50, reset=-60, size=10, **upswing)
    assert_same(network.populations["E"], expected)
    assert network.populations["noise"] == Poisson(800)
    pathways = [("E", 10, sign * 0.7, 6, -75), ("noise", 1, 0.2, 2, 5)]
    for found, (source, in_degree, weight, tau, reversal) in zip(network.connections, pathways, strict=True):
        pulse = {"tau": tau * ("delta" not in kind), "tau_rise": tau * ("alpha" in kind)}
        pulse["reversal"] = reversal if "cond" in kind else None
        assert_same(found, Synapses(source, "E", in_degree, weight, delay=1.5, **pulse))


def test_views_and_assemblies_are_divided_among_the_named_populations(sim):
    cells, others = cells_of(sim, 20), cells_of(sim, 5, "F")
    front, back = (
        sim.PopulationView(cells, part, name) for name, part in [("a", slice(8)), ("b", slice(8, 20))]
    )
    projections = [project(sim, back, front + others, 0.01), project(sim, cells, others, -0.01, "inhibitory")]
    network = pdm.from_pynn([front, back, others], projections)
    assert [(c.source, c.target, c.in_degree, round(c.weight)) for c in network.connections] == [
        ("b", "a", 12, 1),
        ("a", "F", 8, -1),
        ("b", "F", 12, 1),
        ("b", "F", 12, -1),
    ]


def test_a_poisson_source_that_is_not_listed_is_found_with_its_window(sim):
    cells = cells_of(sim)
    trains = sim.Population(10, sim.SpikeSourcePoisson(rate=8, start=20, duration=30), label="burst")
    projection = project(sim, trains, cells, 0.01, connector=sim.OneToOneConnector())
    assert pdm.from_pynn(cells, projection).populations["burst"].rate == Samples(
        [20, 50], [8, 0], "hold", before=0
    )
    assert pdm.from_pynn(cells, projection, at=30).populations["burst"].rate == 8


def test_current_sources_become_the_drive_and_the_noise(sim):
    cells, others = cells_of(sim), cells_of(sim, label="F")
    steady = sim.DCSource(amplitude=0.02)
    currents = [
        (steady, cells),
        (steady, others),
        (sim.ACSource(start=10, stop=60, amplitude=0.03, offset=0.01, frequency=20, phase=90), cells),
        (sim.StepCurrentSource(times=[30, 80], amplitudes=[0.04, -0.01]), cells),
        (sim.NoisyCurrentSource(mean=0.01, stdev=0.1, dt=0.1), others),
    ]
    for source, target in currents:
        target.inject(source)
    is_mock = "mock" in sim.__name__
    populations = pdm.from_pynn([cells, others], currents=currents if is_mock else ()).populations

    time = np.arange(0.5, 100)
    wave = (1 + 3 * np.cos(2 * np.pi * 0.02 * (time - 10))) * ((time > 10) & (time < 60))
    a_step_of_the_wave = 3 * 2 * np.pi * 0.02 * 0.1
    expected = -63 + wave + 4 * (time > 30) - 5 * (time > 80)
    assert populations["E"].drive(time) == pytest.approx(
        expected, abs=1e-3 if is_mock else 1.01 * a_step_of_the_wave
    )
    noisy = populations["F"]
    assert (noisy.drive, noisy.sigma**2 * noisy.tau_noise) == pytest.approx((-62, 10**2 * 0.1))


def test_what_is_not_passed_gets_a_warning_on_the_mock_back_end(mock):
    cells = cells_of(mock)
    projection = project(mock, cells, cells, 0.01)
    with pytest.warns(UserWarning, match="E→E.* left out"):
        pdm.from_pynn([cells], [])
    source = mock.DCSource(amplitude=0.1)
    cells.inject(source)
    with pytest.warns(UserWarning, match="DCSource.* left out"):
        pdm.from_pynn([cells], [projection])


def test_wiring_in_space_gets_a_warning(mock):
    cells = cells_of(mock, 100)
    projection = project(
        mock, cells, cells, 0.01, connector=mock.DistanceDependentProbabilityConnector("d < 9")
    )
    with pytest.warns(ApproximationWarning, match="structure"):
        pdm.from_pynn([cells], [projection])


def test_what_cannot_be_stated_is_refused_by_name(sim):
    cells, others = cells_of(sim), cells_of(sim, label="F")
    for populations, message in [
        ([sim.Population(2, sim.Izhikevich(), label="Z")], '"Z" has the cell type Izhikevich'),
        ([sim.Population(2, sim.SpikeSourceArray(spike_times=[5.0]))], "cell type SpikeSourceArray"),
        ([cells_of(sim, 2, tau_m=[10, 20])], "tau_m differs .* from 10 to 20"),
        ([cells, cells_of(sim)], 'two populations have the label "E"'),
        ([cells, cells[:2]], "named more than once"),
        (["E"], "must be a list of PyNN's populations"),
        ([], "one or more"),
    ]:
        with pytest.raises(ValueError, match=message):
            pdm.from_pynn(populations, [])
    projections = [project(sim, others, cells, 0.01)]
    with pytest.raises(ValueError, match=r'cells of "F" .* not named'):
        pdm.from_pynn([cells], projections)
    rule = sim.STDPMechanism(sim.SpikePairRule(), sim.AdditiveWeightDependence(), weight=0.01, delay=1.0)
    projections.append(sim.Projection(cells, cells, sim.AllToAllConnector(), rule))
    with pytest.raises(ValueError, match="STDPMechanism"):
        pdm.from_pynn([cells, others], projections)
