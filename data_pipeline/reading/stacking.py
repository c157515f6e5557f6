"""Read the files of a folder or a pattern as one table."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from data_pipeline.errors import InputError, listed
from data_pipeline.reading.formats import read_sheet
from data_pipeline.reading.headings import ColumnFinder, no_table
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Sheet
from data_pipeline.reading.sources import NOT_DATA, Source, files_at


def tables_at(path: Path) -> tuple[list[Source], list[str]]:
    """The files that may hold a table, and the names of those that plainly do not."""
    sources = [source for file in files_at(path) for source in file.unpacked()]
    if path.is_file():
        return sources, []
    documents = [source for source in sources if _is_document(source)]
    return [source for source in sources if not _is_document(source)], [source.name for source in documents]


def _is_document(source: Source) -> bool:
    return source.basename.endswith(NOT_DATA) or source.basename.startswith(("readme", "license", "licence"))


def read_one_table(
    path: Path, new_finder: Callable[[], ColumnFinder], periods: Sequence[str], options: ReadOptions
) -> Sheet:
    """The table in a file, or those of a folder or pattern one beneath another."""
    sources, documents = tables_at(path)
    if path.is_file():
        finder = new_finder()
        sheets = [sheet for source in sources if (sheet := read_sheet(source, finder, options)) is not None]
        if not sheets:
            raise finder.complaint(path, periods)
        if len(sheets) > 1:
            raise InputError(f"{path}: it holds {len(sheets)} such tables. Unpack it, and name one or their folder.")
        return sheets[0]
    sheets = []
    for source in sources:
        if (sheet := read_sheet(source, finder := new_finder(), options)) is None:
            raise finder.complaint(source.name, periods)
        if sheets and (differing := sheet.layout.columns.keys() ^ sheets[0].layout.columns.keys()):
            raise source.error(f"only one of it and {sheets[0].name} has {listed(differing)}. Give them one header.")
        sheets.append(sheet)
    if not sheets:
        raise no_table(path)
    return _stacked(str(path), sheets, documents)


def _stacked(name: str, sheets: list[Sheet], documents: list[str]) -> Sheet:
    """Each file's numbers are read by its own decimal mark. Periods and categories are read over all the files."""
    first, columns = sheets[0], {}
    for column in first.layout.columns:
        if column in first.layout.numeric:
            columns[column] = pa.chunked_array([pa.array(sheet.numbers(column), from_pandas=True) for sheet in sheets])
        elif len({sheet.table[column].type for sheet in sheets}) == 1:
            chunks = [chunk for sheet in sheets for chunk in sheet.table[column].chunks]
            columns[column] = pa.chunked_array(chunks, first.table[column].type)
        else:
            coded = (sheet.coded(column) for sheet in sheets)
            columns[column] = pa.chunked_array([pa.array(texts).take(codes) for codes, texts in coded])
    for sheet in sheets:
        if _telling_labels(sheet) != _telling_labels(first):
            raise InputError(f"{sheet.name}: it labels its values otherwise than {first.name}. Append them first.")
    remarks = [f"read from {len(sheets):,} file{'' if len(sheets) == 1 else 's'}"]
    if documents:
        remarks.append(f"read without {listed(documents)}")
    if empty := [sheet.name for sheet in sheets if not len(sheet)]:
        remarks.append(f"read with no rows from {listed(empty)}")
    for remark in dict.fromkeys(remark for sheet in sheets for remark in sheet.remarks):
        remarks.append(f"{remark} ({listed(sheet.name for sheet in sheets if remark in sheet.remarks)})")
    starts = np.cumsum([0, *map(len, sheets)]).tolist()
    return replace(
        first,
        name=name,
        table=pa.table(columns),
        set_aside=sum((sheet.set_aside for sheet in sheets), Counter()),
        remarks=remarks,
        synthetic=any(sheet.synthetic for sheet in sheets),
        code_page_guessed=any(sheet.code_page_guessed for sheet in sheets),
        origins=[(start, sheet.name) for start, sheet in zip(starts, sheets, strict=False) if len(sheet)],
        replaced_codes=_shared_codes(sheets),
        _coded={},
    )


def _telling_labels(sheet: Sheet) -> dict[str, dict[str, str]]:
    """Without the columns whose labels only repeat their codes."""
    return {name: labels for name, labels in sheet.value_labels.items() if list(labels) != list(labels.values())}


def _shared_codes(sheets: list[Sheet]) -> dict[str, dict[str, str]]:
    """Each file may number a factor in its own way. Only a code with one meaning can explain another column."""
    shared: dict[str, dict[str, str]] = {}
    for name in dict.fromkeys(name for sheet in sheets for name in sheet.replaced_codes):
        pairs = {pair for sheet in sheets for pair in sheet.replaced_codes.get(name, {}).items()}
        meanings = Counter(code for code, _ in pairs)
        shared[name] = {code: label for code, label in sorted(pairs) if meanings[code] == 1}
    return shared
