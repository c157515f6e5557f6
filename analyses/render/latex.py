"""A table as LaTeX that needs only booktabs and graphicx, and fits the page."""

import re
from collections.abc import Callable, Sequence
from itertools import takewhile

from analyses.render.cells import ATTACHED, NUMBER, Content, Line, Role, one_line
from analyses.render.letters import escape
from analyses.render.plain import width, wrapped

__all__ = ["escape", "to_latex"]

# Heights are in rows of a plain article. They only choose the breaks: TeX shrinks a part that is still too tall.
MAX_ROWS = 50
NOTE_CHARACTERS_A_ROW = 100
WRAP_TEXT_AT = 38  # characters: over a third of the page would crowd out the numbers
_LONGEST_WORD = 44  # a column's name stays whole unless it would take half the page
_MOST_WAITING_FLOATS = 12  # older LaTeX stops with an error once 18 are waiting
_PARTS = re.compile(r"([(<]?[-+]?)([\d,]+)(\.\d+)?(%?\)?)(\**)")
_POWER = re.compile(r"(\(?[-+]?[\d.]+)e([-+]\d+)(\)?)(\**)")
_HYPHEN = re.compile(r"(?<=[a-z]{3}-)(?=[A-Za-z]{3})")
_FIT = (
    r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi"
    " % Shrink a wide table."
)

# Pieces of the notes, each marked True if it ends a paragraph.
Notes = list[tuple[str, bool]]


def to_latex(table: Content) -> str:
    """One float, or several if the table and its notes are longer than a page."""
    parts = _parts(table)
    floats = []
    for part, (lines, notes) in enumerate(parts):
        if part and not part % _MOST_WAITING_FLOATS:
            floats.append("\\clearpage\n")
        follow = [("The notes follow the last rows.", True)] if table.notes and part < len(parts) - 1 else []
        floats.append(_float(table, lines, notes or follow, part))
    return "\n".join(floats)


def _parts(table: Content) -> list[tuple[list[Line], Notes]]:
    """Break before a section where it fits a page, and never between an estimate and its error."""
    journal = bool(table.roles)
    header, *lines = table.lines()
    room = max(MAX_ROWS - sum(1 + width(text) / 75 for text in table.headlines), 15)
    pages = [[header]]
    for section in _grouped(lines, lambda line: line.role in (Role.SECTION, Role.HEADER)):
        fits = _height([header, *section], journal) <= room
        for block in [section] if fits else _grouped(section, lambda line: line.role not in ATTACHED):
            header = block[0] if block[0].role is Role.HEADER else header
            if len(pages[-1]) > 1 and _height(pages[-1] + block, journal) > room:
                pages.append([] if block[0] is header else [header])
            pages[-1] += block
    parts: list[tuple[list[Line], Notes]] = [(page, []) for page in pages]
    left = room - _height(pages[-1], journal)
    cut = (wrapped(text, 5 * NOTE_CHARACTERS_A_ROW) for text, _ in table.paragraphs())
    notes = [(piece, at == len(pieces)) for pieces in cut for at, piece in enumerate(pieces, start=1)]
    heights = [0.7 * ends + width(text) / NOTE_CHARACTERS_A_ROW for text, ends in notes]
    # A slight shrinking is better than a page that holds two notes.
    if sum(heights) <= left + 0.15 * MAX_ROWS:
        return [*parts[:-1], (pages[-1], notes)]
    for note, height in zip(notes, heights, strict=True):
        if height > left:
            parts.append(([], []))
            left = MAX_ROWS
        parts[-1][1].append(note)
        left -= height
    return parts


def _grouped(lines: list[Line], opens: Callable[[Line], bool]) -> list[list[Line]]:
    """Runs of lines that each begin where `opens` holds. A heading stays with what follows it."""
    groups: list[list[Line]] = []
    for line in lines:
        if not groups or (opens(line) and groups[-1][-1].role not in (Role.SECTION, Role.HEADER)):
            groups.append([])
        groups[-1].append(line)
    return groups


def _height(lines: list[Line], journal: bool) -> float:
    return sum(
        max(len(_broken(cell, line.role, journal and at > 0)) for at, cell in enumerate(line.cells))
        + 0.5 * (line.ruled or line.role is Role.SECTION)
        for line in lines
    )


def _broken(text: str, role: Role, narrow: bool) -> list[str]:
    room = 80 if role is Role.SECTION else 14 if narrow else 20 if role is Role.HEADER else WRAP_TEXT_AT
    lines = wrapped(text, room, max(room, _LONGEST_WORD))
    # A joined name such as Callaway-Sant'Anna would otherwise set the width of its column.
    return [
        part
        for line in lines
        for part in (_HYPHEN.split(line, maxsplit=1) if narrow and width(line) > room else [line])
    ]


def _float(table: Content, lines: list[Line], notes: Notes, part: int) -> str:
    label = table.label or "tab:" + re.sub(r"[^A-Za-z0-9]+", "-", table.name)
    continued, suffix = (", continued", f"-{part + 1}") if part else ("", "")
    headlines = [] if part else [rf"\textbf{{{_prose(text)}}}\par\smallskip" for text in table.headlines]
    footer = [_prose(text) + (r"\par" if ends else "") for text, ends in notes]
    for_caption = 4 + width(table.caption) // 45
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering",
            *([r"\addtocounter{table}{-1}"] if part else []),
            rf"\caption{{{escape(table.caption)}{continued}}}\label{{{label}{suffix}}}",
            r"\smallskip\footnotesize",
            *([*_tabular(table, lines), _FIT] if lines else []),
            r"\sbox0{\begin{minipage}[b]{\linewidth}\raggedright",
            *headlines,
            *([r"\centerline{\usebox0}\smallskip"] if lines else []),
            r"\scriptsize",
            *footer,
            r"\end{minipage}}%",
            rf"\dimen0=\dimexpr\textheight-{for_caption}\baselineskip\relax % Shrink a tall one.",
            r"\ifdefined\resizebox\ifdim\ht0>\dimen0 \sbox0{\resizebox{!}{\dimen0}{\usebox0}}\fi\fi",
            r"\usebox0",
            r"\end{table}",
            "",
        ]
    )


def _prose(text: str) -> str:
    """Let a very long word, such as a sentence of Chinese, break."""
    words = one_line(text).split(" ")
    return " ".join(r"\allowbreak{}".join(map(escape, wrapped(word, 20, _LONGEST_WORD))) for word in words)


def _tabular(table: Content, lines: list[Line]) -> list[str]:
    journal = bool(table.roles)
    sides = [("c" if journal else "r") if table.is_numeric(j) else "l" for j in range(len(table.header))]
    shapes = _shapes(lines)

    def cell(text: str, role: Role, column: int) -> str:
        side = sides[column]
        if side != "l" and role is not Role.HEADER and NUMBER.fullmatch(text):
            return _number(text, shapes[column] if role in (Role.BODY, Role.ERROR) else (0, 0), side)
        return _stacked(_broken(text, role, side == "c" or (side == "r" and role is Role.HEADER)), role, side)

    out = []
    for at, line in enumerate(lines):
        if at and line.role is Role.HEADER:
            shapes = _shapes(lines[at:])
        if at and (line.ruled or at == 1):
            out.append(r"\midrule\addlinespace" if line.role is Role.HEADER else r"\midrule")
        elif at and line.role is Role.SECTION:
            out.append(r"\addlinespace")
        cells = [cell(text, line.role, column) for column, text in enumerate(line.cells)]
        if line.role is Role.SECTION:
            cells = [rf"\multicolumn{{{len(sides)}}}{{@{{}}l}}{{\textit{{{cells[0]}}}}}"]
        # A rule would take a bracket that opens the next row for its own argument.
        out.append(("{}" if cells[0].startswith("(") else "") + " & ".join(cells) + r" \\")
    room_for_stars = r"\quad" if journal else ""
    return [
        rf"\setlength{{\tabcolsep}}{{{6 if journal and len(sides) < 7 else 4}pt}}",
        r"\mathcode`\,=44 % No space after a thousands comma.",
        rf"\sbox0{{\begin{{tabular}}{{@{{}}{''.join(sides)}@{{{room_for_stars}}}}}",
        r"\toprule",
        *out,
        r"\bottomrule",
        r"\end{tabular}}%",
    ]


def _stacked(lines: list[str], role: Role, side: str) -> str:
    if len(lines) == 1:
        return escape(lines[0])
    anchor = "b" if role is Role.HEADER and side != "c" else "t"
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}" + r"\\".join(map(escape, lines)) + r"\end{tabular}"


def _shapes(lines: list[Line]) -> list[tuple[int, int]]:
    """The shape of each column, from the first header to the next."""
    panel = takewhile(lambda line: line.role is not Role.HEADER, lines[1:])
    figures = [line.cells for line in panel if line.role in (Role.BODY, Role.ERROR)]
    return [_shape([row[j] for row in figures]) for j in range(len(lines[0].cells))]


def _shape(cells: Sequence[str]) -> tuple[int, int]:
    """The most characters that a column's numbers have before the point, and from it on."""
    found = [match for cell in cells if (match := _PARTS.fullmatch(cell))]
    return max((len(m[2]) for m in found), default=0), max((len(m[3] or "") for m in found), default=0)


def _number(text: str, shape: tuple[int, int], side: str) -> str:
    r"""One piece of maths, so that its minus is true. Invisible padding around it lines up the points.

    >>> print(_number("-0.0224", (1, 5), "r"), _number("0.5", (1, 5), "r"))
    $-0.0224$ $0.5$\phantom{000}
    >>> print(_number("(3.0e-13)", (1, 5), "c"))
    $(3.0\times10^{-13})$
    """
    if power := _POWER.fullmatch(text):
        digits, exponent, closing, stars = power.groups()
        return rf"${digits}\times10^{{{int(exponent)}}}{closing}$" + (rf"\rlap{{$^{{{stars}}}$}}" if stars else "")
    if not (match := _PARTS.fullmatch(text)):
        return "$" + text.replace("inf", r"\infty").replace("%", r"\%") + "$" if "inf" in text else escape(text)
    sign, whole, fraction, _, stars = match.groups("")
    maths = "$" + text.rstrip("*").replace("%", r"\%").replace("<", "{<}") + "$"
    left = "0" * (shape[0] - len(whole)) if side == "c" else ""
    right = (".".ljust(shape[1], "0") if shape[1] else "")[len(fraction) :]
    right += "$-$" if side == "c" and "-" in sign else ""
    pad = [rf"\phantom{{{part}}}" if part else "" for part in (left, right)]
    return pad[0] + maths + (rf"\rlap{{$^{{{stars}}}$}}" if stars else "") + pad[1]
