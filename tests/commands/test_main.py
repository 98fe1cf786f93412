import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import pdm.rates as rates
from pdm.commands.main import popdensity
from pdm.model.errors import AccuracyWarning
from pdm.model.tolerance import Tolerance, warn_if_missed


def modules_loaded_by(*arguments):
    code = (
        "import atexit, sys; from pdm.commands.main import main;"
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    process = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, check=True)
    return set(process.stdout.decode().splitlines()[-1].split())


def test_help_imports_nothing_heavy():
    assert not modules_loaded_by("--help") & {"numpy", "xarray", "numba", "matplotlib", "rich"}


def test_a_map_with_a_picture_imports_neither_pyplot_nor_dask(tmp_path):
    loaded = modules_loaded_by("map", "--plot", tmp_path / "map.png", "--out", tmp_path / "map.nc")
    assert "matplotlib.figure" in loaded
    assert not loaded & {"matplotlib.pyplot", "dask", "distributed"}


@pytest.mark.parametrize("name", popdensity.commands)
def test_every_flag_has_help_and_is_in_the_manual(name):
    manual = (Path(__file__).parents[2] / "docs" / "command.md").read_text(encoding="utf-8")
    for option in popdensity.commands[name].params:
        if option.param_type_name == "option":
            assert option.help
            assert option.opts[0] in manual


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("solve absent.toml", "absent.toml"),
        ("solve cells.csv", "not valid TOML"),
        ("solve --frequency -5", "frequency must be above 0"),
        ("solve --frequency nan", "frequency must be a finite"),
        ("solve lone.toml --frequency 5", "sinusoidal"),
        ("solve --rtol -1", "rtol"),
        ("solve --cells rates.csv", "no column is named 'theta'"),
        ("solve --cells cells.csv --sample 5", "use one of them"),
        ("solve --correlation 0.5", "add --sample"),
        ("solve --sample 5 --correlation 2", "between -1 and 1"),
        ("solve brunell", "the networks are ell, brunel"),
        ("solve brunel --set gg=4", "also takes g, eta, delay"),
        ("solve brunel --set g=4,5", "use sweep --vary"),
        ("solve brunel --sample X=5", "Poisson source"),
        ("solve brunel --sample Z=5", "unknown population 'Z'"),
        ("solve brunel --sample E=5 --cells cells.csv", "name each one's population"),
        ("solve brunel --sample E=5 --sample E=6", "given twice"),
        ("solve --cells P=absent.csv", "absent.csv"),
        ("solve --state 1", "--initial"),
        ("sweep brunel --vary rate=5,10", "populations.X.rate"),
        ("intervals", "MODEL"),
        ("intervals ell", "needs constant drives"),
        ("response brunel", "with --population"),
        ("response brunel --set g=6 --set eta=4 --population E", "steady-states"),
        ("spectrum lone.toml --frequency 0:10:5:log", "ends above 0"),
        ("sweep lone.toml --vary sigma=1,2 --frequencies 5", "does not apply"),
        ("sweep lone.toml --vary sigma=1,2 --set sigma=1", "use one of them"),
        ("sweep lone.toml --vary sigma=1,2 --duration 5", "does not apply"),
        ("sweep lone.toml --vary sigma=1,2 --compute evolve", "needs --duration"),
        ("solve --population P", "add --cells"),
        ("map --theta 0.8:1.2", "START:STOP:COUNT"),
        ("map --theta 0.8,high", "'high' is not a number"),
        ("map --theta=-1,1", "above the reset"),
        ("map --theta 1:2:99999 --q 1:2:99999", "limit"),
        ("evolve --duration 1e300", "limit"),
        ("evolve --duration 5 --initial cells.csv", "not a whole NetCDF"),
        ("simulate --dt 0", "dt"),
        ("fit lone.toml", "one table of rates"),
        ("sweep --vary frequency", "NAME=VALUES"),
        ("sweep --vary sigmaa=1,2", "did you mean 'sigma'"),
        ("sweep --vary frequency=5,6 --frequency 7", "use one of them"),
        ("reproduce --out cells.csv", "is a file"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(run, line, complaint):
    outcome = run(line, status=2)
    assert complaint in outcome.stderr
    assert not outcome.stdout


@pytest.mark.parametrize("output", ["--out absent/r.csv", "--out r.txt", "--plot r.doc", "--out ./cells.csv"])
def test_a_bad_output_path_is_reported_before_the_work(run, monkeypatch, output):
    monkeypatch.setattr(rates, "solve", lambda *_, **__: pytest.fail("the work began"))
    assert output.split()[1].removeprefix("./") in run(f"solve --cells cells.csv {output}", status=2).stderr


@pytest.mark.filterwarnings("always::pdm.model.errors.AccuracyWarning")
def test_a_warning_is_one_line_on_standard_error(run, monkeypatch):
    def solve_and_warn(*arguments, solve=rates.solve, **options):
        warnings.warn("the error\nis large", AccuracyWarning, stacklevel=1)
        return solve(*arguments, **options)

    monkeypatch.setattr(rates, "solve", solve_and_warn)
    outcome = run("solve lone.toml")
    assert "Warning: the error is large" in outcome.stderr.splitlines()
    assert "Warning" not in outcome.stdout


def test_ctrl_c_exits_with_130_and_writes_nothing(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(rates, "solve", interrupted)
    assert run("solve --out r.nc", status=130).stderr == "Interrupted.\n"
    assert not Path("r.nc").exists()


def unstable_eigenvalues():
    raise ArithmeticError("the roots were lost")


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (lambda: np.linalg.inv(np.zeros((2, 2))), "LinAlgError"),
        (lambda: Tolerance(1, 1).for_mean([[1], [2, 3]]), "ValueError"),
        (lambda: warn_if_missed("rate", np.ones(2), np.ones(3)), "broadcast"),
        (unstable_eigenvalues, "ArithmeticError: the roots were lost"),
    ],
)
def test_a_breakdown_is_one_line_and_is_not_blamed_on_the_input(run, monkeypatch, fault, named):
    monkeypatch.setattr(rates, "solve", lambda *_, **__: fault())
    (line,) = run("solve lone.toml", status=4).stderr.splitlines()
    assert "the computation broke down" in line
    assert named in line


@pytest.mark.filterwarnings("ignore:tau_ref")
def test_a_commands_result_keeps_the_warnings_about_its_model_too(printed):
    assert "looks like seconds" in printed("solve lone.toml --set tau_ref=0.002")["attrs"]["warnings"]
