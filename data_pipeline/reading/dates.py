"""Dates as people write them, with the day-month order settled by evidence or not at all."""

import re
from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from data_pipeline.reading.numbers import BLANKS, Ambiguous, BadValue

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
EXCEL_SERIALS = range(20_000, 80_000)
EITHER_ORDER = (
    "could be day-first or month-first, and no other date settles it. Use --date-order dmy or --date-order mdy."
)
CLOCK = r"(\d{1,2}):(\d{2})(?::(\d{2}(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
# SAS joins the time to the date with a colon: 04mar2024:09:00:00.
_TIME_OF_DAY = re.compile(
    rf"(?:[ t,]+|(?<=[a-z]{{3}}\d{{4}}):|(?<=[a-z]{{3}}\d\d):){CLOCK}\s*(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_EITHER_ORDER = re.compile(r"(\d{1,2})([/.\- ])\s?(\d{1,2})\2\s?(\d{4}|\d{2})", re.ASCII)
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])", re.ASCII)
_MONTH = re.compile(r"(\d{4})(?:[-/m]|[- ]m)(\d{1,2})|(\d{1,2})[-/.](\d{4})", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})([/.\- ])(\d{1,2})\2(\d{1,2})", re.ASCII)
_DIGITS = re.compile(r"(\d{1,8})(?:[.,]0+)?", re.ASCII)
_GROUPED = re.compile(r"\d{1,3}(?:[,.\s'\u2019]\d{3})+(?:[.,]0{1,2})?")


def _day_part(text: str) -> str:
    return _WEEKDAY.sub("", _TIME_OF_DAY.sub("", text.lower().strip()))


def date_orders(texts: Iterable[str]) -> set[str]:
    """The orders that these values prove. 03/04/2024 proves nothing; 13/04/2024 proves dmy."""
    proved = set()
    for text in texts:
        if not text.isalpha() and (match := _EITHER_ORDER.fullmatch(_day_part(text))):  # tickers are passed at once
            first, second = int(match[1]), int(match[3])
            if first > 12 >= second:
                proved.add("dmy")
            elif second > 12 >= first:
                proved.add("mdy")
    return proved


def parse_dates(texts: list[str], order: str | None) -> NDArray[np.datetime64]:
    """A month or a quarter becomes its first day; a time of day is dropped."""
    return np.array([_date(text, order) for text in texts], dtype="datetime64[D]")


def time_of_day(text: str) -> tuple[float, int | None]:
    """The seconds since midnight that follow a date, and the zone's offset in seconds if one is given.

    >>> time_of_day("2024-03-04 1:30 PM"), time_of_day("2024-03-04T00:00:00-05:00")
    ((48600.0, None), (0.0, -18000))
    """
    match = _TIME_OF_DAY.search(text.lower().strip())
    if not match:
        return 0.0, None
    digits = re.sub(r"\D", "", match[5] or "").ljust(4, "0")
    offset = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if "-" in (match[5] or "") else 1)
    return clock_seconds(match, text), offset if match[5] else None


def clock_seconds(match: re.Match[str], text: str) -> float:
    """The seconds since midnight of a match of CLOCK."""
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if hour > (12 if match[4] else 24) or minute > 59 or second >= 61:
        raise BadValue(text, "has no such time of day. Write it as 2024-05-06 13:30:00.")
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    return 3600 * hour + 60 * minute + second


def lacks_century(text: str) -> bool:
    """Whether a date's year has only two digits."""
    day = _day_part(text)
    return bool(day) and not re.search(r"\d{4}", day) and not _GROUPED.fullmatch(day)


def _date(text: str, order: str | None) -> date | None:
    if text.lower() in BLANKS:
        return None
    try:
        found = _spelled(_day_part(text), order, text)
    except BadValue:
        raise
    except (ValueError, OverflowError, IndexError):
        found = None
    if found is None or found.year < 1000:
        raise BadValue(text, "is not a date. Write it as 2024-05-06.")
    return found


def _spelled(text: str, order: str | None, original: str) -> date | None:
    if _GROUPED.fullmatch(text):  # a spreadsheet took 20240102 for a quantity
        text = re.sub(r"\D", "", re.sub(r"[.,]0{1,2}$", "", text))
    elif re.fullmatch(r"\d\.\d{5,7}e\+?0?[57]", text):
        text = f"{float(text):.0f}"
    elif text.endswith(("\u6708", "\u65e5", "\uc6d4", "\uc77c")):  # Chinese, Japanese and Korean mark each part
        text = "-".join(re.findall(r"[0-9]+", text)) if re.match(r"[0-9]{4}\D", text) else text
    elif span := re.fullmatch(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d", text):  # as pandas writes a week
        text = span[1]
    if match := _DIGITS.fullmatch(text):
        digits = match[1]
        if len(digits) in (6, 8):
            return date(int(digits[:4]), int(digits[4:6]), int(digits[6:] or 1))
        return date(1899, 12, 30) + timedelta(int(digits)) if int(digits) in EXCEL_SERIALS else None
    if match := _YEAR_FIRST.fullmatch(text):
        return date(int(match[1]), int(match[3]), int(match[4]))
    if match := _EITHER_ORDER.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        order = order or ("dmy" if match[2] == "." or first == second else None)  # no one writes m.d.y
        if order is None:
            raise Ambiguous(original, EITHER_ORDER)
        day, month = (first, second) if order == "dmy" else (second, first)
        return date(_year(match[4]), month, day)
    if match := _MONTH.fullmatch(text):
        return date(int(match[1] or match[4]), int(match[2] or match[3]), 1)
    if match := _QUARTER.fullmatch(text):
        return date(int(match[1]), 3 * int(match[2]) - 2, 1)
    return _with_month_name(re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))


def _with_month_name(text: str) -> date | None:
    (word,), numbers = re.findall(r"[a-z]+", text), re.findall(r"[0-9]+", text)
    (month,) = [n for n, name in enumerate(MONTHS, start=1) if len(word) >= 3 and name.startswith(word)]
    if len(numbers) == 1:
        return date(_year(numbers[0]), month, 1)
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return date(_year(year), month, int(day))


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) != 2 else year + (2000 if year < 69 else 1900)
