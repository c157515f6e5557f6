"""The ways in which people save a table. Each takes rows of text and gives a suffix and bytes."""

import bz2
import csv
import gzip
import io
import lzma
import re
from datetime import datetime

import pandas as pd

from tests.data_pipeline.files import zipped


def text(rows, delimiter=",", **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return buffer.getvalue()


def cells(rows, pattern, change):
    return [[change(cell) if re.fullmatch(pattern, cell) else cell for cell in row] for row in rows]


def dated(rows, spelling):
    return cells(rows, r"2024-?\d\d-?\d\d", lambda cell: datetime.fromisoformat(cell).strftime(spelling))


def grouped(rows):
    return cells(rows, r"1\d{3}(\.\d+)?", lambda cell: f"{cell[0]},{cell[1:]}")


def workbook(rows):
    buffer = io.BytesIO()
    pd.DataFrame(cells(rows, r"-?\d+(\.\d+)?", float)).to_excel(buffer, header=False, index=False)
    return buffer.getvalue()


def stata(rows):
    frame = pd.DataFrame(rows[1:], columns=[re.sub(r"\W", "_", name) for name in rows[0]])
    buffer = io.BytesIO()
    frame.to_stata(buffer, write_index=False, version=118)
    return buffer.getvalue()


ANY_TABLE = {
    **{name: lambda rows, name=name: ("csv", text(rows).encode(name)) for name in ("utf-8-sig", "utf-16", "utf-16-be")},
    "windows code page": lambda rows: ("csv", ("Données du marché\n" + text(rows)).encode("cp1252")),
    "crlf": lambda rows: ("csv", text(rows, lineterminator="\r\n")),
    "lone returns": lambda rows: ("csv", text(rows, lineterminator="\r")),
    "tabs": lambda rows: ("txt", text(rows, "\t")),
    "pipes": lambda rows: ("txt", text(rows, "|")),
    "all quoted": lambda rows: ("csv", text(rows, quoting=csv.QUOTE_ALL)),
    "padded": lambda rows: ("csv", text(cells(rows, ".*", lambda cell: f" {cell} "))),
    "decimal commas": lambda rows: ("csv", text(cells(rows, r"-?\d+\.\d+", lambda cell: cell.replace(".", ",")), ";")),
    "thousands": lambda rows: ("csv", text(grouped(rows))),
    "title rows": lambda rows: ("csv", "Exported table\n\n" + text(rows)),
    "empty rows": lambda rows: ("csv", text([*rows[:2], [], [""] * len(rows[0]), *rows[2:], [""] * len(rows[0])])),
    "footer": lambda rows: ("csv", text(rows) + "Source: our own records\n"),
    "trailing delimiter": lambda rows: ("csv", text([[*row, ""] for row in rows])),
    "excel": lambda rows: ("xlsx", workbook(rows)),
    "gzip": lambda rows: ("csv.gz", gzip.compress(text(rows).encode())),
    "bzip2": lambda rows: ("csv.bz2", bz2.compress(text(rows).encode())),
    "xz": lambda rows: ("csv.xz", lzma.compress(text(rows).encode())),
    "mac zip": lambda rows: (
        "zip",
        zipped({"d/t.csv": text(rows), "__MACOSX/d/._t.csv": b"\0\5\26", "d/.DS_Store": b"\0"}),
    ),
}
WITH_HEADER = {
    "upper case": lambda rows: ("csv", text([[name.upper() for name in rows[0]], *rows[1:]])),
    "spaced names": lambda rows: (
        "csv",
        text([[re.sub("_|(?<=[a-z])(?=[A-Z])", " ", name) for name in rows[0]], *rows[1:]]),
    ),
    "column order": lambda rows: ("csv", text([row[::-1] for row in rows])),
    "repeated header": lambda rows: ("csv", text([*rows[:2], rows[0], *rows[2:]])),
    "stata": lambda rows: ("dta", stata(rows)),
    **{
        f"dates as {spelling}": lambda rows, spelling=spelling: ("csv", text(dated(rows, spelling)))
        for spelling in (
            "%Y-%m-%d",
            "%Y%m%d",
            "%m/%d/%Y",
            "%d/%m/%y",
            "%d.%m.%Y",
            "%d-%b-%Y",
            "%B %d, %Y",
            "%Y-%m-%dT00:00:00",
        )
    },
}
FORMS = ANY_TABLE | WITH_HEADER
