"""Keep the rows that meet conditions such as sex=Female, year>=1979 or year=1979..1995."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_pipeline.errors import InputError, MissingColumn, nearest
from data_pipeline.reading.distinct import Distinct
from data_pipeline.reading.frames import as_numbers
from data_pipeline.reading.numbers import BLANKS, is_coded, is_number, without_codes
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.period_names import part_of_year
from data_pipeline.reading.periods import as_dates, timeline
from data_pipeline.reading.sheet import as_text, clean

Array = NDArray[Any]
# An equals sign is sought first, since a heading or a value may itself hold < or >.
_FORMS = (re.compile(r"([^=]*?)([<>!~=]?=)(.*)", re.DOTALL), re.compile(r"([^<>]*)([<>])(.*)", re.DOTALL))
_SPANS = {"half": {"months": 6}, "quarter": {"months": 3}, "month": {"months": 1}, "week": {"days": 7}}


class Condition(NamedTuple):
    column: str
    sign: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
        if not match or not match[1].strip() or not match[3].strip():
            raise InputError(
                f"{text!r} is not a condition. --where takes COLUMN=VALUE, a range or a comparison, as in sex=2, "
                "year=1979..1995, year>=1979 or state!=2."
            )
        return cls(match[1].strip(), {"==": "=", "~=": "!="}.get(match[2], match[2]), clean(match[3]))

    @property
    def needs_order(self) -> bool:
        return self.sign not in ("=", "!=") or ".." in self.value

    def __str__(self) -> str:
        return "".join(self)


def where_columns(conditions: Sequence[str], ordered: bool | None = None) -> list[str]:
    """The columns that must be read for these conditions, or for those that do or do not need an order."""
    return [found.column for found in map(Condition.parse, conditions) if ordered in (None, found.needs_order)]


def rows_where(frame: pd.DataFrame, conditions: Sequence[str], options: ReadOptions | None = None) -> pd.DataFrame:
    """The rows that meet every condition. A value may be a Stata or SPSS value label."""
    return split_where(frame, conditions, options)[0]


def split_where(
    frame: pd.DataFrame, conditions: Sequence[str], options: ReadOptions | None = None
) -> tuple[pd.DataFrame, Array | None]:
    """As `rows_where`, with a mark for each row that is kept. A row whose value is missing meets no condition."""
    if not conditions:
        return frame, None
    kept, notes = np.ones(len(frame), bool), list(frame.attrs.get("notes", ()))
    for condition in map(Condition.parse, conditions):
        if (column := condition.column) not in frame:
            raise MissingColumn(f"The panel has no column {column!r}. {nearest(column, frame.columns)}", column)
        labels = frame.attrs.get("value_labels", {}).get(column, {})
        meets, missing = _tested(frame[column][kept], condition, labels, options or ReadOptions())
        if not meets.any():
            raise InputError(f"No row has {condition}. Widen the condition.")
        lacking = f", including {missing.sum():,} with no value of {column}" if missing.any() else ""
        notes.append(f"Observations left out by {condition}: {(~meets).sum():,}{lacking}.")
        kept[kept] = meets
    frame = frame[kept]
    frame.attrs["notes"] = notes
    return frame, kept


def _tested(
    column: pd.Series, condition: Condition, labels: Mapping[str, str], options: ReadOptions
) -> tuple[Array, Array]:
    """Marks the rows that meet the condition, and those that fail it for want of a value."""
    rows, (name, sign, value) = Distinct(column), condition
    texts = [as_text(cell).removesuffix(" 00:00:00") for cell in rows.values.tolist()]
    said = without_codes(texts, options.missing)
    is_numeric = all(is_number(text) or text.lower() in BLANKS for text in said) and any(map(is_number, said))
    missing = np.array([not text or (is_numeric and text.lower() in BLANKS) for text in said], bool)
    if is_numeric and options.missing:
        missing |= np.isnan(as_numbers(pd.Series(rows.values, name=name), options))
    if sign in ("=", "!=") and (".." not in value or value in texts or value in labels.values()):
        by_value = _equal(rows.values, texts, value)
        by_label = np.array([labels.get(text) == value for text in texts], bool)
        if by_value.any() and by_label.any() and (by_value != by_label).any():
            raise InputError(f"{value} is both a value of {name} and the label of another. Change that label.")
        meets = by_value | by_label
        if not meets.any() and (sign == "=" or not (is_numeric and is_number(value))):
            known = [labels.get(text, text) for text in sorted(texts) if text]
            raise InputError(f"No row has {name}={value}. {nearest(value, known)}")
        meets = meets if sign == "=" else ~meets & ~missing
    else:
        values = pd.Series(rows.values, name=name)
        values = values.astype(column.dtype) if isinstance(column.dtype, pd.CategoricalDtype) else values
        codes = {label: code for code, label in labels.items() if not is_number(label)}
        meets, unknown = _in_order(values, condition, codes, is_numeric, options)
        missing |= unknown
        meets &= ~missing
    return rows.spread(meets, False), rows.spread(missing & ~meets, True)


def _equal(values: pd.Index, texts: list[str], wanted: str) -> Array:
    if values.dtype.kind in "iuf" and wanted not in texts:
        return is_coded(values.to_numpy(float, na_value=np.nan), [wanted])
    if values.dtype.kind == "M" and wanted not in texts:
        with suppress(InputError):
            return np.asarray(values.to_numpy() == as_dates(pd.Series([wanted]))[0])
    spellings = {wanted.removesuffix(".0"), wanted.upper() if wanted.lower() in ("true", "false") else wanted}
    if wanted not in texts and len(wanted) > 1 and wanted[0] == wanted[-1] and wanted[0] in "\"'":
        spellings = {wanted[1:-1]}
    return np.array([bool(text) and text.removesuffix(".0") in spellings for text in texts], bool)


def _in_order(
    values: pd.Series, condition: Condition, codes: Mapping[str, str], is_numeric: bool, options: ReadOptions
) -> tuple[Array, Array]:
    def side(bound: str) -> Array:
        bound = bound.strip().strip("\"'")
        try:
            return _side(values, codes.get(bound, bound), is_numeric, options)
        except InputError as error:
            raise InputError(f"{condition} needs numbers, dates or periods that have an order. {error}") from None

    if condition.sign in ("=", "!="):
        first, _, last = condition.value.partition("..")
        if not first.strip() or not last.strip() or last.startswith("."):
            raise InputError(f"{condition} is not a range. Give both ends, as in year=1979..1995, or use >= or <=.")
        sides = side(first)
        return ((sides >= 0) & (side(last) <= 0)) == (condition.sign == "="), np.isnan(sides)
    sides = side(condition.value)
    return {"<": sides < 0, "<=": sides <= 0, ">": sides > 0, ">=": sides >= 0}[condition.sign], np.isnan(sides)


def _side(values: pd.Series, bound: str, is_numeric: bool, options: ReadOptions) -> Array:
    """For each value, -1 if it is before the bound, 0 if within it, 1 if after it, and NaN if it is missing."""
    if is_numeric and is_number(bound):
        numbers, limit = as_numbers(values, options), as_numbers(pd.Series([bound], name=values.name), ReadOptions())
        return np.where(is_coded(numbers, [bound]), 0, np.sign(numbers - limit))
    line = timeline(values, pd.Series([bound], name="the condition"), zero="period", options=options)
    times, start = line.times.to_numpy(), line.cohorts[0]
    if pd.isna(start):
        raise InputError(f"{bound!r} is not a value that {values.name} could have.")
    after = times >= _end(pd.Timestamp(start), bound).to_datetime64() if times.dtype.kind == "M" else times > start
    return np.append(after.astype(float) - (times < start), np.nan)[line.time_code]


def _end(start: pd.Timestamp, written: str) -> pd.Timestamp:
    """The first moment after a bound, so that date<=2020-03 keeps all of March."""
    span: dict[str, Any] = {"microseconds": 1} if ":" in written or start != start.normalize() else {"days": 1}
    if part := part_of_year(written.lower()):
        span = _SPANS[part[0]]
    elif written == str(start.year):
        span = {"years": 1}
    elif start.day == 1 and (written == f"{start:%Y%m}" or len(re.findall(r"\d+|[^\W\d_]+", written)) == 2):
        span = {"months": 1}
    return start + pd.DateOffset(**span)
