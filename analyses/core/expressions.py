"""Arithmetic on columns, such as log(close * volume). The text is parsed, and never executed."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from analyses.core.arrays import Array
from analyses.errors import InputError, nearest

MAX_LENGTH = 400  # characters: a longer chain of terms could pass Python's limit on recursion when evaluated
MAX_DEPTH = 30  # brackets: each costs the parser five calls, which must stay within that limit too
FUNCTIONS: dict[str, Any] = {"log": np.log, "log1p": np.log1p, "abs": np.abs, "sqrt": np.sqrt}
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?![\w.])"
    r"|(?P<column>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`|(?P<symbol>\*\*|[-+*/^()]))"
)
_ALLOWED = "An expression may hold columns, numbers, + - * / ^, brackets, log, log1p, abs and sqrt."


@dataclass(frozen=True)
class Expression:
    """A "number" or a "column" holds its `value`. Any other `kind` is applied to its `parts`."""

    kind: str
    value: Any = None
    parts: tuple["Expression", ...] = ()

    @property
    def columns(self) -> list[str]:
        named = [self.value] if self.kind == "column" else []
        return list(dict.fromkeys([*named, *(name for part in self.parts for name in part.columns)]))

    def evaluate(self, read: Callable[[str], Array]) -> Any:
        """The values, which are NaN wherever any step of the arithmetic is not finite."""
        if self.kind in ("number", "column"):
            return np.float64(self.value) if self.kind == "number" else read(self.value)
        operands = [part.evaluate(read) for part in self.parts]
        with np.errstate(all="ignore"):
            found = (FUNCTIONS | _OPERATORS)[self.kind](*operands)
        # NumPy makes 1 of NaN ^ 0, which would fill in a missing value.
        return np.where(np.isfinite(found) & ~np.isnan(operands[0]) & ~np.isnan(operands[-1]), found, np.nan)


def is_expression(text: str) -> bool:
    return bool(re.search(r"[-+*/^()`]", text))


def factor_of(text: str) -> str | None:
    """The column of R's factor(column), which takes its values as categories.

    >>> factor_of("factor(`NAICS code`)"), factor_of("log(sales)")
    ('NAICS code', None)
    """
    match = re.fullmatch(r"factor\(\s*(?:`([^`]+)`|([^`()]+?))\s*\)", text.strip())
    return match and (match[1] or match[2])


def split_definition(text: str) -> tuple[str, str]:
    """The name and the expression of "name=expression". Text without a name is both."""
    name, sign, expression = (part.strip() for part in text.partition("="))
    return (name, expression) if sign and name else (text, text)


def parse(text: str) -> Expression:
    """Read an expression. A column whose name has spaces or signs goes between backticks.

    >>> parse("log(close * `share volume`) / 2").columns
    ['close', 'share volume']
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"The expression {text[:30]!r}... is longer than {MAX_LENGTH} characters. Shorten it.")
    parser = _Parser(text)
    found = parser.sum(0)
    if parser.tokens:
        raise parser.error(f"{parser.tokens[-1][1]!r} is out of place")
    if not found.columns:
        raise parser.error("it names no column")
    return found


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, place = text, 0
        self.tokens: list[tuple[str, str]] = []
        while text[place:].strip():
            if not (match := _TOKEN.match(text, place)):
                raise self.error(f"{text[place:].strip()[:12]!r} cannot be read")
            kind = str(match.lastgroup)
            self.tokens.insert(0, (kind, "^" if match[kind] == "**" else match[kind]))
            place = match.end()

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._text!r} is neither a column nor a valid expression: {problem}. {_ALLOWED}")

    def _take(self, symbols: str) -> str | None:
        if self.tokens and self.tokens[-1][0] == "symbol" and self.tokens[-1][1] in symbols:
            return self.tokens.pop()[1]
        return None

    def sum(self, depth: int) -> Expression:
        found = self._product(depth)
        while sign := self._take("+-"):
            found = Expression(sign, parts=(found, self._product(depth)))
        return found

    def _product(self, depth: int) -> Expression:
        found = self._power(depth)
        while sign := self._take("*/"):
            found = Expression(sign, parts=(found, self._power(depth)))
        return found

    def _power(self, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep")
        if sign := self._take("+-"):
            return Expression(sign, parts=(Expression("number", 0.0), self._power(depth + 1)))
        found = self._atom(depth)
        return Expression("^", parts=(found, self._power(depth + 1))) if self._take("^") else found

    def _atom(self, depth: int) -> Expression:
        if self._take("("):
            return self._bracketed(depth)
        if not self.tokens or self.tokens[-1][0] == "symbol":
            raise self.error("a column or a number is missing")
        kind, word = self.tokens.pop()
        if kind == "column" and self._take("("):
            if word not in FUNCTIONS:
                raise InputError(f"{self._text!r} uses the unknown function {word!r}. {nearest(word, FUNCTIONS)}")
            return Expression(word, parts=(self._bracketed(depth),))
        return Expression("number", float(word)) if kind == "number" else Expression("column", word)

    def _bracketed(self, depth: int) -> Expression:
        found = self.sum(depth + 1)
        if not self._take(")"):
            raise self.error("a bracket is not closed")
        return found
