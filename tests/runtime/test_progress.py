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


def test_work_within_work_is_a_remark(capsys, monkeypatch):
    monkeypatch.setattr(display, "FIRST_SHOWN", 0)
    with progress("outer", 2):
        work("inner")
    assert capsys.readouterr().err == "outer: 0% (inner: 25%)\n"
