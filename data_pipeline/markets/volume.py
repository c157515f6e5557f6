"""Exchanges' and FINRA's daily volume files: a venue's day in, a row for each ticker out."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from data_pipeline.errors import InputError
from data_pipeline.markets.suffixes import matched_spelling, spell_across_venues
from data_pipeline.reading.sheet import LARGEST, Layout, Sheet, header_key

EXCHANGE, FINRA = "exchange_volume", "finra_volume"
LAYOUTS = (EXCHANGE, FINRA)
CONSOLIDATED = "finra"
KEY = ["ticker", "date", "venue"]
AMOUNTS = ["volume", "short_volume"]
UNKNOWN_SUFFIX = "rows_with_an_unknown_suffix"
_HEADINGS = {
    "date": "Date",
    "ticker": "Symbol",
    "short_volume": "Short Volume",
    "volume": "Total Volume",
    "market": "Market",
}
_EXCHANGES = {"N": "nyse", "P": "arca", "A": "amex", "M": "chicago", "C": "national"}
_FACILITIES = re.compile(r"[BQNDO](\s*,\s*[BQNDO])*")
_EXCHANGE_FILE, _FINRA_FILE = re.compile("(nyse|arca|amex|chicago|national)"), re.compile("(cnms|f[a-z]{3})shvol")


def recognise(cells: list[str]) -> Layout | None:
    """FINRA writes its headings without spaces. `parse` has further evidence of whose file it is."""
    keys = [header_key(cell) for cell in cells]
    if not {"symbol", "shortvolume", "totalvolume"} <= set(keys):
        return None
    for heading in _HEADINGS.values():
        if keys.count(header_key(heading)) != 1:
            raise InputError(f"the header of a daily volume file needs one column named {heading}. Restore it.")
    columns = {column: keys.index(header_key(heading)) for column, heading in _HEADINGS.items()}
    width = max(position for position, cell in enumerate(cells) if cell) + 1
    name = FINRA if cells[columns["volume"]].isalpha() else EXCHANGE
    return Layout(name, columns, frozenset(AMOUNTS), width, may_state_rows=True)


def parse(sheet: Sheet, file_name: str, counts: Counter[str]) -> tuple[str, pd.DataFrame]:
    """The file's layout, and its rows."""
    market = sheet.labels("market", str.upper)
    sheet.refuse("market", market.isna(), "is blank, so the file was probably cut short. Get it again.")
    is_finra = _is_finra(sheet, file_name, market)
    _check_row_count(sheet, is_finra)
    if is_finra:
        known = [code for code in market.categories if _FACILITIES.fullmatch(code)]
        sheet.refuse("market", ~market.isin(known), "is not a list of FINRA's facilities. Get the file again.")
        # The consolidated file holds all facilities, and each facility also has a file of its own.
        is_whole = file_name.startswith("cnms") or len(known) > 1 or len(known[0]) > 1
        venue: Any = CONSOLIDATED if is_whole else f"{CONSOLIDATED}_{known[0].lower()}"
    else:
        codes = ", ".join(_EXCHANGES)
        sheet.refuse("market", ~market.isin(list(_EXCHANGES)), f"is not the code of an exchange ({codes}).")
        venue = market.rename_categories(_EXCHANGES)
    dates = sheet.dates("date").astype("datetime64[s]")
    sheet.refuse("date", np.isnat(dates), "is blank, and without its row a ticker would seem not to trade. Fill it in.")
    outside = (dates < np.datetime64("2000-01-01")) | (dates > np.datetime64("2099-12-31"))
    sheet.refuse("date", outside, "is not a date that these files cover. Correct it.")
    amounts = {name: sheet.numbers(name) for name in AMOUNTS}
    for name, values in amounts.items():
        sheet.refuse(name, (values < 0) | (values > LARGEST), "cannot be a number of shares. Correct it.")
    ticker = sheet.labels("ticker", spell_across_venues)
    rows = pd.DataFrame({"ticker": ticker, "date": dates, "venue": venue, **amounts}).astype({"venue": "category"})
    unkeyed, copies = rows.ticker.isna(), rows.duplicated()
    rivals = rows.duplicated(KEY) & ~copies & ~unkeyed
    sheet.refuse("ticker", rivals.to_numpy(), "has another row for this day, with other volumes. Keep one.")
    positions, symbols = sheet.coded("ticker")
    unknown = np.array([bool(symbol) and matched_spelling(symbol) is None for symbol in symbols])
    counts["rows_read"] += len(rows)
    counts["rows_without_a_symbol"] += int(unkeyed.sum())
    counts["repeated_rows_dropped"] += int((copies & ~unkeyed).sum())
    counts[UNKNOWN_SUFFIX] += int(unknown[positions].sum())
    counts["rows_with_a_blank_volume"] += int(rows[AMOUNTS].isna().any(axis=1).sum())
    counts["rows_with_short_above_total_volume"] += int((rows.short_volume > rows.volume).sum())
    return FINRA if is_finra else EXCHANGE, rows[~unkeyed & ~copies]


def _is_finra(sheet: Sheet, file_name: str, market: pd.Categorical) -> bool:
    """N is the NYSE in an exchange's file, and a reporting facility in FINRA's, so that code alone says nothing."""
    if telling := [code for code in market.categories if code != "N"]:
        return not any(code in _EXCHANGES for code in telling) and any(map(_FACILITIES.fullmatch, telling))
    if _FINRA_FILE.match(file_name) or sheet.stated_rows == len(sheet):
        return True
    return sheet.layout.name == FINRA and not _EXCHANGE_FILE.match(file_name)


def _check_row_count(sheet: Sheet, is_finra: bool) -> None:
    if sheet.stated_rows is None and is_finra:
        problem = "a FINRA file ends with its count of rows, and this one does not, so it was cut short or edited"
    elif sheet.stated_rows in (None, len(sheet)):
        return
    elif is_finra:
        problem = f"its last line gives a count of {sheet.stated_rows:,} rows, but it holds {len(sheet):,}"
    else:
        problem = "its last line is not a whole row, so it was cut short"
    raise InputError(f"{sheet.name}: {problem}. Get it again.")
