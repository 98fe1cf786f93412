import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, Event, Thread

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import pdm
from pdm.runtime.blas import one_blas_thread
from tests.runtime.ctrl_c import interruptions

CELL = pdm.Population(1.2, 0.3, tau_noise=40)
BLAS = ThreadpoolController().select(user_api="blas")


def counts():
    return {each["num_threads"] for each in BLAS.info()}


pytestmark = pytest.mark.skipif(not counts(), reason="numpy's BLAS has no setting for its threads")


@pytest.mark.parametrize("job", [lambda: pdm.response(CELL, [10]), lambda: pdm.solve(CELL)])
def test_linear_algebra_runs_on_one_thread_and_the_users_setting_returns(job, monkeypatch):
    seen = set()

    def solve(*arguments, real=np.linalg.solve):
        seen.update(counts())
        return real(*arguments)

    monkeypatch.setattr(np.linalg, "solve", solve)
    with threadpool_limits(2, "blas"):
        job()
        assert (seen, counts()) == ({1}, {2})


def test_threads_do_not_take_turns_and_the_last_to_leave_restores_the_setting():
    both_inside, first_has_left = Barrier(2, timeout=60), Event()

    @one_blas_thread
    def job(stays):
        both_inside.wait()
        if stays:
            first_has_left.wait(60)
        return counts()

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        one_blas_thread(int)()  # threadpoolctl heeds only the thread that last set a limit, until it lets go
        last = pool.submit(job, stays=True)
        assert job(stays=False) == {1}
        first_has_left.set()
        assert (last.result(), counts()) == ({1}, {2})


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_child_of_a_fork_can_solve_though_another_thread_was_in_a_call():
    pdm.solve(CELL)
    inside, forked = Event(), Event()
    other = Thread(target=one_blas_thread(lambda: (inside.set(), forked.wait(60))))
    other.start()
    inside.wait(60)
    child = multiprocessing.get_context("fork").Process(target=pdm.solve, args=[CELL], daemon=True)
    child.start()
    forked.set()
    other.join()
    child.join(60)
    assert child.exitcode == 0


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
