"""The README and the look-up pages say what is true. Sphinx runs the tutorials."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import pdm

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
PROGRAMS = {
    f"{name}-{number}": code
    for name, text in sorted(PAGES.items())
    for number, code in enumerate(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_each_program_runs_without_a_warning(name, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    (tmp_path / "program.py").write_text(PROGRAMS[name], encoding="utf-8")
    run = subprocess.run([sys.executable, "program.py"], cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0, run.stderr.decode()
    assert re.findall(r".*Warning\b.*", run.stderr.decode()) == []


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
