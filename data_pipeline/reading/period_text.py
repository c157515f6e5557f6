"""Read the distinct texts of the time and cohort columns together, since each is evidence for the other."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data_pipeline.reading import period_names as names
from data_pipeline.reading.dates import MONTHS
from data_pipeline.reading.moments import centuries, parse_moments, refuse_days_without_years
from data_pipeline.reading.numbers import BLANKS, Ambiguous, BadValue, decimal_marks, is_number, parse_numbers
from data_pipeline.reading.options import ReadOptions

DATES, NUMBERS = "dates", "numbers"
NEVER_WORDS = re.compile(
    r"never.*|not[ _-]?(?:yet[ _-]?)?treated|untreated|control|[+-]?inf(?:inity)?"
    r"|(?:0+[-/.]0+[-/.]0+|0001-01-01)(?: 00:00:00)?"
)
CODE = re.compile(r"(?:0+|-1|-?9+|-9+[78]|-[78]{2,}|-1000+|10000+)(?:\.0+)?", re.ASCII)
_DOTTED = re.compile(r"((?:1[89]|20)\d\d)\.([1-9]\d?)", re.ASCII)


@dataclass
class Reading:
    """The distinct periods of a column on a `scale`: dates, numbers, or a kind of name."""

    name: str
    texts: list[str]
    values: NDArray[Any]
    scale: str
    as_written: bool = False  # the values alone would not tell what the texts said
    weekly: bool = False
    codes: list[str] = field(default_factory=list)  # what was read as blank, though it was not

    @property
    def known(self) -> NDArray[np.bool_]:
        return ~np.isnat(self.values) if self.scale == DATES else np.isfinite(self.values)

    @property
    def example(self) -> str:
        known = [text for text, known in zip(self.texts, self.known, strict=True) if known]
        return repr(min(known, key=lambda text: bool(CODE.fullmatch(text)), default=""))

    def blank(self, which: NDArray[np.bool_]) -> None:
        self.codes += [self.texts[position] for position in np.flatnonzero(which)]
        self.values = np.where(which, np.datetime64("NaT") if self.scale == DATES else np.nan, self.values)


def read_texts(
    columns: Mapping[str, list[str]], options: ReadOptions, mark_of: Callable[[str], str | None] | None = None
) -> dict[str, Reading]:
    """The first column is taken for the time. Raises BadValue, with its `column`."""
    said = {name: _said(texts, options) for name, texts in columns.items()}
    readings = {}
    numeric = [name for name, texts in said.items() if all(map(is_number, filter(None, texts)))]
    worded = {name: texts for name, texts in said.items() if name not in numeric}
    with _blaming(said):
        dotted = _dotted_scale([text for name in numeric for text in said[name] if text and not CODE.fullmatch(text)])
        for name in numeric:
            if dotted:
                readings[name] = _dotted(name, said[name], dotted)
                continue
            marks = decimal_marks(said[name])
            mark = mark_of(name) if mark_of else options.decimal or ("comma" if marks == {"comma"} else "point")
            readings[name] = Reading(name, said[name], parse_numbers(said[name], mark, "point"), NUMBERS)
        if worded:
            readings |= _read_words(worded, options)
    for name, reading in readings.items():
        reading.texts = columns[name]
        unread = (text for text, known in zip(reading.texts, reading.known, strict=True) if not known)
        reading.codes = [text for text in unread if text.lower() not in BLANKS]
    return {name: readings[name] for name in columns}


def _said(texts: list[str], options: ReadOptions) -> list[str]:
    """Without blanks and words for never. Among words and dates, codes such as 0 and 9999 are blank too."""
    missing = {code.lower() for code in options.missing if not is_number(code)}
    texts = [re.sub(r" \[YR\d{4}\]$", "", text) for text in texts]  # the World Bank's years
    texts = [
        "" if low in BLANKS or low in missing or (NEVER_WORDS.fullmatch(low) and not is_number(low)) else text
        for text, low in zip(texts, map(str.lower, texts), strict=True)
    ]
    if all(map(is_number, filter(None, texts))):
        return texts
    return [
        "" if CODE.fullmatch(text) or NEVER_WORDS.fullmatch(text.lower()) or text in options.missing else text
        for text in texts
    ]


@contextmanager
def _blaming(columns: Mapping[str, list[str]]) -> Iterator[None]:
    try:
        yield
    except BadValue as bad:
        holders = (name for name, texts in columns.items() if bad.value.lower() in map(str.lower, texts))
        bad.column = next(holders, next(iter(columns)))
        raise


def _dotted_scale(texts: list[str]) -> str | None:
    """Whether 2019.9 is followed by 2019.10, so that these are not decimals."""
    matches = [match for text in texts if (match := _DOTTED.fullmatch(text))]
    pairs = {(int(match[1]), int(match[2])) for match in matches}
    counts = {count for _, count in pairs}
    if len(matches) < len(texts) or not counts or min(counts) > 9 or max(counts) > 53:
        return None
    if 10 not in counts and not (counts & {11, 12} and counts & {*range(2, 10)}):
        return None
    for year, count in sorted(pairs):
        if count < 6 and (year, 10 * count) not in pairs and {(year, 10 * count - 1), (year, 10 * count + 1)} & pairs:
            raise Ambiguous(
                f"{year}.{count}",
                f"may have been {year}.{count}0 before it was stored as a number. "
                f"Write the periods as {year}-{count}0, or keep them as text.",
            )
    return DATES if max(counts) <= 12 else "numbered parts of years"


def _dotted(name: str, texts: list[str], scale: str) -> Reading:
    matches = [_DOTTED.fullmatch(text) for text in texts]
    if scale == DATES:
        months = np.array([f"{match[1]}-{match[2]:0>2}" if match else "NaT" for match in matches], "M8[M]")
        return Reading(name, texts, months.astype("M8[s]"), DATES, as_written=True)
    values = np.array([100 * int(match[1]) + int(match[2]) if match else np.nan for match in matches], float)
    return Reading(name, texts, values, scale, as_written=True)


def _read_words(columns: Mapping[str, list[str]], options: ReadOptions) -> dict[str, Reading]:
    texts = list(dict.fromkeys(text for column in columns.values() for text in column if text))
    try:
        values, scale, named = _one_scale(texts, options)
    except BadValue:
        if len(columns) > 1:  # each may be readable alone, on scales that the caller will find to differ
            alone = {name: _read_words({name: column}, options)[name] for name, column in columns.items()}
            if len({reading.scale for reading in alone.values()}) > 1:
                return alone
        raise
    position = {text: number for number, text in enumerate(texts)}
    values = np.append(values, np.datetime64("NaT") if scale == DATES else np.nan)
    return {
        name: Reading(
            name,
            column,
            values[[position.get(text, -1) for text in column]],
            scale,
            as_written=scale != DATES or any(text in named for text in column),
            weekly=any(named.get(text) == "week" for text in column),
        )
        for name, column in columns.items()
    }


def _one_scale(texts: list[str], options: ReadOptions) -> tuple[NDArray[Any], str, dict[str, str]]:
    """The values, their scale, and the kind of each text that names a part of a year."""
    lower = [text.lower() for text in texts]
    short = np.array([not re.search(r"\d{4}", text) for text in texts])
    years = _each(names.split_year, lower)
    # 2010-11 alone is a month; beside 2011-12 it is a school or fiscal year.
    if years and (len(set(years)) > 1 or not re.fullmatch(r"\d{4}[-/](0\d|1[012])", texts[0])):
        return (np.array(years) + centuries(np.array(years), short)).astype(float), "split years", {}
    if (parts := _each(names.year_and_count, lower)) and len({part[0] for part in parts}) == 1:
        year, count = np.array([part[1:] for part in parts]).T
        year += centuries(year, short)
        return (100 * year + count if count.any() else year).astype(float), parts[0][0], {}
    if seconds := _each(names.elapsed_seconds, lower):
        return np.array(seconds), "times of day", {}
    counted = None if _each(names.part_of_year, lower) else names.counted(lower)
    if counted and not any(len(counted[0]) > 2 and month.startswith(counted[0]) for month in MONTHS):
        return np.array(counted[1], float), f"numbers of {counted[0]}", {}
    refuse_days_without_years(texts)
    moments, named = parse_moments(texts, options.date_order)
    return moments, DATES, named


def _each(read: Callable[[str], Any], texts: Sequence[str]) -> list[Any]:
    """Every text as `read` takes it, or nothing if it refuses one."""
    found = []
    for text in texts:
        if (value := read(text)) is None:
            return []
        found.append(value)
    return found
