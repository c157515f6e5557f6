"""Delimited text: find the header and the delimiter, then read the wanted columns.

Clean files go through Arrow's parser. Whatever it refuses is read again row by row, which fixes
what can be fixed and names the line of what cannot.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import pyarrow as pa
import pyarrow.csv as arrow_csv

from data_pipeline.errors import InputError
from data_pipeline.reading.header import Start, cells_of, find_start
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Drain, Recogniser, Sheet, header_key
from data_pipeline.reading.text import WINDOWS, detect_encoding, encoding_error, whole_lines

HEAD_BYTES = 1 << 18  # enough for a preamble, a wide header and some rows
DRAIN_ROWS = 500_000  # fewer would repeat the work on each distinct label too often, and more take fresh memory
_NOTE = re.compile(r"#.*|[^\d].*[^\W\d]{2}.*(?::|\s\S+\s).*|[^\W\d]{3,}(?::.*|\s+[^\W\d]{3,}.*)")
_PADDED, _STATED = "padded rows", "stated rows"
_TOTALS = ("Total", "Totals", "Grand Total")


def read_delimited(
    name: str,
    head: bytes,
    blocks: Callable[[], Iterable[bytes]],
    recognise: Recogniser,
    options: ReadOptions,
    drain: Drain | None = None,
) -> Sheet | None:
    """Read the table that `recognise` finds in the opening lines, or return None."""
    encoding = detect_encoding(head, options.encoding)
    start = find_start(name, head.decode(encoding, errors="replace"), recognise)
    if start is None:
        return None
    guessed = not options.encoding and encoding == "utf-8" and not head.startswith(b"\xef\xbb\xbf")
    tail = b""

    def watched() -> Iterator[bytes]:
        nonlocal tail
        for block in blocks():
            tail = block[-8:]
            yield block

    for attempt in [encoding, WINDOWS] if guessed else [encoding]:
        drain = None if attempt == WINDOWS else drain  # its labels are checked only once the sheet is marked below
        try:
            sheet = _read(name, lambda e=attempt: whole_lines(watched(), e, name), start, options, drain)  # type: ignore[misc]
        except UnicodeError:
            continue
        sheet.ends_mid_line = not tail.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
        if start.has_row_names:
            sheet.remarks.append("read with its first column as row names, since that column has no heading")
        if padded := sheet.set_aside.pop(_PADDED, 0):
            if sheet.ends_mid_line:
                raise InputError(f"{name}: it has short rows and no last line end, so it was cut short. Get it again.")
            sheet.remarks.append(f"short of its last fields in {padded:,} rows, which are read as blank")
        if attempt == WINDOWS and not options.encoding:
            sheet.code_page_guessed = True
            sheet.remarks.append("read as Windows-1252; name another code page with --encoding")
        return sheet
    raise encoding_error(name, encoding)


def _read(
    name: str, chunks: Callable[[], Iterator[bytes]], start: Start, options: ReadOptions, drain: Drain | None
) -> Sheet:
    # In these files 1.234 may mean a thousand, which Arrow would read as a decimal.
    careful = start.delimiter == ";" or options.decimal == "comma"
    set_aside: Counter[str] = Counter()
    parts: list[pa.Table] = []
    is_drained = False
    # Arrow's own allocator would hand drained memory back to the system, only to ask for it again.
    pool = pa.system_memory_pool() if drain else None
    try:
        for chunk in _ahead(_body(chunks(), start, set_aside)):
            if drain and not careful and sum(map(len, parts)) >= DRAIN_ROWS:
                parts = [pa.concat_tables(parts)]
                if used := drain(Sheet(name, start.layout, parts[0], options, start.delimiter)):
                    parts, is_drained = [parts[0].slice(used)], True
                else:
                    drain = None
            parts.append(_parse_clean(chunk, start, careful, pool))
    except (pa.ArrowInvalid, _Irregular):
        set_aside, is_drained = Counter(), False
        parts = list(_parse_rows(name, _body(chunks(), start, set_aside), start, set_aside))
    empty = pa.table({column: pa.array([], pa.string()) for column in start.layout.columns})
    table = pa.concat_tables(parts) if parts else empty
    stated = set_aside.pop(_STATED, None)
    return Sheet(
        name, start.layout, table, options, start.delimiter, +set_aside, stated_rows=stated, is_drained=is_drained
    )


def _ahead(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Unpack the next chunk while this one is parsed."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, chunks, b"")
        while chunk := coming.result():
            coming = pool.submit(next, chunks, b"")
            yield chunk


def _body(chunks: Iterator[bytes], start: Start, set_aside: Counter[str]) -> Iterator[bytes]:
    """The chunks without titles and header before the data, or notes after it."""
    current, skip = b"", start.line + start.layout.has_header
    set_aside["title lines"] += start.line
    for chunk in chain(chunks, [b""]):
        if not chunk:
            current = _without_footer(current, start, set_aside)
        while skip and chunk:
            chunk, skip = chunk.partition(b"\n")[2], skip - 1
        if len(chunk) < HEAD_BYTES and chunk:  # a footer may straddle a short last chunk
            current += chunk
            continue
        if current and not current.isspace():
            yield current
        current = chunk


def _without_footer(chunk: bytes, start: Start, set_aside: Counter[str]) -> bytes:
    end = len(chunk)
    while end:
        begin = chunk.rfind(b"\n", 0, end - 1) + 1
        cells = cells_of(chunk[begin:end].decode().rstrip("\r\n\x1a"), start.delimiter)
        filled = [cell for cell in cells if cell]
        if start.layout.may_state_rows and _STATED not in set_aside and re.fullmatch(r"\d{1,9}", "|".join(filled)):
            set_aside[_STATED], end = int(filled[0]), begin
            continue
        is_total = bool(filled) and filled[0] in _TOTALS and len(filled) < start.layout.width
        is_note = bool(filled) and len(filled) <= start.layout.width / 2 and _is_note(cells)
        if filled and not is_total and not is_note:
            break
        set_aside["notes and totals below the table"] += bool(filled)
        end = begin
    return chunk[:end]


def _is_note(cells: list[str]) -> bool:
    return bool(_NOTE.fullmatch(cells[0])) and (not any(cells[1:]) or cells[0].startswith("#") or ":" in cells[0])


class _Irregular(Exception):
    """Arrow could parse the chunk, but not as the rows were meant."""


def _parse_clean(chunk: bytes, start: Start, careful: bool, pool: pa.MemoryPool | None) -> pa.Table:
    layout = start.layout
    quoted = b'"' in chunk
    if len(start.cells) < layout.width:
        raise _Irregular
    if quoted and (chunk.count(b'"') % 2 or (b' "' in chunk and start.delimiter != " ")):
        raise _Irregular
    if start.delimiter == " " and (b"  " in chunk or b"\n " in chunk or chunk.startswith(b" ")):
        raise _Irregular
    names = {f"c{position}": column for column, position in layout.columns.items()}
    text = pa.dictionary(pa.int32(), pa.string())
    table = arrow_csv.read_csv(
        pa.BufferReader(chunk),
        arrow_csv.ReadOptions(
            column_names=[f"c{position}" for position in range(len(start.cells))], block_size=2 << 20
        ),
        arrow_csv.ParseOptions(delimiter=start.delimiter, quote_char=quoted and '"', newlines_in_values=quoted),
        arrow_csv.ConvertOptions(
            include_columns=[*names, *(f"c{extra}" for extra in range(layout.width, len(start.cells)))],
            column_types={
                key: pa.float64() if column in layout.numeric and not careful else text for key, column in names.items()
            }
            | {f"c{extra}": pa.null() for extra in range(layout.width, len(start.cells))},
            null_values=["", "NA"],
            check_utf8=False,  # whole_lines has checked it
        ),
        pool,
    )
    table = pa.table({column: table[f"c{position}"] for column, position in layout.columns.items()})
    for column, position in layout.columns.items():  # a repeated header hides among text columns
        if layout.has_header and (careful or not layout.numeric):
            if any(start.cells[position] in part.dictionary.to_pylist()[:100_000] for part in table[column].chunks):
                raise _Irregular
            break
    return table


def _parse_rows(name: str, chunks: Iterator[bytes], start: Start, set_aside: Counter[str]) -> Iterator[pa.Table]:
    layout, line = start.layout, start.line + start.layout.has_header
    header = [header_key(cell) for cell in start.cells[: layout.width]] if layout.has_header else None
    for chunk in chunks:
        text = io.StringIO(chunk.decode().replace("\r\r\n", "\n"), newline="")
        reader = csv.reader(text, delimiter=start.delimiter, skipinitialspace=True)
        rows, begins = [], line + 1
        try:
            for cells in reader:
                if len(cells) < layout.width or not cells[0] or len(cells) > layout.width:
                    filled = [cell.strip() for cell in cells]
                    if not any(filled) or (filled[0].startswith("#") and len(cells) < layout.width):
                        set_aside["empty rows" if not any(filled) else "comment lines"] += 1
                        begins = line + reader.line_num + 1
                        continue
                    if layout.fewest and layout.fewest <= len(cells) < layout.width:
                        cells += [""] * (layout.width - len(cells))
                        set_aside[_PADDED] += 1
                    if len(cells) < layout.width or any(filled[layout.width :]):
                        raise InputError(
                            f"{name}, line {begins:,}: it has {len(cells)} fields where {layout.width} are expected. "
                            "If the file was cut short, get it again; otherwise fix that line."
                        )
                if header and header_key(cells[0]) == header[0] and [*map(header_key, cells[: layout.width])] == header:
                    set_aside["repeated headers"] += 1
                else:
                    rows.append([cells[position] for position in layout.columns.values()])
                begins = line + reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"{name}, line {begins:,}: a quote is never closed, or a cell is too long. Mend that line."
            ) from None
        if chunk.count(b'"') % 2 and rows and "\n" in cells[-1]:
            raise InputError(f"{name}, near line {begins - 1:,}: a quote is never closed. Mend the line that opens it.")
        line += reader.line_num
        if rows:
            yield pa.table([pa.array(column, pa.string()) for column in zip(*rows, strict=True)], list(layout.columns))
