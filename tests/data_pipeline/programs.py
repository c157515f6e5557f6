"""Save a frame as each statistical program does."""

import gzip
import struct

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
from pyarrow import feather

_LGL, _INT, _REAL, _STR, _LIST = 10, 13, 14, 16, 19


def _ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def _r_text(text):
    return _ints(9, -1) if pd.isna(text) else _ints(9 | 8 << 12, len(text.encode())) + text.encode()


def r_pairs(items):
    return b"".join(_ints(0x402, 1) + _r_text(name) + item for name, item in items.items()) + _ints(254)


def r_vector(values, kind=None, **attributes):
    """R's serialisation of a vector, written from its manual. A list holds vectors that are already serialised."""
    values = list(values)
    kind = kind or {str: _STR, bytes: _LIST}.get(type(next(value for value in values if pd.notna(value))), _REAL)
    body = {
        _STR: lambda: b"".join(map(_r_text, values)),
        _LIST: lambda: b"".join(values),
        _REAL: lambda: np.array(values, ">f8").tobytes(),
    }.get(kind, lambda: _ints(*values))()
    named = {name.strip("_").replace("_", "."): item for name, item in attributes.items()}
    named = {name: item if isinstance(item, bytes) else r_vector(item) for name, item in named.items()}
    flags = kind | bool(named) << 9 | ("class" in named) << 8
    return _ints(flags, len(values)) + body + (r_pairs(named) if named else b"")


def _r_column(column):
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = [code + 1 if code >= 0 else -(2**31) for code in column.cat.codes]
        classes = ["ordered", "factor"] if column.cat.ordered else ["factor"]
        return r_vector(codes, _INT, levels=map(str, column.cat.categories), class_=classes)
    if column.dtype.kind == "M":
        seconds = (column - pd.Timestamp(0, tz=column.dt.tz)).dt.total_seconds()
        if column.dt.tz is None and not (seconds % 86_400).any():
            return r_vector(seconds / 86_400, _REAL, class_=["Date"])
        return r_vector(seconds, _REAL, class_=["POSIXct", "POSIXt"], tzone=[str(column.dt.tz or "UTC")])
    return r_vector(column, {"i": _INT, "b": _LGL, "f": _REAL}.get(column.dtype.kind, _STR))


def r_frame(columns):
    items = [column if isinstance(column, bytes) else _r_column(column) for _, column in columns.items()]
    return r_vector(items, names=list(columns), class_=["tbl_df", "tbl", "data.frame"])


def r_file(item, workspace=False):
    return (b"RDX3\n" if workspace else b"") + b"X\n" + _ints(3, 0x40400, 0x30500, 5) + b"UTF-8" + item


def write_table(frame, path, sep=" "):
    """As R's write.table: quoted text, NA, and row names without a heading."""
    rows = [
        [
            f'"{number}"',
            *("NA" if pd.isna(cell) else f'"{cell}"' if isinstance(cell, str) else str(cell) for cell in row),
        ]
        for number, row in enumerate(frame.itertuples(index=False), start=1)
    ]
    lines = [sep.join(row) for row in [[f'"{name}"' for name in frame], *rows]]
    path.write_text("\n".join([*lines, ""]), "utf-8")


def _stream(frame, path):
    table = pa.Table.from_pandas(frame)
    with pa.ipc.new_stream(str(path), table.schema) as writer:
        writer.write_table(table)


WRITERS = {
    "p.parquet": lambda frame, path: frame.to_parquet(path),
    "p.feather": lambda frame, path: feather.write_feather(frame, path),
    "p.arrows": _stream,
    "p.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "p.sas7bdat": lambda frame, path: pyreadstat.write_sas7bdat(frame, path),
    "p.xpt": lambda frame, path: pyreadstat.write_xport(frame, path),
    "p.sav": lambda frame, path: pyreadstat.write_sav(frame, path, row_compress=True),
    "p.zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "p.rds": lambda frame, path: path.write_bytes(gzip.compress(r_file(r_frame(frame)), mtime=0)),
    "bare.rds": lambda frame, path: path.write_bytes(r_file(r_frame(frame))),
    "p.RData": lambda frame, path: path.write_bytes(r_file(r_pairs({"k": r_vector([1.0]), "d": r_frame(frame)}), True)),
    "p.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "p.csv.bz2": lambda frame, path: frame.to_csv(path, index=False),
    "p.csv.xz": lambda frame, path: frame.to_csv(path, index=False),
    "spaces.txt": write_table,
    "tabs.txt": lambda frame, path: write_table(frame, path, "\t"),
    "commas.txt": lambda frame, path: write_table(frame, path, ","),
}
