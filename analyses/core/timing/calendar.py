"""What a panel's periods are called, and which of them are strays."""

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.timing.adoption import show

TRADING_WEEK = 5
_SPACINGS = {"week": (7, 7), "month": (28, 31), "quarter": (89, 92), "year": (364, 366)}
_LONGEST_STRAY_EDGE = 2  # periods: a longer thin start or end means that the panel grew or shrank


def days_apart(times: pd.Index) -> float:
    """The usual gap between dates; NaN where the periods are numbers."""
    if not isinstance(times, pd.DatetimeIndex):
        return np.nan
    return float(np.median(np.diff(times) / np.timedelta64(1, "D")))


def period_noun(times: pd.Index, is_market: bool) -> str:
    """The word for one period, such as "year". A market's days are trading days."""
    if not isinstance(times, pd.DatetimeIndex):
        yearly = times[0] >= 1500 and times[-1] <= 2200 and np.median(np.diff(times)) == 1
        return "year" if yearly else "period"
    gap = days_apart(times)
    if 1 <= gap <= 3:
        return "trading day" if is_market else "day"
    return next((noun for noun, (least, most) in _SPACINGS.items() if least <= gap <= most), "period")


def printed_names(times: pd.Index, names: list[str]) -> list[str]:
    """The names of the periods, but months, quarters and years that came as dates are written as such.

    >>> printed_names(pd.to_datetime(["2024-01-01", "2024-04-01"]), ["2024-01-01", "2024-04-01"])
    ['2024Q1', '2024Q2']
    """
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2 or names[0] != show(times[0]):
        return names
    if not (frequency := {"month": "M", "quarter": "Q", "year": "Y"}.get(period_noun(times, False))):
        return names
    short = times.tz_localize(None).to_period(frequency).astype(str)
    return list(short) if short.is_unique else names


def stray_periods(counts: Array) -> Array:
    """Mark the periods that almost no unit has, such as a market holiday with one row.

    A stray has at most a tenth of the rows of the fullest period on each side of it, or else one or
    two rows where those have five times as many. A long, thin start or end is not stray: the
    panel grew or shrank.

    >>> stray_periods(np.array([6, 6, 1, 6, 5])).astype(int), stray_periods(np.array([2, 2, 2, 2, 50, 50])).any()
    (array([0, 0, 1, 0, 0]), np.False_)
    """

    def thin(beside: Array) -> Array:
        return (beside > 0) & (counts <= np.maximum(beside / 10, np.minimum(2, beside / 5)))

    before, after = np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
    stray = thin(np.minimum(before, after))
    full = np.flatnonzero(~thin(counts.max()))
    for edge, neighbour in ((slice(0, full[0]), full[0]), (slice(full[-1] + 1, None), full[-1])):
        if len(stray[edge]) <= _LONGEST_STRAY_EDGE:
            stray[edge] |= (thin(counts[neighbour]) & (counts > 0))[edge]
    return stray
