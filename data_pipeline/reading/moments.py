"""Texts to points in time, with their times of day, their zones and their centuries."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data_pipeline.reading.dates import MONTHS, date_orders, lacks_century, parse_dates, time_of_day
from data_pipeline.reading.numbers import Ambiguous, BadValue
from data_pipeline.reading.period_names import first_days, part_of_year

LATEST_SHORT_YEAR = 2049  # two-digit years turn at 50, as in RFC 5280
_SHOWN_AS_DATES = re.compile(r"\d{4}(?:[- ]?q\d|m\d\d?)")
_HOUR = 3600


def parse_moments(texts: list[str], order: str | None) -> tuple[NDArray[np.datetime64], dict[str, str]]:
    """The first moment of each text, and the kind of those that name a part of a year."""
    parts = {text: part for text in texts if re.search("[a-zA-Z]", text) and (part := part_of_year(text.lower()))}
    try:
        days = parse_dates(["" if text in parts else text for text in texts], order or _proved_order(texts))
    except Ambiguous:
        raise
    except BadValue as bad:
        raise BadValue(
            bad.value,
            "is not a date, or a period like the others. Write periods as 2024-05-06, 2024Q2, wave 3 or numbers, or "
            "make the column an ordered Categorical. If it means a missing value, use --missing.",
        ) from None
    days[[text in parts for text in texts]] = first_days([text.lower() for text in parts], list(parts.values()))
    months = days.astype("M8[M]")
    shift = centuries(months.astype(int) // 12 + 1970, np.array([lacks_century(text) for text in texts]))
    days = (months + 12 * shift).astype("M8[D]") + (days - months)
    named = {text: part[0] for text, part in parts.items() if not _SHOWN_AS_DATES.fullmatch(text.lower())}
    return _on_one_clock(days, texts), named


def _proved_order(texts: list[str]) -> str | None:
    proved = date_orders(texts)
    if len(proved) > 1:
        raise Ambiguous(
            next(text for text in texts if date_orders([text]) == {"dmy"}),
            "is day-first, but other dates are month-first. Write all as 2024-05-06.",
        )
    return next(iter(proved), None)


def centuries(years: NDArray[Any], short: NDArray[np.bool_]) -> NDArray[Any]:
    """What to add to the years that had two digits, so that all the years lie close together.

    >>> centuries(np.array([2067, 2068, 1969]), np.array([True, True, True]))
    array([-100, -100,    0])
    """
    if not short.any():
        return np.zeros(len(years), int)
    digits = np.unique(years[short] % 100)
    first = digits[np.diff(digits, prepend=digits[-1] - 100).argmax()]  # the year after the longest gap
    placed = first + (years - first) % 100
    last = placed[short].max()
    if len(full := years[~short & (years < 2200)]):
        century = round((np.median(full) - (first + last) / 2) / 100) * 100
    else:
        century = (LATEST_SHORT_YEAR - last) // 100 * 100
    return np.where(short, placed + century - years, 0)


def _on_one_clock(days: NDArray[np.datetime64], texts: list[str]) -> NDArray[np.datetime64]:
    """Add the times of day. Stamps from another zone are moved to the zone of the first."""
    clocks = [time_of_day(text) if ":" in text else (0.0, None) for text in texts]
    seconds = np.array([clock for clock, _ in clocks])
    unit = "us" if (seconds % 1).any() else "s"
    tick = np.timedelta64(10**6 if unit == "us" else 1, unit)  # type: ignore[call-overload]
    moments = days + np.round(seconds * tick.astype(int)).astype(f"m8[{unit}]")
    zoned = np.flatnonzero([offset is not None for _, offset in clocks])
    if not len(zoned):
        return moments
    offsets = np.array([clocks[position][1] for position in zoned])
    instants = moments[zoned] - offsets * tick
    # Summer time is the same zone, so that midnight stays midnight all year.
    local = np.flatnonzero(np.abs(offsets - offsets[0]) <= _HOUR)
    local = local[np.argsort(instants[local], kind="stable")]
    keeps_order = np.sign(np.diff(moments[zoned][local]).astype(int)) == np.sign(np.diff(instants[local]).astype(int))
    in_force = offsets[local][(np.searchsorted(instants[local], instants, side="right") - 1).clip(0)]
    moments[zoned] = instants + (in_force if keeps_order.all() else offsets[0]) * tick
    return moments


def refuse_days_without_years(texts: list[str]) -> None:
    """Mar-30, Mar-31, Apr-01 are days, and would be put out of order if read as months of years."""
    pairs = []
    for text in map(str.lower, texts):
        words, numbers = re.findall("[a-z]+", text), re.findall("[0-9]+", text)
        if len(words) != 1 or len(numbers) != 1 or len(numbers[0]) > 2 or int(numbers[0]) > 31:
            return
        pairs += [(number, int(numbers[0])) for number, name in enumerate(MONTHS) if name.startswith(words[0][:3])]
    if len(set(pairs)) > 2:
        month, number = np.array(list(set(pairs))).T
        as_days, as_months = np.diff(np.sort(31 * month + number)), np.diff(np.sort(12 * number + month))
        if np.median(as_days) <= 7 and as_months.max() > 12 and month.min() < month.max():
            raise Ambiguous(texts[0], "could be a day without its year, or a month of a year. Write the year in full.")
