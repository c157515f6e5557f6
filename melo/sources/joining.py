"""Add another table's columns to a panel, by unit and, if the table has one, by period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, pair_codes
from analyses.core.notes import counted, joined
from data_pipeline.errors import InputError, listed
from data_pipeline.markets.tickers import spell
from data_pipeline.reading.frames import as_labels
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.periods import timeline


class Joined(NamedTuple):
    """`units` holds each row's unit. The panel's `lacking` units match no row, nor do the table's `spare` ones."""

    frame: pd.DataFrame
    notes: list[str]
    units: pd.Categorical
    lacking: list[str]
    spare: list[str]


def join(
    panel: pd.DataFrame,
    other: pd.DataFrame,
    name: str,
    unit: Sequence[str],
    time: str,
    tickers: bool,
    options: ReadOptions,
) -> Joined:
    """The panel with the other table's columns, and sentences on what matched. No row is added or lost."""
    (ours, our_names), (theirs, their_names) = _units(panel, other, unit)
    spelling = spell if tickers else str
    place = pd.factorize(pd.Index([*our_names, *their_names]).map(spelling))[0]
    our_keys, their_keys = np.append(place[: len(our_names)], -1)[ours], np.append(place[len(our_names) :], -1)[theirs]
    spare = their_names[~np.isin(place[len(our_names) :], place[: len(our_names)])]
    keys = [*unit, time] if time in other else list(unit)
    if time in other:
        our_keys, their_keys = _with_periods(our_keys, their_keys, panel[time], other[time], options)
    keyed = np.flatnonzero(their_keys >= 0)
    if (repeated := pd.Index(their_keys[keyed]).duplicated()).any():
        example = ", ".join(str(value) for value in other[keys].iloc[keyed[repeated.argmax()]]).removesuffix(
            " 00:00:00"
        )
        fix = "Keep one row of each" + (
            "." if time in other else f", or give the file a column {time} to join on as well."
        )
        raise InputError(
            f"{name}: {counted(repeated.sum(), 'row')} repeat a {joined(keys)}, such as {example}, so joining it would "
            f"multiply the panel's rows. {fix}"
        )
    rows = np.append(keyed, -1)[pd.Index(their_keys[keyed]).get_indexer(pd.Index(our_keys))]
    if (rows < 0).all():
        raise InputError(
            f"{name}: none of its rows matches the panel on {joined(keys)}. Its units look like "
            f"{listed(their_names, 3)}, and the panel's like {listed(our_names, 3)}. Spell them alike."
        )
    lacking = our_names[~np.isin(np.arange(len(our_names)), ours[rows >= 0])]
    added = [column for column in other if column not in keys]
    said = [
        f"{name} is joined on {joined(keys)}, and adds {listed(added, 12) or 'no column that the study uses'}. It "
        f"matches {(rows >= 0).sum():,} of the panel's {len(panel):,} rows, and {len(our_names) - len(lacking):,} of "
        f"its {len(our_names):,} units."
    ]
    if unused := len(other) - len(np.unique(rows[rows >= 0])):
        units = f" The panel lacks {counted(len(spare), 'unit')} of theirs ({listed(spare)})." if len(spare) else ""
        said.append(f"Rows of {name} that match nothing, and are not used: {unused:,}.{units}")
    frame = panel.assign(**{column: other[column].array.take(rows, allow_fill=True) for column in added})
    return Joined(frame, said, pd.Categorical.from_codes(ours, our_names), list(lacking), list(spare))


def by_label(frame: pd.DataFrame, column: str) -> pd.Series:
    """A column with its value labels, if it has any, in place of their codes."""
    if not (labels := frame.attrs.get("value_labels", {}).get(column)):
        return frame[column]
    codes, texts = as_labels(frame[column])
    return pd.Series(pd.array([labels.get(text, text) for text in texts], "str").take(codes, allow_fill=True))


def _units(panel: pd.DataFrame, other: pd.DataFrame, unit: Sequence[str]) -> list[tuple[Array, pd.Index]]:
    """Stata's encode numbers each file's names in its own way, so value labels are matched where they can be."""
    ours, theirs = [], []
    for key in unit:
        pair = panel[key], other[key]
        if sides := sum(key in frame.attrs.get("value_labels", {}) for frame in (panel, other)):
            named = by_label(panel, key), by_label(other, key)
            if _in_common(*named) > (0 if sides == 2 and not _numbered_alike(panel, other, key) else _in_common(*pair)):
                pair = named
        ours.append(pair[0])
        theirs.append(pair[1])
    return [as_labels(*ours), as_labels(*theirs)]


def _numbered_alike(panel: pd.DataFrame, other: pd.DataFrame, key: str) -> bool:
    """False if one name has two codes, or the codes merely count each file's names from 1."""
    ours, theirs = (frame.attrs["value_labels"][key] for frame in (panel, other))
    code_of = {label: code for code, label in ours.items()}
    is_count = set(theirs) == {str(number + 1) for number in range(len(theirs))}
    return not is_count and all(code_of.get(label, code) == code for code, label in theirs.items())


def _in_common(ours: pd.Series, theirs: pd.Series) -> int:
    return len(as_labels(ours)[1].intersection(as_labels(theirs)[1]))


def _with_periods(
    ours: Array, theirs: Array, our_time: pd.Series, their_time: pd.Series, options: ReadOptions
) -> tuple[Array, Array]:
    """Keys of unit and period, with the other table's periods put on the panel's scale; -1 for no key."""
    line = timeline(our_time, their_time, zero="period", options=options)
    assert line.cohort_code is not None
    their_periods = line.times.get_indexer(pd.Index(line.cohorts))[line.cohort_code]
    ours, theirs = (
        np.where((units < 0) | (periods < 0), -1, pair_codes(units, periods, len(line.times)))
        for units, periods in ((ours, line.time_code), (theirs, their_periods))
    )
    return ours, theirs
