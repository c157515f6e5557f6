"""Let independent passes over many rows run side by side. No number depends on whether they do."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

THREADED_FROM = 500_000  # rows
MOST_THREADS = 4  # the passes wait for memory, so more would gain nothing


def thread_count() -> int:
    """OMP_NUM_THREADS is obeyed, since --jobs and pools of workers both set it."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(asked) if asked.isdigit() else MOST_THREADS, os.cpu_count() or 1, MOST_THREADS), 1)


def together(*tasks: Callable[[], Any], rows: int) -> list[Any]:
    """Each task's result. If several fail, the first one's error is raised, as it would be without threads."""
    threads = min(len(tasks), thread_count()) if rows >= THREADED_FROM else 1
    if threads < 2:
        return [task() for task in tasks]
    own = len(tasks) // threads
    with ThreadPoolExecutor(threads - 1) as pool:
        started = [pool.submit(copy_context().run, task) for task in tasks[own:]]
        return [task() for task in tasks[:own]] + [future.result() for future in started]
