"""Place a panel's periods on a calendar of equal steps, so that a period that no unit has is still a gap."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.notes import counted
from data_pipeline.reading.period_numbers import is_whole, is_years

_LONGEST_HOLIDAY = 3  # weekdays, as from 24 to 26 December
_SHOWS_ITS_WEEK = 21  # days: a weekday that three weeks running lack is no working day
_ROUNDING = 0.15  # of a step: months written as 2019.08 and 2019.17 are off by up to this much
_SHORTEST_DAY = np.timedelta64(20, "h")  # closing times move with early closes and changes of the clocks
# Each span of the calendar in months, and the fewest days that may part two dates which stand for such spans.
_SPANS = {"year": (12, 270), "quarter": (3, 70), "month": (1, 20)}


class Steps(NamedTuple):
    """Each period's count of steps from the first, and one step in words."""

    ticks: Array
    size: str


def steps_of(times: pd.Index) -> Steps:
    """The step is the longest that fits every period.

    >>> steps_of(pd.Index([2000, 2004, 2012]))
    Steps(ticks=array([0, 1, 3]), size='4 years')
    >>> steps_of(pd.to_datetime(["2020-01-31", "2020-02-29", "2020-04-30"]))
    Steps(ticks=array([0, 1, 3]), size='1 month')
    """
    if len(times) < 2:
        return Steps(np.zeros(len(times), int), "1 period")
    return _of_dates(times.to_numpy()) if isinstance(times, pd.DatetimeIndex) else _of_numbers(times.to_numpy(float))


def _evenly(counts: Array, noun: str) -> Steps:
    counts = (counts - counts[0]).astype(np.int64)
    step = int(np.gcd.reduce(counts))
    return Steps(counts // step, counted(step, noun))


def _rounded(gaps: Array, tolerance: float) -> Array | None:
    """Counts of steps, if every gap is nearly a whole number of them."""
    whole = np.round(gaps)
    return np.append(0, whole.cumsum()) if whole.min() >= 1 and np.abs(gaps - whole).max() <= tolerance else None


def _of_numbers(values: Array) -> Steps:
    if not is_whole(values):
        gaps = np.diff(values)
        step = gaps[gaps < 1.5 * gaps.min()].mean()
        if (counts := _rounded(gaps / step, _ROUNDING)) is not None:
            return Steps(counts.astype(np.int64), f"{step:.3g}")
        exact = _evenly(np.round(values / gaps.min() * 1e3), "")
        return Steps(exact.ticks, f"{np.ptp(values) / exact.ticks[-1]:.3g}")
    for base, most in ((100, 53), (10, 4)):  # 201912 comes just before 202001, and 20194 before 20201
        year, part = np.divmod(values.astype(np.int64), base)
        if is_years(year) and part.min() >= 1 and part.max() <= most:
            return _of_parts(year, part)
    found = _evenly(values, "year")
    return found if is_years(values) else Steps(found.ticks, f"{np.ptp(values) / found.ticks[-1]:.15g}")


def _of_parts(year: Array, part: Array) -> Steps:
    sizes = {"half-year": 2, "quarter": 4, "month": 12, "week": 52}
    noun = next((noun for noun, size in sizes.items() if part.max() <= size), "week")
    long_years = np.searchsorted(year[part == 53], year)
    return _evenly(year * sizes[noun] + part + long_years, noun)


def _of_dates(times: Array) -> Steps:
    if np.diff(times).min() < _SHORTEST_DAY or len(np.unique(days := times.astype("M8[D]"))) < len(times):
        found = _evenly(times.astype(np.int64), "")
        return Steps(found.ticks, str(pd.Timedelta(np.ptp(times)) / found.ticks[-1]).removeprefix("0 days "))
    gaps, in_days = np.diff(days).astype(int), _evenly(days.astype(np.int64), "day")
    if (monthly := _by_months(days, int(gaps.min()))) is not None:
        # Dates four weeks apart may each fall in a month of their own, yet skip one.
        return in_days if in_days.ticks[-1] < monthly.ticks[-1] else monthly
    # A holiday moves a weekly date by a day or two, and so does the long last week of Stata's year.
    if (weeks := _rounded(gaps / 7, 2.1 / 7)) is not None and (np.median(gaps) % 7 == 0):
        return _evenly(weeks, "week")
    return (_by_working_days(days) if gaps.min() == 1 else None) or in_days


def _by_months(days: Array, least_gap: int) -> Steps | None:
    months = days.astype("M8[M]").astype(np.int64)
    found = [
        _evenly(months // length, noun)
        for noun, (length, fewest) in _SPANS.items()
        if least_gap >= fewest and np.diff(months // length).min() > 0
    ]
    return min(found, key=lambda steps: steps.ticks[-1], default=None)


def _by_working_days(days: Array) -> Steps | None:
    """None if every day of the week is a working day."""
    week = np.isin(np.arange(7), pd.DatetimeIndex(days).day_of_week)
    if np.ptp(days).astype(int) < _SHOWS_ITS_WEEK:
        week[:5] = True
    if week.all():
        return None
    counts = np.busday_count(days[0], days, weekmask=week)
    gaps = np.diff(counts)
    if gaps.max() == 1 or week.sum() < 5:
        return Steps(counts, "1 working day")
    if (sessions := _exchange_sessions(days, int(counts[-1]) + 1)) is not None:
        return Steps(sessions, "1 trading day in New York")
    is_holiday = (gaps > 1) & (gaps <= _LONGEST_HOLIDAY + 1)
    size = "1 working day"
    if is_holiday.any():
        size += f", with {counted((gaps[is_holiday] - 1).sum(), 'weekday')} that no unit has taken for holidays"
    return Steps(np.append(0, np.where(is_holiday, 1, gaps).cumsum()), size)


def _exchange_sessions(days: Array, weekdays: int) -> Array | None:
    """Positions among New York's trading days, if the dates span some of its holidays and skip them all."""
    import exchange_calendars

    first, last = pd.DatetimeIndex(days[[0, -1]]).year
    if first < 1900 or last > 2200:  # beyond what the calendar knows
        return None
    calendar = exchange_calendars.get_calendar("XNYS", start=f"{first}-01-01", end=f"{last}-12-31")
    at = pd.Index(calendar.sessions.to_numpy().astype("M8[D]")).get_indexer(pd.Index(days))
    return at - at[0] if at.min() >= 0 and at[-1] - at[0] + 1 < weekdays else None
