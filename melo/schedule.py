"""When each ticker adopts, and the lists of tickers that users supply."""

from pathlib import Path

import numpy as np
import pandas as pd

from data_pipeline.calendar import trading_days
from data_pipeline.errors import InputError
from data_pipeline.reading.options import ReadOptions
from data_pipeline.tables import as_periods, read_table
from data_pipeline.tickers import spell
from melo.config import Settings, letter_dates

_ALIASES = {
    "ticker": ("Symbol", "NASDAQ Symbol"),
    "adoption_date": ("date", "adoption"),
    "exchange": ("Listing Exchange",),
}


class Schedule:
    def __init__(self, settings: Settings, options: ReadOptions) -> None:
        self._letters = {letter: pd.Timestamp(day) for letter, day in letter_dates(settings["letters"]).items()}
        self._keep_others = settings["others"] == "never"
        self.named = {spell(ticker): pd.Timestamp(settings["test_date"]) for ticker in settings["test_tickers"]}
        self.notes: list[str] = []
        if settings["overrides"]:
            self.named |= _read_overrides(Path(settings["overrides"]), options, self.notes)

    def dates(self, tickers: pd.Index) -> pd.Series:
        """Each ticker's adoption date; NaT for never."""
        found = [self.named.get(ticker, self._letters.get(ticker[0], pd.NaT)) for ticker in tickers]
        return pd.Series(found, tickers, dtype="datetime64[s]")

    def covers(self, tickers: pd.Index) -> np.ndarray:
        return np.array(
            [self._keep_others or ticker in self.named or ticker[0] in self._letters for ticker in tickers], bool
        )


def exposure(months: pd.Series, adoption: pd.Series) -> np.ndarray:
    """The share of each month's trading days that fall on or after adoption."""
    ends = months + pd.offsets.MonthBegin()
    days = trading_days(months.min(), ends.max()).to_numpy()
    first, stop, start = (np.searchsorted(days, dates.to_numpy()) for dates in (months, ends, adoption))
    return np.clip((stop - start) / (stop - first), 0, 1)


def _read_overrides(path: Path, options: ReadOptions, notes: list[str]) -> dict[str, pd.Timestamp]:
    rows = read_table(path, labels=["ticker"], periods=["adoption_date"], aliases=_ALIASES, options=options)
    notes += rows.attrs["notes"]
    if rows.ticker.isna().any():
        raise InputError(f"{path}, data row {rows.ticker.isna().argmax() + 1}: the ticker is blank. Fill it in.")
    try:
        dates = as_periods({"adoption_date": rows.adoption_date}, as_dates=True)["adoption_date"]
    except InputError as error:
        raise InputError(str(error).replace("The panel", str(path))) from None
    pairs = pd.DataFrame({"ticker": [spell(ticker) for ticker in rows.ticker], "date": dates}).drop_duplicates()
    if len(repeated := pairs.ticker[pairs.ticker.duplicated()]):
        raise InputError(f"{path}: {repeated.iloc[0]} has two adoption dates. Keep one.")
    return dict(zip(pairs.ticker, pairs.date, strict=True))


def read_listing(path: Path, options: ReadOptions) -> list[str]:
    """The Nasdaq-listed tickers of a symbol directory."""
    rows = read_table(path, labels=["ticker", "exchange"], optional=["exchange"], aliases=_ALIASES, options=options)
    if "exchange" in rows:
        rows = rows[rows.exchange.astype(str).str.upper().str.match("Q$|NASDAQ|XNAS")]
    if rows.ticker.isna().all():
        raise InputError(f"{path}: it names no Nasdaq-listed ticker. Give nasdaqlisted.txt or a table like it.")
    return sorted({spell(ticker) for ticker in rows.ticker.dropna()})
