"""Read a user's table, in any format, into a typed DataFrame."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from data_pipeline.errors import InputError, listed
from data_pipeline.reading.filters import rows_where, where_columns
from data_pipeline.reading.formats import read_sheet, table_names
from data_pipeline.reading.headings import ColumnFinder, HeadingCollector, no_table, reshape_hint
from data_pipeline.reading.inferred import inferred_columns
from data_pipeline.reading.numbers import BLANKS
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Sheet, header_key
from data_pipeline.reading.sheet_periods import period_columns
from data_pipeline.reading.stacking import read_one_table, tables_at
from data_pipeline.reading.value_labels import contradict

__all__ = ["column_names", "read_table", "reshape_hint", "rows_where", "split_names", "where_columns"]


def read_table(
    path: str | os.PathLike[str],
    *,
    labels: Sequence[str] = (),
    periods: Sequence[str] = (),
    numbers: Sequence[str] = (),
    mixed: Sequence[str] = (),
    others: Sequence[str] = (),
    optional: Sequence[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """Read the named columns of a file, whatever their case, spacing and order in it. With none named, read all.

    Parameters
    ----------
    path : str or path
        Delimited text, or a Parquet, Feather, Excel, Stata, SAS, SPSS or R file. It may be compressed.
        A folder, or a pattern such as ``data/*.csv``, gives the rows of all its files, which need one header.
    labels : sequence of str, optional
        Columns that stay text, such as units. Only an empty cell is missing.
    periods : sequence of str, optional
        Columns of periods, with the time column first. They become dates or numbers. Names such as
        "wave 3" or "FY2013" stay text, which a panel then puts in order.
    numbers : sequence of str, optional
        Columns that become floats.
    mixed : sequence of str, optional
        Covariates: floats where they hold a quantity, and Categorical where they hold categories.
    others : sequence of str, optional
        Columns that are typed by what they hold, as all are when none is named: numbers, dates, declared
        categories or text. Codes with leading zeros stay text.
    optional : sequence of str, optional
        Those of the columns above that the file may lack.
    aliases : mapping of str to sequence of str, optional
        Other headings under which a column may be found.
    options : ReadOptions, optional
        Settles what the file leaves ambiguous.

    Returns
    -------
    pandas.DataFrame
        The columns under the names given. ``attrs["notes"]`` tells of any rows that were not data, and
        ``attrs["synthetic"]`` says whether the file came from the demo.

    Raises
    ------
    InputError
        If the file cannot be read without guessing. The message names the cause and the fix.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "sales.csv").write_text("Firm;Date;Sales\\n007;13.05.2024;1.234,5\\n")
    ...     read_table(Path(folder, "sales.csv"), labels=["firm"], periods=["date"], numbers=["sales"])
        sales firm       date
    0  1234.5  007 2024-05-13
    """
    roles = [[names] if isinstance(names, str) else names for names in (labels, periods, numbers, mixed, others)]
    labels, periods, numbers, mixed, others = roles
    if not (named := [name for names in roles for name in names]):
        named = others = all_columns(path, options)
    numeric = {*numbers} - {*labels, *periods, *mixed}
    new_finder = partial(ColumnFinder, named, numeric, optional, aliases or {})
    sheet = read_one_table(Path(path), new_finder, periods, options or ReadOptions())
    notes = [f"Not read from {Path(path).name}: {count:,} {kind}." for kind, count in sheet.set_aside.items()]
    notes += [f"{Path(path).name} was {remark}." for remark in sheet.remarks]
    found = sheet.layout.columns
    columns: dict[str, Any] = {name: sheet.numbers(name) for name in numbers if name in found}
    columns |= {name: _covariate(sheet, name, notes) for name in mixed if name in found and name not in numbers}
    columns |= {name: sheet.labels(name) for name in labels if name in found and name not in mixed}
    columns |= period_columns(sheet, [name for name in dict.fromkeys(periods) if name in found], notes)
    columns |= inferred_columns(sheet, [name for name in others if name in found and name not in columns])
    notes += _label_notes(sheet, [name for name in (*numbers, *periods, *mixed, *others) if name in found])
    frame = pd.DataFrame(columns, copy=False)
    frame.attrs = {"synthetic": sheet.synthetic, "notes": notes}
    if sheet.value_labels:
        frame.attrs["value_labels"] = sheet.value_labels
    if sheet.replaced_codes:
        frame.attrs["replaced_codes"] = sheet.replaced_codes
    return frame


def _label_notes(sheet: Sheet, names: list[str]) -> list[str]:
    notes = []
    if sheet.replaced_codes:
        notes.append(
            f"The values of {listed(sheet.replaced_codes)} are read from value labels, and not from the codes."
        )
    labelled = (name for name in dict.fromkeys(names) if name in sheet.value_labels)
    if doubtful := [name for name in labelled if contradict(sheet.value_labels[name], sheet.coded(name)[1])]:
        notes.append(
            f"Warning: Only some value labels of {listed(doubtful)} are numbers or dates, so the codes behind them are "
            "read. If the labels are the real values, save those in place of the codes."
        )
    return notes


def _covariate(sheet: Sheet, name: str, notes: list[str]) -> Any:
    kind = sheet.covariate_kind(name)
    notes += filter(None, [kind.doubt])
    if not kind.is_categorical:
        return sheet.numbers(name)
    values, missing = sheet.labels(name), sheet.options.missing
    codes = {code.casefold() for code in missing}
    values = values.remove_categories([level for level in values.categories if level.casefold() in codes])
    if name in sheet.value_labels or name in sheet.replaced_codes:
        notes.append(f"Every value of {name} has a label, so it is read as categories.")
    if doubtful := [level for level in values.categories if level.lower() in BLANKS]:
        notes.append(f"In {name}, {listed(doubtful)} is a category. If it means a missing value, use --missing.")
    return values


def column_names(path: str | os.PathLike[str], options: ReadOptions | None = None) -> list[str]:
    """The headings of a file. Of a workbook or archive with several tables, those of them all."""
    return list(dict.fromkeys(name for _, names in _tables(path, options or ReadOptions()) for name in names))


def all_columns(path: str | os.PathLike[str], options: ReadOptions | None = None) -> list[str]:
    """The headings of a file's one table. With no column to know it by, one of several must be named."""
    tables = _tables(path, options or ReadOptions())
    if len(sheets := dict.fromkeys(sheet for sheet, _ in tables if sheet)) > 1:
        raise InputError(f"{path}: it holds several tables ({listed(sheets)}). Name one with sheet=.")
    return list(dict.fromkeys(name for _, names in tables for name in names))


def _tables(path: str | os.PathLike[str], options: ReadOptions) -> list[tuple[str | None, list[str]]]:
    """The sheet and the headings of each table."""
    sources, found = tables_at(Path(path))[0], []
    for source in sources if Path(path).is_file() else sources[:1]:
        tables = [] if options.sheet else table_names(source, options)
        for choice in [replace(options, sheet=table) for table in tables] or [options]:
            collector = HeadingCollector()
            read_sheet(source, collector, choice)
            if names := collector.headings():
                found.append((choice.sheet, names))
    if not found:
        raise no_table(path)
    return found


def split_names(text: str, available: Sequence[str]) -> list[str]:
    """Split a list of columns at its commas, except within quotes, a function's brackets or a name that is `available`.

    >>> split_names('Population, total,gdp,"a,b"', ["gdp", "Population, total"])
    ['Population, total', 'gdp', 'a,b']
    >>> split_names("lag(y,1),lag(y, k=2)", ["y"])
    ['lag(y,1)', 'lag(y, k=2)']
    """
    with_commas = {tuple(map(header_key, name.split(","))) for name in available if "," in name}
    if text.strip() in available:
        return [text.strip()]
    pieces = re.findall(r"""(?:^|,)(\s*"[^"]*"\s*(?=,|$)|\s*'[^']*'\s*(?=,|$)|[^,]*)""", text)
    names, start = [], 0
    while start < len(pieces):
        ends = range(len(pieces), start + 1, -1)
        end = next((end for end in ends if tuple(map(header_key, pieces[start:end])) in with_commas), start + 1)
        if end == start + 1 and pieces[start].strip() not in available:
            end = _end_of_call(pieces, start)
        name = ",".join(pieces[start:end]).strip()
        is_quoted = len(name) > 1 and name[0] == name[-1] and name[0] in "\"'" and name not in available
        names.append(name[1:-1] if is_quoted else name)
        start = end
    return [name for name in names if name]


def _end_of_call(pieces: Sequence[str], start: int) -> int:
    """Where the brackets and backticks that this piece opens are closed. If they never are, it stands alone."""
    for end in range(start + 1, len(pieces) + 1):
        text = re.sub("`[^`]*`", "", ",".join(pieces[start:end]))
        if pieces[start].strip()[:1] in ("'", '"') or (text.count("(") <= text.count(")") and "`" not in text):
            return end
    return start + 1
