"""The confidence level of the analysis that is running.

It is held here, and not passed down, because every interval and test of a call shares it, and so does every
analysis that the call runs in turn.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

USUAL_LEVEL = 0.95
_LEVEL = ContextVar("level", default=USUAL_LEVEL)


def confidence() -> float:
    return _LEVEL.get()


def significance() -> float:
    return round(1 - confidence(), 12)


@contextmanager
def at_level(level: float | None) -> Iterator[None]:
    """None keeps the level that is in force."""
    token = _LEVEL.set(level or confidence())
    try:
        yield
    finally:
        _LEVEL.reset(token)


def level_text(level: float | None = None) -> str:
    """The level in force, or the one given, as it is printed.

    >>> level_text(), level_text(0.995)
    ('95%', '99.5%')
    """
    return f"{100 * (level or confidence()):.10g}%"
