"""US equity trading days."""

from functools import cache
from typing import Any

import pandas as pd

_USUAL_YEARS = 2000, 2039  # a calendar of forty years is made as quickly as one of a year, so one serves most calls


@cache
def _sessions(first_year: int, last_year: int) -> pd.DatetimeIndex:
    import exchange_calendars

    calendar = exchange_calendars.get_calendar("XNYS", start=f"{first_year}-01-01", end=f"{last_year}-12-31")
    return pd.DatetimeIndex(calendar.sessions, freq=None).as_unit("s")


def trading_days(start: Any, end: Any) -> pd.DatetimeIndex:
    """The sessions from `start` to `end`, both included."""
    start, end = pd.Timestamp(start), pd.Timestamp(end)
    sessions = _sessions(min(start.year, _USUAL_YEARS[0]), max(end.year, _USUAL_YEARS[1]))
    return sessions[(sessions >= start) & (sessions <= end)]
