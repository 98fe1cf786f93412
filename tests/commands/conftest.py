import json
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from pdm.commands.main import popdensity


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command line beside cells.csv, rates.csv and lone.toml, and checks its status."""
    monkeypatch.chdir(tmp_path)
    Path("cells.csv").write_text("theta,q\n1.1,0.7\n0.9,1.2\n1,1\n")
    Path("rates.csv").write_text("rate\n" + "\n".join(map(str, range(14, 37, 2))))
    Path("lone.toml").write_text("[population]\ndrive = 0.8\ntau_ref = 1\nsize = 200\n")

    def run(line, status=0):
        outcome = CliRunner().invoke(popdensity, shlex.split(line), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return run


@pytest.fixture
def printed(run):
    """The object that a command line prints with --json."""
    return lambda line, status=0: json.loads(run(f"{line} --json", status).stdout)
