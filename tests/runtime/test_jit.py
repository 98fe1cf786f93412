"""The cache of compiled code, on a tiny kernel in a process of its own."""

import os
import subprocess
import sys

import pytest

KERNEL = """\
from pdm.runtime.jit import kernel
from part import part

@kernel
def whole():
    return part()

print(whole(), sum(whole.stats.cache_hits.values()))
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
