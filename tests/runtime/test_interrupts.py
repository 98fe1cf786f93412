"""Ctrl-C within a kernel."""

import os
import signal
import subprocess
import sys
import threading

import pytest

from pdm.runtime.interrupts import check_for_interrupt, off_main_thread, stopped_by
from pdm.runtime.jit import kernel, piece
from tests.runtime.ctrl_c import interruptions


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


def test_ctrl_c_at_any_point_of_a_call_off_the_main_thread_comes_out_as_itself():
    identify = off_main_thread(threading.get_ident)
    assert len(list(interruptions(identify))) > 10
    assert identify() != threading.get_ident()


INTERRUPTED_SOLVES = """
import signal
import pdm

def interrupt(*_):
    raise KeyboardInterrupt

cells = pdm.Population(pdm.Sinusoid(0.35, 0.35, 5), 0.75)
expected = pdm.solve(cells).mean_rate.item()
signal.signal(signal.SIGALRM, interrupt)
for wait in range(1, 60):
    try:
        signal.setitimer(signal.ITIMER_REAL, 4e-4 * wait, 1.0)  # repeats: a finaliser may drop one
        while True:
            pdm.solve(cells)
    except KeyboardInterrupt:
        signal.setitimer(signal.ITIMER_REAL, 0)
print(pdm.solve(cells).mean_rate.item() == expected)
"""


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that signals")
def test_a_signal_at_any_point_of_a_solve_on_one_thread_leaves_the_process_sound():
    run = subprocess.run(
        [sys.executable, "-c", INTERRUPTED_SOLVES],
        env=os.environ | {"NUMBA_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert (run.returncode, run.stdout) == (0, "True\n"), run.stderr
