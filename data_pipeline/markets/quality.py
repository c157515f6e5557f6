"""What a built panel covers, and the gaps and breaks that a reader should know of."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from data_pipeline.errors import listed
from data_pipeline.markets import midas, rule605
from data_pipeline.markets.calendar import trading_days

DEFINITION_CHANGES = {
    "2014-01-01": "hidden volume began to count NYSE and Amex",
    "2017-05-01": "NYSE's feed changed",
    **dict.fromkeys(("2018-04-09", "2018-05-21", "2019-11-04"), "the SEC changed its definitions"),
    "2025-11-03": "round lots were redefined",
}
MIDAS_LIMITS = {
    midas.TRADES_LACK_NYSE: (
        "Before 2017-05-01 the per-security MIDAS files leave NYSE out of trades, and probably out of lit trades, so "
        "both are too low in {:,} rows. Trade volume is rebuilt from lit and hidden volume, and includes NYSE."
    ),
    midas.ODD_LOTS_OF_ALL_TRADES: (
        "In {:,} rows with no column for the exchange, odd_lot_share is a share of all trades. The SEC's own rate "
        "leaves out NYSE and Amex, so the two can differ."
    ),
}
_LIKENESS = ["security", "mcap_rank", "price_rank"]
_TICKER_JUMP = 0.1  # listings and delistings move a day's count by far less than a tenth
_SAME_SIZE = 0.7  # in logs: a renamed stock's order volume stays within a factor of two


class DailyCoverage:
    """Collects coverage a month at a time."""

    def __init__(self) -> None:
        self._days: dict[str, set[pd.Timestamp]] = {midas.PER_EXCHANGE: set(), midas.PER_SECURITY: set()}
        self._ends: pd.DataFrame | None = None
        self._breadth: list[pd.DataFrame] = []
        self._rows = 0
        self._missing = pd.Series(0, index=midas.OUTCOMES)

    def add(self, table: pa.Table, days: dict[str, set[pd.Timestamp]]) -> None:
        rows = table.select(["ticker", "date", "exchanges", "log_order_volume", *_LIKENESS]).to_pandas()
        for layout, found in days.items():
            self._days[layout] |= found
        self._rows += len(rows)
        self._breadth.append(rows.groupby("date").exchanges.agg(tickers="size", exchanges="max"))
        self._missing += [table[name].null_count for name in midas.OUTCOMES]
        ends = _first_and_last(rows.drop(columns="exchanges"))
        self._ends = _first_and_last(pd.concat([self._ends, ends.astype({"ticker": str, "security": str})]))

    def report(self, warnings: list[str]) -> dict[str, Any]:
        assert self._ends is not None
        days = pd.DatetimeIndex(sorted(set().union(*self._days.values())))
        expected = trading_days(days[0], days[-1])
        absent = expected.difference(days)
        quarters = sorted(set(map(str, expected.to_period("Q"))) - set(map(str, days.to_period("Q"))))
        missing_days = list(absent[~absent.to_period("Q").astype(str).isin(quarters)].strftime("%Y-%m-%d"))
        closed = list(days.difference(expected).strftime("%Y-%m-%d"))
        changes = _possible_ticker_changes(self._ends, days)
        if quarters:
            warnings.append(f"MIDAS quarters are missing: {listed(quarters)}.")
        if missing_days:
            warnings.append(f"Trading days are missing from MIDAS: {listed(missing_days)}.")
        if closed:
            warnings.append(f"MIDAS rows are dated on days when the market was closed: {listed(closed)}.")
        warnings += _sudden_changes(pd.concat(self._breadth))
        if all(self._days.values()):
            warnings.append(
                "The sample splices per-exchange and per-security MIDAS files. The second leaves Amex out "
                "of cancels and lit trades, so levels can jump where they meet."
            )
        warnings += [
            f"The sample spans {day}, when {change}: MIDAS's measures break there."
            for day, change in DEFINITION_CHANGES.items()
            if days[0] < pd.Timestamp(day) <= days[-1]
        ]
        return {
            "rows": self._rows,
            "tickers": int(self._ends.ticker.nunique()),
            "days": len(days),
            "first": f"{days[0]:%Y-%m-%d}",
            "last": f"{days[-1]:%Y-%m-%d}",
            "missing_values": {name: int(count) for name, count in self._missing.items()},
            "missing_quarters": quarters,
            "missing_trading_days": missing_days,
            "possible_ticker_changes": changes,
        }


def _sudden_changes(days: pd.DataFrame) -> list[str]:
    """An exchange, or many tickers, coming or going overnight moves every sum."""
    before = days.shift()
    jumps = {
        "exchanges": days.exchanges.diff().abs() > 0,
        "tickers": days.tickers.diff().abs() > np.maximum(_TICKER_JUMP * before.tickers, 10),
    }
    return [
        f"The number of {name} in MIDAS jumps, which can pose as an effect; check that the files are whole: "
        + listed(f"{before[name][day]:,.0f} to {days[name][day]:,} on {day:%Y-%m-%d}" for day in days.index[jumped])
        + "."
        for name, jumped in jumps.items()
        if jumped.any()
    ]


def _first_and_last(rows: pd.DataFrame) -> pd.DataFrame:
    """Of rows in date order, each ticker's first and last."""
    return rows[~rows.ticker.duplicated() | ~rows.ticker.duplicated(keep="last")]


def _possible_ticker_changes(ends: pd.DataFrame, days: pd.DatetimeIndex) -> list[dict[str, str]]:
    """One ticker stops, and the next day exactly one like it starts. MIDAS has no firm identifier."""
    ends = ends.assign(day=days.get_indexer(pd.Index(ends.date)))
    last = ends.drop_duplicates("ticker", keep="last").dropna()
    first = ends.drop_duplicates("ticker").dropna()
    pairs = last.assign(day=last.day + 1).merge(first, on=["day", *_LIKENESS], suffixes=("_old", "_new"))
    pairs = pairs[np.abs(pairs.log_order_volume_old - pairs.log_order_volume_new) < _SAME_SIZE]
    pairs = pairs[~pairs.ticker_old.duplicated(keep=False) & ~pairs.ticker_new.duplicated(keep=False)]
    return [
        {"old": old, "new": new, "date": f"{date:%Y-%m-%d}"}
        for old, new, date in zip(pairs.ticker_old, pairs.ticker_new, pairs.date_new, strict=True)
    ]


class MonthlyCoverage:
    """Collects coverage, and each report's overall figures, a month at a time."""

    def __init__(self) -> None:
        self._tickers: set[str] = set()
        self._rows = 0
        self._reports: list[pd.DataFrame] = []

    def add(self, rows: pd.DataFrame) -> None:
        self._tickers |= set(rows.ticker.unique())
        self._rows += len(rows)
        self._reports.append(rule605.pool(rows, [*rule605.REPORT, "layout"]))

    def report(self, warnings: list[str]) -> dict[str, Any]:
        reports = pd.concat(self._reports).astype({"participant": str, "market_center": str})
        reports["month"] = reports.month.dt.strftime("%Y-%m")
        quoted = reports.effective_spread + 2 * reports.price_improvement
        reports["effective_over_quoted"] = reports.effective_spread / quoted.where(quoted != 0)
        missing = {}
        for center, months in reports.groupby("market_center").month:
            if gaps := sorted(set(pd.period_range(months.min(), months.max(), freq="M").astype(str)) - set(months)):
                missing[str(center)] = gaps
                warnings.append(f"Rule 605 months are missing for {center}: {listed(gaps)}.")
        new_from = reports.month[reports.layout == 55].min() if reports.layout.nunique() > 1 else None
        if new_from:
            warnings.append(
                f"The Rule 605 layout changes from 26 to 55 fields in {new_from}. Order types and sizes "
                "match only roughly, so do not read a change at that month as an effect."
            )
        shown = reports[[*rule605.REPORT, "layout", *rule605.OUTCOMES, "effective_over_quoted"]]
        return {
            "rows": self._rows,
            "tickers": len(self._tickers),
            "months": int(reports.month.nunique()),
            "first": reports.month.min(),
            "last": reports.month.max(),
            "missing_months": missing,
            "layout_break": new_from,
            "reports": shown.astype(object).where(shown.notna(), None).to_dict("records"),
        }


def describe(quality: dict[str, Any]) -> list[str]:
    """The quality report in a few lines."""
    lines = ["Synthetic data: these files come from the demo generator."] if quality["synthetic"] else []
    for panel, periods in (("daily", "days"), ("monthly", "months"), ("volume", "days")):
        if found := quality.get(panel):
            lines.append(
                f"{panel.title()} panel: {found['rows']:,} rows, {found['tickers']:,} tickers, {found[periods]:,} "
                f"{periods} ({found['first']} to {found['last']}), from {found['counts']['rows_read']:,} raw rows."
            )
            lost = {name: n for name, n in found["counts"].items() if re.search("dropped|without|left_out", name)}
            lines += [f"  {name.replace('_', ' ')}: {count:,}" for name, count in lost.items()]
    if found := quality.get("volume"):
        lines.append(
            f"  The venues are {', '.join(found['venues'])}. Of {found['tickers_with_a_suffix']:,} tickers with a "
            f"suffix, {len(found['unmatched_tickers']):,} match no symbol on another venue."
        )
    skipped: dict[str, list[str]] = {}
    for file in quality["files"]:
        if file["layout"] == "skipped":
            skipped.setdefault(file["remarks"][0], []).append(file["name"])
    lines += [f"Skipped, as {reason}: {listed(names, 2)}." for reason, names in skipped.items()]
    if nil := [file["name"] for file in quality["files"] if "nil_reports" in file.get("counts", ())]:
        lines.append(f"Nil Rule 605 reports, with a header and no rows: {len(nil):,} ({listed(nil, 2)}).")
    return lines + [f"Warning: {warning}" for warning in quality["warnings"]]
