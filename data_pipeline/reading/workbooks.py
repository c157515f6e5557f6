"""Excel and OpenDocument workbooks. Each sheet is read as the CSV that it would be saved as."""

import csv
import io
import re
import zipfile
from typing import Any

import numpy as np

from data_pipeline.errors import InputError
from data_pipeline.reading.delimited import HEAD_BYTES, read_delimited
from data_pipeline.reading.failures import check_cells, chosen, readable
from data_pipeline.reading.merged_cells import fill, open_document_spans
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Recogniser, Sheet, as_text, header_key
from data_pipeline.reading.sources import Source

MAX_SHEET_CELLS = 100_000_000  # one stray far cell makes the reader allocate the whole rectangle
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,7})(\d{1,10})"[^<>]*(?<!/)>')


def sheet_names(source: Source) -> list[str]:
    with readable(source, "Excel"):
        return list(_open(source).sheet_names)


def read_workbook(source: Source, recognise: Recogniser, options: ReadOptions) -> Sheet | None:
    with readable(source, "Excel"):
        book = _open(source)
        _check_extent(source)
        names = chosen(source, book.sheet_names, options)
        spans, texts, merged = open_document_spans(source.read()), {}, {}
        for name in names:
            page = book.get_sheet_by_name(name)
            rows = page.to_python()
            merged[name] = fill(rows, page.merged_cell_ranges or spans.get(name, ()), page.start or (0, 0))
            texts[name] = _as_csv(rows)
    found, refusals = {}, []
    for name, text in texts.items():
        label = source.name if len(book.sheet_names) == 1 else f"{source.name} (sheet {name})"
        try:
            sheet = read_delimited(label, text[:HEAD_BYTES], lambda t=text: [t], recognise, options)  # type: ignore[misc]
        except InputError as error:
            refusals.append(error)
        else:
            if sheet is not None:
                found[name] = _with_merged_cells(sheet, merged[name])
    if len(found) > 1:
        raise source.error(f"sheets {', '.join(found)} all hold such a table. Choose one with --sheet.")
    if refusals and not found:
        raise refusals[0]
    return next(iter(found.values()), None)


def _with_merged_cells(sheet: Sheet, count: int) -> Sheet:
    if count and len(sheet):
        sheet.remarks.append(f"read with each merged cell holding for all the cells that it covers ({count:,} in all)")
        # Headings that are merged over two rows now stand in both.
        if all(header_key(as_text(sheet.table[name][0].as_py())) == header_key(name) for name in sheet.layout.columns):
            sheet.keep(np.arange(len(sheet)) > 0)
            sheet.set_aside["repeated headers"] += 1
    return sheet


def _open(source: Source) -> Any:
    from python_calamine import CalamineWorkbook

    source.check_packed_size()
    return CalamineWorkbook.from_filelike(io.BytesIO(source.read()))


def _check_extent(source: Source) -> None:
    """The reader lays out every cell up to the farthest, so one stray value can ask for terabytes."""
    if source.head(2) != b"PK":
        return
    with zipfile.ZipFile(io.BytesIO(source.read())) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".xml") and "sheet" in name.lower()):
            rows, letters, tail = 0, b"", b""
            with archive.open(name) as member:
                while block := member.read(1 << 22):
                    cells, tail = _FILLED_CELL.findall(tail + block), block[-256:]
                    rows = max(rows, *(int(row) for row in {row for _, row in cells}), 0)
                    letters = max({letters, *(column for column, _ in cells)}, key=lambda text: (len(text), text))
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            check_cells(source, rows * columns, MAX_SHEET_CELLS)


def _as_csv(rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([" ".join(as_text(cell).splitlines()) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig")
