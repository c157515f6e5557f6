"""A workbook keeps a merged cell's value in its first corner only. Give it to the rest."""

import io
import zipfile
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree

Corner = tuple[int, int]
Span = tuple[Corner, Corner]
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def fill(rows: list[list[Any]], spans: Iterable[Span], origin: Corner) -> int:
    """Fill `rows`, whose first cell is at `origin` in the sheet, and count the merged cells that were spread."""
    # A row with no value at all only makes the one above it taller.
    has_values, count = [any(cell != "" for cell in row) for row in rows], 0
    for first, last in spans:
        (top, left), (bottom, right) = ((row - origin[0], column - origin[1]) for row, column in (first, last))
        if not (0 <= top < len(rows) and 0 <= left < len(rows[top])) or (value := rows[top][left]) == "":
            continue
        # Text that runs across columns is a title or a note, and would pass for a row of data if it were repeated.
        right = left if isinstance(value, str) else min(right, len(rows[top]) - 1)
        covered = [row for row in range(top, min(bottom + 1, len(rows))) if has_values[row]]
        for row in covered:
            rows[row][left : right + 1] = [value] * (right + 1 - left)
        count += len(covered) > 1 or right > left
    return count


def open_document_spans(content: bytes) -> dict[str, list[Span]]:
    """The merged cells of each sheet of an .ods file, which calamine does not report. Nothing for other files."""
    spans: dict[str, list[Span]] = {}
    if not content.startswith(b"PK"):
        return spans
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" not in archive.namelist() or b"-spanned" not in (text := archive.read("content.xml")):
            return spans
    row, found = 0, list[Span]()
    for _, element in ElementTree.iterparse(io.BytesIO(text)):
        if element.tag == f"{_TABLE}table":
            spans[element.get(f"{_TABLE}name", "")], row, found = found, 0, []
        elif element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in element:
                height, width = _number(cell, "rows-spanned"), _number(cell, "columns-spanned")
                if height > 1 or width > 1:
                    found.append(((row, column), (row + height - 1, column + width - 1)))
                column += _number(cell, "columns-repeated")
            row += _number(element, "rows-repeated")
            element.clear()
    return spans


def _number(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
