"""Dates as people write them, with the day-month order settled by evidence or not at all."""

import re
from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from data_pipeline.reading.numbers import BLANKS, BadValue

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
EXCEL_SERIALS = range(20_000, 80_000)
_TIME_OF_DAY = re.compile(r"[ t,]+(\d{1,2}):(\d{2})(?::\d{2}(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[+-]\d{2}:?\d{2})?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_EITHER_ORDER = re.compile(r"(\d{1,2})([/.\- ])\s?(\d{1,2})\2\s?(\d{4}|\d{2})", re.ASCII)
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])", re.ASCII)
_MONTH = re.compile(r"(\d{4})[-/m](\d{1,2})|(\d{1,2})[-/.](\d{4})", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})([/.\- ])(\d{1,2})\2(\d{1,2})", re.ASCII)
_DIGITS = re.compile(r"(\d{1,8})(?:[.,]0+)?", re.ASCII)
_GROUPED = re.compile(r"\d{1,3}(?:[,.\s'\u2019]\d{3})+(?:[.,]0{1,2})?")


def _day_part(text: str) -> str:
    return _WEEKDAY.sub("", _TIME_OF_DAY.sub("", text.lower().strip()))


def date_orders(texts: Iterable[str]) -> set[str]:
    """The orders that these values prove. 03/04/2024 proves nothing; 13/04/2024 proves dmy."""
    proved = set()
    for text in texts:
        if match := _EITHER_ORDER.fullmatch(_day_part(text)):
            first, second = int(match[1]), int(match[3])
            if first > 12 >= second:
                proved.add("dmy")
            elif second > 12 >= first:
                proved.add("mdy")
    return proved


def parse_dates(texts: list[str], order: str | None) -> NDArray[np.datetime64]:
    """A month or a quarter becomes its first day; a time of day is dropped."""
    return np.array([_date(text, order) for text in texts], dtype="datetime64[D]")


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
            raise BadValue(
                original,
                "could be day-first or month-first, and no other date settles it. Use --date-order dmy "
                "or --date-order mdy.",
            )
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
