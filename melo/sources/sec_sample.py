"""The study's panels: the built ones, cut to the sample and given adoption dates."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from data_pipeline.errors import InputError, listed
from data_pipeline.markets import volume_outcomes
from data_pipeline.markets.assembly import PanelWriter, as_table
from data_pipeline.markets.building import DAILY, MONTHLY, QUALITY, VENUES, VOLUME, Build
from data_pipeline.markets.calendar import trading_days
from data_pipeline.markets.suffixes import has_suffix
from data_pipeline.runtime.outputs import OutputFolder, json_bytes
from data_pipeline.runtime.parallel import Workers
from melo.config_values import Settings
from melo.schedule import Schedule, exposure
from melo.sources import FOLDER


def studies_volume(settings: Settings) -> bool:
    """Whether the daily panel comes from the volume files, and not from MIDAS."""
    return any(name in volume_outcomes.OUTCOMES for name in settings["outcomes"]["daily"])


def write_panels(
    build: Build,
    quality: dict[str, Any],
    settings: Settings,
    schedule: Schedule,
    jobs: int | None,
    folder: OutputFolder,
) -> list[str]:
    """Stage the panels and their quality report, and return their names."""
    names, warnings, seen, sample = [], [*quality["warnings"], *schedule.notes], set[str](), settings["sample"]
    left_out: dict[str, Counter[str]] = {}
    unknown: Counter[str] = Counter()
    built, wanted = build.out, None
    months: dict[str, Iterator[pa.Table]] = {}
    if studies_volume(settings):
        treated = settings["venue"]["treated"]
        others = settings["venue"]["others"] or [name for name in quality["volume"]["venues"] if name != treated]
        volumes = (table.to_pandas() for table in _months(built / VOLUME))
        months[DAILY] = (as_table(volume_outcomes.daily_outcomes(rows, treated, others)) for rows in volumes)
        wanted = _new_to_venue(built / VOLUME, treated, schedule) if settings["venue"]["new_only"] else None
    elif quality["daily"]:
        months = {name: build.daily().rows(name) for name in build.daily().columns}
    if quality["monthly"]:
        months[MONTHLY] = _months(built / MONTHLY)
    if quality["daily"] and quality["volume"]:
        unused = "MIDAS files" if studies_volume(settings) else "daily volume files"
        warnings.append(f"The {unused} are not studied, because outcomes.daily names none of their outcomes.")

    def write(name: str) -> tuple[bool, Counter[str]]:
        counts, writer = Counter[str](), None
        known = _Tickers(sample, schedule, wanted)
        with ExitStack() as stack:
            for month in months[name]:
                rows = _cut(month, sample, known, counts, seen)
                if volume_outcomes.UNKNOWN in rows.column_names:
                    unknown.update(rows[volume_outcomes.UNKNOWN].to_pandas().value_counts().to_dict())
                    rows = rows.drop_columns(volume_outcomes.UNKNOWN)
                if len(rows):
                    path = folder.stage(f"{FOLDER}/{name}")
                    writer = writer or stack.enter_context(PanelWriter(path, quality["synthetic"]))
                    writer.append(rows)
        return writer is not None, counts

    made = Workers(jobs).map(write, [(name,) for name in months], "panels")
    for name, (has_rows, counts) in zip(months, made, strict=True):
        if has_rows:
            names.append(f"{FOLDER}/{name}")
        if name != VENUES:
            left_out[Path(name).stem] = +counts
            warnings += [f"{count:,} {Path(name).stem} rows are left out: {why}." for why, count in (+counts).items()]
    warnings += [f"In {count:,} daily rows the total volume is unknown, as {why}." for why, count in (+unknown).items()]
    if not names:
        spans = " and ".join(
            f"{part['first']} to {part['last']}" for part in map(quality.get, ("daily", "monthly", "volume")) if part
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


def _months(path: Path) -> Iterator[pa.Table]:
    with pq.ParquetFile(path, read_dictionary=["ticker"]) as file:
        for group in range(file.num_row_groups):
            yield file.read_row_group(group)


def _tickers(path: Path) -> pd.Index:
    column = pq.read_table(path, columns=["ticker"], read_dictionary=["ticker"])["ticker"]
    return pd.Index(pa.chunked_array([chunk.dictionary for chunk in column.chunks], pa.string()).unique().to_pandas())


def _new_to_venue(path: Path, venue: str, schedule: Schedule) -> set[str]:
    """The tickers that have a row before the first adoption, but none on the venue."""
    if pd.isna(first := schedule.dates(_tickers(path)).min()):
        raise InputError("venue.new_only needs adoption dates, and the schedule gives none. Set [schedule].")
    earlier = pq.read_table(path, columns=["ticker", "venue"], filters=[("date", "<", first)]).to_pandas()
    if not (there := earlier.venue == venue).any():
        raise InputError(f"venue.new_only needs files of {venue} from before {first:%Y-%m-%d}. Add them.")
    return set(earlier.ticker.unique()) - set(earlier.ticker[there].unique())


class _Tickers:
    """Each ticker's adoption date and, for each reason to leave one out, whether it is spared. Each is asked once."""

    def __init__(self, sample: Settings, schedule: Schedule, wanted: set[str] | None) -> None:
        self._sample, self._schedule, self._wanted = sample, schedule, wanted
        self._known = self._ask(pd.Index([], dtype="str"))

    def of(self, tickers: pd.Index) -> pd.DataFrame:
        if len(new := tickers[self._known.index.get_indexer(tickers) < 0]):
            self._known = pd.concat([self._known, self._ask(new)])
        return self._known.loc[tickers]

    def _ask(self, tickers: pd.Index) -> pd.DataFrame:
        rules = {"no rule of the schedule covers their ticker": self._schedule.covers(tickers)}
        if self._sample["letters_only"]:
            rules["their ticker has a suffix"] = np.array([not has_suffix(name) for name in tickers.tolist()], bool)
        if self._wanted is not None:
            why = "their ticker is not new to the treated venue, or has no row before the rollout"
            rules[why] = tickers.isin(self._wanted)
        return pd.DataFrame(rules, tickers).assign(adoption_date=self._schedule.dates(tickers))


def _cut(table: pa.Table, sample: Settings, known: _Tickers, counts: Counter[str], seen: set[str]) -> pa.Table:
    """Only the keys go through pandas, since converting the outcomes would take as long as writing them."""
    rows = table.select(["ticker", "month" if "month" in table.column_names else "date"]).to_pandas()
    tickers, codes = rows.ticker.cat.categories, rows.ticker.cat.codes
    seen.update(tickers[np.bincount(codes, minlength=len(tickers)) > 0].tolist())
    rules = known.of(tickers)
    adoption = rules.pop("adoption_date")
    inside = _whole_months(rows.month, sample) if "month" in rows else _in_sample(rows.date, sample)
    counts["they are outside the sample's dates"] += int((~inside).sum())
    for why, spared in rules.items():
        kept = spared.to_numpy()[codes]
        counts[str(why)] += int((inside & ~kept).sum())
        inside &= kept
    rows = rows.assign(adoption_date=adoption.to_numpy()[codes])[inside]
    table = table if inside.all() else table.filter(pa.array(inside))
    table = table.append_column("adoption_date", pa.array(rows.adoption_date))
    if "month" in rows and len(rows):
        table = table.append_column("exposure", pa.array(exposure(rows.month, rows.adoption_date), from_pandas=True))
    return table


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
