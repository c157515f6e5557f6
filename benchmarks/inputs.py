"""The benchmarks' inputs, made once under benchmarks/work. For the synthetic ones, scale 1 is the paper's size."""

from collections.abc import Callable
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real_noise import STOCKS
from benchmarks.rollouts import OFFSETS, rollout
from data_pipeline import ReadOptions
from data_pipeline.markets import demo
from melo import config
from melo.schedule import Schedule

WORK = Path(__file__).parent / "work"
TICKERS, BEFORE, AFTER = 9700, 340, 160  # the size of the M-ELO study's panel
REAL_DAYS = 470  # gives about 1.9 million observations
OUTCOMES = [f"y{number}" for number in range(7)]


def _kept(name: str, make: Callable[[], pd.DataFrame]) -> Path:
    path = WORK / f"{name}.parquet"
    if not path.exists():
        WORK.mkdir(exist_ok=True)
        make().to_parquet(path.with_suffix(".partial"))
        path.with_suffix(".partial").replace(path)
    return path


def unbalanced(scale: float) -> Path:
    """Seven outcomes, of which two have missing cells of their own, as the two shares do."""

    def make() -> pd.DataFrame:
        frame, rng = rollout(int(TICKERS * scale), BEFORE, AFTER, gaps=0.085), np.random.default_rng(0)
        frame = frame[["ticker", "date", "adoption_date", "y"]]
        for number, name in enumerate(OUTCOMES):
            values = frame.y + 0.05 * rng.standard_normal(len(frame))
            frame[name] = values.where(rng.random(len(frame)) > 0.02) if number in (1, 2) else values
        return frame.drop(columns="y")

    return _kept(f"unbalanced-{scale:g}", make)


def real(_scale: float = 1) -> Path:
    """1.9M real rows, in the file's own order and types, under a placebo letter rollout."""

    def make() -> pd.DataFrame:
        rows = pd.read_parquet(STOCKS)
        days = np.sort(rows.date.unique())[-REAL_DAYS:]
        rows = rows[(rows.date >= days[0]) & rows.volume.notna() & (rows.low > 0)].reset_index(drop=True)
        letter, price = rows.ticker.str[0], np.log(rows.close.astype(float))
        columns = {
            "letter": letter,
            "adoption_date": days[BEFORE + letter.map(OFFSETS).to_numpy()],
            "y": np.log1p(rows.volume.astype(float)),
            "x1": price,
            "x2": np.log(rows.high.astype(float) / rows.low),
            "w": np.sqrt(1 + rows.volume.astype(float).groupby(rows.ticker).transform("mean")),
            "count": rows.volume.astype(float),
        }
        return rows[["ticker", "date"]].assign(**columns).dropna()

    return _kept("real", make)


def real_balanced(_scale: float = 1) -> Path:
    """The same tickers that have every day, with periods and cohorts as the whole numbers that the peers need."""

    def make() -> pd.DataFrame:
        rows = pd.read_parquet(real()).astype({"ticker": "category"})
        rows = rows[rows.groupby("ticker").y.transform("size") == rows.date.nunique()]
        return _numbered(rows).assign(**rows[["x1", "x2", "w"]])

    return _kept("real-balanced", make)


def balanced(scale: float) -> Path:
    """Periods and cohorts as whole numbers, which the peers need."""
    return _kept(f"balanced-{scale:g}", lambda: _numbered(rollout(int(TICKERS * scale), BEFORE, AFTER)))


def letters(tickers: int, before: int, after: int) -> Path:
    """One outcome, with gaps, for this many days on each side of the first adoption."""
    columns = ["ticker", "date", "adoption_date", "y"]
    return _kept(f"letters-{tickers}-{before}-{after}", lambda: rollout(tickers, before, after, gaps=0.085)[columns])


def staggered(units: int, periods: int) -> Path:
    """Three cohorts and a never-treated group, each a quarter of the units, in whole numbers."""

    def make() -> pd.DataFrame:
        rng, (unit, period) = np.random.default_rng(0), np.divmod(np.arange(units * periods), periods)
        cohort = rng.choice(np.array([4, 6, 8, 0]) * periods // 10, units)[unit]
        y = rng.standard_normal(len(unit)) + 0.2 * ((cohort > 0) & (period + 1 >= cohort))
        return pd.DataFrame({"unit": unit + 1, "period": period + 1, "cohort": cohort, "y": y})

    return _kept(f"staggered-{units}-{periods}", make)


def one_cohort(scale: float) -> Path:
    """A tenth of the units adopt together, after 60 periods of 70."""

    def make() -> pd.DataFrame:
        frame = _numbered(rollout(int(TICKERS * scale), 60, 10, effect=0, spread=0))
        frame["cohort"] = np.where(frame.unit % 10 == 0, 61, 0)
        return frame.assign(y=frame.y + 0.036 * ((frame.cohort > 0) & (frame.period > 60)))

    return _kept(f"one-cohort-{scale:g}", make)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    days = np.sort(frame.date.unique())
    period, cohort = (days.searchsorted(frame[name]) + 1 for name in ("date", "adoption_date"))
    return pd.DataFrame({"unit": frame.ticker.cat.codes.astype(int), "period": period, "cohort": cohort, "y": frame.y})


def raw_files(scale: float, start: date = date(2023, 7, 1), end: date = date(2025, 6, 30), exchanges: int = 14) -> Path:
    """Per-exchange zips and Rule 605 reports."""
    folder = WORK / f"raw-{scale:g}-{start}-{end}"
    if not (folder / demo.TRUTH).exists():
        schedule = Schedule(config.load()["schedule"], ReadOptions())
        demo.write_demo(folder, demo.Size(int(TICKERS * scale), exchanges, start, end, 0.03), schedule.dates)
    return folder / demo.FILES


def quarter(scale: float) -> Path:
    """One zip of 6.6M rows; larger scales add quarters, and smaller ones take fewer tickers."""
    end = (pd.Period("2023Q1") + max(round(scale), 1) - 1).end_time.date()
    folder = raw_files(min(scale, 1), date(2023, 1, 1), end, exchanges=12)
    for path in folder.iterdir():
        if not path.name.startswith("individual"):
            path.unlink()
    return folder
