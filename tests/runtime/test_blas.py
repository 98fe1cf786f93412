import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import pdm

CELL = pdm.Population(1.2, 0.3, tau_noise=40)


@pytest.mark.parametrize(
    "job", [lambda: pdm.response(CELL, range(1, 1000, 30)), lambda: pdm.solve(CELL, rtol=1e-5, atol=0)]
)
def test_a_result_has_the_same_bits_for_any_blas_threads_and_leaves_their_setting_alone(job):
    results = [job()]
    for threads in 1, 2:
        with threadpool_limits(threads, "blas"):
            before = threadpool_info()
            results.append(job())
            assert threadpool_info() == before
    xr.testing.assert_identical(*results[1:])
