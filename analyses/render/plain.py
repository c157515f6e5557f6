"""A table as console text and as Markdown."""

import re
import unicodedata
from itertools import zip_longest

from analyses.render.cells import BLANK, NUMBER, Content, Line, Role, one_line

CONSOLE_WIDTH = 110  # notes fit a terminal of 120 columns
JOURNAL_CELL = 16  # characters, so that a long heading wraps rather than widens its column
# An underscore inside a word is no markup, so l_homicide stays readable.
_MARKUP = re.compile(r"[\\`*\[\]<|~$]|&(?=[#\w])|(?<![^\W_])_|_(?![^\W_])")


def width(text: str) -> int:
    """The columns that text takes on a terminal.

    >>> width("Łódź"), width("株式会社")
    (4, 8)
    """
    if text.isascii():
        return len(text)
    seen = (char for char in text if unicodedata.category(char) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in seen)


def wrapped(text: str, room: int, longest: int | None = None) -> list[str]:
    """Lines of at most `room` columns. Only a word of more than `longest` columns is cut."""
    lines: list[str] = []
    for paragraph in text.split("\n"):
        lines.append("")
        for word in paragraph.split(" "):
            for piece in _cut(word, room) if width(word) > (longest or room) else [word]:
                if lines[-1] and width(f"{lines[-1]} {piece}") > room:
                    lines.append("")
                lines[-1] += f" {piece}" if lines[-1] else piece
    return lines


def _cut(word: str, room: int) -> list[str]:
    pieces = [""]
    for char in word:
        if width(pieces[-1] + char) > room:
            pieces.append("")
        pieces[-1] += char
    return pieces


def to_text(table: Content) -> str:
    lines = [(line, _console_rows(line, bool(table.roles))) for line in table.lines()]
    columns = zip(*(row for _, rows in lines for row in rows), strict=True)
    widths = [max(map(width, column)) for column in columns]
    numeric = [table.is_numeric(j) for j in range(len(widths))]
    rule = "-" * (sum(widths) + 2 * len(widths) - 2)

    def padded(cell: str, room: int, right: bool) -> str:
        gap = " " * (room - width(cell))
        return gap + cell if right else cell + gap

    out = [table.caption, *map(_filled, table.headlines), rule]
    for line, rows in lines:
        if line.ruled:
            out.append(rule)
        if line.role is Role.SECTION:
            out.append(f"[{line.cells[0]}]")
        out += ["  ".join(map(padded, row, widths, numeric)).rstrip() for row in rows]
    return "\n".join([*out, rule, *map(_filled, table.notes)])


def _filled(text: str) -> str:
    return "\n  ".join(wrapped(one_line(text), CONSOLE_WIDTH - 2))


def _console_rows(line: Line, journal: bool) -> list[list[str]]:
    if line.role is Role.SECTION:
        return []
    stub, *rest = line.cells
    cells = [stub.split("\n")]
    for cell in rest:
        parts = wrapped(cell, JOURNAL_CELL, CONSOLE_WIDTH) if journal else cell.split("\n")
        cells.append([_hung(part, line.role) for part in parts] if journal else parts)
    return [list(row) for row in zip_longest(*cells, fillvalue="")]


def _hung(cell: str, role: Role) -> str:
    """Leave three places for stars and brackets, so that the last digits line up."""
    hanging = len(cell) - len(cell.rstrip("*)")) if role in (Role.BODY, Role.ERROR) else 0
    return cell + " " * (3 - hanging)


def markdown_text(text: str) -> str:
    r"""Text that Markdown shows as it is.

    >>> print(markdown_text("a_b | *c* <i>"))
    a_b \| \*c\* \<i>
    """
    text = one_line(text)
    return text if text == BLANK or NUMBER.fullmatch(text) else _MARKUP.sub(r"\\\g<0>", text)


def _bold(text: str) -> str:
    escaped = _MARKUP.sub(r"\\\g<0>", one_line(text))
    return f"**{escaped}**" if escaped else ""


def _paragraph(text: str) -> str:
    """Some characters are markup only at the start of a line."""
    return re.sub(r"^(\d*)((?<=\d)[.)](?= |$)|(?<!\d)[-+#>=:])", r"\1\\\2", markdown_text(text))


def to_markdown(table: Content) -> str:
    header, *lines = table.lines()
    figures = ":---:" if table.roles else "---:"
    rows = [
        list(map(markdown_text, header.cells)),
        [figures if table.is_numeric(j) else "---" for j in range(len(header.cells))],
    ]
    for line in lines:
        cells = list(map(_bold if line.role in (Role.SECTION, Role.HEADER) else markdown_text, line.cells))
        rows.append(cells + [""] * (len(header.cells) - len(cells)))
    blocks = [
        _bold(table.caption),
        *(f"> {_bold(headline)}" for headline in table.headlines),
        "\n".join(f"| {' | '.join(row)} |" for row in rows),
        *(_paragraph(text) for text, _ in table.paragraphs()),
    ]
    return "\n\n".join(filter(None, blocks))
