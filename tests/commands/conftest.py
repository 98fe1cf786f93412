import json
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from pdm.commands.main import popdensity
from pdm.sweeps import workers
from pdm.sweeps.point import solve_point


def in_place(models, options):
    """Saves the second that a sweep's worker takes to start."""
    return ((index, solve_point(model, options, 1)) for index, model in models.items())


@pytest.fixture
def run(tmp_path, monkeypatch, request):
    """Runs a command line beside cells.csv, rates.csv and lone.toml, and checks its status."""
    if not request.node.get_closest_marker("real_workers"):
        monkeypatch.setattr(workers, "_on_local_processes", in_place)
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
