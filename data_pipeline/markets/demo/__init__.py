"""Synthetic MIDAS and Rule 605 files in the SEC's formats, with a known effect."""

from collections.abc import Callable
from operator import call
from pathlib import Path

import numpy as np
import pandas as pd

from data_pipeline.markets.demo import midas_files, rule605_files
from data_pipeline.markets.demo.market import Market, Size
from data_pipeline.reading.sources import SYNTHETIC_MARK
from data_pipeline.runtime.outputs import OutputFolder, code_digest, fingerprint
from data_pipeline.runtime.parallel import Workers

__all__ = ["FILES", "LISTING", "TRUTH", "TRUTH_BY_DAY", "Size", "write_demo"]

FILES, LISTING, TRUTH, TRUTH_BY_DAY = "files", "listing.txt", "truth.csv", "truth_by_day.csv"


def write_demo(
    out: Path, size: Size, adoption_of: Callable[[pd.Index], pd.Series], seed: int = 0, jobs: int | None = None
) -> None:
    """Write raw files under `out`/files, a Nasdaq listing, and the true effects.

    Those are means over treated rows: for each ticker, and for each count of trading days since adoption, from 0.
    """
    market = Market(size, adoption_of, seed)
    stamp = fingerprint(size, seed, market.adoption.astype(np.int64).tolist(), code_digest("data_pipeline"))
    with OutputFolder(out, "demo") as folder:
        if folder.intact([TRUTH, TRUTH_BY_DAY, *folder.owned()], stamp):
            return
        market.draw_paths()
        quarters = market.days.to_period("Q").unique()
        paths = {q: folder.stage(f"{FILES}/individual_security_exchange_{q.year}_q{q.quarter}.zip") for q in quarters}
        tasks = [(rule605_files.reports, market), *((midas_files.write_quarter, market, *at) for at in paths.items())]
        (reports, monthly), *truths = Workers(jobs).map(call, tasks, "demo files")
        daily, by_day = zip(*truths, strict=True)
        for name, content in reports.items():
            folder.write(f"{FILES}/{name}", content)
        folder.write(f"{FILES}/README.txt", SYNTHETIC_MARK + b"\n")
        symbols = [f"{ticker}|Synthetic security|N" for ticker in market.tickers[market.nasdaq_listed]]
        folder.write(LISTING, "\n".join(["Symbol|Security Name|Test Issue", *symbols, "File Creation Time: 0||", ""]))
        folder.write(TRUTH, _mean_effects(pd.concat([*daily, monthly]), "ticker"))
        folder.write(TRUTH_BY_DAY, _mean_effects(pd.concat(by_day), "days_since_adoption"))
        folder.publish(stamp)


def _mean_effects(sums: pd.DataFrame, by: str) -> str:
    totals = sums.groupby(["outcome", by]).sum().query("rows > 0")
    truth = totals.assign(effect=totals.effect / totals.rows, data="synthetic")
    return truth.to_csv(float_format="%.6g", lineterminator="\n")
