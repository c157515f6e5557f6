"""Size, bias and width of long_run on real noise between venues: python -m benchmarks.calibration_long_run FILE"""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from analyses import NotApplicable, Panel
from analyses.long_run import long_run
from analyses.render.table import Table, count, number, percent
from benchmarks.rollouts import OFFSETS
from data_pipeline.errors import Parser, positive, run_command

VENUES = ("nyse", "arca")
HORIZONS = (7, 20, 60)
FIRST_START = 340  # as many trading days as the M-ELO study has before its rollout
GROWTH = 0.001  # of the planted effect, each day since adoption


def short_shares(path: Path) -> pd.DataFrame:
    """Short over total volume on each venue, with trading days numbered from 0."""
    rows = pd.read_parquet(path).sort_values("date", kind="stable", ignore_index=True)
    shares = {
        f"{venue}_share": rows[f"{venue}_short_volume"].astype(float) / rows[f"{venue}_volume"].astype(float)
        for venue in VENUES
    }
    return pd.DataFrame(shares).assign(
        ticker=rows.ticker.astype("category"),
        date=rows.date,
        day=pd.factorize(rows.date)[0],
        delay=rows.ticker.str[0].map(OFFSETS),
    )


def replicate(shares: pd.DataFrame, days: pd.DatetimeIndex, start: int, history: int) -> list[dict[str, Any]]:
    """One placebo letter rollout, with no effect and with one that grows."""
    rows = shares[shares.day.between(start - history, start + max(OFFSETS.values()) + max(HORIZONS) - 1)]
    planted = GROWTH * (rows.day - start - rows.delay + 1).clip(lower=0)
    rows = rows.assign(
        adoption_date=days[start + rows.delay], nyse_grown=rows.nyse_share + planted, arca_grown=rows.arca_share
    )
    panel, found = Panel(rows), []
    for horizon in HORIZONS:
        try:
            frame = long_run(panel, ["share", "grown"], venues=VENUES, horizon=horizon).to_frame()
        except NotApplicable:  # a short --history allows only the short horizons
            continue
        null, grown = frame[frame.term == "att"].itertuples()
        weeks = frame[(frame.outcome == "share") & (frame.term != "att")]
        found.append(
            {
                "horizon": horizon,
                "year": days[start].year,
                "rejects": null.p_value <= 0.05,
                "weeks_reject": (weeks.p_value <= 0.05).mean(),
                "half_width": null.ci_high - null.estimate,
                "bias": grown.estimate - GROWTH * (horizon + 1) / 2,
            }
        )
    return found


def summary(measured: pd.DataFrame) -> Table:
    rows = []
    for horizon, part in measured.groupby("horizon"):
        for year, cases in [("All", part), *part.groupby("year")]:
            sizes = [percent(cases.rejects.mean()), percent(cases.weeks_reject.mean())]
            figures = [number(cases.half_width.mean(), 4), number(cases.bias.mean(), 4)]
            rows.append([str(horizon), str(year), count(len(cases)), *sizes, *figures])
    header = ["Horizon", "Year", "Rollouts", "Size", "Size of a week", "Half-width", "Bias"]
    return Table("long_run", "The long-run effect on real noise between venues", header, rows)


def _run(args: Namespace) -> None:
    shares = short_shares(args.file)
    days = pd.DatetimeIndex(shares.date.unique())
    starts = range(FIRST_START, len(days) - max(OFFSETS.values()) - max(HORIZONS) + 1, args.every)
    measured = pd.DataFrame([row for start in starts for row in replicate(shares, days, start, args.history)])
    print(summary(measured).to_markdown())


if __name__ == "__main__":
    parser = Parser(prog="python -m benchmarks.calibration_long_run", description=__doc__)
    parser.add_argument("file", type=Path, help="Parquet, with each ticker's daily total and short volume by venue")
    parser.add_argument("--every", type=positive, default=5, help="trading days between rollouts (default: 5)")
    parser.add_argument(
        "--history", type=positive, default=FIRST_START, help="the most trading days before a rollout (default: 340)"
    )
    sys.exit(run_command(parser, _run, None))
