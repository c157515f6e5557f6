"""Read a user's table (CSV, Parquet, Stata or Excel) into a typed DataFrame."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from data_pipeline.errors import InputError, nearest
from data_pipeline.reading.formats import read_sheet
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Layout, Sheet, as_text, header_key
from data_pipeline.reading.sources import source_at


def read_table(
    path: str | os.PathLike[str],
    *,
    labels: Sequence[str] = (),
    periods: Sequence[str] = (),
    numbers: Sequence[str] = (),
    optional: Sequence[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """Return the named columns, whatever their case, spacing and order in the file.

    `labels` stay text, `periods` become dates or numbers, and `numbers` become floats. Columns in
    `optional` may be absent. `attrs` says whether the data are "synthetic", and has "notes" on
    any rows that were not data.
    """
    finder = _ColumnFinder([*labels, *periods, *numbers], {*numbers} - {*labels, *periods}, optional, aliases or {})
    sources = source_at(Path(path)).unpacked()
    sheets = [
        sheet for source in sources if (sheet := read_sheet(source, finder, options or ReadOptions())) is not None
    ]
    if not sheets:
        raise InputError(f"{path}: {finder.complaint()}")
    if len(sheets) > 1:
        raise InputError(f"{path}: it holds {len(sheets)} such tables. Unpack it and name one.")
    (sheet,) = sheets
    readers = ((numbers, sheet.numbers), (labels, sheet.labels), (periods, sheet.periods))
    columns = {name: read(name) for names, read in readers for name in names if name in sheet.layout.columns}
    frame = pd.DataFrame({name: _for_pandas(values) for name, values in columns.items()}, copy=False)
    notes = [f"Not read from {Path(path).name}: {count:,} {kind}." for kind, count in sheet.set_aside.items()]
    notes += [f"{Path(path).name} was {remark}." for remark in sheet.remarks]
    frame.attrs = {"synthetic": sheet.synthetic, "notes": notes}
    return frame


def as_periods(columns: Mapping[str, pd.Series], as_dates: bool = False) -> dict[str, Any]:
    """Read text, or any other objects, as dates or numbers by the rules that apply to files."""
    arrays = {}
    for name, values in columns.items():
        codes, distinct = pd.factorize(values)
        texts = [as_text(value.start_time if isinstance(value, pd.Period) else value) for value in distinct]
        arrays[name] = pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), pa.array(texts, pa.string()))
    layout = Layout("frame", dict.fromkeys(columns, 0), frozenset(), len(columns))
    sheet = Sheet("The panel", layout, pa.table(arrays), ReadOptions())
    return {name: sheet.dates_or_never(name) if as_dates else sheet.periods(name) for name in columns}


def _for_pandas(values: Any) -> Any:
    is_dates = isinstance(values, np.ndarray) and values.dtype.kind == "M"
    return values.astype("datetime64[s]") if is_dates else values


class _ColumnFinder:
    """Recognises the header that holds the wanted columns, and remembers the nearest miss."""

    def __init__(
        self,
        wanted: list[str],
        numeric: set[str],
        optional: Sequence[str],
        aliases: Mapping[str, Sequence[str]],
    ) -> None:
        self._wanted, self._numeric = list(dict.fromkeys(wanted)), numeric
        self._optional, self._aliases = optional, aliases
        self._closest: tuple[tuple[int, int], list[str], list[str]] = ((0, 0), self._wanted, [])

    def __call__(self, cells: list[str]) -> Layout | None:
        matches = {name: self._positions(name, cells) for name in self._wanted}
        missing = [name for name, found in matches.items() if not found and name not in self._optional]
        if missing:
            merit = (sum(map(bool, matches.values())), sum(cell[:1].isalpha() for cell in cells))
            if merit > self._closest[0]:
                self._closest = (merit, missing, cells)
            return None
        for name, found in matches.items():
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are named {name!r}. Rename or remove all but one.")
        columns = {name: found[0] for name, found in matches.items() if found}
        width = max(position for position, cell in enumerate(cells) if cell) + 1
        return Layout("table", columns, frozenset(self._numeric & set(columns)), width)

    def _positions(self, name: str, cells: list[str]) -> list[int]:
        for spelling in (name, *self._aliases.get(name, ())):
            exact = [position for position, cell in enumerate(cells) if cell == spelling]
            key = header_key(spelling)
            if found := exact or [position for position, cell in enumerate(cells) if key and header_key(cell) == key]:
                return found
        return []

    def complaint(self) -> str:
        _, missing, cells = self._closest
        names = [cell for cell in cells if cell]
        if not names or not all(name.isprintable() for name in names):
            return "it holds no table. Save the data as CSV, Parquet, Stata or Excel, with a header row."
        return f"it has no column {missing[0]!r}. {nearest(missing[0], [name[:40] for name in names])}"
