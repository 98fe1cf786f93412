"""Handing a sweep's points to workers, any of which may die."""

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing, contextmanager, suppress
from queue import SimpleQueue
from typing import Any

from pdm.model.errors import as_lines, warn
from pdm.model.network import Model
from pdm.runtime.imports import hide_dask
from pdm.runtime.threads import LONGEST_WAIT, next_from, thread_count
from pdm.sweeps.point import Outcome, solve_point

# A point on which this many workers die is taken to be the cause.
TRIES = 3

Outcomes = Generator[tuple[int, Outcome], None, None]

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def as_executor(executor: Any) -> Executor | None:
    """An executor as it is, and a Dask client as an executor."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor or a Dask client; got {executor!r}")
    return executor


def solve_all(models: Mapping[int, Model], options: Mapping[str, Any], executor: Executor | None) -> Outcomes:
    """Yield each model's key and outcome as it arrives. Closing the generator stops the work."""
    remaining = dict(models)
    if executor is not None:
        with closing(_on_executor(models, options, executor)) as outcomes:
            for index, outcome in outcomes:
                del remaining[index]
                yield index, outcome
        if remaining:
            message = f"the executor broke, so the last {len(remaining)} points run in local processes"
            warn(message, RuntimeWarning)
    if remaining and multiprocessing.current_process().daemon:  # as in a Pool, whose workers may start none
        for index, model in remaining.items():
            yield index, solve_point(model, options, thread_count())
    elif remaining:
        yield from _on_local_processes(remaining, options)


def _on_executor(models: Mapping[int, Model], options: Mapping[str, Any], executor: Executor) -> Outcomes:
    """The outcomes that an executor gives before it breaks, if it does."""
    pending: dict[Future[Outcome], int] = {}
    finished: SimpleQueue[Future[Outcome]] = SimpleQueue()

    def collect() -> Outcomes:
        future = next_from(finished)
        index = pending.pop(future)
        if future.cancelled():
            raise ConnectionError("the executor dropped the sweep; run it again, with its store to resume")
        if not isinstance(future.exception(), BrokenExecutor):
            yield index, _outcome(future)

    try:
        with suppress(BrokenExecutor):
            for index, model in models.items():
                future = executor.submit(solve_point, model, options, 1)
                pending[future] = index
                future.add_done_callback(finished.put)
                while not finished.empty():
                    yield from collect()
        while pending:
            yield from collect()
    finally:
        for future in pending:
            future.cancel()


def _outcome(future: Future[Outcome]) -> Outcome:
    error = future.exception()
    if error is not None and not isinstance(error, Exception):
        raise error  # Ctrl-C, in a worker.
    return future.result() if error is None else Outcome(failure=as_lines([error]), final=False)


def _on_local_processes(models: Mapping[int, Model], options: Mapping[str, Any]) -> Outcomes:
    count = min(thread_count(), len(models))
    threads = thread_count() // count
    waiting, deaths = deque(models), Counter[int]()
    running: dict[Future[Outcome], tuple[int, _Worker]] = {}
    workers = [_Worker() for _ in range(count)]
    idle = list(workers)
    try:
        while waiting or running:
            while waiting and idle:
                index, worker = waiting.popleft(), idle.pop()
                running[worker.submit(models[index], options, threads)] = index, worker
            for future in wait(running, LONGEST_WAIT, return_when=FIRST_COMPLETED).done:
                index, worker = running.pop(future)
                idle.append(worker)
                if isinstance(future.exception(), BrokenExecutor):
                    worker.stop()
                    deaths[index] += 1
                    if deaths[index] < TRIES:
                        waiting.append(index)
                        continue
                yield index, _outcome(future)
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    """One process in a pool of its own, so that its death disturbs no other point.

    It lives while a pipe from this process stays open, so it ends however this process does.
    """

    def __init__(self) -> None:
        self._pool: Any = None

    def submit(self, *arguments: Any) -> Future[Outcome]:
        if self._pool is not None:
            with suppress(BrokenExecutor):
                return self._pool.submit(solve_point, *arguments)
            self.stop()
        # Unlike the standard pool, loky's neither forks nor runs the user's script again.
        from loky import ProcessPoolExecutor

        self._parent_pipe = multiprocessing.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(
            1, initializer=_start_worker, initargs=self._parent_pipe[:1], env=_ONE_THREAD
        )
        _start_resource_trackers()
        with _ctrl_c_blocked():
            return self._pool.submit(solve_point, *arguments)

    def stop(self) -> None:
        if self._pool is not None:
            for end in self._parent_pipe:
                end.close()
            self._pool.shutdown()
            self._pool = None


def _start_resource_trackers() -> None:
    """loky would start them with its first worker, and each of them unblocks Ctrl-C as it starts."""
    if os.name == "posix":
        from multiprocessing import resource_tracker

        from loky.backend import resource_tracker as lokys_tracker

        lokys_tracker.ensure_running()
        resource_tracker.ensure_running()


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A process started in this block ignores Ctrl-C, even while it starts up."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent_pipe: Any) -> None:
    """Make this worker leave Ctrl-C to its parent, and end when the pipe closes."""

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            parent_pipe.recv_bytes()
        os._exit(0)

    hide_dask()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
