"""Numbers as people write them, with the decimal mark settled by evidence or not at all."""

import re
from collections.abc import Iterable, Sequence
from string import ascii_lowercase

import numpy as np
from numpy.typing import NDArray

from data_pipeline.errors import InputError

BLANKS = (
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    ".",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "<na>",
    "nat",
    "\\n",
    "#null!",
    "._",
    *(f".{letter}" for letter in ascii_lowercase),  # the extended missing values of Stata and SAS
)
_DECORATION = re.compile("[$€£]")
_SPACED_GROUP = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}|\d+)(?:[{point}]\d*)?|[{point}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, point, group in (("point", ".", ","), ("comma", ",", "."))
}
_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


class BadValue(InputError):
    """A cell that cannot be read. The sheet adds the file, the column and the row."""

    def __init__(self, value: str, problem: str) -> None:
        super().__init__(f"{value[:60]!r} {problem}")
        self.value, self.column = value, ""


class Ambiguous(BadValue):
    """A cell that has two readings, of which an option chooses one."""


def _bare(text: str) -> str:
    text = _DECORATION.sub("", _SPACED_GROUP.sub("", text)).replace("\u2212", "-").strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-") and text[:1].isdigit():
        text = "-" + text[:-1]
    return text.removesuffix("%").strip()


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these values prove. 1,234 proves nothing; 1,5 and 1.234,5 prove a comma."""
    proved = set()
    for text in map(_bare, texts):
        if "." in text or "," in text:
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
            if len(fits) == 1:
                proved.add(fits[0])
                if len(proved) == 2:
                    break
    return proved


def is_number(text: str) -> bool:
    text = _bare(text)
    return any(form.fullmatch(text) for form in (*_FORMS.values(), _INFINITE))


def without_codes(texts: Iterable[str], missing: Sequence[str]) -> list[str]:
    """The texts, with those that the user calls missing left empty."""
    codes = {code.casefold() for code in missing}
    return ["" if text.casefold() in codes else text for text in texts]


def is_coded(values: NDArray[np.float64], missing: Sequence[str]) -> NDArray[np.bool_]:
    """Which values equal a missing code. -99.9 stored in single precision still does."""
    codes = np.array([float(code) for code in missing if _PLAIN.fullmatch(code)])
    return np.isin(values, np.append(codes, codes[np.abs(codes) < 3e38].astype(np.float32)))


def parse_numbers(texts: list[str], mark: str | None, usual: str | None) -> NDArray[np.float64]:
    """Read `texts` with the decimal `mark`. Where that is unknown, only `usual` may be a decimal."""
    return np.array([_number(text, mark, usual) for text in texts], dtype=float)


def _number(original: str, mark: str | None, usual: str | None) -> float:
    if original.lower() in BLANKS:
        return np.nan
    text = _bare(original)
    if _INFINITE.fullmatch(text):
        return float(text)
    if mark is None and _EITHER.fullmatch(text):
        mark = "point" if "." in text else "comma"
        if mark != usual:
            raise Ambiguous(
                original,
                "could be a decimal or a number of thousands. Settle it with --decimal point or --decimal comma.",
            )
    mark = mark or "point"
    if not _FORMS[mark].fullmatch(text):
        hint = f" with a decimal {mark}" if is_number(text) else ""
        code = original[:60] if re.fullmatch(r"[\w.+-]+", original) else f'"{original[:60]}"'
        raise BadValue(
            original, f"is not a number{hint}. Correct it, or if it means a missing value, use --missing {code}."
        )
    text = text.replace(",", "") if mark == "point" else text.replace(".", "").replace(",", ".")
    return float(text) / (100 if "%" in original else 1)
