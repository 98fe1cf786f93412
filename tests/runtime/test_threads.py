from threading import Event, get_ident

import pytest

from pdm.runtime import threads
from pdm.runtime.threads import in_threads, thread_limit


def test_a_limit_of_one_keeps_the_work_in_this_thread():
    with thread_limit(1):
        assert set(in_threads(lambda _: get_ident(), range(5))) == {get_ident()}


def test_outcomes_come_in_order():
    assert list(in_threads(abs, range(-20, 0))) == list(range(20, 0, -1))


def test_ctrl_c_tells_the_work_under_way_to_stop(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    stop = Event()

    def work(item):
        if item == 0:
            raise KeyboardInterrupt
        stop.wait(10)

    with pytest.raises(KeyboardInterrupt):
        list(in_threads(work, range(2), stop))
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
        list(in_threads(work, range(2)))
    assert not ended.is_set()
    released.set()
