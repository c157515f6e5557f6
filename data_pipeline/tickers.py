"""One spelling for tickers, and what a ticker's name tells us."""

import re

_CLASS_MARK = re.compile(r"[\s/]+")
_TEST_SYMBOL = re.compile(r"Z[A-Z]ZZT|ZXYZ(\.A)?|ZVV|ZZK|ZZZ[XO]|Z(BZX|EXIT|IEXT|XIET)|[ACMNPZ]TEST(\..+)?")


def spell(symbol: str) -> str:
    """MIDAS's spelling of a symbol.

    >>> spell("brk b"), spell("BRK/B")
    ('BRK.B', 'BRK.B')
    """
    return _CLASS_MARK.sub(".", symbol.strip().upper())


def is_test_symbol(ticker: str) -> bool:
    return bool(_TEST_SYMBOL.fullmatch(ticker))
