"""What a table holds, whatever its format, and the formats of its numbers."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any

import pandas as pd

SYNTHETIC = "Synthetic data"
BLANK = "--"
WARNING = "Warning: "
NUMBER = re.compile(r"[(<]?[-+]?(\d[\d,]*(\.\d+)?(e[-+]\d+)?|inf)%?\)?\**", re.ASCII)
_MOST_PLACES = 9  # a small number that needs more has too many zeros to count, so it gets an exponent
_SMALL = 1e-4  # from here up, an exponent would make a number no shorter
_LARGE = 1e15  # from here up, a float no longer holds every digit before the point
# Controls, lone surrogates and overrides of direction, which XML refuses or a terminal would obey.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\ufffe\uffff]")


class Role(StrEnum):
    """What a row is. `Table.roles` may hold these as plain strings."""

    BODY = auto()
    SECTION = auto()
    ERROR = auto()
    """It stays on the same page as the row above."""
    ASIDE = auto()
    """It describes the rows above, and stays on their page."""
    FACT = auto()
    """It describes the model, beneath a rule."""
    HEADER = auto()
    """It heads the rows below, where a wide table has been broken into panels."""


ATTACHED = (Role.ERROR, Role.ASIDE)


@dataclass(frozen=True)
class Line:
    """A row ready to be set, and whether a rule goes above it."""

    role: Role
    cells: list[str]
    ruled: bool = False


@dataclass(frozen=True)
class Content:
    """Cells are plain text. A row of one cell is a section heading, and a newline in a header breaks its line.

    A table with `roles`, one for each row, is set as journals do, with centred columns. `label` is for LaTeX.
    """

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    synthetic: bool = False
    headlines: Sequence[str] = ()
    roles: Sequence[str] = ()
    label: str = ""

    @property
    def caption(self) -> str:
        return one_line(f"{self.title} ({SYNTHETIC.lower()})" if self.synthetic else self.title)

    @property
    def body(self) -> list[Sequence[str]]:
        return [row for row in self.rows if len(row) > 1]

    def is_numeric(self, column: int) -> bool:
        cells = (row[column] for row in self.body)
        return column > 0 and (bool(self.roles) or all(cell in ("", BLANK) or NUMBER.fullmatch(cell) for cell in cells))

    def lines(self) -> list[Line]:
        """The header and then every row, with printable text."""
        lines: list[Line] = []
        roles = [Role.HEADER, *map(Role, self.roles or [Role.BODY] * len(self.rows))]
        for row, role in zip((self.header, *self.rows), roles, strict=True):
            role = Role.SECTION if len(row) == 1 and lines else role
            parts = [cell.split("\n") if role is Role.HEADER else [cell] for cell in row]
            above = lines[-1].role if lines else role
            ruled = role is not above and bool({role, above} & {Role.HEADER, Role.FACT})
            lines.append(Line(role, ["\n".join(map(one_line, part)).strip() for part in parts], ruled))
        return lines

    def paragraphs(self) -> list[tuple[str, bool]]:
        """The notes run together, and then each warning alone, marked True."""
        others = one_line(" ".join(note for note in self.notes if not note.startswith(WARNING)))
        warnings = [(one_line(note), True) for note in self.notes if note.startswith(WARNING)]
        return [(others, False), *warnings] if others else warnings

    def texts(self) -> list[str]:
        """Every piece of text that is printed."""
        return [self.caption, *self.header, *(cell for row in self.rows for cell in row), *self.headlines, *self.notes]


def one_line(text: str) -> str:
    r"""Text with single spaces, and a mark in place of anything that cannot be printed.

    >>> one_line(" a\tb\n c ")
    'a b c'
    """
    return unicodedata.normalize("NFC", _UNPRINTABLE.sub("\ufffd", " ".join(text.split())))


def decimals(scale: float) -> int:
    """Enough places to show two significant digits of `scale`."""
    if not math.isfinite(scale) or scale == 0:
        return 3
    return max(1 - math.floor(math.log10(abs(scale))), 0)


def number(value: Any, places: int | None = None) -> str:
    """A number at `places`, or else to about three significant digits. A tiny or huge one has an exponent.

    >>> number(0.012345), number(-1234.5), number(-0.0001, 2), number(float("nan"))
    ('0.0123', '-1,234', '0.00', '--')
    >>> number(-3.04e-13, 15), number(2.5e20)
    ('-3.04e-13', '2.500e+20')
    """
    if pd.isna(value):
        return BLANK
    places = decimals(value / 10) if places is None else places
    if places > _MOST_PLACES and abs(value) < _SMALL:
        return f"{value:.{min(max(places - decimals(value) + 1, 1), 15)}e}" if value else "0"
    return f"{value:.3e}" if abs(value) >= _LARGE else fixed(value, places)


def fixed(value: float, places: int) -> str:
    text = f"{value:,.{places}f}"
    return text.lstrip("-") if not text.strip("-0.") else text


def count(value: Any) -> str:
    return number(value, 0)


def percent(value: Any) -> str:
    return BLANK if pd.isna(value) else f"{number(100 * value, 1)}%"


def p_value(value: Any) -> str:
    return "<0.001" if value < 0.001 else number(value, 3)


def estimate_cells(row: Any) -> list[str]:
    """Estimate, standard error, interval and p-value, to the precision that the standard error supports."""
    if pd.isna(row.std_error):
        return [number(row.estimate), BLANK, BLANK, BLANK, p_value(row.p_value)]
    places = decimals(row.std_error)
    estimate, error, low, high = (number(v, places) for v in (row.estimate, row.std_error, row.ci_low, row.ci_high))
    return [estimate, f"({error})", low, high, p_value(row.p_value)]


def records(frame: pd.DataFrame) -> list[Any]:
    return list(frame.itertuples())
