"""The list of Nasdaq-listed tickers that a user supplies: a symbol directory, or bare tickers."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from data_pipeline.errors import InputError, MissingColumn, listed
from data_pipeline.markets.tickers import spell
from data_pipeline.reading.formats import read_sheet
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Layout
from data_pipeline.reading.sources import source_at
from data_pipeline.reading.tables import read_table

FEW = 0.1  # Nasdaq lists about half of all tickers, so a smaller overlap means the wrong file
_ALIASES = {"ticker": ("Symbol", "NASDAQ Symbol", "Ticker Symbol", "Tickers"), "exchange": ("Listing Exchange",)}
# A root, then perhaps a class or a series: AGM A, BRK/B, ABR^D, TpC.
_TICKER = r"[A-Z][A-Z0-9pwr]{0,6}(?: (?:[A-Z]|WS|WI|PR[A-Z]?)\b|[./^$+=#*-][A-Z]{0,4}){0,2}"


def read_listing(path: Path, options: ReadOptions) -> list[str]:
    """The Nasdaq-listed tickers of a symbol directory, or all those of a list that has no header."""
    try:
        rows = read_table(path, labels=["ticker", "exchange"], optional=["exchange"], aliases=_ALIASES, options=options)
    except MissingColumn:
        if not (names := _bare_list(path, options)):
            raise
    else:
        if "exchange" in rows:
            rows = rows[rows.exchange.astype(str).str.upper().str.match("Q$|NASDAQ|XNAS")]
        names = list(rows.ticker.dropna())
    if not names:
        raise InputError(
            f"{path}: it names no Nasdaq-listed ticker. Give nasdaqlisted.txt, or one ticker on each line."
        )
    return sorted({spell(name) for name in names})


def listing_warning(listing: Collection[str], tickers: Iterable[str]) -> str | None:
    """A warning if a list and the sample have few tickers in common."""
    sample = set(tickers)
    matched = len(sample.intersection(listing))
    if not listing or (matched >= FEW * len(sample) and matched >= FEW * len(listing)):
        return None
    strangers = listed(sorted(set(listing) - sample), 3)
    return (
        f"The listing has {len(listing):,} tickers and matches only {matched:,} of the sample's {len(sample):,}"
        f"{f' (not {strangers})' if strangers else ''}. Check that it is the right list, for the right dates."
    )


def _tickers_in(cell: str) -> list[str]:
    """Nothing, unless the cell holds only tickers. Capitals tell them from words, unless there are none."""
    text = cell.upper() if cell.islower() else cell
    found = re.findall(rf"(?<!\S){_TICKER}(?!\S)", text)
    return found if " ".join(found) == " ".join(text.split()) else []


def _recognise(cells: list[str]) -> Layout | None:
    filled = [position for position, cell in enumerate(cells) if cell]
    if not filled or not all(_tickers_in(cells[position]) for position in filled):
        return None
    return Layout("list", {str(position): position for position in filled}, frozenset(), filled[-1] + 1, False)


def _bare_list(path: Path, options: ReadOptions) -> list[str]:
    """Tickers in one column or on one line. Several rows of several columns are a table that lacks its header."""
    names = []
    for source in source_at(Path(path)).unpacked():
        sheet = read_sheet(source, _recognise, options)
        if sheet is None or (len(sheet) > 1 and len(sheet.layout.columns) > 1):
            return []
        for cell in (cell for column in sheet.layout.columns for cell in sheet.labels(column).categories):
            if not _tickers_in(cell) and not cell.startswith("#"):
                raise InputError(f"{path}: {cell[:60]!r} is not a ticker. Remove it, or head the column Symbol.")
            names += _tickers_in(cell)
    return names
