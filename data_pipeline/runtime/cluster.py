"""Run tasks on a Dask cluster, after checking that it has our code and sees our files."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

from data_pipeline.errors import InputError
from data_pipeline.runtime.outputs import PRIVATE, code_digest

Outcome = TypeVar("Outcome")
CONNECT_SECONDS = 15  # time for a worker to start, yet a mistyped address is soon reported
PACKAGES = ("data_pipeline", "draci", "analyses", "melo")
_SHARE = "Put the data and the output on shared storage, at the same path on every machine."


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    logger = logging.getLogger("distributed")
    level = logger.level
    with ExitStack() as stack:
        stack.callback(logger.setLevel, level)
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs Dask. In the melo folder, run: pip install ".[dask]"') from None
        logger.setLevel(logging.CRITICAL)  # we say what went wrong ourselves
        try:
            client = stack.enter_context(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError):
            raise InputError(f"No Dask scheduler answers at {address}. Start one, or check the address.") from None
        try:
            _check_code(client, address)
            yield client
        except Exception as error:  # Dask has many words for a lost connection, so ask whether it still stands
            if isinstance(error, InputError) or _answers(client):
                raise
            raise InputError(
                f"The scheduler at {address} stopped answering. Start it again and repeat the command, or leave out "
                "--scheduler. Earlier outputs are intact."
            ) from None


def _answers(client: Any) -> bool:
    try:
        return client.status == "running" and bool(
            client.sync(client.scheduler.identity, callback_timeout=CONNECT_SECONDS)
        )
    except Exception:  # however it fails, it does not answer
        return False


def _check_code(client: Any, address: str) -> None:
    try:
        client.run_on_scheduler(_digest)  # the scheduler unpacks every task, and so imports what they name
    except Exception:  # whatever the import raised there
        raise InputError(
            f"The scheduler at {address} cannot import this version of melo. Install it there, as on the workers, "
            "and restart it."
        ) from None
    try:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except TimeoutError:
        raise InputError(f"The scheduler at {address} has no workers. Run: dask worker {address}") from None
    for worker, digest in client.run(_digest, on_error="return").items():
        if digest != _digest() and not isinstance(digest, OSError):  # a worker that is lost does no harm
            raise InputError(f"Worker {worker} does not run this version of melo. Install it there and restart it.")


def _digest() -> str:
    return code_digest(*PACKAGES)


def check(address: str, paths: Iterable[str | os.PathLike[str]]) -> None:
    """A folder that is ours, or not yet made, must also be writable; anything else is an input."""
    with _connected(address) as client, ExitStack() as stack:
        inputs, tokens = {}, {}
        for path in (Path(path).resolve() for path in paths):
            if path.exists() and not (path / PRIVATE).is_dir():
                inputs[str(path)] = _look(str(path))
                continue
            # A folder of the same name on a worker's own disk would not have this file.
            token = path / PRIVATE / f"{uuid4().hex}.probe"
            token.parent.mkdir(parents=True, exist_ok=True)
            token.touch()
            stack.callback(token.unlink, missing_ok=True)
            tokens[str(path)] = str(token)
        for worker, problem in client.run(_problem, inputs, tokens, on_error="return").items():
            if isinstance(problem, str):
                raise InputError(f"Worker {worker} {problem}. {_SHARE}")


def _look(path: str) -> int:
    """The size of a file, which is opened to prove that it can be; or whether a folder holds anything."""
    if Path(path).is_dir():
        return any(Path(path).iterdir())
    with Path(path).open("rb") as file:
        return file.seek(0, os.SEEK_END)


def _problem(inputs: dict[str, int], tokens: dict[str, str]) -> str | None:
    for path, size in inputs.items():
        try:
            if _look(path) != size:
                return f"sees something else at {path}"
        except OSError:
            return f"cannot see {path}"
    for folder, token in tokens.items():
        try:
            _look(token)
        except OSError:
            return f"cannot see the output folder {folder}"
        try:
            probe = Path(token).with_name(f"{uuid4().hex}.probe")
            probe.touch()
            probe.unlink()
        except OSError:
            return f"cannot write to the output folder {folder}"
    return None


def run(address: str, function: Callable[..., Outcome], tasks: Sequence[tuple[Any, ...]]) -> Iterator[Outcome]:
    with _connected(address) as client:
        from distributed import KilledWorker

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
        return InputError(f"A worker cannot see {error.filename}. {_SHARE}")
    except InputError as error:
        return error
