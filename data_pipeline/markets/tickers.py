"""One spelling for tickers, and what a ticker's name tells us."""

import re

_CLASS_MARK = re.compile(r"[\s/]+")
_SMALL_AFTER_CAPITAL = re.compile("[A-Z][a-z]")
_TEST_SYMBOL = re.compile(r"Z[A-Z]ZZT|ZXYZ(\.A)?|ZVV|ZZK|ZZZ[XO]|Z(BZX|EXIT|IEXT|XIET)|[ACMNPZ]TEST(\..+)?")


def spell(symbol: str) -> str:
    """MIDAS's spelling of a symbol.

    A small letter after capitals marks another security, such as a preferred share or a right, and is kept. Lower case
    and title case are taken as a person's typing.

    >>> spell("brk b"), spell("BRK/B"), spell("Aapl"), spell("TpC"), spell("ALLpA")
    ('BRK.B', 'BRK.B', 'AAPL', 'TpC', 'ALLpA')
    """
    if symbol.isascii() and symbol.isalpha() and symbol.isupper():
        return symbol
    symbol = _CLASS_MARK.sub(".", symbol.strip())
    if _SMALL_AFTER_CAPITAL.search(symbol) and symbol not in (symbol.title(), symbol.capitalize()):
        return symbol
    return symbol.upper()


def is_test_symbol(ticker: str) -> bool:
    return bool(_TEST_SYMBOL.fullmatch(ticker))
