"""Compilation and its cache, on a tiny kernel in a process of its own."""

import os
import subprocess
import sys

import numba.experimental
import pytest

import pdm
from pdm.runtime.numba_names import USED, numba_has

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


def test_code_is_reused_until_a_piece_in_another_file_changes_and_then_old_code_is_removed(run, tmp_path):
    assert [run(1), run(1)] == [["1", "0"], ["1", "1"]]
    folder = tmp_path / "__pycache__"
    (replaced,) = folder.iterdir()
    unused, recent, numbas = "a.gone-0123456789abcdef.nbc", "a.kept-0123456789abcdef.nbc", "b.f-3.py311.1.nbc"
    for name in unused, recent, numbas:
        (folder / name).touch()
    for name in unused, numbas:
        os.utime(folder / name, (0, 0))
    assert run(2) == ["2", "0"]
    left = {path.name for path in folder.iterdir()}
    assert (len(left), left & {replaced.name, unused, recent, numbas}) == (3, {recent, numbas})


def test_this_numba_has_the_private_names_that_save_time():
    assert [path for path, names in USED.items() if not numba_has(path, names)] == []
    assert not numba_has("codegen.JITCodeLibrary", ["_finalized", "_renamed"])
    assert not numba_has("moved.JITCodeLibrary", [])


RENAMING = """\
from numba.core.codegen import CPUCodeLibrary as Library
old, new = "_finalize_final_module", "_finish"
setattr(Library, new, getattr(Library, old))
delattr(Library, old)
for method in Library.finalize, Library._unserialize.__func__:
    names = tuple(new if name == old else name for name in method.__code__.co_names)
    method.__code__ = method.__code__.replace(co_names=names)
"""


def test_with_a_private_name_changed_plain_numba_compiles_and_caches(run, tmp_path):
    (tmp_path / "whole.py").write_text(RENAMING + KERNEL)
    assert [run(1), run(1)] == [["1", "0"], ["1", "1"]]
    assert list(tmp_path.glob("__pycache__/*.nbi"))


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
