"""Change several files so that either all of them change or none does."""

import os
import shutil
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from uuid import uuid4

from data_pipeline.errors import NotWritten

# A virus scanner or a sync client holds a new file for a moment.
WAITS = (0.05, 0.2, 0.5)


class Swap:
    """Each change remembers how to undo itself. Earlier versions wait in the `spare` folder."""

    def __init__(self, spare: Path) -> None:
        self._spare = spare
        self._undo: list[tuple[Path, Callable[[], object]]] = []
        self.busy_with = spare

    def rename(self, path: Path, new_path: Path) -> None:
        self._change(path, partial(path.replace, new_path), partial(new_path.replace, path))

    def remove(self, path: Path) -> None:
        if path.exists():
            self.rename(path, self._spare / uuid4().hex)

    def put(self, staged: Path, path: Path) -> None:
        """The file is replaced in one step, so that it is whole even if the process is killed."""
        self.busy_with, earlier = path, self._spare / uuid4().hex
        path.parent.mkdir(parents=True, exist_ok=True)
        undo: Callable[[], object] = path.unlink
        if path.exists():
            try:
                os.link(path, earlier)
            except OSError:  # not every file system has links
                shutil.copy2(path, earlier)
            undo = partial(earlier.replace, path)
        self._change(path, partial(staged.replace, path), undo)

    def _change(self, path: Path, change: Callable[[], object], undo: Callable[[], object]) -> None:
        self.busy_with = path
        self._undo.append((path, undo))  # first, since an interrupt can follow the change at once
        try:
            _patiently(change)
        except OSError:
            self._undo.pop()
            raise

    def undo(self) -> list[Path]:
        """Put everything back, and return the files that stay changed all the same."""
        changed = []
        for path, undo in reversed(self._undo):
            try:
                _patiently(undo)
            except FileNotFoundError:  # the change was never made
                continue
            except OSError:
                changed.append(path)
        return sorted(set(changed))

    def failure(self, error: OSError, changed: list[Path], everything: list[Path]) -> NotWritten:
        """What went wrong, and exactly which outputs belong to which run."""
        state = "No output was changed."
        if changed:
            stale = ", ".join(str(path) for path in everything if path not in changed)
            state = f"These outputs were changed by this run: {', '.join(map(str, changed))}. These are stale: {stale}."
        return NotWritten(
            f"{self.busy_with} cannot be replaced ({error.strerror or error}). If it is open in Excel or another "
            f"program, close it; otherwise check its permissions and the free space. Then run again. {state}"
        )


def _patiently(change: Callable[[], object]) -> None:
    for wait in WAITS:
        try:
            change()
        except PermissionError:
            time.sleep(wait)
        else:
            return
    change()
