import os

import pytest

os.environ.setdefault("PYNEST_QUIET", "1")


@pytest.fixture
def nest():
    """NEST, with an empty kernel."""
    module = pytest.importorskip("nest", reason='NEST is not installed; pip install ".[nest]"')
    module.ResetKernel()
    module.verbosity = module.VerbosityLevel.ERROR
    return module
