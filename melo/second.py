"""A second process to share a study's steps. It starts first, so that both import their libraries at once."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from data_pipeline.runtime.parallel import Workers, end_with, importing

# Ctrl-C reaches both processes, and the first one reports it.
_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); _, parent, *sys.path = sys.argv; "
    "from melo.second import serve; serve(int(parent))"
)


class Second:
    """A process that does one task, and does not outlive the `with` block."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def is_possible(self) -> bool:
        """Whether the work stays on this machine, and may use two cores."""
        from joblib import cpu_count

        return not self._workers.scheduler and min(self._workers.jobs or 2, cpu_count()) > 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> "subprocess.Popen[bytes]":
        words = [sys.executable, "-P", "-c", _PROGRAM, str(os.getpid()), *map(str, sys.path)]
        self._process = self._process or subprocess.Popen(words, stdin=subprocess.PIPE)
        return self._process

    def begin(self, task: Callable[[], object]) -> None:
        """The task may fail or be killed, so the caller must check what it leaves."""
        pipe = self.start().stdin
        assert pipe is not None
        with suppress(OSError), pipe:
            pickle.dump(task, pipe)

    def wait(self) -> None:
        self.start().wait()

    def stop(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()
            self._process = None


def serve(parent: int) -> None:
    end_with(parent)
    with importing():
        import melo.execution  # noqa: F401
    # The first process does whatever is left undone here, and so meets and reports any error itself.
    with suppress(Exception):
        pickle.load(sys.stdin.buffer)()
    os._exit(0)  # the first process is waiting, and there is nothing to tidy
