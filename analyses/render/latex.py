"""A Table as LaTeX that needs only booktabs."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

from analyses.render.table import BLANK, Table

MAX_ROWS = 48
WRAP_TEXT_AT = 38
_SPECIAL = {
    **{char: f"\\{char}" for char in "_%&#${}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u2013": "--",
    "\u2014": "---",
    "\u2019": "'",
}
_NEEDS_T1 = "ÐÞðþ«»"


def escape(text: str) -> str:
    r"""Text that stays text under pdflatex. A letter that its fonts lack shows as its code point.

    >>> print(escape("50% of a_b & é, 株"))
    50\% of a\_b \& é, (U+682A)
    """

    def one(char: str) -> str:
        if char in _SPECIAL or char.isspace():
            return _SPECIAL.get(char, " ")
        drawable = char.isprintable() and ord(char) < 256 and char not in _NEEDS_T1
        return char if drawable else f"(U+{ord(char):04X})"

    return re.sub(r"(?<=\s)--(?=[a-z])", "-{}-", "".join(map(one, unicodedata.normalize("NFC", text))))


def to_latex(table: Table) -> str:
    """One float, or several if the table is longer than a page."""
    pages = _pages(table)
    return "\n".join(_float(table, rows, page, last=page == len(pages) - 1) for page, rows in enumerate(pages))


def _pages(table: Table) -> list[list[Sequence[str]]]:
    """Break before a section where one fits, leaving room for the notes."""
    room = max(MAX_ROWS - len(" ".join(table.notes)) // 110, 15)
    sections: list[list[Sequence[str]]] = [[]]
    for row in table.rows:
        if len(row) == 1 or _height(sections[-1]) >= room:
            sections.append([])
        sections[-1].append(row)
    pages: list[list[Sequence[str]]] = [[]]
    for section in sections:
        if pages[-1] and _height(pages[-1] + section) > room:
            pages.append([])
        pages[-1] += section
    return pages


def _height(rows: list[Sequence[str]]) -> float:
    return sum(1.5 if len(row) == 1 else 1 + max(map(len, row)) // WRAP_TEXT_AT for row in rows)


def _float(table: Table, rows: list[Sequence[str]], page: int, last: bool) -> str:
    numeric = [table.is_numeric(j) for j in range(len(table.header))]
    # A number takes two columns that meet at its decimal point.
    spec = "".join("r@{}l" if is_number else "l" for is_number in numeric)
    header = [
        rf"\multicolumn{{2}}{{c}}{{{_stacked(cell, 11, 'c')}}}" if is_number else _stacked(cell, 20, "l")
        for cell, is_number in zip(table.header, numeric, strict=True)
    ]
    lines: list[str] = []
    for row in rows:
        if len(row) == 1:
            heading = (
                rf"\multicolumn{{{len(numeric) + sum(numeric)}}}{{@{{}}l}}{{\textit{{{_stacked(row[0], 80, 'l')}}}}}"
            )
            lines.append(rf"\addlinespace {heading} \\" if lines else rf"{heading} \\")
        else:
            cells = [
                _number(c) if is_number else _stacked(c, WRAP_TEXT_AT, "l")
                for c, is_number in zip(row, numeric, strict=True)
            ]
            lines.append(" & ".join(cells) + r" \\")
    label = re.sub(r"[^A-Za-z0-9]+", "-", table.name) + (f"-{page + 1}" if page else "")
    notes = escape(" ".join(table.notes) if last else "The notes follow the last part.")
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            *([r"\addtocounter{table}{-1}"] if page else []),
            rf"\caption{{{escape(table.caption)}{', continued' if page else ''}}}\label{{tab:{label}}}",
            r"\smallskip",
            rf"\sbox0{{\begin{{tabular}}{{@{{}}{spec}@{{}}}}",
            r"\toprule",
            " & ".join(header) + r" \\",
            r"\midrule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}%",
            r"% Where graphicx is loaded, a table wider than the text is shrunk to fit.",
            r"\ifdim\wd0>\linewidth\ifdefined\resizebox\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi\else\usebox0\fi",
            rf"\par\smallskip\parbox{{\linewidth}}{{\scriptsize\raggedright {notes}}}",
            r"\end{table}",
            "",
        ]
    )


def _stacked(text: str, width: int, side: str) -> str:
    lines = [
        escape(line) for line in textwrap.wrap(text, width, break_long_words=len(text) > 60, break_on_hyphens=False)
    ]
    if len(lines) < 2:
        return "".join(lines)
    anchor = "b" if width < WRAP_TEXT_AT else "t"
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _number(text: str) -> str:
    if text in ("", BLANK):
        return f"{text} &"
    cut = re.search(r"[.%)]|$", text)
    assert cut is not None
    whole = escape(text[: cut.start()]).replace("-", "$-$").replace("inf", r"$\infty$")
    return f"{whole} & {escape(text[cut.start() :])}"
