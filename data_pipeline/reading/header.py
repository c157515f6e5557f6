"""Find the header and the delimiter among the opening lines of a text file."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from data_pipeline.errors import InputError
from data_pipeline.reading.sheet import Layout, Recogniser, clean

DELIMITERS = ",;\t|"
HEADER_WITHIN = 50  # lines: more than the title and notes that agencies put above a table


@dataclass(frozen=True)
class Start:
    layout: Layout
    delimiter: str
    line: int
    cells: list[str]
    has_row_names: bool = False


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        line = line.strip() if delimiter == " " else line
        return [clean(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def find_start(name: str, head: str, recognise: Recogniser) -> Start | None:
    lines = re.split(r"\r*\n|\r", head, maxsplit=2 * HEADER_WITHIN)
    whole = lines[:-1] if len(lines) > 2 else lines  # the last may be cut short
    near_miss = None
    for number, delimiter in _attempts(lines[:HEADER_WITHIN], whole):
        cells = cells_of(lines[number], delimiter)
        try:
            layout = recognise(cells)
        except InputError as error:
            near_miss = near_miss or InputError(f"{name}, line {number + 1}: {error}")
            continue
        if layout is None:
            continue
        start = Start(layout, delimiter, number, cells)
        if layout.has_header:
            return _after_row_names(start, [line for line in whole[number + 1 :] if line.strip()])
        for earlier, title in enumerate(lines[:number], start=1):  # a damaged first row must not pass for a title
            if sum(cell[:1].isdigit() for cell in cells_of(title, delimiter)) > 4:
                raise near_miss or InputError(f"{name}, line {earlier}: this row is damaged. Get the file again.")
        return start
    if near_miss:
        raise near_miss
    return None


def _attempts(lines: list[str], whole: list[str]) -> Iterator[tuple[int, str]]:
    """Each line with each likely delimiter. Spaces come last, and only where the lines below agree."""
    for number, line in enumerate(lines):
        for delimiter in sorted(DELIMITERS, key=line.count, reverse=True):
            if delimiter in line or not any(other in line for other in DELIMITERS):
                yield number, delimiter
    for number, line in enumerate(lines):
        width = len(cells_of(line, " "))
        if width > 1 and not set(re.sub('"[^"]*"', "", line)) & set(DELIMITERS):
            below = {len(cells_of(row, " ")) for row in whole[number + 1 : number + 4] if row.strip()}
            if below in ({width}, {width + 1}):
                yield number, " "


def _after_row_names(start: Start, rows: list[str]) -> Start:
    """R's write.table begins each row with its name, and gives that column no heading."""
    width, split = len(start.cells), [cells_of(row, start.delimiter) for row in rows]
    if not split or any(len(cells) != width + 1 for cells in split) or not any(cells[-1] for cells in split):
        return start
    names = [cells[0] for cells in split]
    if len(set(names)) < len(names) or not all(n.isdigit() or r[0] == '"' for n, r in zip(names, rows, strict=True)):
        return start
    columns = {column: position + 1 for column, position in start.layout.columns.items()}
    layout = replace(start.layout, columns=columns, width=start.layout.width + 1)
    return replace(start, layout=layout, cells=["", *start.cells], has_row_names=True)
