from concurrent.futures import ThreadPoolExecutor
from threading import Thread

import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import pdm
from pdm.runtime.blas import one_blas_thread
from tests.runtime.ctrl_c import interruptions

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


def test_ctrl_c_at_any_point_restores_the_setting_and_lets_other_threads_in():
    job = one_blas_thread(int)

    def check():
        with threadpool_limits(2, "blas"):
            job()
            before = threadpool_info()
            for _ in interruptions(job):
                other = Thread(target=job, daemon=True)
                other.start()
                other.join(10)
                assert not other.is_alive()
                assert threadpool_info() == before

    with ThreadPoolExecutor(1) as pool:  # threadpoolctl keeps state by thread, which must not outlive this
        pool.submit(check).result()


def test_a_warning_from_within_points_at_the_users_line():
    with pytest.warns(pdm.ApproximationWarning) as caught:
        pdm.steady_states(pdm.brunel_network(g=4.5, eta=0.9))
    assert {each.filename for each in caught} == {__file__}
