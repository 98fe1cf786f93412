import errno
import os

import pandas as pd
import pytest

from pdm.files.output import check_writable, whole_file, write_csv, write_text


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, fault):
    def write_half(path):
        with whole_file(path) as scratch:
            scratch.write_text("half")
            raise fault

    (path := tmp_path / "rates.csv").write_text("old")
    with pytest.raises(type(fault)):
        write_half(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("rates.csv", "old")]


def test_replacing_a_file_keeps_its_permissions_and_links_to_it(tmp_path):
    (real := tmp_path / "real.txt").touch(mode=0o600)
    (link := tmp_path / "link.txt").symlink_to(real)
    write_text("new", link)
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("absent/rates.csv", "no folder"),
        ("folder.csv", "it is a folder"),
        ("rates.txt", "end its name in one of .csv"),
        ("cells.csv", "also an input"),
        ("alias.csv", "also an input"),
        pytest.param("x" * 300 + ".csv", "too long", id="long"),
    ],
)
def test_a_path_that_must_not_be_written_is_refused(tmp_path, name, complaint):
    (tmp_path / "folder.csv").mkdir()
    (cells := tmp_path / "cells.csv").touch()
    (tmp_path / "alias.csv").symlink_to(cells)
    with pytest.raises(ValueError, match=complaint):
        check_writable(tmp_path / name, [".csv"], [cells])


def test_text_cannot_pass_for_a_formula_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "+E", "-I", "@A1", " =1", "E->P", 'θ, "slow"']
    write_csv(pd.DataFrame({"population": names, "=x": -1 / 3}), path := tmp_path / "rates.csv")
    table = pd.read_csv(path)
    assert table["population"].tolist() == [f"'{name}" for name in names[:5]] + names[5:]
    assert table["'=x"].tolist() == pytest.approx([-1 / 3] * 7, rel=1e-15)


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def denied(path, *_, **__):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "open", denied)
    with pytest.raises(ValueError, match="Permission denied"):
        check_writable(tmp_path / "rates.csv")
    assert len(tries) == 1
