"""Placebo letter rollouts on real daily stock data, where the true effect is zero or is planted."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.rollouts import OFFSETS

STOCKS = Path(__file__).parents[2] / "shared" / "data" / "stocks" / "stocks_2014_2019.parquet"
OUTCOMES = ("log_volume", "log_range")
BEFORE, AFTER = 240, 10  # trading days: about a year, and two weeks
IEX_START = (pd.Timestamp("2016-08-19"), pd.Timestamp("2016-09-02"))
RISE = np.log(1.1)
CREDIT = "The noise is that of daily US stock prices and volumes from 2014 to 2019, and the rollouts are false."


@cache
def stocks(path: Path = STOCKS) -> pd.DataFrame:
    """The rows in date order, with log(1 + volume) and log(high / low)."""
    rows = pd.read_parquet(path).astype({"ticker": "category"}).sort_values("date", kind="stable", ignore_index=True)
    with np.errstate(all="ignore"):
        spread = np.log(rows.high.astype(float) / rows.low.astype(float))
    return rows[["ticker", "date"]].assign(
        log_volume=np.log1p(rows.volume.astype(float)), log_range=spread.where(np.isfinite(spread))
    )


@cache
def days(path: Path = STOCKS) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(stocks(path).date.unique())


def starts(count: int, since: int = 2014, path: Path = STOCKS) -> list[int]:
    """Evenly spaced positions for a placebo first date, clear of the one real letter rollout in these years."""
    calendar = days(path)
    places = np.arange(BEFORE, len(calendar) - AFTER)
    places = places[(calendar[places + 7] < IEX_START[0]) | (calendar[places] > IEX_START[1])]
    places = places[calendar[places].year >= since]
    return np.unique(places[np.linspace(0, len(places) - 1, count).astype(int)]).tolist()


def false_rollout(start: int, before: int = BEFORE, after: int = AFTER, path: Path = STOCKS) -> pd.DataFrame:
    """W-Z adopt at this position, T-V two trading days later, M-S five and A-L seven. `treated` marks their rows."""
    rows, calendar = stocks(path), days(path)
    first, stop = rows.date.searchsorted(calendar[[start - before, start + after]])
    rows = rows[first:stop]
    offsets = np.array([OFFSETS[name[0]] for name in rows.ticker.cat.categories])
    adoption = calendar[start + offsets].to_numpy()[rows.ticker.cat.codes]
    return rows.assign(adoption_date=adoption, treated=rows.date >= adoption)
