"""Dates that are stored as numbers: 20240506, 06052024, 202405, and the counts of Excel, Stata, SAS and R."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_pipeline.reading.dates import EITHER_ORDER, parse_dates
from data_pipeline.reading.moments import centuries
from data_pipeline.reading.numbers import Ambiguous
from data_pipeline.reading.period_names import first_days

Array = NDArray[Any]
LAST_DAY = np.datetime64("9999-12-31", "s")
_DAY = 86_400
_EXCEL, _YEARS = "Excel's days", "years, each from 1 January"
# The start of each count, and the length of its step: in seconds, or in months if negative.
COUNTS = {
    _EXCEL: ("1899-12-30", _DAY),
    _YEARS: ("0000-01-01", -12),
    "days since 1960": ("1960-01-01", _DAY),
    "days since 1970": ("1970-01-01", _DAY),
    "weeks since 1960": ("1960-01-01", 7 * _DAY),
    "months since 1960": ("1960-01-01", -1),
    "quarters since 1960": ("1960-01-01", -3),
    "half-years since 1960": ("1960-01-01", -6),
    "seconds since 1960": ("1960-01-01", 1),
    "seconds since 1970": ("1970-01-01", 1),
    "seconds since 1582": ("1582-10-14", 1),
    "milliseconds since 1960": ("1960-01-01", 1e-3),
    "milliseconds since 1970": ("1970-01-01", 1e-3),
}


def from_count(values: Array, count: str) -> Array:
    """Dates from a count. A value too large to be a date becomes the last day of 9999."""
    start, step = COUNTS[count]
    origin, blank = np.datetime64(start, "ms"), np.isnan(values)
    most = 3e11 / (step if step > 0 else -step * 30 * _DAY)
    values = np.where(blank, 0, values).clip(-most, most)
    if step < 0:
        moments = (origin.astype("M8[M]") + np.round(values * -step).astype(int)).astype("M8[ms]")
    elif count == "weeks since 1960":  # Stata's year has 52 weeks, and starts anew on 1 January
        years, weeks = np.divmod(values.astype(int), 52)
        moments = (origin.astype("M8[Y]") + years).astype("M8[ms]") + (7 * weeks).astype("m8[D]")
    else:
        moments = origin + np.round(values * step * 1000).astype("m8[ms]")
    moments = np.where(blank, np.datetime64("NaT"), moments.clip(np.datetime64("0001-01-01", "ms"), LAST_DAY))
    return moments if (moments[~blank].astype(int) % 1000).any() else moments.astype("M8[s]")


def _valid(year: Array, month: Array, day: Any = 1) -> bool:
    return bool(((year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all())


def _dates(year: Array, month: Array, day: Any = 1) -> Array:
    return parse_dates([f"{digits:.0f}" for digits in year * 10_000 + month * 100 + day], None).astype("M8[s]")


def is_whole(values: Array) -> bool:
    return bool(len(values) and (values % 1 == 0).all())


def is_months(values: Array) -> bool:
    return is_whole(values) and _valid(values // 100, values % 100)


def is_years(values: Array) -> bool:
    return is_whole(values) and _valid(values, np.ones(1))


def is_stamps(values: Array) -> bool:
    """Whether these are a date and a time of day in one number, such as 202403040930."""
    days = values // (10**4 if len(values) and values.max() < 1e12 else 10**6)
    return is_whole(values) and _valid(days // 10_000, days // 100 % 100, days % 100)


def spelled_dates(values: Array, name: str, order: str | None) -> Array | None:
    """The dates of numbers that can be nothing else, or None."""
    if not is_whole(values):
        return None
    real = values[values < 22e6] if (values[values >= 22e6] % 10_000 == 1231).all() else values  # 29991231 is far off
    if len(real) and _valid(real // 10_000, real // 100 % 100, real % 100):
        return _dates(values // 10_000, values // 100 % 100, values % 100)
    if "date" in name.lower() and ((values > 36_500) & (values < 55_000)).all():
        return from_count(values, _EXCEL)
    return _year_last(values, order)


def year_first(values: Array) -> Array | None:
    """11.2019, 112019 and the 20199 that comes before 201910, rewritten as 201911 so that they sort in time order."""
    if not len(values) or values.min() < 1 or is_months(values):
        return None
    if not is_whole(values):
        year, part = np.round(values % 1 * 10_000, 1), values // 1  # loose enough for single precision
        if not is_whole(year) or not (year % 100).any():
            return None
    elif values.min() < 1e5 <= values.max() and _valid(np.where(values < 1e5, values // 10, values // 100), np.ones(1)):
        year, part = np.divmod(values, np.where(values < 1e5, 10, 100))
        return year * 100 + part if part.min() >= 1 and part.max() <= 53 else None
    else:
        part, year = np.divmod(values, 10_000)
    return year * 100 + part if _valid(year, part) and np.ptp(part) > 0 else None


def hides_its_order(periods: Array) -> bool:
    """Whether numbers are scattered, but follow one another as years of two digits, or as months with such years."""
    periods = periods if is_whole(periods) else np.round(100 * periods, 3)  # 12.19 is followed by 1.20
    if not is_whole(periods) or len(periods) < 4 or periods.min() < 0 or periods.max() > 9999:
        return False
    if np.ptp(periods) < 2 * len(periods):
        return False
    high, low = np.divmod(np.sort(periods), 100)
    steps = [(low + 50) % 100] if not high.any() else []
    for year, month in ((high, low), (low, high)):
        if _valid(year + 2000, month):
            steps.append(12 * ((year + 50) % 100) + month)
    orders = [(np.diff(step) == 1).all() for step in steps if (np.diff(np.sort(step)) == 1).all()]
    return bool(orders) and not any(orders)


def _year_last(values: Array, order: str | None) -> Array | None:
    """03102016 and 031016, whose leading zero a number has lost."""
    size = 10_000 if values.min() > 1e6 else 100
    if size == 100 and (values.max() < 1e5 or is_months(values)):
        return None
    first, second, year = values // size // 100, values // size % 100, values % size
    if size == 100:
        year = year + 2000 + centuries((year + 2000).astype(int), np.ones(len(year), bool))
    parts = {"dmy": (year, second, first), "mdy": (year, first, second)}
    valid = {key: part for key, part in parts.items() if _valid(*part)}
    if not valid:
        return None
    text = f"{values[0]:0{8 if size > 100 else 6}.0f}"
    if order and order not in valid:
        raise Ambiguous(text, f"and the other periods are not dates in the order {order}. Check --date-order.")
    if size == 100 and not order:
        year_first = _valid(first + 2000, second, values % 100) and np.ptp(first) <= np.ptp(year)
        ranks = [np.lexsort(part[::-1]) for part in valid.values()]
        if year_first or all((np.diff(values[rank]) >= 0).all() for rank in ranks):
            return None  # as numbers they are in their true order
        raise Ambiguous(text, "could be a number or a date. For a date, use --date-order dmy or --date-order mdy.")
    if not order and len(valid) > 1 and (first != second).any():
        raise Ambiguous(text, EITHER_ORDER)
    return _dates(*valid[order or next(iter(valid))])


def dates_beside(values: Array, dates: Array, is_time: bool, weekly: bool) -> tuple[Array, str] | None:
    """Read numbers as dates, given the `dates` of the other column. Also says how, unless that is plain."""
    if is_stamps(values):
        digits = [f"{value:.0f}".ljust(14, "0") for value in values]
        stamps = pd.to_datetime(digits, format="%Y%m%d%H%M%S", errors="coerce").to_numpy("M8[s]")
        return None if np.isnat(stamps).any() else (stamps, "")
    year, part = np.divmod(values, 100)
    if is_whole(values) and is_years(year) and ((part >= 1) & (part <= 53)).all():
        return _parts_of_years(year, part, dates, is_time, weekly)
    if not is_whole(values) and is_whole(year := np.round(values % 1 * 10_000, 2)) and _valid(year, values // 1):
        return _parts_of_years(year, values // 1, dates, is_time, weekly)
    candidates = {count: from_count(values, count) for count in COUNTS if is_whole(values) or COUNTS[count][1] > 0}
    if is_whole(values) and _valid(values // 10, values % 10 * 3):
        candidates["years and quarters"] = _dates(values // 10, values % 10 * 3 - 2)
    if is_whole(values) and _valid(values % 10_000, values // 10_000):
        candidates["months and years"] = _dates(values % 10_000, values // 10_000)
    if ((values > 36_500) & (values < 80_000)).all():
        return candidates[_EXCEL], ""
    # The right count puts adoptions within the sample, and usually on its periods.
    fits = {}
    for count, found in candidates.items():
        times, cohorts = (found, dates) if is_time else (dates, found)
        inside = cohorts[(cohorts >= times.min()) & (cohorts <= times.max())]
        if len(inside) and np.abs(values).max() > 31 and (found < np.datetime64("2200")).all():
            fits[count] = np.isin(inside, times).all() and len(inside) == len(cohorts)
    if is_years(values) and (_YEARS in fits or not any(fits.values())):
        return candidates[_YEARS], _YEARS
    best = list(fits) if len(fits) == 1 else [count for count, exact in fits.items() if exact]
    return (candidates[best[0]], best[0]) if len(best) == 1 else None


def _parts_of_years(year: Array, part: Array, dates: Array, is_time: bool, weekly: bool) -> tuple[Array, str] | None:
    """202002 is a month, unless the other column suggests that it is a quarter or a week."""
    if weekly:
        weeks = [("week", int(y), int(k)) for y, k in zip(year, part, strict=True)]
        spellings = (np.array(first_days([style] * len(weeks), weeks), "M8[s]") for style in ("2000w1", "2000-w01"))
        found = max(spellings, key=lambda days: np.isin(days, dates).sum())
        return (found, "years and weeks") if part.max() > 12 or np.isin(found, dates).any() else None
    if part.max() > 12:
        return None
    months = dates.astype("M8[M]").astype(int)
    quarterly = len(np.unique(months % 3)) == 1
    if part.max() <= 4 and is_time and year.min() < year.max():
        if quarterly and (months % 12 > 3).any():
            return _dates(year, 3 * part - 2), "years and quarters"
        return None
    if 1 < part.max() <= 4 and not is_time and quarterly and len(np.unique(months % 12)) > 1:
        return None
    return _dates(year, part), ""
