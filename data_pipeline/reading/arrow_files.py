"""Parquet and Feather files."""

import json
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from data_pipeline.reading.failures import check_cells, check_room, layout_of, readable
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Layout, Recogniser, Sheet, as_text
from data_pipeline.reading.sources import Source
from data_pipeline.runtime.outputs import check_format

STAMP_KEY = b"melo"


def stamp_of(schema: pa.Schema, name: str) -> dict[str, Any]:
    """What we recorded in a file of ours; empty for anyone else's."""
    stamp: dict[str, Any] = json.loads((schema.metadata or {}).get(STAMP_KEY, b"{}"))
    check_format(stamp.get("format_version", 1), name)
    return stamp


def read_parquet(source: Source, recognise: Recogniser, options: ReadOptions) -> Sheet | None:
    with readable(source, "Parquet"):
        where = pa.BufferReader(source.read()) if source.route else source.path
        schema = pq.read_schema(where)
        stamp_of(schema, source.name)
        layout = layout_of(source, schema.names, recognise)
        if layout is None:
            return None
        fields = {column: schema.field(position) for column, position in layout.columns.items()}
        texts = [field.name for field in fields.values() if field.type in (pa.string(), pa.large_string())]
        with pq.ParquetFile(where, read_dictionary=texts, pre_buffer=False) as file:
            check_cells(source, file.metadata.num_rows * len(fields))
            check_room(file.metadata.num_rows * len(fields))
            # Each of Arrow's threads needs memory of its own, and cannot always report that it ran out.
            found = file.read(list(dict.fromkeys(field.name for field in fields.values())), use_threads=False)
        return _sheet(source, layout, schema, found, options)


def read_feather(source: Source, recognise: Recogniser, options: ReadOptions) -> Sheet | None:
    from pyarrow import feather

    with readable(source, "Feather"):
        content = pa.py_buffer(source.read())
        if content[:4] == b"\xff\xff\xff\xff":  # Arrow's streaming form
            whole = pa.ipc.open_stream(content).read_all()
        else:
            whole = feather.read_table(content) if content[:4] == b"FEA1" else None
        schema = pa.ipc.open_file(content).schema if whole is None else whole.schema
        layout = layout_of(source, schema.names, recognise)
        if layout is None:
            return None
        positions = sorted(set(layout.columns.values()))
        found = feather.read_table(content, positions, use_threads=False) if whole is None else whole.select(positions)
        check_cells(source, found.num_rows * found.num_columns)
        return _sheet(source, layout, schema, found, options)


def _sheet(source: Source, layout: Layout, schema: pa.Schema, found: pa.Table, options: ReadOptions) -> Sheet:
    found.validate(full=True)  # Arrow trusts what a file says of its own offsets
    described = (schema.pandas_metadata or {}).get("columns", [])
    # Parquet itself forgets that a column of numbers was saved as categories.
    categorical = {entry["field_name"] for entry in described if entry["pandas_type"] == "categorical"}
    columns: dict[str, pa.ChunkedArray] = {}
    levels: dict[str, list[str] | None] = {}
    for column, position in layout.columns.items():
        field = schema.field(position)
        columns[column] = values = _plain(found[field.name], field)
        if pa.types.is_dictionary(field.type) and field.type.ordered and values.num_chunks:
            levels[column] = [as_text(level) for level in values.unify_dictionaries().chunk(0).dictionary.to_pylist()]
        elif pa.types.is_dictionary(field.type) or field.name in categorical:
            levels[column] = None
    synthetic = stamp_of(schema, source.name).get("synthetic", False)
    return Sheet(source.name, layout, pa.table(columns), options, has_types=True, synthetic=synthetic, levels=levels)


def _plain(values: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    """Types that Arrow's kernels take. Pandas periods, stored as counts from 1970, get their dates back."""
    kind, marks = values.type, field.metadata or {}
    if getattr(kind, "extension_name", "") == "pandas.period":
        return pa.chunked_array([pa.array(values.to_pandas().dt.start_time)])
    if marks.get(b"ARROW:extension:name") == b"pandas.period":  # until pandas has told Arrow of the type
        frequency = json.loads(marks[b"ARROW:extension:metadata"])["freq"]
        periods = pd.PeriodIndex.from_ordinals(values.fill_null(pd.NaT.value).to_numpy(), freq=frequency)
        return pa.chunked_array([pa.array(periods.to_timestamp())])
    if pa.types.is_string_view(kind) or pa.types.is_null(kind):
        return values.cast(pa.string())
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        return values.cast(pa.dictionary(pa.int32(), pa.string(), kind.ordered))
    return values.cast(pa.float64()) if pa.types.is_float16(kind) else values
