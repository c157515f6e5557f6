"""Factors that were saved as the codes 1, 2, .. with their real values as labels, as by haven and Stata's encode."""

from collections.abc import Collection, Mapping
from contextlib import suppress

from data_pipeline.reading.dates import parse_dates
from data_pipeline.reading.numbers import BLANKS, BadValue, is_number
from data_pipeline.reading.period_text import CODE, NEVER_WORDS


def are_real_values(labels: Mapping[str, str], codes: Collection[str]) -> bool:
    """Whether the labels of these codes are the column's numbers or dates.

    A few words among them, such as "3+", are then refused or taken as categories, as they are in a CSV file.

    >>> are_real_values({"1": "2004", "2": "never"}, ["1", "2"]), are_real_values({"1": "Low", "2": "2"}, ["1", "2"])
    (True, False)
    """
    if not contradict(labels, codes) or not all(code in labels or CODE.fullmatch(code) for code in codes):
        return False
    said = [labels[code] for code in codes if code in labels]
    words = [text for text in said if not (_is_value(text) or text.lower() in BLANKS or is_never(text))]
    return len(words) <= sum(map(_is_value, said))


def contradict(labels: Mapping[str, str], codes: Collection[str]) -> bool:
    """Whether any of these codes is labelled with a date, or with a number other than itself."""
    return any(_is_value(labels[code]) and not _same(code, labels[code]) for code in codes if code in labels)


def is_never(text: str) -> bool:
    return bool(CODE.fullmatch(text) or NEVER_WORDS.fullmatch(text.lower()))


def _same(code: str, label: str) -> bool:
    with suppress(ValueError):
        return float(code) == float(label)
    return code == label


def _is_value(text: str) -> bool:
    if not any(map(str.isdigit, text)):
        return False
    if is_number(text):
        return True
    for order in ("dmy", "mdy"):
        with suppress(BadValue):
            parse_dates([text], order)
            return True
    return False
