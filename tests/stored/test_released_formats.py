"""Files as released versions wrote them. They are never rewritten: a new format gets a new folder."""

import pickle
import shutil
from pathlib import Path

import pytest
import xarray as xr

import pdm
from pdm import Adaptation, Connection, Network, Poisson, Population, Samples, Sinusoid, Synapses
from pdm.model.document import MODEL_FORMAT, to_document

HERE = Path(__file__).parent
FIRST = Network(
    {
        "E": Population(Sinusoid(0.6, 0.3, 100, rectify=False), tau_ref=0.5, size=2, drive_gain=[1, 0.5]),
        "P": Population(Samples([0, 4], [0.3, 0.6], "hold", 10), size=2, noise_in_refractory="held"),
    },
    [Connection("E", "P", 2, 6.5, delay=1.5, in_degree=1, connected=[[1, 0], [1, 1]])],
)
SECOND = Network(
    {
        "X": Poisson(Sinusoid(20, 5, 100)),
        "E": Population(Samples([0], [0.8], before=0.6), tau_ref=0.5, white=0.3),
        "P": Population(0.5, 0.8),
    },
    [
        Synapses("X", "E", 200.5, 0.005),
        Synapses("X", "P", 300, 0.002, tau=5, tau_rise=1, reversal=6.5, weight_sd=0.0002),
        Synapses("E", "P", 100, -0.01, tau=4, delay=1.5, delay_sd=0.5),
        Connection("E", "P", 0.2, 6.5),
    ],
)
THIRD = Network(
    {
        "E": Population(1.1, 0, white=0.3, slope=0.1, peak=1.5, adaptation=Adaptation(50, 0.1, 0.2, 0)),
        "P": Population(Sinusoid(0.8, 0.2, 100), 0, white=0.3, tau_ref=0.5, slope=0.2),
    },
    [Connection("E", "P", 0.2, 6.5)],
)
CELLS = {"theta": [0.9, 1.1], "q": [1, 1.2]}
# By the version of the model's format: the model, and the sweep that was stored.
MODELS = {1: FIRST, 2: SECOND, 3: THIRD}
SWEEPS = {1: ({"drive": [0.5, 0.8]}, {}), 2: ({"white": [0.2, 0.4]}, {"compute": "steady_states"})}

each_version = pytest.mark.parametrize("version", range(1, MODEL_FORMAT + 1))
each_solved_version = pytest.mark.parametrize("version", SWEEPS)


def stored(version, name):
    return HERE / f"version-{version}" / name


@each_version
def test_a_stored_model_or_result_gives_back_its_model(version):
    for name in ["model.toml", "transient.nc"] if version in SWEEPS else ["model.toml"]:
        assert pdm.load_model(stored(version, name)) == MODELS[version]


@each_version
def test_a_pickled_model_is_whole(version):
    model, expected = pickle.loads(stored(version, "model.pickle").read_bytes()), MODELS[version]
    assert (model, hash(model), to_document(model)) == (expected, hash(expected), to_document(expected))


@each_solved_version
def test_a_stored_transient_goes_on(version):
    first = xr.load_dataset(stored(version, "transient.nc"))
    second = pdm.evolve(MODELS[version], 5, initial=first)
    assert second["time"][0] == first["time"][-1]
    assert second["theta"].values.tolist() == CELLS["theta"]
    allowed = 0.02 * first["rate"].max().item()
    assert second["rate"].values[:, 0] == pytest.approx(first["rate"].values[:, -1], abs=allowed)


@each_solved_version
def test_a_stored_sweep_resumes_with_its_own_points(version, tmp_path):
    class NoWork:
        def submit(self, *_):
            pytest.fail("a stored point was computed again")

    (grid, options), store = SWEEPS[version], shutil.copy(stored(version, "sweep.store"), tmp_path)
    result = xr.load_dataset(stored(version, "sweep.nc"))
    resumed = pdm.sweep(Population, grid, store=store, executor=NoWork(), **options)
    assert resumed["mean_rate"].equals(result["mean_rate"])
    last = {name: values[-1] for name, values in grid.items()}
    assert pdm.load_model(result.sel(last)) == Population(**last)


def test_a_result_whose_long_model_is_packed_gives_it_back():
    path = HERE / "result-2" / "long-drive.nc"
    assert xr.load_dataset(path).attrs["format_version"] == 2
    assert pdm.load_model(path) == Population(Samples(range(9000), [0.5, 0.75] * 4500))
