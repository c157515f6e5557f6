"""One spelling for a security whose suffix each venue writes in its own way."""

import re

from data_pipeline.markets.tickers import spell

# NYSE's words, Arca's marks and FINRA's small letters, and then our spelling. The first rule that fits wins.
_RULES = [
    (re.compile(rf"(?P<root>[A-Z]+)(?:{suffix})"), rf"\g<root>{spelling}")
    for suffix, spelling in (
        (r"(?:[ .]PR\.?|-|p)(?P<series>[A-Z]?)", r"p\g<series>"),  # preferred
        (r"(?:[ .]PR\.?|-|p)(?P<series>[A-Z]?)(?:[ ./]?CL|\*)", r"p\g<series>.CL"),  # preferred, and called
        (r"(?:[ .]PR\.?|-|p)(?P<series>[A-Z]?)(?:[ ./]?WI|#|w)", r"p\g<series>w"),  # preferred, when issued
        (r"[ ./]CL|\*", ".CL"),
        (r"[ ./]RT|\^|r", "r"),  # rights
        (r"[ ./]RT[ ./]?WI|\^#|rw", "rw"),
        (r"[ ./]WI|#|w", "w"),  # when issued
        (r"[ ./]WS|\+", ".WS"),  # warrants
        (r"(?:[ ./]WS[ ./]?|\+)(?P<series>[A-Z])", r".WS.\g<series>"),
        (r"=", ".U"),  # units
        (r"[ ./](?P<series>[A-Z])", r".\g<series>"),  # a class of shares
        (r"[ ./](?P<series>[A-Z])(?:[ ./]?WI|#|w)", r".\g<series>w"),
    )
]


def has_suffix(ticker: str) -> bool:
    return not re.fullmatch("[A-Z]+", ticker)


def matched_spelling(symbol: str) -> str | None:
    """The spelling that all venues' symbols for this security share, or None for a suffix that we do not know.

    >>> [matched_spelling(symbol) for symbol in ("ALL PRA", "ALL-A", "ALLpA", "EBR B", "FG+", "FG WS", "FG~")]
    ['ALLpA', 'ALLpA', 'ALLpA', 'EBR.B', 'FG.WS', 'FG.WS', None]
    """
    symbol = symbol.upper() if symbol.islower() else symbol
    if not has_suffix(symbol):
        return symbol
    return next((match.expand(spelling) for rule, spelling in _RULES if (match := rule.fullmatch(symbol))), None)


def spell_across_venues(symbol: str) -> str:
    return matched_spelling(symbol) or spell(symbol)
