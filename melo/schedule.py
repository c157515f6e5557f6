"""When each unit adopts, by its first letter, its group or a table."""

from collections.abc import Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from data_pipeline.errors import InputError
from data_pipeline.markets.calendar import trading_days
from data_pipeline.markets.tickers import spell
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.periods import as_dates
from data_pipeline.reading.sheet import as_text
from data_pipeline.reading.tables import read_table
from melo.config_values import Settings, letter_dates

NEVER = "never"
_UNIT_NAMES = ("ticker", "Symbol", "NASDAQ Symbol", "unit")
_DATE_NAMES = ("date", "adoption", "cohort")


def period_text(value: Any) -> str:
    return NEVER if pd.isna(value) or value == "" else as_text(value).removesuffix(" 00:00:00")


class Schedule:
    """Starts are held as text, so that the panel's own rules put them on the scale of its periods."""

    def __init__(self, settings: Settings, options: ReadOptions, unit: str = "ticker", *, tickers: bool = True) -> None:
        self._key, self._options = cache(spell) if tickers else str, options
        self._letters = {letter: period_text(day) for letter, day in letter_dates(settings["letters"]).items()}
        self._groups = {name.casefold(): period_text(day) for name, day in settings["groups"].items()}
        self._others = NEVER if settings["others"] == "never" else None
        self.named = {self._key(name): period_text(settings["test_date"]) for name in settings["test_tickers"]}
        self.notes: list[str] = []
        if settings["overrides"]:
            self.named |= self._read_table(Path(settings["overrides"]), unit, dated=tickers)

    def __bool__(self) -> bool:
        return bool(self._letters or self._groups or self.named)

    def start(self, unit: str, group: str = "") -> str | None:
        """A unit's first treated period, "never", or None if no rule covers it."""
        return self.by_rule(unit, group) or self._others

    def by_rule(self, unit: str, group: str = "") -> str | None:
        """As `start`, but whatever `others` says."""
        by_kind = self._groups.get(group.casefold()) or self._letters.get(unit[:1].upper())
        return self.named.get(self._key(unit)) or by_kind

    def unseen(self, units: Sequence[str]) -> list[str]:
        """The units that the schedule names, and that are not among these."""
        return sorted(self.named.keys() - set(map(self._key, units)))

    def dates(self, tickers: pd.Index) -> pd.Series:
        """Each ticker's adoption date; NaT for never."""
        starts = [self.start(ticker) for ticker in tickers.tolist()]
        days = {text: date.fromisoformat(text[:10]) for text in set(starts) if text and text != NEVER}
        return pd.Series([days.get(text or "") for text in starts], tickers, dtype="datetime64[s]")

    def covers(self, tickers: pd.Index) -> np.ndarray:
        return np.array([self.start(ticker) is not None for ticker in tickers.tolist()], bool)

    def _read_table(self, path: Path, unit: str, dated: bool) -> dict[str, str]:
        aliases = {unit: _UNIT_NAMES, "adoption_date": _DATE_NAMES}
        rows = read_table(path, labels=[unit], periods=["adoption_date"], aliases=aliases, options=self._options)
        self.notes += rows.attrs["notes"]
        if rows[unit].isna().any():
            raise InputError(f"{path}, data row {rows[unit].isna().argmax() + 1}: the {unit} is blank. Fill it in.")
        try:
            starts = pd.Series(as_dates(rows.adoption_date, self._options)) if dated else rows.adoption_date
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        pairs = pd.DataFrame({"unit": map(self._key, rows[unit]), "start": map(period_text, starts)}).drop_duplicates()
        if len(repeated := pairs.unit[pairs.unit.duplicated()]):
            raise InputError(f"{path}: {repeated.iloc[0]} has two adoption dates. Keep one.")
        return dict(zip(pairs.unit, pairs.start, strict=True))


def exposure(months: pd.Series, adoption: pd.Series) -> np.ndarray:
    """The share of each month's trading days that fall on or after adoption."""
    ends = months + pd.offsets.MonthBegin()
    days = trading_days(months.min(), ends.max()).to_numpy()
    first, stop, start = (np.searchsorted(days, dates.to_numpy()) for dates in (months, ends, adoption))
    return np.clip((stop - start) / (stop - first), 0, 1)
