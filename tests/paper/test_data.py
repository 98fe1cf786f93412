import numpy as np
import pytest

from pdm.paper import published
from pdm.paper.data import read_data


def test_the_published_summaries_are_those_of_the_authors_recordings(authors_data):
    for frequency, recording in read_data(authors_data).recordings.items():
        assert recording.rates.size == published.RECORDED_CELLS
        assert recording.rates.mean() == pytest.approx(published.RECORDED_MEAN[frequency], abs=0.005)
        assert recording.rates.std(ddof=1) == pytest.approx(published.RECORDED_SD[frequency], abs=0.005)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"no data folder .*absent"):
        read_data(tmp_path / "absent")


def test_all_missing_files_are_named_at_once(data_folder):
    for name in "recorded-cycle-5hz.csv", "network-2.npz":
        (data_folder / name).unlink()
    with pytest.raises(ValueError, match=r"lacks recorded-cycle-5hz\.csv, network-2\.npz"):
        read_data(data_folder)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("network-1.npz", "no archive", "numpy.savez"),
        ("network-1.npz", "", "empty"),
        ("recorded-rates.csv", "intact_5hz,intact_120hz\n1,2\n", "only one cell"),
        ("recorded-cycle-5hz.csv", "phase_rad,intact\n0,1\n", "blocked"),
    ],
)
def test_a_damaged_file_is_named(data_folder, name, text, message):
    (data_folder / name).write_text(text)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read_data(data_folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"connected": None}, "cannot read"),
        ({"connected": np.ones((30, 99), bool)}, "cells × 100"),
        ({"connected": np.ones((29, 100), bool)}, "exactly 29 cells"),
        ({"connected": np.zeros((30, 100), bool)}, "too few distinct cells"),
        ({"theta": np.zeros(30)}, "above the reset"),
        ({"q": np.ones(30, object)}, "cannot read"),
    ],
)
def test_an_unusable_network_is_named(data_folder, change, message):
    path = data_folder / "network-2.npz"
    with np.load(path) as archive:
        arrays = dict(archive) | change
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(ValueError, match=f"network-2.npz.*{message}"):
        read_data(data_folder)
