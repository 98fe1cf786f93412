"""Compilation and its cache, on a tiny kernel in a process of its own."""

import os
import subprocess
import sys

import numba.experimental
import pytest

import pdm

KERNEL = """\
import numba
from pdm.runtime.jit import kernel
import part

@kernel
def whole():
    return part.part()

print(whole(), sum(whole.stats.cache_hits.values()))
assert not numba.config.CACHE_DIR
"""
PART = "from pdm.runtime.jit import piece\n\n@piece\ndef part():\n    return {}\n"


@pytest.fixture
def run(tmp_path):
    """Gives the kernel's value, and whether its code came from the cache."""
    (tmp_path / "temporary").mkdir()
    (tmp_path / "whole.py").write_text(KERNEL)

    def run(value, **environment):
        (tmp_path / "part.py").write_text(PART.format(value))
        inherited = {name: each for name, each in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        environment = inherited | {"TMPDIR": str(tmp_path / "temporary")} | environment
        command = [sys.executable, "-B", "whole.py"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


def test_code_is_reused_until_a_piece_in_another_file_changes(run):
    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache folder by XDG_CACHE_HOME")
@pytest.mark.parametrize("cache", ["home", "whole.py/nowhere"])
def test_code_is_cached_where_the_package_and_even_the_home_cannot_be_written(run, tmp_path, cache):
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even the superuser
    assert [run(1, XDG_CACHE_HOME=str(tmp_path / cache))[1] for _ in range(2)] == ["0", "1"]


def test_damaged_code_is_compiled_again_and_replaced(run, tmp_path):
    run(1)
    (file,) = tmp_path.glob("__pycache__/*.nbc")
    whole = file.read_bytes()
    for damaged in b"", whole[: len(whole) // 2], whole[:-500] + bytes(100) + whole[-400:]:
        file.write_bytes(damaged)
        assert run(1) == ["1", "0"]
    assert run(1) == ["1", "1"]


def test_other_code_can_still_use_numba_after_a_solve():
    pdm.solve(pdm.Population(0.5))

    @numba.experimental.jitclass([("count", numba.int64)])
    class Counter:
        def __init__(self):
            self.count = 3

    assert Counter().count == 3


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_with_numba_switched_off_the_command_says_so_in_one_line(command):
    program = [sys.executable, "-c", "from pdm.commands.main import main; main()", command]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    ended = subprocess.run(program, env=environment, capture_output=True, text=True, check=False)
    (line,) = ended.stderr.splitlines()
    assert (ended.returncode, line.startswith("Error: NUMBA_DISABLE_JIT is set")) == (2, True)
