"""Join parts into panels, a month at a time, so that nothing is counted twice."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from data_pipeline.markets import midas, rule605
from data_pipeline.markets.parts import Part, oldest_first, stack
from data_pipeline.reading.arrow_files import STAMP_KEY
from data_pipeline.runtime.outputs import FORMAT_VERSION

DAILY, VENUES = "daily.parquet", "daily_venues.parquet"
Merged = dict[tuple[str, str], Part]  # by layout and month


class PanelWriter(ExitStack):
    """Append rows to one Parquet file that carries our format version. A thread writes them meanwhile."""

    def __init__(self, path: Path, synthetic: bool) -> None:
        super().__init__()
        self._path = path
        self._stamp = {STAMP_KEY: json.dumps({"format_version": FORMAT_VERSION, "synthetic": synthetic})}
        self._writer: pq.ParquetWriter | None = None
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def append(self, rows: pd.DataFrame | pa.Table) -> None:
        table = as_table(rows)
        if self._writer is None:
            fields = [field.with_type(pa.string()) if _is_text(field.type) else field for field in table.schema]
            coded = [f.name for f in fields if not pa.types.is_floating(f.type) or f.name in midas.RANKS]
            # Ratios and logs hardly compress, so only the keys are worth the time.
            packing = {field.name: "snappy" if field.name in coded else "none" for field in fields}
            settings = {"use_dictionary": coded, "write_statistics": coded, "compression": packing}
            self._writer = self.enter_context(pq.ParquetWriter(self._path, pa.schema(fields, self._stamp), **settings))
            self.enter_context(self._thread)
            self.callback(self._wait)
        self._wait()
        self._writing = self._thread.submit(self._writer.write_table, table.cast(self._writer.schema))

    def _wait(self) -> None:
        """Raises whatever stopped the last write, such as a full disk."""
        writing, self._writing = self._writing, None
        if writing:
            writing.result()


def as_table(rows: pd.DataFrame | pa.Table) -> pa.Table:
    return rows if isinstance(rows, pa.Table) else pa.Table.from_pandas(rows, preserve_index=False)


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_dictionary(kind) or pa.types.is_large_string(kind) or pa.types.is_null(kind))


def overlaps(parts: list[Part]) -> dict[tuple[str, str], list[Part]]:
    """For each MIDAS layout and month in which files share a day, the files of that month."""
    found = {}
    for layout in (midas.PER_EXCHANGE, midas.PER_SECURITY):
        same = [part for part in parts if part.layout == layout]
        days = Counter(day for part in same for day in part.periods)
        for month in sorted({day[:7] for day, count in days.items() if count > 1}):
            found[layout, month] = [part for part in same if month in part.months]
    return found


class DailyPanels:
    """The MIDAS rows of some parts. `columns` holds the columns of each panel that they make, by its file name."""

    def __init__(self, parts: list[Part], merged: Merged, venue: str) -> None:
        self.parts = [part for part in parts if part.layout in (midas.PER_EXCHANGE, midas.PER_SECURITY)]
        self.merged, self.venue = merged, venue
        self.columns: dict[str, list[str]] = {}
        if self.parts:
            self.columns[DAILY] = ["ticker", "date", *midas.OUTCOMES, "security", *midas.RANKS]
        if any(part.layout == midas.PER_EXCHANGE for part in parts):
            by_venue = [f"{prefix}_{name}" for prefix in (venue, "other") for name in midas.OUTCOMES]
            self.columns[VENUES] = ["ticker", "date", *by_venue]

    def rows(self, name: str) -> Iterator[pa.Table]:
        """One panel, a month at a time."""
        return (table.select(self.columns[name]) for table, _ in self.months(Counter()))

    def months(self, counts: Counter[str]) -> Iterator[tuple[pa.Table, dict[str, set[pd.Timestamp]]]]:
        """Each month's rows, and the days taken from each layout. Per-exchange files win a shared day."""
        for month in sorted(set().union(*(part.months for part in self.parts))):
            tables, days = [], {midas.PER_EXCHANGE: set[pd.Timestamp](), midas.PER_SECURITY: set[pd.Timestamp]()}
            for layout in days:
                present = [part for part in self.parts if part.layout == layout and month in part.months]
                for part in [self.merged[layout, month]] if (layout, month) in self.merged else present:
                    table = part.table("date", month)
                    if layout == midas.PER_SECURITY:
                        covered = pc.is_in(table["date"], pa.array(days[midas.PER_EXCHANGE], table["date"].type))
                        counts["per_security_ticker_days_dropped_for_per_exchange"] += pc.sum(covered).as_py()
                        table = table.filter(pc.invert(covered))
                    days[layout] |= set(table["date"].unique().to_pandas())
                    tables.append(table)
            if len(tables) > 1:
                tables = [as_table(stack([table.to_pandas() for table in tables]).sort_values(["date", "ticker"]))]
            yield tables[0], days


def monthly_months(
    parts: list[Part], types: Sequence[str], sizes: Sequence[str], counts: Counter[str], warnings: list[str]
) -> Iterator[pd.DataFrame]:
    """Each month's rows. A newer report replaces an older one whole, unless they share no row."""
    for month in sorted(set().union(*(part.months for part in parts))):
        reports: dict[object, list[tuple[Part, pd.DataFrame]]] = {}
        for part in reversed(oldest_first(part for part in parts if month in part.months)):
            for report, rows in part.rows("month", month).groupby(rule605.REPORT, observed=True):
                kept = reports.setdefault(report, [])
                rival = next(((other, theirs) for other, theirs in kept if _share_a_row(rows, theirs)), None)
                if rival is None:
                    kept.append((part, rows))
                    continue
                counts["rows_of_repeated_or_restated_reports_dropped"] += len(rows)
                if not _same_rows(rows, rival[1]):
                    warnings.append(
                        f"Two different Rule 605 reports cover {rows.market_center.iloc[0]} in {month}. The later "
                        f"by file time, then by name, is used: {rival[0].source.name}, not {part.source.name}. "
                        "If that is the wrong one, remove it."
                    )
        chosen = rule605.select(stack([rows for kept in reports.values() for _, rows in kept]), types, sizes, counts)
        if len(chosen):
            yield rule605.aggregate(chosen, counts)


def _share_a_row(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    key = rule605.ROW_KEY if first.layout.iloc[0] == second.layout.iloc[0] else ["ticker"]
    return not first[key].astype(str).merge(second[key].astype(str)).empty


def _same_rows(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    hashes = [set(pd.util.hash_pandas_object(rows, index=False)) for rows in (first, second)]
    return hashes[0] == hashes[1]
