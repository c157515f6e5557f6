"""Monthly Rule 605 reports of two made-up market centres, in the 26-field layout."""

import io
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
from isal import igzip

from data_pipeline.markets.demo.market import Array, Market
from data_pipeline.markets.demo.packing import DemoZip, as_text

CENTERS = {"Q": "DEMOQ", "T": "DEMOT"}
MOST_TICKERS = 805  # reports cover only the more active tickers, which keeps the demo's files small
BUCKETS = np.array(list(product((11, 12, 13, 14, 15), (21, 22))))
# A month's full effect at Nasdaq, for each unit of the planted effect on hidden share.
RESPONSES = {"effective_spread": -0.1, "fill_rate": 1.0}
# Fields 12 to 16 count the shares executed by these many seconds.
SPAN_ENDS = np.array([10, 30, 60, 300, 1800])
# A resting order's median wait in seconds, by type. It is longer the further the order is from the other side.
MEDIAN_WAITS = {13: 4.0, 14: 20.0, 15: 90.0}


def reports(market: Market) -> tuple[dict[str, bytes], pd.DataFrame]:
    """The files by name, and the true effects. Their packing and padding vary from month to month."""
    liquid = np.sort(np.argsort(-market.activity)[: min(MOST_TICKERS, len(market.tickers) // 2)])
    months, files = market.days.to_period("M"), {}
    for number, month in enumerate(months.unique()):
        days = months == month
        tickers = liquid[market.listed[days][:, liquid].any(axis=0)]
        exposure = (market.days[days].to_numpy()[:, None] >= market.adoption[tickers]).mean(axis=0)
        shared = market.noise["orders"][days][:, tickers].mean(axis=0)
        texts = {
            f"{center}{month.strftime('%Y%m')}.dat": _report(
                market, participant, month, tickers, exposure * (participant == "Q"), shared
            )
            for participant, center in CENTERS.items()
        }
        if number % 3 == 0:
            files[f"rule605_{month.strftime('%Y%m')}.zip"] = _zipped(texts)
        elif number % 3 == 1:
            files |= {
                f"{name}.gz": igzip.compress(text.replace(b"\n", b"|\r\n"), 1, mtime=0) for name, text in texts.items()
            }
        else:
            files |= texts
    truth = pd.concat(
        pd.DataFrame(
            {"outcome": name, "ticker": market.tickers[liquid], "effect": market.size.effect * response, "rows": 1}
        )
        for name, response in RESPONSES.items()
    )
    return files, truth


def _report(
    market: Market, participant: str, month: pd.Period, tickers: Array, exposure: Array, shared: Array
) -> bytes:
    rng = market.generator("rule605", participant, str(month))
    position, bucket = np.divmod(np.arange(len(tickers) * len(BUCKETS)), len(BUCKETS))
    kind, size = BUCKETS[bucket].T
    ticker, marketable, dose = tickers[position], kind <= 12, market.size.effect * exposure[position]

    def noise(scale: float) -> Array:
        return scale * (
            shared[position] + 0.5 * rng.standard_t(4, len(tickers))[position] + rng.standard_normal(len(position))
        )

    orders = 1 + rng.poisson(np.exp(4 + market.activity[ticker]))
    covered = orders * np.where(size == 21, 200, 900)
    fill = np.clip(np.where(marketable, 0.8, 0.25) + RESPONSES["fill_rate"] * dose + noise(0.02), 0.01, 1)
    executed = np.round(covered * fill)
    away, improved, outside = (np.round(executed * share) for share in (0.1, 0.3, 0.05))
    effective = 0.03 * np.exp(0.4 * market.price[ticker]) + RESPONSES["effective_spread"] * dose + noise(0.002)
    seconds = np.abs(0.5 + noise(0.05)).round(1)
    # The waits have their own generator, so that they change no other field.
    waits = market.generator("rule605 waits", participant, str(month))
    slowness = np.exp(-0.3 * market.activity[ticker] + 0.2 * waits.standard_normal(len(ticker)))
    fields = [
        orders, covered, covered - executed + 100 * (rng.random(len(position)) < 0.01), executed - away, away,
        *_shares_by_speed(executed, kind, slowness), (0.008 + noise(0.004)).round(4),
    ]  # fmt: skip
    quoted = [
        effective.round(4), improved, np.abs(0.008 + noise(0.001)).round(4), seconds,
        executed - improved - outside, seconds, outside, np.abs(0.01 + noise(0.001)).round(4), seconds,
    ]  # fmt: skip
    symbols = market.tickers[ticker].str.replace(".", " " if participant == "Q" else "/")
    report = [pa.repeat(cell, len(ticker)) for cell in (participant, CENTERS[participant], month.strftime("%Y%m"))]
    key = [*report, symbols, kind, size]
    # One centre leaves the fields of marketable orders blank elsewhere; the other writes zeros.
    columns = [*key, *fields, *(np.where(marketable, field, np.nan if participant == "Q" else 0) for field in quoted)]
    codes, distinct = pd.factorize(columns[-1], use_na_sentinel=False)
    columns[-1] = pd.Series(distinct).astype("str").take(codes)  # only the last field writes a whole number as 1.0
    table = pa.table({str(number): pa.array(column, from_pandas=True) for number, column in enumerate(columns)})
    return as_text(table, "|")


def _shares_by_speed(executed: Array, kind: Array, slowness: Array) -> Array:
    """Fields 12 to 16. Marketable orders fill at once; of resting ones, t / (t + median) have filled by time t."""
    median = slowness * np.select([kind == code for code in MEDIAN_WAITS], list(MEDIAN_WAITS.values()), 0.0)
    filled = np.round(executed * SPAN_ENDS[:, None] / (SPAN_ENDS[:, None] + median))
    return np.diff(filled, axis=0, prepend=0)


def _zipped(texts: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with DemoZip(buffer) as archive:
        for name, text in texts.items():
            archive.deflate(name, [text])
    return buffer.getvalue()
