"""Arithmetic on columns, such as log(close * volume). The text is parsed, and never executed."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from analyses.core.arrays import Array
from analyses.errors import InputError, nearest

MAX_LENGTH = 400  # characters: a longer chain of terms could pass Python's limit on recursion when evaluated
MAX_DEPTH = 30  # brackets: each costs the parser six calls, which must stay within that limit too
FUNCTIONS: dict[str, Any] = {"log": np.log, "log1p": np.log1p, "abs": np.abs, "sqrt": np.sqrt}
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_COMPARISONS: dict[str, Any] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
OVER_TIME = ("lag", "lead", "diff", "at")
_STEPS = re.compile(r"(?:k\s*=\s*)?([0-9]{1,9})")
_PERIOD = re.compile(r"""(?:period\s*=\s*)?(?:"([^"]+)"|'([^']+)'|([^"',=]+))""")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?![\w.])"
    r"|(?P<column>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`|(?P<symbol>\*\*|[<>=!]=|[-+*/^()<>])"
    r"""|,(?P<argument>(?:"[^"]*"|[^()"])*))"""
)
_ALLOWED = (
    "An expression may hold columns, numbers, + - * / ^, comparisons such as >= and ==, brackets, log, log1p, abs, "
    "sqrt, lag(x, k), lead(x, k), diff(x) and at(x, period)."
)


class OtherPeriods(Protocol):
    """Gives each row a value of its unit from another period."""

    def back(self, values: Array, steps: int) -> Array: ...

    def at(self, values: Array, period: str) -> Array: ...


@dataclass(frozen=True)
class Expression:
    """A "number" or a "column" holds its `value`. Any other `kind` is applied to its `parts`.

    The `value` of a function over time is its number of steps, or its period.
    """

    kind: str
    value: Any = None
    parts: tuple["Expression", ...] = ()

    @property
    def columns(self) -> list[str]:
        named = [self.value] if self.kind == "column" else []
        return list(dict.fromkeys([*named, *(name for part in self.parts for name in part.columns)]))

    @property
    def over_time(self) -> set[str]:
        """Those of its functions that look at other periods."""
        return {self.kind}.intersection(OVER_TIME).union(*(part.over_time for part in self.parts))

    def evaluate(self, read: Callable[[str], Array], periods: OtherPeriods | None = None) -> Any:
        """The values, which are NaN wherever any step of the arithmetic is not finite."""
        if self.kind in ("number", "column"):
            return np.float64(self.value) if self.kind == "number" else read(self.value)
        operands = [part.evaluate(read, periods) for part in self.parts]
        with np.errstate(all="ignore"):
            if self.kind in OVER_TIME:
                assert periods is not None
                found = self._moved(operands[0], periods)
                return np.where(np.isfinite(found), found, np.nan)
            found = (FUNCTIONS | _OPERATORS | _COMPARISONS)[self.kind](*operands)
        # NumPy makes 1 of NaN ^ 0 and 0 of NaN > 0, which would fill in a missing value.
        return np.where(np.isfinite(found) & ~np.isnan(operands[0]) & ~np.isnan(operands[-1]), found, np.nan)

    def _moved(self, values: Array, periods: OtherPeriods) -> Array:
        if self.kind == "at":
            return periods.at(values, self.value)
        other = periods.back(values, -self.value if self.kind == "lead" else self.value)
        return values - other if self.kind == "diff" else other


def is_expression(text: str) -> bool:
    return bool(re.search(r"[-+*/^()`<>]|[=!]=", text))


def factor_of(text: str) -> str | None:
    """The column of R's factor(column), which takes its values as categories.

    >>> factor_of("factor(`NAICS code`)"), factor_of("log(sales)")
    ('NAICS code', None)
    """
    match = re.fullmatch(r"factor\(\s*(?:`([^`]+)`|([^`()]+?))\s*\)", text.strip())
    return match and (match[1] or match[2])


def split_definition(text: str) -> tuple[str, str]:
    """The name and the expression of "name=expression". Text without a name is both.

    >>> split_definition("post=year>=2002"), split_definition("lag(y, k=2)")
    (('post', 'year>=2002'), ('lag(y, k=2)', 'lag(y, k=2)'))
    """
    depth = 0
    for sign in re.finditer(r"`[^`]*`|[<>=!]=|[()=]", text):
        depth += {"(": 1, ")": -1}.get(sign[0], 0)
        if sign[0] == "=" and depth <= 0 and (name := text[: sign.start()].strip()):
            return name, text[sign.end() :].strip()
    return text, text


def parse(text: str) -> Expression:
    """Read an expression. A column whose name has spaces or signs goes between backticks.

    >>> parse("log(close * `share volume`) / 2").columns
    ['close', 'share volume']
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"The expression {text[:30]!r}... is longer than {MAX_LENGTH} characters. Shorten it.")
    parser = _Parser(text)
    found = parser.comparison(0)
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

    def _take(self, symbols: Iterable[str]) -> str | None:
        if self.tokens and self.tokens[-1][0] == "symbol" and self.tokens[-1][1] in set(symbols):
            return self.tokens.pop()[1]
        return None

    def comparison(self, depth: int) -> Expression:
        found = self._sum(depth)
        if sign := self._take(_COMPARISONS):
            found = Expression(sign, parts=(found, self._sum(depth)))
            if self._take(_COMPARISONS):
                raise self.error("comparisons cannot be chained, so multiply them, as in (1 < x) * (x < 5)")
        return found

    def _sum(self, depth: int) -> Expression:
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
        if not self.tokens or self.tokens[-1][0] in ("symbol", "argument"):
            raise self.error("a column or a number is missing")
        kind, word = self.tokens.pop()
        if kind == "column" and self._take("("):
            if word in OVER_TIME:
                return self._over_time(word, depth)
            if word not in FUNCTIONS:
                hint = nearest(word, [*FUNCTIONS, *OVER_TIME])
                raise InputError(f"{self._text!r} uses the unknown function {word!r}. {hint}")
            return Expression(word, parts=(self._bracketed(depth),))
        return Expression("number", float(word)) if kind == "number" else Expression("column", word)

    def _bracketed(self, depth: int) -> Expression:
        found = self.comparison(depth + 1)
        self._close()
        return found

    def _argument(self) -> str | None:
        return self.tokens.pop()[1].strip() if self.tokens and self.tokens[-1][0] == "argument" else None

    def _close(self) -> None:
        if self._argument() is not None:
            raise self.error("only lag, lead and at take a second argument")
        if not self._take(")"):
            raise self.error("a bracket is not closed")

    def _over_time(self, function: str, depth: int) -> Expression:
        inner = self.comparison(depth + 1)
        argument = None if function == "diff" else self._argument()
        if not inner.columns:
            raise self.error(f"{function} needs a column")
        if function == "at" and not (match := _PERIOD.fullmatch(argument or "")):
            raise self.error("at needs one period, as in at(x, 2001)")
        if function != "at" and not (match := _STEPS.fullmatch("1" if argument is None else argument)):
            raise self.error(f"{function} takes a whole number of steps that is not negative, as in {function}(x, 2)")
        self._close()
        assert match is not None
        value = match[match.lastindex or 1]
        return Expression(function, value if function == "at" else int(value), (inner,))
