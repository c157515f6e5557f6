"""Type a column whose role is not known by what it holds, without losing anything that a role would need."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from data_pipeline.errors import InputError
from data_pipeline.reading.numbers import BLANKS, BadValue, is_number, without_codes
from data_pipeline.reading.period_text import DATES, read_texts
from data_pipeline.reading.sheet import Sheet

_CODE = re.compile(r"0\d+|[+-]?\d{16,}")  # a float would lose its leading zero, or its last digits
_EXACT = 2**53  # floats hold every whole number below this


def inferred_columns(sheet: Sheet, names: list[str]) -> dict[str, Any]:
    """Numbers, dates, categories or text. Periods in doubt stay text, to be read or refused when they are used."""
    quantities = {name for name in names if _is_quantity(sheet, name)}
    # Each column of numbers is evidence of the others' decimal mark.
    sheet = replace(sheet, layout=replace(sheet.layout, numeric=sheet.layout.numeric | quantities))
    return {name: _numbers(sheet, name) if name in quantities else _other(sheet, name) for name in names}


def _said(sheet: Sheet, name: str) -> list[str]:
    return [text for text in without_codes(sheet.coded(name)[1], sheet.options.missing) if text.lower() not in BLANKS]


def _is_quantity(sheet: Sheet, name: str) -> bool:
    kind = sheet.table[name].type
    if name in sheet.levels or pa.types.is_nested(kind) or pa.types.is_temporal(kind):
        return False
    if pa.types.is_floating(kind) or pa.types.is_boolean(kind) or pa.types.is_decimal(kind):
        return True
    if sheet.has_types and not (pa.types.is_integer(kind) or sheet.options.decimal or name in sheet.replaced_codes):
        return False
    said = _said(sheet, name)
    return all(map(is_number, said)) and not any(map(_CODE.fullmatch, said)) and not _are_dotted_periods(said)


def _numbers(sheet: Sheet, name: str) -> Any:
    values = sheet.numbers(name)
    with np.errstate(invalid="ignore"):
        if not ((values % 1 == 0) & (np.abs(values) < _EXACT)).all():
            return values
    return values.astype(bool if pa.types.is_boolean(sheet.table[name].type) else np.int64)


def _other(sheet: Sheet, name: str) -> Any:
    if pa.types.is_nested(sheet.table[name].type):
        return sheet.table[name].to_pandas()
    if name in sheet.levels:
        return _categories(sheet, name)
    codes, texts = sheet.coded(name)
    if all(any(map(str.isdigit, text)) and not is_number(text) for text in _said(sheet, name)):
        with suppress(BadValue, InputError):
            reading = read_texts({name: texts}, sheet.options)[name]
            if reading.scale == DATES and not reading.as_written and not reading.codes:
                return reading.values[codes]
    labels = sheet.labels(name)
    return pd.Series(labels.set_categories(_levels_kept(labels, sheet))).astype("str")


def _levels_kept(labels: pd.Categorical, sheet: Sheet) -> list[str]:
    return [level for level in without_codes(list(labels.categories), sheet.options.missing) if level]


def _are_dotted_periods(texts: list[str]) -> bool:
    """Whether numbers would confuse two of these, as they do 2019.1 and 2019.10."""
    known = set(texts)
    return any(re.fullmatch(r"\d{4}\.[1-9]", text) and f"{text}0" in known for text in known)


def _categories(sheet: Sheet, name: str) -> pd.Categorical:
    labels, order = sheet.labels(name), sheet.levels[name]
    if order:
        labels = labels.set_categories(list(dict.fromkeys(filter(None, order))), ordered=True)
    labels = labels.set_categories(_levels_kept(labels, sheet))
    is_labelled = name in sheet.value_labels or name in sheet.replaced_codes
    if is_labelled and all(re.fullmatch(r"0|-?[1-9]\d{0,14}", code) for code in labels.categories):
        labels = labels.rename_categories(int)
        return labels if order else labels.reorder_categories(sorted(labels.categories))
    return labels
