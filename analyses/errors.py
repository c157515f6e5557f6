"""Why an analysis gives no number."""

from data_pipeline.errors import InputError, nearest, require_choice

__all__ = ["InputError", "NotApplicable", "nearest", "require_at_least", "require_choice", "require_share"]


class NotApplicable(InputError):
    """The data are valid, but they do not identify what was asked."""


def require_at_least(name: str, value: float | None, least: float) -> None:
    if value is not None and not value >= least:
        raise InputError(f"{name} is {value}; it must be {least} or more.")


def require_share(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} is {value}; it must lie between 0 and 1.")
