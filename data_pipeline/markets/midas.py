"""MIDAS files in both layouts: rows in, one row per ticker and day out."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from data_pipeline.errors import InputError
from data_pipeline.markets import tickers
from data_pipeline.reading.sheet import LARGEST, Layout, Rows, Sheet, header_key

PER_EXCHANGE, PER_SECURITY = "midas_per_exchange", "midas_per_security"
OUTCOMES = (
    "hidden_share",
    "odd_lot_share",
    "log_lit_trades",
    "log_trades",
    "log_order_volume",
    "log_trade_volume",
    "cancels_per_order_volume",
)
VENUES = ("nasdaq", "other")  # the prefixes of the venue columns, unless another venue is treated
# Before NYSE's feed changed on this day, the SEC leaves NYSE out of its odd-lot rate and of that rate's denominators.
NYSE_FEED_CHANGE = np.datetime64("2017-05-01")
# Counts that the quality report acts on.
ON_TREATED_VENUE = "rows_on_treated_venue"
TRADES_LACK_NYSE = "rows_whose_trades_lack_nyse"
VOLUME_REBUILT = "rows_with_volume_rebuilt_from_lit_and_hidden"
ODD_LOTS_OF_ALL_TRADES = "rows_with_odd_lot_share_of_all_trades"
RANKS = {
    "mcap_rank": "McapRank",
    "turn_rank": "TurnRank",
    "volatility_rank": "VolatilityRank",
    "price_rank": "PriceRank",
}
_AMOUNTS = {
    "cancels": "Cancels",
    "trades": "Trades",
    "lit_trades": "LitTrades",
    "odd_lots": "OddLots",
    "hidden": "Hidden",
    "order_volume": "OrderVol('000)",
    "trade_volume": "TradeVol('000)",
    "hidden_volume": "HiddenVol('000)",
    "volume_for_hidden": "TradeVolForHidden('000)",
}
_SHARED = {"date": "Date", "security": "Security", "ticker": "Ticker", **RANKS, **_AMOUNTS}
_HEADINGS = {
    PER_EXCHANGE: {**_SHARED, "exchange": "Exchange"},
    PER_SECURITY: {**_SHARED, "trades": "TradesForOddLots", "trade_volume": "TradeVolForOddLots('000)"},
}
_LIT_VOLUME = "LitVol('000)"
_RATIOS = {
    "hidden_share": ("hidden_volume", "volume_for_hidden"),
    "odd_lot_share": ("odd_lots", "trades_for_odd_lots"),
    "cancels_per_order_volume": ("cancels", "order_volume"),
}
_AMEX = ("amex", "nyseamex", "nysemkt", "nyseamerican")
BATCH_ROWS = 100_000  # enough to vectorise well, while a quarter's working arrays are never held at once
_FLOAT_NOISE = 1e-9  # above the rounding in the files' sums, and far below one share
_SECONDS_A_DAY = 86_400
Columns = dict[str, NDArray[Any]]


class _Export(Layout):
    """The per-security layout of 2013, whose trades and volume cover every exchange."""


def _key(heading: str) -> str:
    return header_key(heading).removesuffix("000")


def recognise(cells: list[str]) -> Layout | None:
    keys = [_key(cell) for cell in cells]
    if len(set(keys) & {_key(heading) for heading in _SHARED.values()}) < 8:
        return None
    name = PER_EXCHANGE if "exchange" in keys else PER_SECURITY
    # An export of 2013 has one row for each security, but calls its totals Trades and TradeVol.
    is_export = name == PER_SECURITY and "trades" in keys and "tradesforoddlots" not in keys
    headings = _SHARED if is_export else _HEADINGS[name]
    for heading in headings.values():
        if keys.count(_key(heading)) != 1:
            raise InputError(
                f"this MIDAS header has {keys.count(_key(heading))} columns named {heading}; it needs one. "
                "Restore the SEC's header."
            )
    columns = {column: keys.index(_key(heading)) for column, heading in headings.items()}
    numeric = {*RANKS, *_AMOUNTS}
    if name == PER_SECURITY and not is_export and keys.count(_key(_LIT_VOLUME)) == 1:
        columns["lit_volume"] = keys.index(_key(_LIT_VOLUME))
        numeric.add("lit_volume")
    width = max(position for position, cell in enumerate(cells) if cell) + 1
    return (_Export if is_export else Layout)(name, columns, frozenset(numeric), width)


def parse(sheet: Sheet, counts: Counter[str], count: int | None = None) -> Iterator[pd.DataFrame]:
    """The first `count` rows, typed, a few whole days at a time and in their order.

    Those without a date, ticker or exchange are dropped and counted.
    """
    dates = sheet.dates("date")[:count]
    outside = (dates < np.datetime64("2000-01-01")) | (dates > np.datetime64("2099-12-31"))
    sheet.refuse("date", outside, "is not a date that MIDAS covers. Correct it.")
    labels = {
        "ticker": sheet.labels("ticker", tickers.spell),
        "security": sheet.labels("security", lambda text: "ETF" if text.upper() == "ETF" else text.title()),
        "exchange": sheet.labels("exchange", str.lower)
        if sheet.layout.name == PER_EXCHANGE
        else pd.Categorical.from_codes(np.zeros(len(sheet), np.int8), pd.Index(["all"])),
    }
    numbers = {name: sheet.numbers_in_parts(name) for name in (*RANKS, *_AMOUNTS)}
    if "lit_volume" in sheet.layout.columns:
        numbers["lit_volume"] = sheet.numbers_in_parts("lit_volume")
    counts["rows_read"] += len(dates)
    for batch in _whole_days(dates.view(np.int64)):
        columns = {name: read(batch) for name, read in numbers.items()}
        for name in (name for name, values in columns.items() if _largest(values) > LARGEST):
            sheet.refuse(name, np.abs(sheet.numbers(name)) > LARGEST, "is too large to be real. Correct it.")
        key = {"date": dates[batch].astype("datetime64[s]"), **{name: values[batch] for name, values in labels.items()}}
        rows = pd.DataFrame(key | columns, copy=False)
        unkeyed = np.isnat(key["date"]) | key["ticker"].isna() | key["exchange"].isna()
        counts["rows_without_date_ticker_or_exchange"] += int(unkeyed.sum())
        if unkeyed.all():
            continue
        rows = rows[~unkeyed] if unkeyed.any() else rows
        if isinstance(sheet.layout, _Export):
            _require_one_row_per_day(rows, sheet.name)
            counts[ODD_LOTS_OF_ALL_TRADES] += len(rows)
        elif sheet.layout.name == PER_SECURITY:
            rows = _with_nyse_volume(rows, counts)
        yield rows


def _largest(values: NDArray[Any]) -> Any:
    return max(np.fmax.reduce(values), -np.fmin.reduce(values))


def _require_one_row_per_day(rows: pd.DataFrame, file: str) -> None:
    """A per-exchange file that lost its Exchange column has the export's header, and must not pass for one."""
    key = ["date", "ticker"]
    distinct = rows.dropna(subset="trades").drop_duplicates([*key, "trades"])
    if (repeated := distinct.duplicated(key)).any():
        date, ticker = distinct.loc[repeated, key].iloc[0]
        raise InputError(
            f"{file}: {ticker} has several rows with different trades on {date:%Y-%m-%d}, but there is no column named "
            "Exchange. Restore the SEC's header and columns."
        )


def _with_nyse_volume(rows: pd.DataFrame, counts: Counter[str]) -> pd.DataFrame:
    """Put NYSE back into the volume of early per-security rows, as lit plus hidden volume.

    Trades cannot be rebuilt so: in a real row of 2016, lit plus hidden trades are only 79% of TradesForHidden.
    """
    early = rows.date.to_numpy() < NYSE_FEED_CHANGE
    whole = rows.get("lit_volume", np.nan) + rows.hidden_volume
    counts[TRADES_LACK_NYSE] += int(early.sum())
    counts[VOLUME_REBUILT] += int((early & whole.notna()).sum())
    volume = np.where(early, whole, rows.trade_volume)
    return rows.drop(columns="lit_volume", errors="ignore").assign(trade_volume=volume)


def _whole_days(days: NDArray[Any]) -> Iterator[Rows]:
    """Small batches keep the working arrays in the processor's cache, and memory low."""
    order = None if (days[1:] >= days[:-1]).all() else np.argsort(days, kind="stable")
    ordered, start = days if order is None else days[order], 0
    while start < len(days):
        stop = int(np.searchsorted(ordered, ordered[min(start + BATCH_ROWS, len(days) - 1)], side="right"))
        yield slice(start, stop) if order is None else order[start:stop]
        start = stop


def venue_key(name: str) -> str:
    """One key for all the spellings of an exchange.

    >>> venue_key("Bats-Z"), venue_key("NYSE MKT")
    ('batsz', 'amex')
    """
    key = header_key(name)
    return "amex" if key in _AMEX else key


def aggregate(rows: pd.DataFrame, counts: Counter[str], venue: str = "nasdaq") -> pa.Table:
    """Drop repeats, sum over exchanges, then divide. An optional `priority` column breaks ties.

    Each outcome is also given for the treated `venue` and for the rest, as `{venue}_*` and `other_*`.
    """
    if venue_key(venue) in ("", "other", "all"):
        raise InputError(f"{venue!r} cannot be the treated venue. Name one exchange, such as nasdaq.")
    day = rows.date.to_numpy().astype("datetime64[s]", copy=False).view(np.int64) // _SECONDS_A_DAY
    ticker, exchange = (rows[name].array for name in ("ticker", "exchange"))
    assert isinstance(ticker, pd.Categorical) and isinstance(exchange, pd.Categorical)
    ticker_day = day * len(ticker.categories) + ticker.codes
    kept = _without_repeats(rows, ticker_day * len(exchange.categories) + exchange.codes, counts)
    starts = _starts(ticker_day.take(kept))
    amounts = {name: _at(rows[name].to_numpy(), kept) for name in _AMOUNTS}
    counts["rows_used"] += len(kept)
    counts["rows_with_negative_hidden"] += int(
        np.count_nonzero((amounts["hidden"] < 0) | (amounts["hidden_volume"] < 0))
    )
    counts["blank_amounts"] += sum(int(np.count_nonzero(np.isnan(values))) for values in amounts.values())

    keys = np.array([venue_key(name) for name in exchange.categories])
    codes = exchange.codes.take(kept).astype(np.intp)

    # The SEC's own odd-lot rate leaves out Amex, and NYSE until its feed changed, above and below the line.
    unrated, early = _at(keys == "amex", codes), day < NYSE_FEED_CHANGE.astype(np.int64)
    if early.any():
        unrated |= (keys == "nyse")[codes] & early[kept]
    amounts["trades_for_odd_lots"] = np.where(unrated, 0, amounts["trades"])
    amounts["odd_lots"][unrated] = 0

    found = outcomes(amounts, starts, counts)
    found |= {name: np.fmax.reduceat(_at(rows[name].to_numpy(), kept), starts) for name in RANKS}
    counts["ticker_days_with_a_blank_rank"] += int(np.isnan([found[name] for name in RANKS]).any(axis=0).sum())
    treated = _at(keys == venue_key(venue), codes)
    counts[ON_TREATED_VENUE] += int(np.count_nonzero(treated))
    found["exchanges"] = np.diff(starts, append=len(kept))
    group = np.repeat(np.arange(len(starts)), found["exchanges"])
    elsewhere = ~treated & _at(keys != "all", codes)
    for prefix, there in ((venue, np.flatnonzero(treated)), ("other", np.flatnonzero(elsewhere))):
        first = _starts(_at(group, there))
        filled = group[there[first]]
        for name, values in outcomes({k: _at(v, there) for k, v in amounts.items()}, first, Counter()).items():
            found[f"{prefix}_{name}"] = np.full(len(starts), np.nan)
            found[f"{prefix}_{name}"][filled] = values
    heads = kept[starts]
    key = {
        "ticker": _as_dictionary(ticker, heads),
        "date": rows.date.to_numpy()[heads].astype("datetime64[ms]"),  # as Parquet will hold it
        "security": _as_dictionary(rows.security.array, heads),
    }
    return pa.table(key | {name: _with_nulls(values) for name, values in found.items()})


def _as_dictionary(labels: Any, rows: NDArray[Any]) -> pa.Array:
    codes = labels.codes[rows].astype(np.int32)
    return pa.DictionaryArray.from_arrays(codes, pa.array(labels.categories, pa.large_string()), codes < 0)


def _with_nulls(values: NDArray[Any]) -> pa.Array:
    """Arrow's own search for NaN takes ten times as long."""
    known = pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [known, pa.py_buffer(values)])


def _at(values: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    return values.take(rows, mode="wrap")  # twice as fast as indexing, which checks each position


def _starts(keys: NDArray[Any]) -> NDArray[Any]:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.append(len(keys) > 0, keys[1:] != keys[:-1]))


def _without_repeats(rows: pd.DataFrame, key: NDArray[Any], counts: Counter[str]) -> NDArray[Any]:
    """Row numbers in key order, keeping the fullest of each key whatever the order of the file."""
    order = np.argsort(key, kind="stable")
    ordered = _at(key, order)
    same = ordered[1:] == ordered[:-1]
    if not same.any():
        return order
    slots = np.flatnonzero(np.append(same, False) | np.append(False, same))
    repeats = order[slots]
    values = np.array([rows[name].to_numpy()[repeats] for name in (*_AMOUNTS, *RANKS)])
    priority = rows["priority"].to_numpy()[repeats] if "priority" in rows else np.zeros(len(repeats))
    filled = np.nan_to_num(values, nan=-np.inf)
    best_first = np.lexsort((*-filled[::-1], -priority, np.isnan(values).sum(axis=0), key[repeats]))
    order[slots] = repeats[best_first]
    amounts = filled[: len(_AMOUNTS), best_first]
    differs = ~np.isclose(amounts[:, 1:], amounts[:, :-1], rtol=_FLOAT_NOISE, atol=0).all(axis=0)
    counts["repeated_rows_dropped"] += int(same.sum())
    counts["repeats_with_other_amounts"] += int((differs & same[slots[:-1]]).sum())
    return order[np.append(True, ~same)]


def outcomes(amounts: Columns, starts: NDArray[Any], counts: Counter[str]) -> Columns:
    """The seven outcomes for each run of rows. One that cannot be formed is missing and counted."""

    def total(values: NDArray[Any]) -> NDArray[Any]:
        known = ~np.isnan(values)  # blanks add nothing, but a sum of blanks is blank
        sums = np.add.reduceat(np.where(known, values, 0), starts)
        sums[~np.logical_or.reduceat(known, starts)] = np.nan
        return sums

    sums = {name: np.add.reduceat(values, starts) for name, values in amounts.items()}
    blank = {name for name, values in sums.items() if np.isnan(values).any()}
    sums |= {name: total(amounts[name]) for name in blank}
    found = {}
    for name, (top, bottom) in _RATIOS.items():
        numerator, denominator = sums[top], sums[bottom]
        if {top, bottom} & blank and (lopsided := np.isnan(amounts[top]) != np.isnan(amounts[bottom])).any():
            numerator, denominator = (total(np.where(lopsided, np.nan, amounts[part])) for part in (top, bottom))
        empty = ~(denominator > _FLOAT_NOISE)
        negative = ~empty & ((numerator < -_FLOAT_NOISE) | ((name == "hidden_share") & (sums["hidden"] < 0)))
        ceiling = 1.0 if name.endswith("share") else np.inf
        ratio = numerator / np.where(empty | negative, np.nan, denominator)
        above = ratio > ceiling + _FLOAT_NOISE
        found[name] = np.where(above, np.nan, np.clip(ratio, 0, ceiling))
        for cause, cells in (
            ("zero_denominator", empty),
            ("negative", negative),
            ("above_denominator", above),
        ):
            counts[f"{name}_missing_{cause}"] += int(cells.sum())
    for name in OUTCOMES:
        if name.startswith("log_"):
            amount = sums[name.removeprefix("log_")]
            found[name] = np.log1p(np.where(amount < 0, np.nan, amount))
            counts[f"{name}_missing_negative_or_blank"] += int(np.isnan(found[name]).sum())
    return {name: found[name] for name in OUTCOMES}
