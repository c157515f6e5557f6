"""One table model for the console, LaTeX and HTML, and the formats of its numbers."""

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

SYNTHETIC = "Synthetic data"
BLANK = "--"
_NUMBER = re.compile(rf"[(<]?[-+]?(\d[\d,]*(\.\d+)?(e[-+]\d+)?|inf)%?\)?|{BLANK}|")
_CONSOLE_WIDTH = 110


@dataclass(frozen=True)
class Table:
    """Cells are plain text. A row of one cell is a section heading."""

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    synthetic: bool = False
    headlines: Sequence[str] = ()

    @property
    def caption(self) -> str:
        return f"{self.title} ({SYNTHETIC.lower()})" if self.synthetic else self.title

    @property
    def body(self) -> list[Sequence[str]]:
        return [row for row in self.rows if len(row) > 1]

    def is_numeric(self, column: int) -> bool:
        return column > 0 and all(_NUMBER.fullmatch(row[column]) for row in self.body)

    def to_text(self) -> str:
        widths = [max(len(row[j]) for row in (self.header, *self.body)) for j in range(len(self.header))]
        align = [str.rjust if self.is_numeric(j) else str.ljust for j in range(len(widths))]

        def line(row: Sequence[str]) -> str:
            return "  ".join(pad(cell, width) for cell, width, pad in zip(row, widths, align, strict=False)).rstrip()

        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        notes = [textwrap.fill(note, _CONSOLE_WIDTH, subsequent_indent="  ") for note in self.notes]
        body = [line(row) if len(row) > 1 else f"[{row[0]}]" for row in self.rows]
        return "\n".join([self.caption, *self.headlines, rule, line(self.header), rule, *body, rule, *notes])

    def to_latex(self) -> str:
        from analyses.render.latex import to_latex

        return to_latex(self)

    def to_markdown(self) -> str:
        rule = ["---:" if self.is_numeric(j) else "---" for j in range(len(self.header))]
        rows = [row if len(row) > 1 else [f"**{row[0]}**", *[""] * (len(rule) - 1)] for row in self.rows]
        lines = [
            "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (self.header, rule, *rows)
        ]
        return "\n".join([f"**{self.caption}**", "", *lines, "", " ".join(self.notes)]).rstrip()

    def to_html(self) -> str:
        classes = [' class="number"' if self.is_numeric(j) else "" for j in range(len(self.header))]

        def line(row: Sequence[str], tag: str) -> str:
            if len(row) == 1:
                return f'<tr><th colspan="{len(classes)}" class="section">{escape(row[0])}</th></tr>'
            cells = (f"<{tag}{kind}>{escape(cell)}</{tag}>" for cell, kind in zip(row, classes, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        body = "\n".join(line(row, "td") for row in self.rows)
        return (
            f'<div class="scroll"><table><caption>{escape(self.caption)}</caption>\n'
            f"<thead>{line(self.header, 'th')}</thead>\n<tbody>\n{body}\n</tbody></table></div>\n"
            f'<p class="notes">{escape(" ".join(self.notes))}</p>'
        )


def decimals(scale: float) -> int:
    """Enough places to show two significant digits of `scale`."""
    if not math.isfinite(scale) or scale == 0:
        return 3
    return min(max(1 - math.floor(math.log10(abs(scale))), 0), 12)


def number(value: Any, places: int | None = None) -> str:
    """A number at `places`, or else to about three significant digits.

    >>> number(0.012345), number(-1234.5), number(-0.0001, 2), number(float("nan"))
    ('0.0123', '-1,234', '0.00', '--')
    """
    if pd.isna(value):
        return BLANK
    text = f"{value:,.{decimals(value / 10) if places is None else places}f}"
    return text.lstrip("-") if not text.strip("-0.") else text


def count(value: Any) -> str:
    return number(value, 0)


def percent(value: Any) -> str:
    return BLANK if pd.isna(value) else f"{number(100 * value, 1)}%"


def p_value(value: Any) -> str:
    return "<0.001" if value < 0.001 else number(value, 3)


def estimate_cells(row: Any) -> list[str]:
    """Estimate, error, interval and p-value, to the precision that the error supports."""
    if pd.isna(row.std_error):
        return [number(row.estimate), BLANK, BLANK, BLANK, p_value(row.p_value)]
    places = decimals(row.std_error)
    estimate, error, low, high = (number(v, places) for v in (row.estimate, row.std_error, row.ci_low, row.ci_high))
    return [estimate, f"({error})", low, high, p_value(row.p_value)]


def records(frame: pd.DataFrame) -> list[Any]:
    return list(frame.itertuples())
