"""A bar for a fit that takes a while, in a terminal or a notebook."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from multiprocessing import parent_process
from typing import TypeVar

DELAY = 2.0  # seconds: quicker work needs no bar
_LAYOUT = "{desc}: {n_fmt} of {total_fmt} done |{bar:20}| {elapsed}"
_hidden = ContextVar("hidden", default=False)
Item = TypeVar("Item")


def counted(items: Iterable[Item], label: str, total: int) -> Iterable[Item]:
    """The items, with a bar that leaves no trace. A worker process shows none, since the screen is its parent's."""
    is_watched = type(sys.stderr).__module__.startswith("ipykernel") or getattr(sys.stderr, "isatty", bool)()
    if _hidden.get() or parent_process() or not is_watched:
        return items
    from tqdm import tqdm

    bar: Iterable[Item] = tqdm(items, label, total, leave=False, bar_format=_LAYOUT, delay=DELAY)
    return bar


@contextmanager
def hidden() -> Iterator[None]:
    """For a caller that shows progress itself."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)
