"""Parse one file into a cached Arrow part. These are the tasks that workers run."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import union_categoricals

from data_pipeline.markets import midas, rule605, volume
from data_pipeline.markets.day_sums import DaySums, NeedsWholeFile
from data_pipeline.reading.formats import read_sheet
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Drain, Layout, Sheet
from data_pipeline.reading.sources import NOT_DATA, Source
from data_pipeline.runtime.outputs import file_digest, json_bytes, read_json, write_atomically

SKIPPED = "skipped"
NIL = "nil_reports"
_OTHER_ARCHIVES = (".tar", ".tgz", ".7z", ".rar", ".zst")
_SEC_NAME = re.compile(r".*\.dat|([a-z]{3,9}\d\d|q\d_\d{4}_all|individual_security.*)\.csv|[a-z]+20\d{4}\.txt")
_VOLUME_NAME = re.compile(r"[a-z]+shvol\d{8}\.txt")


@dataclass(frozen=True)
class Part:
    """What one file held. Its rows are at `path`, unless it was skipped."""

    source: Source
    path: Path
    layout: str
    counts: dict[str, int] = field(default_factory=dict)
    periods: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    digest: str = ""

    @property
    def months(self) -> set[str]:
        return {period[:7] for period in self.periods}

    def table(self, column: str, month: str) -> pa.Table:
        """The rows of one month. The file is mapped, so columns that go unused cost nothing."""
        with pa.memory_map(str(self.path)) as file:
            table = pa.ipc.open_file(file).read_all()
        if self.months == {month}:
            return table
        start, dates = pd.Timestamp(month), table[column]
        return table.filter(pc.and_(pc.greater_equal(dates, start), pc.less(dates, start + pd.offsets.MonthBegin())))

    def rows(self, column: str, month: str) -> pd.DataFrame:
        rows = self.table(column, month).to_pandas()
        assert isinstance(rows, pd.DataFrame)
        return rows


def cached_part(source: Source, path: Path) -> Part | None:
    record = read_json(path.with_suffix(".json"))
    if not record or (record["digest"] and not (path.is_file() and file_digest(path) == record["digest"])):
        return None
    return Part(source, path, **record)


def parse_file(source: Source, path: Path, options: ReadOptions, venue: str = "nasdaq") -> Part:
    if source.basename.endswith(_OTHER_ARCHIVES):
        raise source.error("only zip, gzip, bzip2 and xz archives are read. Unpack it, or move it out of the folder.")
    sums = DaySums(venue)
    with suppress(NeedsWholeFile):
        return _parse(source, path, options, sums, sums.drain)
    return _parse(source, path, options, sums, None)


def _parse(source: Source, path: Path, options: ReadOptions, sums: DaySums, drain: Drain | None) -> Part:
    sheet = None if source.basename.endswith(NOT_DATA) else read_sheet(source, _recognise, options, drain)
    if sheet is None:
        return _store(Part(source, path, SKIPPED, remarks=[_why_skipped(source)]), None)
    if not len(sheet) and sheet.layout.name == rule605.NEW and sheet.layout.width >= rule605.NEW_WIDTH:
        return _store(Part(source, path, rule605.NEW, {NIL: 1}), None)  # a market centre that had no orders
    if not len(sheet):
        raise source.error("it has a header but no rows, so it was probably cut short. Get it again.")
    if sheet.ends_mid_line and not source.route:  # an archive has its own checksum
        sheet.remarks.append("perhaps cut short: its last line has no line end")
    counts = Counter({kind.replace(" ", "_"): count for kind, count in sheet.set_aside.items()})
    layout, period = sheet.layout.name, "date"
    if layout in (rule605.OLD, rule605.NEW):
        rows, period = _as_stored(rule605.parse(sheet, counts)), "month"
    elif layout in volume.LAYOUTS:
        layout, volumes = volume.parse(sheet, source.basename, counts)
        rows = _as_stored(volumes)
    else:
        sums.finish(sheet)
        counts.update(sums.counts)
        rows = pa.concat_tables(sums.batches or [pa.table({})]).unify_dictionaries()
    if not len(rows) and not counts["odd_lot_fractional_or_stop_rows_left_out"]:
        raise source.error("no row has both a date and a ticker. Get the file again.")
    return _store(Part(source, path, layout, dict(counts), _days(rows[period]), sheet.remarks), rows)


def merge_month(parts: list[Part], month: str, path: Path, options: ReadOptions, venue: str) -> Part:
    """Read overlapping MIDAS files together, so that a row which several hold counts once."""
    start, pieces = pd.Timestamp(month), []
    for priority, part in enumerate(oldest_first(parts)):
        sheet = read_sheet(part.source, _recognise, options)
        assert isinstance(sheet, Sheet)
        for rows in midas.parse(sheet, Counter()):
            pieces.append(rows[rows.date.between(start, start + pd.offsets.MonthEnd())].assign(priority=priority))
    counts: Counter[str] = Counter()
    daily = midas.aggregate(stack(pieces), counts, venue)
    return _store(Part(parts[0].source, path, parts[0].layout, dict(counts), _days(daily["date"])), daily)


def _days(dates: pa.ChunkedArray) -> list[str]:
    return sorted(f"{day:%Y-%m-%d}" for day in dates.unique().to_pylist())


def oldest_first(parts: Iterable[Part]) -> list[Part]:
    return sorted(parts, key=lambda part: (part.source.modified, part.source.name))


def stack(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate, keeping categorical columns categorical and in alphabetical order."""
    if len(frames) == 1:
        return frames[0]
    coded = [name for name, kind in frames[0].dtypes.items() if isinstance(kind, pd.CategoricalDtype)]
    rows = pd.concat([frame.drop(columns=coded) for frame in frames], ignore_index=True)
    for name in coded:
        columns = [frame[name].cat.set_categories(frame[name].cat.categories.astype(str)) for frame in frames]
        rows[name] = union_categoricals(columns, sort_categories=True)
    return rows[frames[0].columns]


def _recognise(cells: list[str]) -> Layout | None:
    return midas.recognise(cells) or volume.recognise(cells) or rule605.recognise(cells)


def _why_skipped(source: Source) -> str:
    head = source.head(4096).replace(b"\0", b"").lower()
    if b"sp500" in head or re.match(rb"[a-z],\w+,\d{6},[yn],", head):
        return "a Rule 605 summary report, which has no symbols"
    if _VOLUME_NAME.fullmatch(source.basename):
        raise source.error("its name is a daily volume file's, but it lacks their header. Download it again.")
    is_table = source.basename.endswith((".csv", ".txt")) and not source.basename.startswith("readme")
    if _SEC_NAME.fullmatch(source.basename) or (is_table and not head.strip()):
        state = (
            "it is empty" if not head.strip() else "its name is an SEC file's, but it holds no MIDAS or Rule 605 rows"
        )
        raise source.error(f"{state}. Download it again, or move it out of the folder.")
    return "not a MIDAS, Rule 605 or daily volume file"


def _store(part: Part, rows: pa.Table | None) -> Part:
    """The record is written last, so a part exists only once it is whole."""
    if rows is not None:
        content = _arrow_file(rows)
        write_atomically(part.path, content)
        part = replace(part, digest=hashlib.sha256(content).hexdigest())
    record = {name: value for name, value in asdict(part).items() if name not in ("source", "path")}
    write_atomically(part.path.with_suffix(".json"), json_bytes(record))
    return part


def _as_stored(rows: pd.DataFrame) -> pa.Table:
    """Dates are in milliseconds, as Parquet will hold them."""
    dates = dict.fromkeys(rows.select_dtypes("datetime"), "datetime64[ms]")
    return pa.Table.from_pandas(rows.astype(dates), preserve_index=False, nthreads=1)


def _arrow_file(table: pa.Table) -> pa.Buffer:
    def write(sink: pa.NativeFile) -> int:
        with pa.ipc.new_file(sink, table.schema) as writer:
            writer.write_table(table)
        return int(sink.tell())

    content = pa.allocate_buffer(write(pa.MockOutputStream()))  # measured first, since a buffer that grows is copied
    write(pa.FixedSizeBufferWriter(content))
    return content
