"""Which cohort values are codes for never treated, and not periods."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from data_pipeline.errors import InputError
from data_pipeline.reading.numbers import is_coded
from data_pipeline.reading.period_text import CODE, DATES, Reading

STATA_ZERO = np.datetime64("1960-01-01")
# What 0, -1, 999 and 9999 look like under the date formats of R, Excel, SQL, Stata, SAS and SPSS.
_DISGUISED = np.array(
    [
        "1970-01-01", "1969-12-31", "1899-12-29", "1899-12-30", "1899-12-31", "1900-01-01", "1753-01-01",
        "1582-10-14", "1959-12-31", "1959-12-24", "1959-12-01", "1959-10-01", "1959-07-01", "1962-09-26",
        "1987-05-18", "1997-05-18", "1927-05-17",
    ],
    "M8[D]",
)  # fmt: skip
_FAR_BEFORE = np.timedelta64(15 * 365, "D")


def is_code(values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.array([bool(CODE.fullmatch(f"{value + 0:.15g}")) for value in values.tolist()], bool)


def blank_never_treated(cohort: Reading, times: NDArray[Any], zero: str | None, missing: tuple[str, ...]) -> list[str]:
    """Blank the codes in `cohort`, given the sorted periods. Returns notes on those that could be periods."""
    values = cohort.values
    outside = (values < times[0]) | (values > times[-1])
    if cohort.scale == DATES:
        return _among_dates(cohort, times, zero, missing)
    cohort.blank(outside & np.isfinite(values) & is_coded(values, missing))
    _zero(cohort, cohort.values == 0, times[0] <= 0 <= times[-1], zero, "0")
    span, values = times[-1] - times[0], cohort.values
    codes = is_code(values) & (values != 0)
    cohort.blank(codes & (values > times[-1] + span))
    early, notes = codes & (values < times[0]), []
    others = values[~codes & (values < times[0])]
    cohort.blank(early & (values < others.min(initial=times[0]) - 2 * span - 5))
    for position in np.flatnonzero(early & cohort.known):
        text = cohort.texts[position]
        if values[position] > 0:  # 9 among periods from 10 is only a period
            continue
        if times[0] >= 0 and not len(others) and cohort.known.all() and early.sum() == 1:
            cohort.blank(np.arange(len(values)) == position)
            notes.append(
                f"{cohort.name} = {text} could also be a period before the sample. If those units were treated all "
                "along, give them the first period as their cohort."
            )
        else:
            notes.append(_kept_as_period(cohort.name, text))
    return notes


def _kept_as_period(name: str, text: str) -> str:
    return (
        f"{name} = {text} is read as an adoption before the sample. If it means never treated, use --missing {text} "
        "or leave it blank."
    )


def _zero(cohort: Reading, is_zero: NDArray[np.bool_], is_period: bool, zero: str | None, shown: str) -> None:
    if is_zero.any() and is_period and zero is None:
        raise InputError(
            f"A cohort of {shown} usually means never treated, but {shown.split()[0]} is also a period of this panel. "
            "Say which with --zero never or --zero period, or leave never-treated cohorts blank."
        )
    if zero != "period":
        cohort.blank(is_zero)


def _among_dates(cohort: Reading, times: NDArray[Any], zero: str | None, missing: tuple[str, ...]) -> list[str]:
    days, (first, last) = cohort.values.astype("M8[D]"), times[[0, -1]].astype("M8[D]")
    outside = (days < first) | (days > last)
    cohort.blank(outside & (np.isin(days.astype(str), missing) | (days >= np.datetime64("2200-01-01"))))
    is_zero, is_period = (days == STATA_ZERO) & cohort.known, bool(first <= STATA_ZERO <= last)
    if not is_period or cohort.known.all() or zero:  # where blanks mark the never treated, a date inside is a date
        shown = "1960-01-01 (the 0 of Stata and SAS)"
        cohort.texts = [shown if found else text for text, found in zip(cohort.texts, is_zero, strict=True)]
        _zero(cohort, is_zero, is_period, zero, shown)
    suspects = np.isin(days, _DISGUISED) & (days < first) & cohort.known & (zero != "period")
    earliest = days[cohort.known & ~suspects].min(initial=first)
    cohort.blank(suspects & (days < earliest - _FAR_BEFORE))
    return [_kept_as_period(cohort.name, str(day)) for day in days[suspects & cohort.known]]
