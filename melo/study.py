"""What a step is given: the study's settings, and its panels, loaded when first asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from analyses import NotApplicable, Panel, Result
from data_pipeline import midas, rule605
from data_pipeline.building import DAILY, MONTHLY, VENUES
from data_pipeline.errors import listed
from melo.config import Settings
from melo.outcomes import LABELS


@dataclass(frozen=True)
class Study:
    """`paths` holds the panels by file name, and `stamp` changes whenever they do."""

    settings: Settings
    paths: Mapping[str, Path]
    stamp: str
    synthetic: bool

    def __getitem__(self, section: str) -> Any:
        return self.settings[section]

    @property
    def daily(self) -> Panel:
        return _daily(self._path(DAILY, "MIDAS rows"), self.stamp, self.synthetic)

    @property
    def venues(self) -> Panel:
        return _panel(_read(self._path(VENUES, "per-exchange MIDAS rows")), "date", self.synthetic)

    @property
    def monthly_rows(self) -> pd.DataFrame:
        """One row per ticker and month: the treated venue's outcomes, and both venues' under prefixes."""
        return _monthly(self._path(MONTHLY, "Rule 605 rows"), self.stamp, **self["rule605"])

    @property
    def monthly(self) -> Panel:
        return _panel(self.monthly_rows, "month", self.synthetic)

    @property
    def monthly_staggered(self) -> Panel:
        """The monthly panel, treated from the month of adoption."""
        rows = self.monthly_rows
        months = rows.adoption_date.to_numpy().astype("datetime64[M]").astype("datetime64[s]")
        panel = _panel(rows.assign(adoption_date=months), "month", self.synthetic)
        if len(np.unique(panel.adoption)) < 2:
            raise NotApplicable("Every ticker adopts in the same month, so monthly data have no stagger to compare.")
        return panel

    def outcomes(self, frequency: str) -> list[str]:
        names: list[str] = self["outcomes"][frequency]
        if not names:
            raise NotApplicable(f"outcomes.{frequency} is empty in study.toml.")
        return names

    def _path(self, name: str, what: str) -> Path:
        if name not in self.paths:
            raise NotApplicable(f"The sample has no {what}.")
        return self.paths[name]


@dataclass(frozen=True)
class Exhibit:
    """One table, with its figure if it has one. `reading` tells a reader of the report how to read it."""

    name: str
    title: str
    make: Callable[[Study], Result]
    reading: str


def _read(path: Path) -> pd.DataFrame:
    texts = [name for name in ("ticker", "security") if name in pq.read_schema(path).names]
    with pq.ParquetFile(path, read_dictionary=texts) as file:
        rows: pd.DataFrame = file.read().to_pandas(split_blocks=True, self_destruct=True)
    return rows


def _panel(rows: pd.DataFrame, time: str, synthetic: bool) -> Panel:
    panel = Panel(rows, time=time, synthetic=synthetic, labels=LABELS)
    if time == "month":  # exposure, not the first whole month, carries the timing
        panel.notes = tuple(note for note in panel.notes if "between periods" not in note)
    return panel


@lru_cache(maxsize=1)
def _daily(path: Path, _stamp: str, synthetic: bool) -> Panel:
    rows = _read(path)
    # Stocks are ranked in deciles and ETFs in quartiles; this puts both on one scale.
    rows["mcap_quintile"] = np.ceil(5 * (rows.mcap_rank - 0.5) / np.where(rows.security == "ETF", 4, 10))
    return _panel(rows, "date", synthetic)


@lru_cache(maxsize=1)
def _monthly(path: Path, _stamp: str, participant: str, market_center: str, continuous_only: bool) -> pd.DataFrame:
    rows, key, outcomes = _read(path), ["ticker", "month"], list(rule605.OUTCOMES)
    treated = rows.participant == participant.upper()
    if market_center:
        treated &= rows.market_center == market_center.upper()
    if not treated.any():
        centers = sorted(set(zip(rows.participant, rows.market_center, strict=True)))
        raise NotApplicable(
            f"No Rule 605 report is from participant {participant} {market_center}".rstrip()
            + f". The sample has {listed(f'{center} (participant {code})' for code, center in centers)}; choose under "
            "[rule605] in study.toml."
        )
    here, elsewhere = (rule605.pool(rows[part], key).set_index(key)[outcomes] for part in (treated, ~treated))
    timing = rows[treated].drop_duplicates(key).set_index(key)[["adoption_date", "exposure"]]
    venues = [frame.add_prefix(f"{venue}_") for venue, frame in zip(midas.VENUES, (here, elsewhere), strict=True)]
    pooled = timing.join(here).join(venues[0]).join(venues[1]).reset_index()
    whole = pooled.groupby("ticker", observed=True).month.transform("size") == pooled.month.nunique()
    notes = [f"Rule 605 reports of {listed(sorted(set(rows.market_center[treated])))} (participant {participant})."]
    if continuous_only:
        pooled = pooled[whole]
        notes.append(f"Rows left out because their ticker lacks a month: {(~whole).sum():,}.")
    pooled.attrs["notes"] = notes
    return pooled
