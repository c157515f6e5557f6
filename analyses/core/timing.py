"""Turn the user's time, cohort and treatment columns into positions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analyses.errors import InputError
from data_pipeline.tables import as_periods

Array = NDArray[Any]
BEFORE_SAMPLE = -1


def comparable_periods(columns: dict[str, pd.Series]) -> dict[str, Array]:
    """The time and cohort columns, both as dates or both as numbers."""
    typed = {name: column for name, column in columns.items() if column.dtype.kind in "iufM"}
    found = as_periods({name: column for name, column in columns.items() if name not in typed})
    zone = next((column.dt.tz for column in typed.values() if column.dtype.kind == "M" and column.dt.tz), None)
    for name, column in typed.items():
        dated = column.dtype.kind == "M"
        column = column.dt.tz_convert(zone) if dated and column.dt.tz else column
        found[name] = column.dt.tz_localize(None).to_numpy() if dated else column.to_numpy(float, na_value=np.nan)
    numeric = {name: values for name, values in found.items() if values.dtype.kind != "M"}
    if len(numeric) < len(found) or any(_looks_like_dates(*column) for column in numeric.items()):
        found |= as_periods({name: pd.Series(values) for name, values in numeric.items()}, as_dates=True)
        return {
            name: values if values.dtype.name != "datetime64[D]" else values.astype("M8[s]")
            for name, values in found.items()
        }
    return found


def _looks_like_dates(name: str, values: Array) -> bool:
    """Numbers such as 20240506, or a spreadsheet's day counts in a column that is called a date."""
    sample = values[:: max(len(values) // 1000, 1)]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    month, day = sample // 100 % 100, sample % 100
    valid = (sample > 18e6) & (sample < 22e6) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    counted = (sample > 36_500) & (sample < 55_000) & (sample % 1 == 0) & ("date" in str(name).lower())
    return bool(len(sample) and (valid.all() or counted.all()))


def show(period: Any) -> str:
    """A period as the user wrote it."""
    if isinstance(period, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(period)).removesuffix(" 00:00:00")
    return f"{period:.15g}"


def cohort_of_units(values: Array, unit_code: Array, units: pd.Index, name: str) -> Array:
    """The one cohort of each unit."""
    per_unit = np.empty(len(units), values.dtype)
    per_unit[unit_code] = values
    bits = values.view(np.int64)
    suspects = np.flatnonzero(per_unit.view(np.int64)[unit_code] != bits)
    for row in suspects[~(_is_never(values[suspects]) & _is_never(per_unit[unit_code[suspects]]))][:1]:
        pair = ["blank" if pd.isna(value) else show(value) for value in (values[row], per_unit[unit_code[row]])]
        raise InputError(
            f"{name} changes within a unit: {units[unit_code[row]]} has both {pair[0]} and {pair[1]}. "
            "Give every row of a unit its first treated period, or use --treated for a 0/1 column."
        )
    return per_unit


def _is_never(values: Array) -> Array:
    return np.isnat(values) if values.dtype.kind == "M" else ~np.isfinite(values) | (values == 0)


def adoption_positions(cohort: Array, times: pd.Index, zero: str | None, note: Callable[[str], None]) -> Array:
    """The first period on or after each cohort date; len(times) for never."""
    periods, never = times.to_numpy(), _is_never(cohort)
    if cohort.dtype.kind != "M" and (cohort == 0).any():
        if zero is None and periods[0] <= 0 <= periods[-1]:
            raise InputError(
                "A cohort of 0 usually means never treated, but 0 is also a period of this panel. "
                "Say which with --zero never or --zero period, or leave never-treated cohorts blank."
            )
        if zero == "period":
            never &= cohort != 0
    positions = np.where(never, len(times), np.searchsorted(periods, cohort))
    late = ~never & (positions == len(times))
    if late.any():
        note(f"Units that adopt after the sample ends count as never treated: {late.sum():,}.")
    inside = ~never & ~late & (cohort >= periods[0])
    if moved := int((periods[positions[inside]] != cohort[inside]).sum()):
        note(f"Units that adopt between periods start in the next one: {moved:,}.")
    return np.where(~never & (cohort < periods[0]), BEFORE_SAMPLE, positions)


def first_treated(
    flag: Array, unit_code: Array, time_code: Array, units: pd.Index, times: pd.Index, note: Callable[[str], None]
) -> Array:
    """Each unit's first treated position, from a 0/1 column that must never switch off."""
    on = flag == 1
    first, last_off = np.full(len(units), len(times)), np.full(len(units), -1)
    np.minimum.at(first, unit_code[on], time_code[on])
    np.maximum.at(last_off, unit_code[~on], time_code[~on])
    if len(switched := np.flatnonzero(last_off > first)):
        examples = "; ".join(
            f"{units[unit]} is treated in {show(times[first[unit]])} but not in {show(times[last_off[unit]])}"
            for unit in switched[:3]
        )
        raise InputError(
            f"Treatment switches off for {len(switched):,} units ({examples}). These estimators need a "
            "treatment that stays on: drop those units, or their rows after it ends."
        )
    if unsure := int(((last_off >= 0) & (first < len(times)) & (first > last_off + 1)).sum()):
        note(f"Units that adopt during a gap in their rows are dated to their first treated row: {unsure:,}.")
    return np.where(last_off < 0, BEFORE_SAMPLE, first)
