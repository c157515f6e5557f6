"""Run the same tasks on local cores or on a Dask cluster."""

import gc
import os
import sys
import threading
import time
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from data_pipeline.errors import positive
from data_pipeline.runtime import cluster
from data_pipeline.runtime.progress import Progress

Outcome = TypeVar("Outcome")
_YOUNG_OBJECTS = 20_000  # between collections in a process of our own; Python's 700 costs a small study a tenth
_WATCH_SECONDS = 0.2  # too soon for anyone to notice an orphan, and too seldom to cost anything


def add_worker_options(parser: ArgumentParser) -> None:
    parser.add_argument("--jobs", type=positive, metavar="N", help="cores to use (default: all)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the work to this Dask scheduler")


@contextmanager
def importing() -> Iterator[None]:
    """Libraries last as long as the process, so the collector is spared searching them, now and at the exit.

    That saves a fifth of a short command. A program that has pandas already is not just starting, and is left alone.
    """
    if "pandas" in sys.modules or not gc.isenabled():
        yield
        return
    # Analyses use one BLAS thread, and the others would spin for a while as each library loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS)
        gc.enable()


def end_with(parent: int) -> None:
    """In a worker process: stop as soon as the process that started it is gone, however that one ended."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere a process is not told that its parent has changed
        threading.Thread(target=watch, daemon=True).start()


@dataclass(frozen=True)
class Workers:
    """Where tasks run. Tasks must be pure, since a lost worker's tasks are run again."""

    jobs: int | None = None
    scheduler: str | None = None

    def check(self, paths: Iterable[str | os.PathLike[str]]) -> None:
        """Refuse a cluster that lacks melo, or whose workers do not share these inputs and output folders."""
        if self.scheduler:
            cluster.check(self.scheduler, paths)

    def map(
        self,
        function: Callable[..., Outcome],
        tasks: Sequence[tuple[Any, ...]],
        label: str,
        *,
        processes: bool = False,
    ) -> Iterator[Outcome]:
        """Yield `function(*task)` in task order, with a progress bar."""
        if not tasks:
            return
        from joblib import Parallel, delayed

        if self.scheduler:
            results = cluster.run(self.scheduler, function, tasks)
        else:
            kind = {"initializer": end_with, "initargs": (os.getpid(),)} if processes else {"prefer": "threads"}
            pool = Parallel(self.jobs or -1, return_as="generator", **kind)
            results = pool(delayed(function)(*task) for task in tasks)
        with Progress(label, len(tasks)) as progress:
            for result in results:
                progress.done += 1
                yield result
