import subprocess
import sys

import pytest


@pytest.mark.parametrize(("before", "found"), [("", False), ("sys.modules['xarray'] = sys", True)])
def test_dask_is_hidden_without_a_trace_unless_xarray_has_looked_already(tmp_path, before, found):
    (tmp_path / "dask.py").touch()
    program = (
        f"import importlib.util, sys; from pdm.runtime.imports import hide_dask; {before}\n"
        "hide_dask(); print(importlib.util.find_spec('dask') is not None, 'dask' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert printed.split() == [str(found), "False"]
