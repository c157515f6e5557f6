"""The synthetic market: its tickers, their lives, their noise and the planted effect."""

import string
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_pipeline.errors import InputError
from data_pipeline.markets.calendar import trading_days

Array = NDArray[Any]
EXCHANGES = (
    "Nasdaq", "NYSE", "Arca", "Bats-Z", "Edge-X", "MEMX", "MIAX",
    "Edge-A", "Bats-Y", "Boston", "Phlx", "Amex", "CHX", "NSX",
)  # fmt: skip
AWKWARD_TICKERS = ("NAN", "TRUE", "BRK.B", "ZVZZT", "ZXZZT")
NASDAQ_SHARE = 0.4  # the largest venue but not most of the market, so that the two hidden shares differ
PERSISTENCE = 0.6  # enough serial correlation that unclustered standard errors would mislead
GROWTH_DAYS = 60  # about a quarter, so the effect still grows long after a staggered rollout has ended
# An effect can fade to nothing. Far above the upper limit, most hidden shares would be stuck at 1.
_LEAST_GROWTH, _MOST_GROWTH = -1, 10
# Rough shares of US tickers by first letter, in percent.
_LETTERS = np.array([8, 6, 8, 4, 5, 5, 4, 3, 5, 2, 2, 3, 5, 4, 2, 6, 1, 4, 9, 5, 2, 3, 2, 2, 0.5, 1])


@dataclass(frozen=True)
class Size:
    """`effect` is the mean rise in hidden share over all exchanges. All of it happens on Nasdaq.

    That is its size on the day of adoption. It moves in a straight line to 1 + `growth` times that size 60 trading days
    later, and stays there.
    """

    tickers: int
    exchanges: int
    start: date
    end: date
    effect: float
    growth: float = 0.0


class Market:
    def __init__(self, size: Size, adoption_of: Callable[[pd.Index], pd.Series], seed: int) -> None:
        if not (20 <= size.tickers <= 100_000 and 2 <= size.exchanges <= len(EXCHANGES) and abs(size.effect) <= 0.1):
            raise InputError(
                "The demo takes 20 to 100,000 tickers, 2 to 14 exchanges, and an effect within 0.1 of zero."
            )
        if not _LEAST_GROWTH <= size.growth <= _MOST_GROWTH:
            raise InputError(f"The demo takes a growth from {_LEAST_GROWTH} to {_MOST_GROWTH}, not {size.growth}.")
        self.size, self.seed = size, seed
        rng, count = self.generator("tickers"), size.tickers
        self.tickers = pd.Index(_names(count, rng), name="ticker")
        self.adoption = adoption_of(self.tickers).to_numpy("datetime64[s]")
        self.activity = rng.standard_normal(count)
        self.is_etf, self.nasdaq_listed = rng.random(count) < 0.25, rng.random(count) < 0.45
        self.price = rng.standard_normal(count)
        self.hidden = np.clip(0.29 - 0.03 * self.activity + 0.06 * rng.standard_normal(count), 0.12, 0.5)
        self.odd_lots = np.clip(0.6 + 0.1 * self.price, 0.3, 0.8)
        # Tickers with little hidden trading gain most; at a given hidden share, so do quiet ones.
        tilt = -0.55 * (self.hidden - self.hidden.mean()) / self.hidden.std() - 0.2 * self.activity
        self.gain = size.effect * np.clip(1 + tilt, -0.5, 2.5) / NASDAQ_SHARE

    def generator(self, *purpose: str | int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *str(purpose).encode()])

    def draw_paths(self) -> None:
        """Who is listed each day, and persistent, heavy-tailed noise with shocks that all tickers share."""
        rng, count = self.generator("paths"), self.size.tickers
        self.days = trading_days(self.size.start, self.size.end)
        if (days := len(self.days)) < 2:
            raise InputError("The demo's start and end must span at least two trading days.")
        self.adoption_day = self._adoption_days()
        first = np.where(rng.random(count) < 0.05, rng.integers(days, size=count), 0)
        last = np.where(rng.random(count) < 0.05, rng.integers(first, days), days)
        # A few firms change their ticker: the old one stops, and one just like it starts.
        for old, new in rng.permutation(count)[: count // 400 * 2].reshape(-1, 2):
            first[old], last[old], last[new] = 0, rng.integers(days - 1), days
            first[new] = last[old] + 1
            for trait in (self.activity, self.is_etf, self.price, self.hidden, self.odd_lots, self.gain):
                trait[new] = trait[old]
        self.activity_rank, self.price_rank = self._ranks(self.activity), self._ranks(self.price)
        self.volatility_rank = self._ranks(self.hidden)
        day = np.arange(days)[:, None]
        self.listed = (day >= first) & (day <= last)
        self.noise = {name: self._noise(rng, days) for name in ("trades", "hidden", "odd_lots", "orders")}

    def _adoption_days(self) -> Array:
        """Each ticker's first treated day as a position in `days`: negative before them, and past them for never."""
        earliest = np.fmin.reduce(self.adoption, initial=self.days.to_numpy()[0])
        calendar = trading_days(earliest, self.days[-1]).to_numpy()
        return np.searchsorted(calendar, self.adoption) - (len(calendar) - len(self.days))

    def gain_on(self, day: int) -> Array:
        """The rise in each ticker's hidden share on Nasdaq, if it is treated on that day."""
        grown = np.clip(day - self.adoption_day, 0, GROWTH_DAYS) / GROWTH_DAYS
        return np.asarray(self.gain * (1 + self.size.growth * grown))

    def _noise(self, rng: np.random.Generator, days: int) -> Array:
        shocks = rng.standard_t(4, (days, self.size.tickers)).astype(np.float32) / np.float32(np.sqrt(2))
        shocks += 0.4 * rng.standard_normal((days, 1)) * rng.uniform(0.5, 1.5, self.size.tickers)
        for day in range(1, days):
            shocks[day] = PERSISTENCE * shocks[day - 1] + np.sqrt(1 - PERSISTENCE**2) * shocks[day]
        return shocks.clip(-8, 8)

    def _ranks(self, trait: Array) -> Array:
        """Deciles for stocks and quartiles for ETFs."""
        within = pd.Series(trait).groupby(self.is_etf).rank(pct=True).to_numpy()
        return np.ceil(within * np.where(self.is_etf, 4, 10))


def _names(count: int, rng: np.random.Generator) -> list[str]:
    names, letters = set(AWKWARD_TICKERS), np.array(list(string.ascii_uppercase))
    while len(names) < count:
        first = rng.choice(letters, count - len(names), p=_LETTERS / _LETTERS.sum())
        names |= {letter + "".join(rng.choice(letters, rng.integers(2, 4))) for letter in first}
    return sorted(names)
