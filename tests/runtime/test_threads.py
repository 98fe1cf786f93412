import threading
from queue import Empty
from threading import Event, get_ident

import pytest

from pdm.runtime import threads
from pdm.runtime.threads import in_threads, thread_limit
from tests.runtime.ctrl_c import interruptions


def test_a_limit_of_one_keeps_the_work_in_this_thread():
    with thread_limit(1):
        assert set(in_threads(lambda _: get_ident(), range(5))) == {get_ident()}


def test_outcomes_come_in_order():
    assert in_threads(abs, range(-20, 0)) == list(range(20, 0, -1))


def test_ctrl_c_tells_the_work_under_way_to_stop(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    stop = Event()

    def work(item):
        if item == 0:
            raise KeyboardInterrupt
        stop.wait(10)

    with pytest.raises(KeyboardInterrupt):
        in_threads(work, range(2), stop)
    assert stop.is_set()


def test_ctrl_c_does_not_wait_for_work_that_polls_nothing(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    begun, released, ended = Event(), Event(), Event()

    def work(item):
        if item == 0:
            begun.wait(10)
            raise KeyboardInterrupt
        begun.set()
        released.wait(10)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        in_threads(work, range(2))
    assert not ended.is_set()
    released.set()


def test_ctrl_c_at_any_point_comes_out_as_itself_and_leaves_no_thread_stuck(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    before = set(threading.enumerate())
    kept = list(interruptions(lambda: in_threads(abs, range(4), Event())))
    assert len(kept) > 10
    for thread in set(threading.enumerate()) - before:
        if thread.is_alive():
            thread.join(10)
            assert not thread.is_alive()


def test_the_earliest_items_error_is_raised_once_the_work_under_way_has_ended(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    stop, later_failed, begun, ended = Event(), Event(), Event(), Event()

    def work(item):
        if item == 2:
            begun.set()
            stop.wait(10)
            ended.set()
        elif item == 1:
            begun.wait(10)
            later_failed.set()
        else:
            later_failed.wait(10)
        raise ValueError(item)

    with pytest.raises(ValueError, match="0"):
        in_threads(work, range(3), stop)
    assert ended.is_set()


def test_a_thread_that_cannot_start_loses_no_item(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert in_threads(abs, range(-2, 2)) == [2, 1, 0, 1]


def test_a_containers_quota_limits_the_threads_unless_the_user_has_set_their_number(monkeypatch):
    monkeypatch.setattr(threads.loky, "cpu_count", lambda: 1)
    monkeypatch.setattr(threads, "core_count", threads.core_count.__wrapped__)
    monkeypatch.setattr(threads.numba, "get_num_threads", lambda: 64)
    monkeypatch.setattr(threads.numba.config, "NUMBA_NUM_THREADS", 64)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert threads.thread_count() == 1
    monkeypatch.setenv("NUMBA_NUM_THREADS", "64")
    assert threads.thread_count() == 64


def test_no_wait_is_endless_since_windows_would_hold_back_ctrl_c():
    class Late:
        tries = 0

        def get(self, timeout):
            self.tries += 1
            if self.tries < 3:
                raise Empty
            return timeout

    assert 0 < threads.next_from(Late()) < 1
