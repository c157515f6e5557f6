"""A file's period columns, typed as far as they can be without losing what a timeline needs."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from data_pipeline.errors import listed
from data_pipeline.reading.never import is_code
from data_pipeline.reading.numbers import BadValue, is_number
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.period_numbers import spelled_dates
from data_pipeline.reading.period_text import CODE, DATES, NUMBERS, Reading, read_texts
from data_pipeline.reading.sheet import Sheet


def period_columns(sheet: Sheet, names: list[str], notes: list[str]) -> dict[str, Any]:
    """Dates or numbers where those say all that the file does, and else the file's own text."""
    if _codes_mislead(sheet, names):
        notes.append(
            f"The value labels of {listed(names)} are read, since the codes behind them are not in time order."
        )
        _use_labels(sheet, names)
    texts = {name: sheet.coded(name)[1] for name in names}
    try:
        readings = read_texts(texts, sheet.options, sheet.decimal_mark) if names else {}
    except BadValue as bad:
        if not any(sheet.levels.get(name) for name in names):
            raise sheet.located(bad.column, bad) from None
        return {name: _as_written(sheet, name) for name in names}
    columns = {}
    for name, reading in readings.items():
        if reading.as_written:
            columns[name] = _as_written(sheet, name)
            continue
        columns[name] = _settled(reading, sheet.options)[sheet.coded(name)[0]]
        if words := [code for code in dict.fromkeys(reading.codes) if reading.scale == DATES or not is_number(code)]:
            notes.append(f"In {name}, {listed(words)} is read as blank.")
    return columns


def _settled(reading: Reading, options: ReadOptions) -> Any:
    """Apply --date-order to 03102016 now, since a later reader of the frame may not have the options."""
    real = reading.known & (reading.values > 1e6) & (reading.values < 32e6) if reading.scale == NUMBERS else None
    if real is None or not options.date_order or (reading.values[real] // 100 % 100 <= 12).any():
        return reading.values
    try:
        dates = spelled_dates(reading.values[real], "", options.date_order)
    except BadValue:
        dates = None
    if dates is None or not (is_code(reading.values) | real | ~reading.known).all():
        return reading.values
    values = np.full(len(real), None, dates.dtype)
    values[real] = dates
    return values


def _as_written(sheet: Sheet, name: str) -> pd.Categorical:
    values, levels = sheet.labels(name), sheet.levels.get(name)
    return values.set_categories(list(dict.fromkeys(filter(None, levels))), ordered=True) if levels else values


def _codes_mislead(sheet: Sheet, names: list[str]) -> bool:
    """Stata's encode numbers labels by the alphabet, and each column in its own way."""
    if not names or names[0] not in sheet.value_labels or names[0] not in sheet.levels:
        return False
    time = sheet.value_labels[names[0]]
    code_of = {label: code for code, label in time.items()}
    for name in names[1:]:
        if any(code_of.get(label, code) != code for code, label in sheet.value_labels.get(name, {}).items()):
            return True
    codes = sorted((code for code in sheet.coded(names[0])[1] if is_number(code)), key=float)
    labels = [time[code] for code in codes]
    try:
        reading = read_texts({"time": labels}, sheet.options)["time"]
    except BadValue:
        return False
    values = reading.values[reading.known]
    return labels == sorted(labels) and bool((values[1:] < values[:-1]).any())


def _use_labels(sheet: Sheet, names: list[str]) -> None:
    time = sheet.value_labels[names[0]]
    for name in names:
        labels = sheet.value_labels.get(name)
        codes, texts = sheet.coded(name)
        if labels is None:  # it holds the time column's codes, or else periods of its own
            labels = time if all(text in time or CODE.fullmatch(text) for text in texts if text) else {}
        sheet.replace(name, pa.array([labels.get(text, text) for text in texts]).take(codes))
        sheet.levels.pop(name, None)
    sheet.levels[names[0]] = [time[code] for code in sorted(filter(is_number, time), key=float)]
