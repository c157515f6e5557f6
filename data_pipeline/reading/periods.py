"""Put a panel's time and cohort columns on one scale.

The rule: every period stands for its first moment, and a bare number is read in the way that the
other column is written. Where that leaves two readings, the panel is refused.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_pipeline.errors import InputError, listed, require_choice
from data_pipeline.reading.distinct import Distinct
from data_pipeline.reading.never import blank_never_treated, is_code
from data_pipeline.reading.numbers import BLANKS, BadValue, is_coded
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.period_columns import read_columns, show
from data_pipeline.reading.period_text import DATES, NUMBERS, Reading
from data_pipeline.reading.scales import put_as_dates, put_on_one_scale

Array = NDArray[Any]


@dataclass(frozen=True)
class Timeline:
    """Each row's position in `times` (-1 if blank) and in `cohorts`, where NaN or NaT is never treated."""

    time_code: Array
    times: pd.Index
    labels: list[str]
    cohort_code: Array | None
    cohorts: Array
    notes: tuple[str, ...]


def timeline(
    time: pd.Series, cohort: pd.Series | None, *, zero: str | None = None, options: ReadOptions | None = None
) -> Timeline:
    """Read the periods of a panel, and its cohorts on the same scale.

    >>> line = timeline(pd.Series(["wave 10", "wave 9"]), pd.Series([10, -1], name="g"))
    >>> line.labels, line.cohorts[line.cohort_code].tolist()
    (['wave 9', 'wave 10'], [10.0, nan])
    """
    if zero is not None:
        require_choice("meaning of zero", zero, ("never", "period"))
    options = options or ReadOptions()
    columns = {"time": time} if cohort is None else {"time": time, "cohort": cohort}
    rows = {role: Distinct(column) for role, column in columns.items()}
    readings = read_columns(columns, rows, options)
    when, start = readings["time"], readings.get("cohort")
    notes = _blank_missing_times(when, options)
    try:
        notes += put_on_one_scale(when, start, options.date_order)
    except BadValue as bad:
        raise InputError(f"Columns {listed(reading.name for reading in readings.values())}: {bad}") from None
    if when.codes:
        notes.append(f"In {when.name}, {listed(when.codes)} is read as blank.")
    times, first, position = np.unique(when.values[when.known], return_index=True, return_inverse=True)
    codes = np.full(len(when.values), -1)
    codes[when.known] = position
    labels = [when.texts[k] for k in np.flatnonzero(when.known)[first]] if when.as_written else show(times)
    cohort_code, cohorts = None, times[:0]
    if start is not None:
        cohort_code, cohorts, found = _cohorts(start, rows["cohort"], times, zero, options)
        notes += found
    return Timeline(
        rows["time"].spread(codes), pd.Index(times, name=time.name), labels, cohort_code, cohorts, (*notes,)
    )


def _blank_missing_times(time: Reading, options: ReadOptions) -> list[str]:
    """A code counts only if it stands apart, so that --missing 9 leaves period 9 alone."""
    notes = []
    if time.scale == DATES and options.missing:
        time.blank(np.isin(time.values.astype("M8[D]").astype(str), options.missing))
    elif time.scale == NUMBERS:
        named = is_coded(time.values, options.missing)
        suspects = (named | is_code(time.values)) & time.known
        others = np.unique(time.values[time.known & ~suspects])
        if len(others) > 1:
            beyond = np.maximum(others[0] - time.values, time.values - others[-1])
            time.blank(named & suspects & (beyond > 2 * np.diff(others).max()))
            for position in np.flatnonzero(suspects & time.known & (beyond > 5 * np.ptp(others) + 10)):
                code = time.texts[position]
                notes.append(
                    f"{time.name} holds {code}, far from its other periods. If it is a code, use --missing {code}."
                )
    return notes


def _cohorts(
    cohort: Reading, rows: Distinct, times: Array, zero: str | None, options: ReadOptions
) -> tuple[Array, Array, list[str]]:
    is_blank = rows.has_blanks or any(text.lower() in BLANKS for text in cohort.texts)
    if is_blank:
        cohort.values = np.append(cohort.values, np.full(1, None, cohort.values.dtype))
        cohort.texts = [*cohort.texts, ""]
    notes = blank_never_treated(cohort, times, zero, options.missing) if len(times) else []
    if found := [*dict.fromkeys(cohort.codes), *(["blank"] if is_blank else [])]:
        notes.insert(0, f"Units whose {cohort.name} is {' or '.join(found)} count as never treated.")
    values = cohort.values
    if cohort.scale != DATES:
        values = np.where(cohort.known, values, np.nan)
    elif len(times):
        if times.dtype == "M8[ns]":  # the finest unit spans only these years
            values = values if values.dtype == times.dtype else values.clip(*np.array(["1678", "2262"], "M8[s]"))
        coarse = values.astype(times.dtype)
        values = coarse + (coarse < values).astype(int)
    cohorts, position = np.unique(values, return_inverse=True)
    position = position.astype(np.min_scalar_type(-len(position) - 1))  # a byte a row, as a rule
    return rows.spread(position[: len(rows.values)], position[-1] if is_blank else -1), cohorts, notes


def as_dates(column: pd.Series, options: ReadOptions | None = None) -> Array:
    """A column that must hold dates, however they are stored. Blanks and codes for never are NaT."""
    options, rows = options or ReadOptions(), Distinct(column)
    reading = read_columns({"time": column}, {"time": rows}, options)["time"]
    try:
        put_as_dates(reading, options.date_order)
    except BadValue as bad:
        raise InputError(f"Column {reading.name}: {bad}") from None
    return rows.spread(reading.values, None)
