"""The README and the look-up pages say what is true. Sphinx runs the tutorials, with the same check."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

import pdm
from docs.printed_numbers import complaint

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
PROGRAMS = {
    f"{name}-{number}": code
    for name, text in sorted(PAGES.items())
    for number, code in enumerate(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
}


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning", "error::FutureWarning")
@pytest.mark.parametrize("name", PROGRAMS)
def test_each_program_runs_without_a_warning_and_prints_what_it_says(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    (tmp_path / "program.py").write_text(PROGRAMS[name], encoding="utf-8")
    runpy.run_path(str(tmp_path / "program.py"), run_name="__main__")
    pyplot.close("all")
    assert complaint(PROGRAMS[name], capsys.readouterr().out) == ""


@pytest.mark.parametrize(
    ("comment", "holds"),
    [
        ("0.675, then -12 and 141 Hz in L4E: True", True),
        ("6.7e-1", True),
        ("0.676", False),
        ("0.6750", False),
        ("12", False),
        ("141 and -12", False),
        ("False", False),
    ],
)
def test_a_comment_holds_only_if_its_values_are_printed_in_order_to_its_digits(comment, holds):
    code = f"x = f(3)  # 99 ms\nprint(\n    x, '# 7'\n)  # {comment}"
    assert (complaint(code, "0.67481 [-1.21e+01  141.] True") == "") == holds


def test_the_api_page_lists_exactly_the_public_names():
    listed = re.findall(r"^\.\. auto(?:class|function|exception):: (\w+)$", PAGES["api.md"], re.MULTILINE)
    assert sorted(listed) == pdm.__all__
    assert all(getattr(pdm, name).__doc__ for name in listed)


def test_the_readmes_links_lead_to_files():
    targets = re.findall(r"\]\((?!https:)([^)#]+)", PAGES["README.md"])
    assert [target for target in targets if not (ROOT / target).is_file()] == []


@pytest.mark.filterwarnings("error")
def test_each_model_file_in_the_manual_loads(tmp_path):
    files = [
        text for page in PAGES.values() for text in re.findall(r"^```toml\n(.*?)^```", page, re.M | re.S)
    ]
    for text in files:
        (tmp_path / "model.toml").write_text(text, encoding="utf-8")
        pdm.load_model(tmp_path / "model.toml")
    assert files
