"""Let independent passes over many rows run side by side. No number depends on whether they do."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cached_property
from itertools import count
from typing import Any

from threadpoolctl import ThreadpoolController

THREADED_FROM = 500_000  # rows: a shorter pass is too quick to repay handing it to a thread
MOST_THREADS = 4  # the passes wait for memory, so more would gain nothing
_CORES = os.cpu_count() or 1
_caller = threading.local()
_processes = ContextVar("processes", default=1)
_within_task = ContextVar("within_task", default=False)


def thread_count() -> int:
    """OMP_NUM_THREADS is obeyed, since --jobs and pools of workers both set it."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    cores = min(int(asked), _CORES) if asked.isdigit() else _CORES
    return max(min(cores // _processes.get(), MOST_THREADS), 1)


@contextmanager
def on_half_the_cores() -> Iterator[None]:
    """For one of two busy processes. More threads than cores would only wait for each other."""
    token = _processes.set(2)
    try:
        yield
    finally:
        _processes.reset(token)


def together(*tasks: Callable[[], Any], rows: int) -> list[Any]:
    """Each task's result. If several fail, the first one's error is raised, as it would be without threads.

    Whichever thread is free takes the next task. A task does its own tasks in turn, so that no thread waits for
    one that is waiting.
    """
    threads = min(len(tasks), thread_count()) if rows >= THREADED_FROM and not _within_task.get() else 1
    if threads < 2:
        return [task() for task in tasks]
    found: list[Any] = [None] * len(tasks)
    waiting, failures = count(threads), dict[int, BaseException]()

    def take_tasks(at: int) -> None:
        _within_task.set(True)
        try:
            while at < len(tasks):
                found[at] = tasks[at]()
                at = len(tasks) if failures else next(waiting)
        except BaseException as error:
            failures[at] = error

    started = [_helpers().submit(copy_context().run, take_tasks, first) for first in range(1, threads)]
    try:
        copy_context().run(take_tasks, 0)
    finally:
        wait(started)
    if failures:
        raise failures.pop(min(failures))
    return found


def _helpers() -> ThreadPoolExecutor:
    """The calling thread's own pool, so that callers never queue behind each other. A fork inherits no threads."""
    if getattr(_caller, "process", None) != os.getpid():
        _caller.process, _caller.pool = os.getpid(), ThreadPoolExecutor(MOST_THREADS - 1, "melo")
    pool: ThreadPoolExecutor = _caller.pool
    return pool


class _OneBlasThread:
    """The matrices are small, so a second BLAS thread only spins while the passes over the rows wait for memory.

    The limit belongs to the process, so the last of several overlapping calls is the one that lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._calls = threading.Lock(), 0

    @cached_property
    def _pools(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._limit = self._pools.limit(limits=1, user_api="blas")
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
