"""Bring the readings of the time and cohort columns onto one scale."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from data_pipeline.errors import InputError
from data_pipeline.reading import period_numbers as numbers
from data_pipeline.reading.never import is_code
from data_pipeline.reading.period_text import DATES, NUMBERS, Reading

Array = NDArray[Any]


def put_on_one_scale(time: Reading, cohort: Reading | None, order: str | None) -> list[str]:
    """Turn numbers into dates where they spell dates, or where the other column holds dates. Returns notes."""
    if time.scale == NUMBERS and numbers.hides_its_order(np.unique(time.values[time.known])):
        raise InputError(
            f"{time.name} has periods such as {time.example}, which look like dates with years of two digits and would "
            "be out of order as numbers. Write the years in full, as in 1999 or 1999-12."
        )
    numeric = [reading for reading in (time, cohort) if reading and reading.scale == NUMBERS]
    notes = _put_years_first(numeric) if time.scale == NUMBERS else []
    _read_spelled_dates(numeric, order)
    return notes if cohort is None or not time.known.any() else notes + _match(time, cohort)


def _put_years_first(readings: list[Reading]) -> list[str]:
    rows = [_real(reading) for reading in readings]
    for count in range(len(readings), 0, -1):  # both columns, or else the time alone
        values = [reading.values[real] for reading, real in zip(readings[:count], rows, strict=False)]
        if (found := numbers.year_first(np.concatenate(values))) is not None:
            for reading, real, part in zip(readings[:count], rows, np.split(found, [len(values[0])]), strict=False):
                reading.values = reading.values.copy()
                reading.values[real] = part
            return [f"{readings[0].name} is read as years and their parts: {values[0][0]:.15g} is {found[0]:.0f}."]
    return []


def _match(time: Reading, cohort: Reading) -> list[str]:
    scales = {time.scale, cohort.scale}
    if scales == {NUMBERS}:
        tests = (numbers.is_years, numbers.is_months, numbers.is_stamps)
        grains = [[test(reading.values[_real(reading)]) for test in tests] for reading in (time, cohort)]
        if grains[0] == grains[1] or not all(map(any, grains)):
            return []
        return [*_as_dates(time, cohort, is_time=True), *_as_dates(cohort, time, is_time=False)]
    if len(scales) == 1 or _numbers_match_names(time, cohort):
        return []
    if not _real(cohort).any():
        cohort.blank(cohort.known)
        cohort.values, cohort.scale = np.full(len(cohort.texts), None, time.values.dtype), time.scale
        return []
    if scales != {NUMBERS, DATES}:
        raise _scales_differ(time, cohort)
    return _as_dates(time, cohort, is_time=True) if cohort.scale == DATES else _as_dates(cohort, time, is_time=False)


def put_as_dates(reading: Reading, order: str | None) -> None:
    """For a column that stands alone, but is known to hold dates."""
    if reading.scale == NUMBERS:
        rows = _real(reading)
        values = reading.values[rows]
        values = values * 100 + 1 if numbers.is_months(values) else values
        if (dates := numbers.spelled_dates(values, "date", order) if rows.any() else np.zeros(0, "M8[s]")) is not None:
            _make_dates(reading, rows, dates)
    if reading.scale != DATES:
        raise InputError(f"Column {reading.name}: {reading.example} is not a date. Write it as 2024-05-06.")


def _real(reading: Reading) -> Array:
    """The values that are neither blank nor like a code."""
    return reading.known & ~is_code(reading.values) if reading.scale == NUMBERS else reading.known


def _read_spelled_dates(readings: list[Reading], order: str | None) -> None:
    rows = [_real(reading) for reading in readings]
    values = [reading.values[real] for reading, real in zip(readings, rows, strict=True)]
    # Both columns at once, since either may prove the order of day and month for the other.
    both = numbers.spelled_dates(np.concatenate(values), readings[0].name, order) if len(readings) == 2 else None
    for position, reading in enumerate(readings):
        if both is not None:
            _make_dates(reading, rows[position], np.split(both, [len(values[0])])[position])
        elif (dates := numbers.spelled_dates(values[position], reading.name, order)) is not None:
            _make_dates(reading, rows[position], dates)


def _numbers_match_names(time: Reading, cohort: Reading) -> bool:
    """Wave 3 is 3 and FY2013 is 2013, provided that some adoption then falls in or next to the sample."""
    named = {time.scale, cohort.scale} - {NUMBERS}
    if len(named) != 1 or not named.pop().startswith(("numbers of", "fiscal years")):
        return False
    periods, starts = time.values[time.known], cohort.values[cohort.values != 0]
    return bool(((starts >= periods.min() - 1) & (starts <= periods.max() + 1)).any())


def _as_dates(reading: Reading, other: Reading, is_time: bool) -> list[str]:
    rows, values = _real(reading), reading.values
    beside = other.values[other.known] if other.scale == DATES else np.zeros(0, "M8[s]")
    found = numbers.dates_beside(values[rows], beside, is_time, other.weekly) if rows.any() else None
    if found is None:
        raise _scales_differ(*((reading, other) if is_time else (other, reading)))
    dates, how = found
    reading.as_written = numbers.is_years(values[rows])
    if how in numbers.COUNTS and not reading.as_written:  # Stata's quarter 99 looks like a code, but is 1984Q4
        counted = numbers.from_count(values, how)
        if is_time:
            rows |= (values >= values[rows].min() - 1) & (values <= values[rows].max() + 1)
        else:
            rows |= (counted >= beside.min()) & (counted <= beside.max())
        dates = counted[rows]
    _make_dates(reading, rows, dates)
    return [f"To compare it with {other.name}, {reading.name} is read as {how}."] if how else []


def _make_dates(reading: Reading, rows: Array, dates: Array) -> None:
    reading.blank(reading.known & ~rows)
    reading.values, reading.scale = np.full(len(rows), None, dates.dtype), DATES
    reading.values[rows] = dates


def _scales_differ(time: Reading, cohort: Reading) -> InputError:
    return InputError(
        f"{time.name} has periods such as {time.example} and {cohort.name} has {cohort.example}, which cannot be put "
        "on one scale without guessing. Write both in the same way; in Stata or SAS, give both the same format."
    )
