"""Periods that have names and not dates: Q3 2019, 2020w5, FY2013, 2013-14, wave 3, 09:30.

Each function reads one name, given in lower case, and returns None for a name of another kind.
"""

import re
from collections.abc import Sequence
from datetime import date, timedelta

from data_pipeline.reading.dates import CLOCK, clock_seconds

_GAP = r"[\s\-_/.:,']*"
_YEAR = r"(?P<year>\d{4}|\d{2})"
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_SEASONS = {"spring": 1, "summer": 2, "fall": 3, "autumn": 3}
_PART_WORDS = {
    "quarter": "q|qtr|quarter|t|k|trimestre|quartal",
    "half": "h|half|s|semester",
    "week": "w|wk|week|kw|cw",
    "month": "m|month",
}
_PARTS_IN_YEAR = {"quarter": 4, "half": 2, "week": 53, "month": 12}
_PART_FORMS = [
    (part, re.compile(form, re.ASCII))
    for part, words in _PART_WORDS.items()
    for form in (
        rf"{_YEAR}{_GAP}(?:{words}){_GAP}(?P<k>\d{{1,2}})",
        rf"(?:{words}){_GAP}(?P<k>\d{{1,2}})(?:{_GAP}of)?[\s\-_/.:,']+{_YEAR}",
        rf"(?P<k>\d{{1,2}})(?:st|nd|rd|th)?{_GAP}(?:{words})(?:{_GAP}of)?{_GAP}{_YEAR}",
        rf"(?P<year>\d{{4}})[\s\-_/.:,]+(?P<k>\d)(?:st|nd|rd|th)?{_GAP}(?:{words})",
        rf"(?:{words})(?P<k>\d)(?P<year>\d{{4}})",
    )
] + [("quarter", re.compile(rf"(?P<year>\d{{4}}){_GAP}q?(?P<k>iv|i{{1,3}})", re.ASCII))]
_FISCAL = re.compile(r"(?<![a-z])(?:fy|fiscal(?: year)?)(?![a-z])")
_COUNTS_BACKWARDS = re.compile(r"(?<![a-z])(?:pre|before|prior|ago|lag|minus|bce?)(?![a-z])")


def year_of(digits: str) -> int:
    return int(digits) if len(digits) == 4 else 1969 + (int(digits) - 69) % 100


def part_of_year(name: str) -> tuple[str, int, int] | None:
    """The kind of part, the year, and the part's number.

    >>> part_of_year("3q19"), part_of_year("2020-w05")
    (('quarter', 2019, 3), ('week', 2020, 5))
    """
    for part, form in _PART_FORMS:
        if match := form.fullmatch(name):
            year, number = year_of(match["year"]), _ROMAN.get(match["k"]) or int(match["k"])
            if 1 <= number <= _PARTS_IN_YEAR[part] and 1000 <= year < 9999:
                return part, year, number
    return None


def first_days(names: Sequence[str], parts: Sequence[tuple[str, int, int]]) -> list[date]:
    """When each part of a year begins. Weeks are ISO's, unless written as Stata does or too many for ISO."""
    weeks = [(name, year, k) for name, (part, year, k) in zip(names, parts, strict=True) if part == "week"]
    stata = all(re.fullmatch(r"\d{4}w[1-9]\d?", name) for name, _, _ in weeks)
    iso = not stata and all(k <= date(year, 12, 28).isocalendar().week for _, year, k in weeks)
    days = []
    for part, year, k in parts:
        if part != "week":
            days.append(date(year, (k - 1) * 12 // _PARTS_IN_YEAR[part] + 1, 1))
        else:
            days.append(date.fromisocalendar(year, k, 1) if iso else date(year, 1, 1) + timedelta(weeks=k - 1))
    return days


def split_year(name: str) -> int | None:
    """The first year of 2013-14 or 2013/2014."""
    match = re.fullmatch(r"(?:[a-z]y\s*)?(\d{4}|\d{2})\s*[-/_\u2013]\s*(\d{4}|\d{2})", name, re.ASCII)
    if match and int(match[2]) == (year_of(match[1]) + 1) % 10 ** len(match[2]):
        return year_of(match[1])
    return None


def year_and_count(name: str) -> tuple[str, int, int] | None:
    """A scale, a year and a count within it, for names that have an order but no known first day."""
    if _FISCAL.search(name):
        rest = _FISCAL.sub(" ", name).strip(" -_'")
        if re.fullmatch(_YEAR, rest, re.ASCII):
            return "fiscal years", year_of(rest), 0
        if found := part_of_year(rest):
            return f"fiscal {found[0]} numbers", found[1], found[2]
    if match := re.fullmatch(r"(\d{4})\s*(:|_|p)\s*(\d{1,2})", name, re.ASCII):
        return "numbered parts of years", int(match[1]), int(match[3])
    words, years = re.findall("[a-z]+", name), re.findall("[0-9]+", name)
    if len(words) == len(years) == 1 and words[0] in _SEASONS and len(years[0]) in (2, 4):
        return "seasons", year_of(years[0]), _SEASONS[words[0]]
    return None


def elapsed_seconds(name: str) -> float | None:
    """A time of day without a date, or a duration as Python prints it."""
    days = re.match(r"(-?\d{1,9}) days?,? \+?", name, re.ASCII)
    match = re.fullmatch(CLOCK, name[days.end() :] if days else name, re.ASCII)
    return clock_seconds(match, name) + 86_400 * int(days[1] if days else 0) if match else None


def counted(names: Sequence[str]) -> tuple[str, list[int]] | None:
    """The words that all these names share, and the one number in which they differ.

    >>> counted(["wave 10", "wave2"]), counted(["t-1", "t0", "t+1"]), counted(["round-1", "round-2"])
    (('wave', [10, 2]), ('t', [-1, 0, 1]), ('round', [1, 2]))
    """
    matches = [re.fullmatch(r"(\D*?)([+-]?)([0-9]{1,15})(?:st|nd|rd|th)?(\D*)", name) for name in names]
    found = [match for match in matches if match]
    stems = {"".join(filter(str.isalpha, match[1] + match[4])) for match in found}
    if len(found) < len(names) or len(stems) != 1 or "" in stems or _COUNTS_BACKWARDS.search(names[0]):
        return None
    (stem,) = stems
    # A dash is a hyphen where every name has one, and else a minus sign.
    signed = stem == "t" or any(match[2] != "-" or match[1].endswith((" ", "=")) for match in found)
    return stem, [int(match[2] + match[3] if signed else match[3]) for match in found]
