import re
from functools import partial

import pytest

import pdm
from pdm.runtime import progress as display
from pdm.runtime.progress import hidden_progress, progress


def work(description="work"):
    with progress(description, 4) as done:
        done(1)


def test_short_work_shows_nothing(capsys, monkeypatch):
    monkeypatch.setattr(display, "FIRST_SHOWN", 1e6)
    work()
    assert capsys.readouterr() == ("", "")


def test_long_work_shows_its_share_on_standard_error_unless_hidden(capsys, monkeypatch):
    monkeypatch.setattr(display, "FIRST_SHOWN", 0)
    with hidden_progress():
        work("unseen")
    work()
    assert capsys.readouterr() == ("", "work: 25%\n")


def test_work_within_work_counts_toward_the_next_unit(capsys, monkeypatch):
    monkeypatch.setattr(display, "FIRST_SHOWN", 0)
    with progress("outer", 2):
        work("inner")
    assert capsys.readouterr().err == "outer: 6% (inner)\n"  # a quarter of half of one unit in two


@pytest.fixture
def percentages(capsys, monkeypatch):
    """Gives every share that was shown, with none left out for coming too soon."""
    monkeypatch.setattr(display, "FIRST_SHOWN", 0)
    monkeypatch.setattr(display, "LOG_INTERVAL", 0)
    return lambda: [int(each) for each in re.findall(r"(\d+)%", capsys.readouterr().err)]


def test_parts_of_unknown_number_move_the_share_on_and_never_back(percentages):
    with progress("outer") as outer:
        for _ in range(3):
            with progress("part", 2) as done:
                done(1)
                done(1)
        outer(0.1)
    assert percentages() == [25, 50, 58, 66, 70, 75, 75]


@pytest.mark.parametrize("compute", [pdm.solve, partial(pdm.evolve, duration=20)])
def test_a_solve_that_refines_shows_a_share_that_only_rises(percentages, compute):
    compute(pdm.ell_network(50), cells={"theta": [0.8, 1.2], "q": [1, 1]})
    shown = percentages()
    assert shown == sorted(shown)
    assert len(set(shown)) > 5
