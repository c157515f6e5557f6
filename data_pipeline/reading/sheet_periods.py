"""A file's period columns, typed as far as they can be without losing what a timeline needs."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from data_pipeline.errors import InputError, listed
from data_pipeline.reading.never import is_code
from data_pipeline.reading.numbers import BadValue, is_number
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.period_numbers import spelled_dates
from data_pipeline.reading.period_text import CODE, DATES, NUMBERS, Reading, read_texts
from data_pipeline.reading.sheet import Sheet
from data_pipeline.reading.value_labels import is_never


def period_columns(sheet: Sheet, names: list[str], notes: list[str]) -> dict[str, Any]:
    """Dates or numbers where those say all that the file does, and else the file's own text."""
    for cohort in names[1:]:
        _align_with_time(sheet, names[0], cohort, notes)
    if _codes_mislead(sheet, names):
        notes.append(
            f"The value labels of {listed(names)} are read, since the codes behind them would misplace the periods."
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


def _align_with_time(sheet: Sheet, time: str, cohort: str, notes: list[str]) -> None:
    """Where only one of the two columns still holds codes, those must not be compared with the other's periods."""
    if cohort in sheet.replaced_codes or time in sheet.value_labels:
        return
    codes = {text for text in sheet.coded(cohort)[1] if text}
    labels = sheet.value_labels.get(cohort, {})
    if (
        labels
        and all(code in labels or is_never(code) for code in codes)
        and (time in sheet.replaced_codes or not _are_periods_already(sheet, time, codes))
        and _name_periods(sheet, [labels.get(code, code) for code in codes])
    ):
        sheet.replace_codes(cohort, labels)
        return
    periods = sheet.replaced_codes.get(time, {})
    codes = {code for code in codes if not is_never(code) or code in periods} - {"0"}
    if not any(periods.get(code, code) != code for code in codes):
        return
    if codes & set(periods.values()):
        notes.append(
            f"Warning: {cohort} is taken to hold the periods that the value labels of {time} show, and not the codes "
            f"behind them. If it holds those codes, give it the same labels."
        )
    elif strays := sorted(codes - periods.keys()):
        raise InputError(
            f"{sheet.name}: {cohort} seems to hold the codes behind the value labels of {time}, but "
            f"{listed(strays)} has no label. Label those values, or save both columns as plain periods."
        )
    else:
        sheet.replace_codes(cohort, periods)


def _are_periods_already(sheet: Sheet, time: str, codes: set[str]) -> bool:
    """A factor's codes count up from 0 or 1. Others that are periods, such as 2004 for "Group 1", are real values."""
    counts = {str(number) for number in range(len(codes) + 1)}
    return not codes <= counts and bool(codes & set(sheet.coded(time)[1]))


def _name_periods(sheet: Sheet, labels: list[str]) -> bool:
    """Whether these are names such as "wave 3" or "FY2013"."""
    numbered = [label for label in labels if any(map(str.isdigit, label))]
    try:
        return bool(numbered and read_texts({"time": labels}, sheet.options)["time"].known.any())
    except BadValue:
        return False


def _codes_mislead(sheet: Sheet, names: list[str]) -> bool:
    """Stata's encode numbers labels by the alphabet, and each column in its own way."""
    if not names or names[0] not in sheet.value_labels or names[0] not in sheet.levels:
        return False
    time = sheet.value_labels[names[0]]
    code_of = {label: code for code, label in time.items()}
    for name in names[1:]:
        if _holds_own_periods(sheet, name, time) and _name_periods(sheet, list(code_of)):
            return True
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


def _holds_own_periods(sheet: Sheet, cohort: str, time: dict[str, str]) -> bool:
    """Whether a cohort cannot be on the scale of the time column's codes."""
    if cohort in sheet.replaced_codes or cohort in sheet.value_labels:
        return cohort in sheet.replaced_codes
    said = [text for text in sheet.coded(cohort)[1] if text and not is_never(text)]
    last = max((int(code) for code in time if code.isdecimal()), default=np.inf)
    return bool(said) and all(int(text) > last if text.isdecimal() else not is_number(text) for text in said)


def _use_labels(sheet: Sheet, names: list[str]) -> None:
    time = sheet.value_labels[names[0]]
    for name in names:
        labels = {} if name in sheet.replaced_codes else sheet.value_labels.get(name)
        codes, texts = sheet.coded(name)
        if labels is None:  # it holds the time column's codes, or else periods of its own
            labels = time if all(text in time or CODE.fullmatch(text) for text in texts if text) else {}
        sheet.replace(name, pa.array([labels.get(text, text) for text in texts]).take(codes))
        sheet.levels.pop(name, None)
    sheet.levels[names[0]] = [time[code] for code in sorted(filter(is_number, time), key=float)]
