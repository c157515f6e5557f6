"""Keep the rows that meet conditions such as sex=2 or sex=Female."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_pipeline.errors import InputError, MissingColumn, nearest
from data_pipeline.reading.distinct import Distinct
from data_pipeline.reading.numbers import is_coded
from data_pipeline.reading.periods import as_dates
from data_pipeline.reading.sheet import as_text, clean


def _split(condition: str) -> tuple[str, str]:
    column, sign, value = condition.partition("=")
    if not sign or not column.strip() or column.endswith(("!", "<", ">", "~")):
        raise InputError("--where takes COLUMN=VALUE, as in --where sex=2.")
    return column.strip(), clean(value.lstrip("="))


def where_columns(conditions: Sequence[str]) -> list[str]:
    """The columns that must be read for these conditions."""
    return [_split(condition)[0] for condition in conditions]


def rows_where(frame: pd.DataFrame, conditions: Sequence[str]) -> pd.DataFrame:
    """The rows that meet every COLUMN=VALUE. The value may be a Stata or SPSS value label."""
    for column, value in map(_split, conditions):
        if column not in frame:
            raise MissingColumn(f"The panel has no column {column!r}. {nearest(column, frame.columns)}", column)
        rows = Distinct(frame[column])
        texts = [as_text(cell).removesuffix(" 00:00:00") for cell in rows.values.tolist()]
        names = frame.attrs.get("value_labels", {}).get(column, {})
        by_value = _equal(rows.values, texts, value)
        by_label = np.array([names.get(text) == value for text in texts], bool)
        if by_value.any() and by_label.any() and (by_value != by_label).any():
            raise InputError(f"{value} is both a value of {column} and the label of another. Change that label.")
        if not (by_value | by_label).any():
            known = [names.get(text, text) for text in sorted(texts) if text]
            raise InputError(f"No row has {column}={value}. {nearest(value, known)}")
        kept = rows.spread(by_value | by_label, False)
        notes = [*frame.attrs.get("notes", ()), f"Observations left out by {column}={value}: {(~kept).sum():,}."]
        frame = frame[kept]
        frame.attrs["notes"] = notes
    return frame


def _equal(values: pd.Index, texts: list[str], wanted: str) -> NDArray[Any]:
    if values.dtype.kind in "iuf" and wanted not in texts:
        return is_coded(values.to_numpy(float, na_value=np.nan), [wanted])
    if values.dtype.kind == "M" and wanted not in texts:
        with suppress(InputError):
            return np.asarray(values.to_numpy() == as_dates(pd.Series([wanted]))[0])
    spellings = {wanted.removesuffix(".0"), wanted.upper() if wanted.lower() in ("true", "false") else wanted}
    if wanted not in texts and len(wanted) > 1 and wanted[0] == wanted[-1] and wanted[0] in "\"'":
        spellings = {wanted[1:-1]}
    return np.array([bool(text) and text.removesuffix(".0") in spellings for text in texts], bool)
