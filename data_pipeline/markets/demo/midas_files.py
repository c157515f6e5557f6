"""One quarter's per-exchange MIDAS zip, with the faults that real ones have."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa

from data_pipeline.markets.demo.market import EXCHANGES, NASDAQ_SHARE, Array, Market
from data_pipeline.markets.demo.packing import DemoZip, as_text
from data_pipeline.markets.midas import NYSE_FEED_CHANGE
from data_pipeline.reading.dates import MONTHS
from data_pipeline.reading.sources import SYNTHETIC_MARK

HEADER = (
    "Date,Security,Ticker,Exchange,McapRank,TurnRank,VolatilityRank,PriceRank,Cancels,Trades,LitTrades,OddLots,Hidden,"
    "TradesForHidden,OrderVol('000),TradeVol('000),LitVol('000),OddLotVol('000),HiddenVol('000),TradeVolForHidden('000)"
)
NESTED_QUARTER = "2024Q2"
ODD_LOT_RESPONSE = -0.6  # opposite in sign to the main effect, so that the demo has a fall as well as a rise
OUTCOMES_BY_DAY = ("hidden_share", "nasdaq_hidden_share", "odd_lot_share", "log_lit_trades")
Truths = tuple[pd.DataFrame, pd.DataFrame]


def write_quarter(market: Market, quarter: pd.Period, path: Path) -> Truths:
    """Write the zip, and return the sums of true effects over treated rows, by ticker and by days since adoption."""
    with path.open("wb") as file:
        if str(quarter) != NESTED_QUARTER:
            return _write_months(market, quarter, file)
        inner = io.BytesIO()
        truth = _write_months(market, quarter, inner)
        with DemoZip(file) as outer:
            outer.writestr(zipfile.ZipInfo("q2/inner.zip"), inner.getbuffer())
        return truth


def _write_months(market: Market, quarter: pd.Period, file: IO[bytes]) -> Truths:
    months, truths = market.days.to_period("M"), {}

    def text(month: pd.Period) -> Iterator[bytes]:
        yield f"{HEADER}\n".encode()
        for day in np.flatnonzero(months == month).tolist():
            table, truths[day] = _day(market, day)
            yield as_text(table, ",")

    with DemoZip(file) as archive:
        archive.writestr(zipfile.ZipInfo("README.txt"), SYNTHETIC_MARK)
        for month in months[market.days.to_period("Q") == quarter].unique():
            archive.deflate(f"{MONTHS[month.month - 1][:3]}{month.year % 100}.csv", text(month))
    names = next(iter(truths.values()))
    totals = {name: np.sum([truth[name] for truth in truths.values()], axis=0) for name in names}
    by_ticker = pd.concat(
        pd.DataFrame({"outcome": name, "ticker": market.tickers, "effect": effect, "rows": rows})
        for name, (effect, rows) in totals.items()
    )
    return by_ticker, pd.concat(_by_days_since_adoption(market, name, truths) for name in OUTCOMES_BY_DAY)


def _by_days_since_adoption(market: Market, outcome: str, truths: dict[int, dict[str, Array]]) -> pd.DataFrame:
    starts, cohort = np.unique(market.adoption_day, return_inverse=True)
    since = np.concatenate([day - starts for day in truths])
    effect, rows = np.hstack([[np.bincount(cohort, values) for values in truth[outcome]] for truth in truths.values()])
    return pd.DataFrame({"outcome": outcome, "days_since_adoption": since, "effect": effect, "rows": rows.astype(int)})


def _day(market: Market, day: int) -> tuple[pa.Table, dict[str, Array]]:
    rng, date, exchanges = market.generator("day", day), market.days[day], market.size.exchanges
    noise = {name: paths[day, :, None] for name, paths in market.noise.items()}
    shape = (len(market.tickers), exchanges)
    others = 0.62 ** np.arange(exchanges - 1)
    shares = np.append(NASDAQ_SHARE, (1 - NASDAQ_SHARE) * others / others.sum())
    expected = np.exp(6.6 + 1.5 * market.activity[:, None] + 0.3 * noise["trades"]) * shares
    trades = rng.poisson(expected).astype(float)
    volume = np.round(trades * 0.09 * np.exp(0.15 * rng.standard_normal(shape)), 3)
    order_volume = np.round((expected + 5) * 3 * np.exp(0.3 * noise["orders"] + 0.1 * rng.standard_normal(shape)), 3)
    cancels = rng.poisson(order_volume * 6 * np.exp(0.1 * market.price[:, None])).astype(float)
    hidden = market.hidden[:, None] + 0.04 * noise["hidden"] + 0.03 * rng.standard_normal(shape)
    odd = market.odd_lots[:, None] + 0.03 * noise["odd_lots"] + 0.02 * rng.standard_normal(shape)
    treated = market.listed[day] & (market.adoption <= date.to_datetime64())
    push = np.outer(treated * market.gain_on(day), np.arange(exchanges) == 0)

    def split(push: Array | float) -> tuple[Array, Array, Array]:
        share = np.clip(hidden + push, 0, 1)
        odd_lots = np.round(trades * np.clip(odd + ODD_LOT_RESPONSE * push, 0, 1))
        return np.round(volume * share, 3), np.round(trades * share * 0.6), odd_lots

    hidden_volume, hidden_trades, odd_lots = split(push)
    unrated = ["Amex", "NYSE"] if date < NYSE_FEED_CHANGE else ["Amex"]  # as in the SEC's odd-lot rate
    rated = ~np.isin(EXCHANGES[:exchanges], unrated)
    truth = _truth(treated, rated, trades, volume, (hidden_volume, hidden_trades, odd_lots), split(0.0))
    fault = rng.random(shape) * (1 + expected / 50)  # faults gather where trading is thin
    hidden_trades[fault < 0.002], hidden_volume[fault < 0.002] = -1, -0.1
    hidden_volume = np.where((fault > 0.002) & (fault < 0.003), volume + 0.1, hidden_volume)
    amounts = (
        cancels, trades, trades - hidden_trades, odd_lots, hidden_trades, trades,
        order_volume, volume, np.round(volume - hidden_volume, 3), np.round(odd_lots * 0.025, 3), hidden_volume, volume,
    )  # fmt: skip
    return _rows(market, day, rng, amounts), truth


def _truth(
    treated: Array, rated: Array, trades: Array, volume: Array, actual: tuple[Array, ...], without: tuple[Array, ...]
) -> dict[str, Array]:
    """Each outcome with the effect less the same without it, and whether the ticker counts."""
    found: dict[str, Array] = {}
    for prefix, where in (("", slice(None)), ("nasdaq_", slice(1))):
        count, size = (amount[:, where].sum(axis=1) for amount in (trades, volume))
        hidden, lit = ([amounts[k][:, where].sum(axis=1) for amounts in (actual, without)] for k in (0, 1))
        odd_change, odd_base = (
            amount[:, where][:, rated[where]].sum(axis=1) for amount in (actual[2] - without[2], trades)
        )
        counted = treated & (count > 0)
        effects = {
            "hidden_share": (hidden[0] - hidden[1]) / np.maximum(size, 1e-9),
            "odd_lot_share": odd_change / np.maximum(odd_base, 1),
            "log_lit_trades": np.log1p(count - lit[0]) - np.log1p(count - lit[1]),
        }
        found |= {prefix + name: np.array([effect * counted, counted]) for name, effect in effects.items()}
    return found


def _rows(market: Market, day: int, rng: np.random.Generator, amounts: tuple[Array, ...]) -> pa.Table:
    date, exchanges = market.days[day], market.size.exchanges
    cells = np.flatnonzero(np.repeat(market.listed[day], exchanges))
    # A few rows come twice, and half of the copies lack their ranks.
    cells = np.repeat(cells, 1 + (rng.random(len(cells)) < 0.002))
    ticker, exchange = np.divmod(cells, exchanges)
    copy = np.diff(cells, prepend=-1) == 0
    unranked = (copy & (rng.random(len(cells)) < 0.5)) | (rng.random(len(market.tickers)) < 0.005)[ticker]

    def coded(codes: Array, texts: list[str] | pd.Index) -> pa.Array:
        return pa.array(texts, pa.large_string()).take(codes)

    ranks = [market.activity_rank, market.activity_rank, market.volatility_rank, market.price_rank]
    columns = [
        coded(0 * ticker, [f"{date:%Y%m%d}" + (".0" if date.quarter == 1 else "")]),
        coded(market.is_etf[ticker].astype(int), ["Stock", "ETF"]),
        coded(ticker, market.tickers),
        coded(exchange, list(EXCHANGES)),
        *(pa.array(rank[ticker].astype(int), mask=unranked) for rank in ranks),
        *(pa.array(amount.ravel()[cells].astype(int)) for amount in amounts[:6]),
        *(pa.array(amount.ravel()[cells] * (1 + 2e-16 * (rng.random(len(cells)) < 0.02))) for amount in amounts[6:]),
    ]
    return pa.table(columns, names=HEADER.split(","))
