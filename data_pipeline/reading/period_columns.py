"""The distinct values of typed time and cohort columns, read as dates, numbers or names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_pipeline.errors import InputError, nearest
from data_pipeline.reading.distinct import Distinct
from data_pipeline.reading.numbers import BLANKS, BadValue
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.period_text import CODE, DATES, NEVER_WORDS, NUMBERS, Reading, read_texts
from data_pipeline.reading.sheet import as_text


def show(periods: NDArray[Any]) -> list[str]:
    """Dates without a time of midnight, and numbers without a needless decimal."""
    if periods.dtype.kind != "M":
        return [f"{period:.15g}" for period in periods.tolist()]
    days = periods.astype("M8[D]")
    if ((days == periods) | np.isnat(periods)).all():
        return np.datetime_as_string(days).tolist()
    return [str(period).removesuffix(" 00:00:00") for period in pd.DatetimeIndex(periods)]


def read_columns(
    columns: Mapping[str, pd.Series], rows: Mapping[str, Distinct], options: ReadOptions
) -> dict[str, Reading]:
    """A reading for "time", and for "cohort" if there is one."""
    names = {role: role if column.name is None else str(column.name) for role, column in columns.items()}
    values = {role: _plain(distinct.values) for role, distinct in rows.items()}
    if all(index.dtype.kind == "M" or _is_whole(index) for index in values.values()) and _agree_on_zone(values):
        zone = next((index.tz for index in values.values() if getattr(index, "tz", None)), None)
        readings = {role: _typed(index, zone) for role, index in values.items()}
    else:
        texts = {role: [as_text(value) for value in index] for role, index in values.items()}
        kind = columns["time"].dtype
        ordered = isinstance(kind, pd.CategoricalDtype) and kind.ordered
        levels = [as_text(level) for level in kind.categories] if ordered else None
        try:
            readings = read_in_order(texts, levels, options)
        except BadValue as bad:
            raise InputError(f"Column {names[bad.column]}: {bad}") from None
    for role, reading in readings.items():
        reading.name = names[role]
    return readings


def _plain(values: pd.Index) -> pd.Index:
    if isinstance(values, pd.PeriodIndex):
        return values.to_timestamp()
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind == "M":
        return pd.DatetimeIndex(values.tolist())
    return values


def _is_whole(values: pd.Index) -> bool:
    """Decimals are read from their text, since 2019.11 may be a month."""
    if values.dtype.kind not in "iuf":
        return False
    numbers = values.to_numpy(float, na_value=np.nan)
    return bool((numbers[np.isfinite(numbers)] % 1 == 0).all())


def _agree_on_zone(values: Mapping[str, pd.Index]) -> bool:
    """False if clocks go back within the sample, so that one time of day names two moments."""
    time = values["time"]
    return not isinstance(time, pd.DatetimeIndex) or time.tz is None or time.tz_localize(None).is_unique


def _typed(values: pd.Index, zone: Any) -> Reading:
    if isinstance(values, pd.DatetimeIndex):
        dates = (values.tz_convert(zone) if values.tz else values).tz_localize(None).to_numpy()
        return Reading("", show(dates), dates, DATES)
    numbers = values.to_numpy(float, na_value=np.nan) + 0.0  # no negative zero
    texts = show(numbers)
    return Reading("", texts, numbers, NUMBERS, codes=[texts[k] for k in np.flatnonzero(np.isinf(numbers))])


def read_in_order(texts: Mapping[str, list[str]], levels: list[str] | None, options: ReadOptions) -> dict[str, Reading]:
    """Read the texts for what they say, or else by the declared order of the time column's `levels`."""
    try:
        readings = read_texts(texts, options)
    except BadValue:
        if levels is None:
            raise
    else:
        time = next(iter(readings.values()))
        # An order that is merely alphabetical, as R's ordered() gives, says nothing about time.
        if (
            levels is None
            or time.scale in (DATES, NUMBERS)
            or levels in (sorted(levels), sorted(levels, key=str.lower))
        ):
            return readings
        ranks = [levels.index(time.texts[k]) for k in np.argsort(time.values) if time.known[k]]
        if ranks == sorted(ranks) and not time.codes:
            return readings
    return {name: _by_level(name, column, levels, options, not k) for k, (name, column) in enumerate(texts.items())}


def _by_level(name: str, texts: list[str], levels: list[str], options: ReadOptions, is_time: bool) -> Reading:
    position = {level: number for number, level in enumerate(levels, start=1) if level}
    if not is_time:
        position = {level: number for level, number in position.items() if not level.lower().startswith("never")}
    unknown = [text for text in texts if text not in position and text.lower() not in BLANKS]
    for text in unknown:
        if not (NEVER_WORDS.fullmatch(text.lower()) or CODE.fullmatch(text) or text in options.missing):
            bad = BadValue(text, f"is not one of the ordered periods. {nearest(text, levels)}")
            bad.column = name
            raise bad
    values = np.array([position.get(text, np.nan) for text in texts], float)
    return Reading(name, texts, values, "ordered levels", as_written=True, codes=unknown)
