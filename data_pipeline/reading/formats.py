"""Tell text, Excel, Stata and Parquet apart, and read each into a Sheet."""

import csv
import io
import json
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from data_pipeline.errors import InputError, nearest
from data_pipeline.outputs import check_format
from data_pipeline.reading.delimited import HEAD_BYTES, read_delimited
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Layout, Recogniser, Sheet, as_text
from data_pipeline.reading.sources import WORKBOOKS, Source

STAMP_KEY = b"melo"


def read_sheet(source: Source, recognise: Recogniser, options: ReadOptions) -> Sheet | None:
    """The table in `source` that `recognise` accepts, without its empty rows; or None."""
    head = source.head(HEAD_BYTES)
    if head.startswith(b"PAR1") or source.basename.endswith(".parquet"):
        sheet = _parquet(source, recognise, options)
    elif head.startswith(b"<stata_dta>") or source.basename.endswith(".dta"):
        sheet = _stata(source, recognise, options)
    elif source.basename.endswith(WORKBOOKS) and head.startswith((b"PK", b"\xd0\xcf\x11\xe0")):
        sheet = _workbook(source, recognise, options)
    else:
        sheet = read_delimited(source.name, head, source.blocks, recognise, options)
    if sheet is None:
        return None
    sheet.synthetic |= source.synthetic
    return _without_empty_rows(sheet)


def stamp_of(schema: pa.Schema, name: str) -> dict[str, Any]:
    """What we recorded in a Parquet file of ours; empty for anyone else's."""
    stamp: dict[str, Any] = json.loads((schema.metadata or {}).get(STAMP_KEY, b"{}"))
    check_format(stamp.get("format_version", 1), name)
    return stamp


@contextmanager
def _readable(source: Source, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has its own errors, and Rust's panics are not Exceptions
        cause = str(error).splitlines()[0][:120] if str(error) else type(error).__name__
        raise source.error(f"it is not a readable {kind} file ({cause}). Save or copy it again.") from None


def _named(source: Source, names: list[str], recognise: Recogniser) -> Layout | None:
    try:
        return recognise(names)
    except InputError as error:
        raise source.error(str(error)) from None


def _parquet(source: Source, recognise: Recogniser, options: ReadOptions) -> Sheet | None:
    with _readable(source, "Parquet"):
        where = pa.BufferReader(source.read()) if source.route else source.path
        schema = pq.read_schema(where)
        stamp, layout = stamp_of(schema, source.name), _named(source, schema.names, recognise)
        if layout is None:
            return None
        names = {column: schema.names[position] for column, position in layout.columns.items()}
        with pq.ParquetFile(
            where,
            read_dictionary=[
                names[c]
                for c in names
                if c not in layout.numeric and not pa.types.is_dictionary(schema.field(names[c]).type)
            ],
        ) as file:
            found = file.read(list(dict.fromkeys(names.values())))
        table = pa.table({column: _plain(found[name]) for column, name in names.items()})
        levels = _declared_levels(schema, names, table)
    return Sheet(source.name, layout, table, options, synthetic=stamp.get("synthetic", False), levels=levels)


def _declared_levels(schema: pa.Schema, names: dict[str, str], table: pa.Table) -> dict[str, list[str] | None]:
    """The columns that were saved as categories. Parquet itself forgets those whose levels are numbers."""
    described = (schema.pandas_metadata or {}).get("columns", [])
    categorical = {entry["field_name"] for entry in described if entry["pandas_type"] == "categorical"}
    levels: dict[str, list[str] | None] = {}
    for column, name in names.items():
        kind, values = schema.field(name).type, table[column]
        if pa.types.is_dictionary(kind) and kind.ordered and values.num_chunks:
            levels[column] = [as_text(level) for level in values.unify_dictionaries().chunk(0).dictionary.to_pylist()]
        elif pa.types.is_dictionary(kind) or name in categorical:
            levels[column] = None
    return levels


def _plain(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Pandas periods are stored as counts from 1970; give them back their dates."""
    if getattr(values.type, "extension_name", "") == "pandas.period":
        return pa.chunked_array([pa.array(values.to_pandas().dt.start_time)])
    return values


def _stata(source: Source, recognise: Recogniser, options: ReadOptions) -> Sheet | None:
    with _readable(source, "Stata"), warnings.catch_warnings(action="ignore"):
        frame = pd.read_stata(io.BytesIO(source.read()), convert_categoricals=False)
        layout = _named(source, list(frame.columns), recognise)
        if layout is None:
            return None
        table = pa.table({column: pa.array(frame.iloc[:, position]) for column, position in layout.columns.items()})
    return Sheet(source.name, layout, table, options)


def _workbook(source: Source, recognise: Recogniser, options: ReadOptions) -> Sheet | None:
    from python_calamine import CalamineWorkbook

    source.check_packed_size()
    with _readable(source, "Excel"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.read()))
        if options.sheet and options.sheet not in book.sheet_names:
            raise source.error(f"it has no sheet {options.sheet!r}. {nearest(options.sheet, book.sheet_names)}")
        names = [options.sheet] if options.sheet else book.sheet_names
        texts = {name: _as_csv(book.get_sheet_by_name(name).to_python()) for name in names}
    found, refusals = {}, []
    for name, text in texts.items():
        label = source.name if len(book.sheet_names) == 1 else f"{source.name} (sheet {name})"
        try:
            sheet = read_delimited(label, text[:HEAD_BYTES], lambda t=text: [t], recognise, options)  # type: ignore[misc]
        except InputError as error:
            refusals.append(error)
        else:
            if sheet is not None:
                found[name] = sheet
    if len(found) > 1:
        raise source.error(f"sheets {', '.join(found)} all hold such a table. Choose one with --sheet.")
    if refusals and not found:
        raise refusals[0]
    return next(iter(found.values()), None)


def _as_csv(rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([" ".join(as_text(cell).splitlines()) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _without_empty_rows(sheet: Sheet) -> Sheet:
    empty = np.ones(len(sheet), bool)
    for column in sheet.layout.columns:
        if not empty.any():
            return sheet
        if pa.types.is_floating(sheet.table[column].type):
            empty &= pc.is_null(sheet.table[column], nan_is_null=True).to_numpy()
        else:
            codes, texts = sheet.coded(column)
            empty &= np.array([not text for text in texts])[codes]
    if empty.any():
        sheet.set_aside += Counter({"empty rows": int(empty.sum())})
        sheet.keep(~empty)
    return sheet
