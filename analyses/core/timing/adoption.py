"""Turn a cohort column, or a 0/1 treatment column, into each unit's position of adoption."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.notes import Kind, Note, counted
from analyses.core.passes import first_split
from analyses.errors import InputError, TreatmentReverses

BEFORE_SAMPLE = -1
FAR_AHEAD = np.iinfo(np.int32).max


def show(period: Any) -> str:
    if pd.isna(period):
        return "blank"
    if isinstance(period, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(period)).removesuffix(" 00:00:00")
    return f"{period:.15g}"


def cohort_of_units(codes: Array, cohorts: Array, unit_code: Array, units: pd.Index, name: str) -> Array:
    """The one cohort of each unit, from each row's position in `cohorts`, which are distinct."""
    per_unit = np.zeros(len(units), codes.dtype)
    if (row := first_split(unit_code, codes, per_unit)) is not None:
        first, second = map(show, np.sort(cohorts[[codes[row], per_unit[unit_code[row]]]]))
        raise InputError(
            f"{name} changes within a unit: {units[unit_code[row]]} has both {first} and {second}. Give every row of "
            "a unit its first treated period, or use --treated for a 0/1 column."
        )
    return np.asarray(cohorts[per_unit])


def adoption_positions(cohort: Array, times: pd.Index, notes: list[Note]) -> Array:
    """The first period on or after each cohort date; len(times) for never."""
    periods, never = times.to_numpy(), pd.isna(cohort)
    positions = np.where(never, len(times), np.searchsorted(periods, cohort))
    late = ~never & (positions == len(times))
    if late.any():
        notes.append(
            Note(Kind.METHOD, "Units that adopt after the sample ends count as never treated", int(late.sum()))
        )
    inside = ~never & ~late & (cohort >= periods[0])
    if moved := int((periods[positions[inside]] != cohort[inside]).sum()):
        notes.append(Note(Kind.METHOD, "Units that adopt between periods start in the next one", moved))
    return np.where(~never & (cohort < periods[0]), BEFORE_SAMPLE, positions)


def periods_past_the_end(cohort: Array, times: pd.Index) -> Array:
    """How many periods after the last each unit adopts, at the panel's usual spacing."""
    periods, found = times.to_numpy(), np.full(len(cohort), FAR_AHEAD)
    late = cohort > periods[-1]
    steps = (cohort[late] - periods[-1]) / np.median(np.diff(periods))
    if (
        isinstance(times, pd.DatetimeIndex)
        and (times.day_of_week < 5).all()
        and np.median(np.diff(periods)) == np.timedelta64(1, "D")
    ):
        steps = np.busday_count(periods[-1].astype("M8[D]"), cohort[late].astype("M8[D]"))
    found[late] = np.clip(np.round(steps), 1, FAR_AHEAD)
    return found


def first_treated(
    flag: Array, unit_code: Array, time_code: Array, units: pd.Index, periods: Sequence[str], notes: list[Note]
) -> Array:
    """Each unit's first treated position, from a 0/1 column that must never switch off."""
    on = flag == 1
    first, last_off = np.full(len(units), len(periods)), np.full(len(units), -1)
    np.minimum.at(first, unit_code[on], time_code[on])
    np.maximum.at(last_off, unit_code[~on], time_code[~on])
    if len(switched := np.flatnonzero(last_off > first)):
        examples = "; ".join(
            f"{units[unit]} is treated in {periods[first[unit]]} but not in {periods[last_off[unit]]}"
            for unit in switched[:3]
        )
        raise TreatmentReverses(
            f"Treatment switches off for {counted(len(switched), 'unit')} ({examples}), so it gives no dates of "
            "adoption. Name the column with exposure= in place of treated= (--exposure in place of --treated), which "
            "twfe, imputation and switching take, or drop the rows after treatment ends."
        )
    if unsure := int(((last_off >= 0) & (first < len(periods)) & (first > last_off + 1)).sum()):
        text = "Units that adopt during a gap in their rows are dated to their first treated row"
        notes.append(Note(Kind.METHOD, text, unsure))
    return np.where(last_off < 0, BEFORE_SAMPLE, first)
