"""Show that slow work is under way, in a terminal or a notebook, and nowhere else."""

import sys
import threading
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any, Self

DELAY = 2.0  # seconds: quicker work needs no bar, nor the import of one
_TICK = 0.5  # seconds between redraws, so that the clock runs even during one long task
_COUNTED = "{desc}: {n_fmt} of {total_fmt} done |{bar:20}| {elapsed}"
_UNCOUNTED = "{desc}: working, {elapsed}"
_SHOWN = threading.Lock()


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


class _Display:
    """A notebook's output that can be emptied again. Standard error would leave a coloured box under the cell."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self._output = import_module("IPython.display").display({"text/plain": ""}, raw=True, display_id=True)

    def write(self, text: str) -> None:
        self._output.update({"text/plain": text.strip()}, raw=True)


def _screen() -> Any:
    # Spyder's console has the same kernel, but cannot update an output.
    in_jupyter = type(sys.stderr).__module__.startswith("ipykernel") and "spyder_kernels" not in sys.modules
    return _Display() if in_jupyter else sys.stderr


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
        # With a delay, the bar is not drawn before its clock is set back to the start of the work.
        with tqdm(
            desc=self._label, total=self._total, leave=False, file=_screen(), bar_format=layout, delay=DELAY / 2
        ) as bar:
            bar.start_t = started
            while not self._finished.is_set():
                bar.n = self._count()
                bar.refresh()
                self._finished.wait(_TICK)
