"""Run the same tasks on local cores or on a Dask cluster."""

import os
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from data_pipeline.errors import positive
from data_pipeline.runtime import cluster
from data_pipeline.runtime.cluster import PACKAGES as PACKAGES

Outcome = TypeVar("Outcome")


def add_worker_options(parser: ArgumentParser) -> None:
    parser.add_argument("--jobs", type=positive, metavar="N", help="cores to use (default: all)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the work to this Dask scheduler")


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
        from tqdm import tqdm

        if self.scheduler:
            results = cluster.run(self.scheduler, function, tasks)
        else:
            pool = Parallel(self.jobs or -1, prefer="processes" if processes else "threads", return_as="generator")
            results = pool(delayed(function)(*task) for task in tasks)
        yield from tqdm(results, desc=label, total=len(tasks), disable=None, leave=False)
