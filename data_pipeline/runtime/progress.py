"""Show that slow work is under way, in a terminal or a notebook, and nowhere else."""

import sys
import threading
import time
from collections.abc import Callable
from typing import Self

DELAY = 2.0  # seconds: quicker work needs no bar, nor the import of one
_TICK = 0.5  # seconds between redraws, so that the clock runs even during one long task
_COUNTED = "{desc}: {n_fmt} of {total_fmt} done |{bar:20}| {elapsed}"
_UNCOUNTED = "{desc}: working, {elapsed}"
_SHOWN = threading.Lock()


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """A bar for the work in a `with` block, which appears after a while and leaves no trace.

    Add to `done`, or give a function that counts it. Only the outermost of several blocks is shown.
    """

    def __init__(self, label: str, total: int = 1, count: Callable[[], int] | None = None) -> None:
        self.done, self._label, self._total = 0, label, total
        self._count = count or (lambda: self.done)
        self._finished, self._drawer = threading.Event(), threading.Thread(target=self._draw, daemon=True)

    def __enter__(self) -> Self:
        if is_watched() and _SHOWN.acquire(blocking=False):
            self._drawer.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawer.ident:
            self._finished.set()
            self._drawer.join()
            _SHOWN.release()

    def _draw(self) -> None:
        started = time.time()
        if self._finished.wait(DELAY):
            return
        from tqdm import tqdm

        layout = _COUNTED if self._total > 1 else _UNCOUNTED
        with tqdm(desc=self._label, total=self._total, initial=self._count(), bar_format=layout, leave=False) as bar:
            bar.start_t = started
            while not self._finished.wait(_TICK):
                bar.n = self._count()
                bar.refresh()
