"""Run the same tasks on local cores or on a Dask cluster."""

import logging
from argparse import ArgumentParser
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar
from uuid import uuid4

from data_pipeline.errors import InputError, positive

Outcome = TypeVar("Outcome")
CONNECT_SECONDS = 15
PACKAGES = ("data_pipeline", "draci", "analyses", "melo")


def add_worker_options(parser: ArgumentParser) -> None:
    parser.add_argument("--jobs", type=positive, metavar="N", help="cores to use (default: all)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the work to this Dask scheduler")


@dataclass(frozen=True)
class Workers:
    """Where tasks run. Tasks must be pure, since a lost worker's tasks are run again."""

    jobs: int | None = None
    scheduler: str | None = None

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
            results = _on_dask(self.scheduler, function, tasks)
        else:
            pool = Parallel(self.jobs or -1, prefer="processes" if processes else "threads", return_as="generator")
            results = pool(delayed(function)(*task) for task in tasks)
        yield from tqdm(results, desc=label, total=len(tasks), disable=None, leave=False)


def _on_dask(address: str, function: Callable[..., Outcome], tasks: Sequence[tuple[Any, ...]]) -> Iterator[Outcome]:
    from data_pipeline.outputs import code_digest

    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs Dask. In the melo folder, run: pip install ".[dask]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Start one, or check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"The scheduler at {address} has no workers. Run: dask worker {address}") from None
        for worker, digest in client.run(code_digest, *PACKAGES, on_error="return").items():
            if digest != code_digest(*PACKAGES) and not isinstance(digest, OSError):
                raise InputError(f"Worker {worker} does not run this version of melo. Install it there and restart it.")
        pending = [client.submit(_guarded, function, task, key=f"{function.__name__}-{uuid4().hex}") for task in tasks]
        pending.reverse()
        while pending:
            try:
                result = pending.pop().result()
            except KilledWorker:
                raise InputError(f"A task killed several workers of {address}. Give them more memory.") from None
            if isinstance(result, InputError):
                raise result
            yield result


def _guarded(function: Callable[..., Outcome], task: tuple[Any, ...]) -> Outcome | InputError:
    try:
        return function(*task)
    except FileNotFoundError as error:
        return InputError(f"A worker cannot see {error.filename}. Put the data and output on shared storage.")
    except InputError as error:
        return error
