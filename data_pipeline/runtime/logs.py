"""Leave a user's logging as it was, whatever the libraries that we import do to it."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def logging_kept() -> Iterator[None]:
    """Undo any change to the root logger, or to another that already existed.

    >>> with logging_kept():
    ...     logging.basicConfig(level=logging.DEBUG)
    >>> logging.getLogger().isEnabledFor(logging.DEBUG)
    False
    """
    root = logging.getLogger()
    loggers = [root, *(item for item in list(root.manager.loggerDict.values()) if isinstance(item, logging.Logger))]
    before = [(each.level, each.handlers[:], each.filters[:], each.propagate, each.disabled) for each in loggers]
    disabled_up_to, show_warning = root.manager.disable, warnings.showwarning
    # Taken off meanwhile, since basicConfig(force=True) would close them for good.
    root.handlers = [_StandIn(root.handlers)] if root.handlers else []
    try:
        yield
    finally:
        for logger, (level, *others) in zip(loggers, before, strict=True):
            logger.handlers, logger.filters, logger.propagate, logger.disabled = others  # type: ignore[assignment]
            logger.level = level
        logging.disable(disabled_up_to)  # also clears what each logger remembers of its level
        if warnings.showwarning is not show_warning:
            logging.captureWarnings(False)
            warnings.showwarning = show_warning


class _StandIn(logging.Handler):
    """Passes records on to the user's handlers."""

    def __init__(self, handlers: list[logging.Handler]) -> None:
        super().__init__()
        self._handlers = handlers

    def emit(self, record: logging.LogRecord) -> None:
        for handler in self._handlers:
            if record.levelno >= handler.level:
                handler.handle(record)
