"""Why an analysis gives no number."""

from data_pipeline.errors import InputError, MissingColumn, listed, nearest, require_choice

__all__ = [
    "InputError",
    "MissingColumn",
    "NotApplicable",
    "TooLarge",
    "TreatmentReverses",
    "UnsupportedOption",
    "listed",
    "nearest",
    "require_at_least",
    "require_choice",
    "require_share",
]


class NotApplicable(InputError):
    """The data are valid, but they do not identify what was asked. The message says why."""


class TooLarge(NotApplicable):
    """The work would pass a limit on memory or time. The message names the limit and the way round it."""


class TreatmentReverses(InputError):
    """A 0/1 treatment turns off again, so its units have no adoption date."""


class UnsupportedOption(InputError, TypeError):
    """An option that this method does not have, or cannot honour."""


def require_at_least(name: str, value: float | None, least: float) -> None:
    if value is not None and not value >= least:
        raise InputError(f"{name} is {value}; it must be {least} or more.")


def require_share(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} is {value}; it must lie between 0 and 1.")


def require_window(window: tuple[int, int] | None) -> None:
    if window is not None and (len(window) != 2 or window[0] > window[1] or window[1] < 0):
        raise InputError(f"window is {window}. Give the first and last event time, the last 0 or more, as in -5,5.")
