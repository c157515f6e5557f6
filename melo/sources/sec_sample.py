"""The study's panels: the built ones, cut to the sample and given adoption dates."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from data_pipeline.assembly import PanelWriter
from data_pipeline.building import DAILY, MONTHLY, QUALITY, VENUES
from data_pipeline.calendar import trading_days
from data_pipeline.errors import InputError, listed
from data_pipeline.outputs import OutputFolder, json_bytes
from data_pipeline.parallel import Workers
from melo.config_values import Settings
from melo.schedule import Schedule, exposure
from melo.sources import FOLDER


def write_panels(
    built: Path, quality: dict[str, Any], sample: Settings, schedule: Schedule, jobs: int | None, folder: OutputFolder
) -> list[str]:
    """Stage the panels and their quality report, and return their names."""
    names, warnings, seen = [], [*quality["warnings"], *schedule.notes], set[str]()
    left_out: dict[str, Counter[str]] = {}
    sources = [name for name in (DAILY, VENUES, MONTHLY) if (built / name).exists()]

    def write(name: str) -> tuple[bool, Counter[str]]:
        counts, writer = Counter[str](), None
        with ExitStack() as stack, pq.ParquetFile(built / name, read_dictionary=["ticker"]) as source:
            for group in range(source.num_row_groups):
                rows = _cut(source.read_row_group(group).to_pandas(), sample, schedule, counts, seen)
                if len(rows):
                    path = folder.stage(f"{FOLDER}/{name}")
                    writer = writer or stack.enter_context(PanelWriter(path, quality["synthetic"]))
                    writer.append(rows)
        return writer is not None, counts

    made = Workers(jobs).map(write, [(name,) for name in sources], "panels")
    for name, (has_rows, counts) in zip(sources, made, strict=True):
        names += [f"{FOLDER}/{name}"] * has_rows
        if name != VENUES:
            left_out[Path(name).stem] = +counts
            warnings += [f"{count:,} {Path(name).stem} rows are left out: {why}." for why, count in (+counts).items()]
    if not names:
        spans = " and ".join(
            f"{part['first']} to {part['last']}" for part in (quality["daily"], quality["monthly"]) if part
        )
        raise InputError(
            f"No row is in the sample, {sample['start']} to {sample['end']}; the files cover {spans}. Change [sample] "
            "or [schedule] in a copy of study.toml (see --write-config), or add the files for those dates."
        )
    if unseen := schedule.unseen(list(seen)):
        warnings.append(f"Tickers of the schedule are not in the data: {listed(unseen)}.")
    crossing = _changes_across_cohorts(quality, schedule)
    if crossing:
        shown = listed(f"{change['old']} to {change['new']} on {change['date']}" for change in crossing)
        warnings.append(f"Possible ticker changes cross cohorts: {shown}. Each ticker is its own unit.")
    report = quality | {"warnings": warnings, "rows_left_out": left_out, "ticker_changes_across_cohorts": crossing}
    report.pop("files_parsed")
    folder.write(f"{FOLDER}/{QUALITY}", json_bytes(report))
    return [*names, f"{FOLDER}/{QUALITY}"]


def _cut(
    rows: pd.DataFrame, sample: Settings, schedule: Schedule, counts: Counter[str], seen: set[str]
) -> pd.DataFrame:
    tickers, codes = rows.ticker.cat.categories, rows.ticker.cat.codes
    seen.update(tickers.tolist())
    inside = _whole_months(rows.month, sample) if "month" in rows else _in_sample(rows.date, sample)
    covered = schedule.covers(tickers)[codes]
    counts["they are outside the sample's dates"] += int((~inside).sum())
    counts["no rule of the schedule covers their ticker"] += int((inside & ~covered).sum())
    rows = rows.assign(adoption_date=schedule.dates(tickers).to_numpy()[codes])[inside & covered]
    return rows.assign(exposure=exposure(rows.month, rows.adoption_date)) if "month" in rows and len(rows) else rows


def _in_sample(days: pd.Series, sample: Settings) -> pd.Series:
    inside = days.between(pd.Timestamp(sample["start"] or "1900-01-01"), pd.Timestamp(sample["end"] or "2200-01-01"))
    for first, last in sample["exclude"]:
        inside &= ~days.between(pd.Timestamp(first), pd.Timestamp(last))
    return inside


def _whole_months(months: pd.Series, sample: Settings) -> pd.Series:
    """A monthly report cannot be split, so it counts only if all its trading days are in the sample."""
    days = trading_days(months.min(), months.max() + pd.offsets.MonthEnd())
    return ~months.isin(days[~_in_sample(days.to_series(), sample)].to_period("M").to_timestamp())


def _changes_across_cohorts(quality: dict[str, Any], schedule: Schedule) -> list[dict[str, str]]:
    changes = quality["daily"]["possible_ticker_changes"] if quality["daily"] else []
    return [
        change
        for change in changes
        if schedule.dates(pd.Index([change["old"], change["new"]])).nunique(dropna=False) > 1
    ]
