"""Ctrl-C within a kernel."""

import signal
import threading

import pytest

from pdm.runtime.interrupts import check_for_interrupt, stopped_by
from pdm.runtime.jit import kernel, piece


@piece
def one_round():
    check_for_interrupt()
    return 1


@kernel
def count_rounds(rounds):
    return sum([one_round() for _ in range(rounds)])


def test_a_kernel_ends_when_its_event_is_set_and_only_then():
    stop = threading.Event()
    with stopped_by(stop):
        assert count_rounds(3) == 3
        stop.set()
        with pytest.raises(InterruptedError):
            count_rounds(3)
    assert count_rounds(3) == 3


def test_a_kernel_on_the_main_thread_hears_ctrl_c():
    count_rounds(1)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            count_rounds(20_000_000)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert caught.traceback[-1].name != "test_a_kernel_on_the_main_thread_hears_ctrl_c"  # but the check
