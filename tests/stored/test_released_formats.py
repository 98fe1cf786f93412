"""Files as released versions wrote them. They are never rewritten: a new format gets a new folder."""

import pickle
import shutil
from pathlib import Path

import pytest
import xarray as xr

import pdm
from pdm import Connection, Network, Population, Samples, Sinusoid
from pdm.model.document import to_document

FOLDERS = sorted(Path(__file__).parent.glob("version-*"))
MODEL = Network(
    {
        "E": Population(Sinusoid(0.6, 0.3, 100, rectify=False), tau_ref=0.5, size=2, drive_gain=[1, 0.5]),
        "P": Population(Samples([0, 4], [0.3, 0.6], "hold", 10), size=2, noise_in_refractory="held"),
    },
    [Connection("E", "P", 2, 6.5, delay=1.5, in_degree=1, connected=[[1, 0], [1, 1]])],
)
CELLS = {"theta": [0.9, 1.1], "q": [1, 1.2]}
GRID = {"drive": [0.5, 0.8]}


@pytest.mark.parametrize("name", ["model.toml", "transient.nc"])
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_model_or_result_gives_back_its_model(folder, name):
    assert pdm.load_model(folder / name) == MODEL


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_pickled_model_is_whole(folder):
    model = pickle.loads((folder / "model.pickle").read_bytes())
    assert (model, hash(model), to_document(model)) == (MODEL, hash(MODEL), to_document(MODEL))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_transient_goes_on(folder):
    first = xr.load_dataset(folder / "transient.nc")
    second = pdm.evolve(MODEL, 5, initial=first)
    assert second["time"][0] == first["time"][-1]
    assert second["theta"].values.tolist() == CELLS["theta"]
    allowed = 0.02 * first["rate"].max().item()
    assert second["rate"].values[:, 0] == pytest.approx(first["rate"].values[:, -1], abs=allowed)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_sweep_resumes_with_its_own_points(folder, tmp_path):
    store = shutil.copy(folder / "sweep.store", tmp_path)
    stored = xr.load_dataset(folder / "sweep.nc")
    assert pdm.sweep(Population, GRID, store=store)["mean_rate"].equals(stored["mean_rate"])
    assert pdm.load_model(stored.sel(drive=0.8)) == Population(0.8)
