"""Build the panels from a folder of market files, parsing only what changed."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from data_pipeline.errors import InputError, listed, require_choice
from data_pipeline.markets import midas, rule605, volume
from data_pipeline.markets.assembly import DAILY, VENUES, DailyPanels, Merged, PanelWriter, monthly_months, overlaps
from data_pipeline.markets.parts import NIL, SKIPPED, Part, cached_part, merge_month, oldest_first, parse_file
from data_pipeline.markets.quality import MIDAS_LIMITS, DailyCoverage, MonthlyCoverage
from data_pipeline.markets.volume_days import VolumeDays
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sources import SYNTHETIC_MARK, Source, files_under
from data_pipeline.runtime.outputs import (
    FORMAT_VERSION,
    OutputFolder,
    code_digest,
    file_digest,
    fingerprint,
    json_bytes,
    read_json,
)
from data_pipeline.runtime.parallel import Workers

__all__ = ["DAILY", "MONTHLY", "QUALITY", "VENUES", "VOLUME", "Build", "build"]
MONTHLY, VOLUME, QUALITY = "monthly.parquet", "volume.parquet", "quality.json"
Orders = tuple[Sequence[str], Sequence[str]]  # the Rule 605 types, and the sizes, to keep


def build(
    data: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    options: ReadOptions | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    venue: str = "nasdaq",
    order_types: Sequence[str] = (),
    order_sizes: Sequence[str] = (),
) -> dict[str, Any]:
    """Turn a folder of market files into Parquet panels, parsing only what has changed since the last run.

    Parameters
    ----------
    data : str or path
        A folder of MIDAS, Rule 605 and daily volume files, compressed or bare, or one such file. Any one source is
        enough.
    out : str or path
        The folder for ``daily.parquet``, ``daily_venues.parquet``, ``monthly.parquet``, ``volume.parquet`` and
        ``quality.json``.
    options : ReadOptions, optional
        Settles what a file leaves ambiguous.
    jobs : int, optional
        The number of cores to use. The default is all of them.
    scheduler : str, optional
        The address of a Dask scheduler to send the parsing to. Its workers must see `data` and `out`.
    venue : str, default "nasdaq"
        The exchange whose MIDAS outcomes ``daily_venues.parquet`` sets beside those of the others.
    order_types, order_sizes : sequence of str, optional
        The Rule 605 orders to keep, such as "resting" and "100-499". The default is all of them.

    Returns
    -------
    dict
        The quality report, as in ``quality.json``, with the number of ``files_parsed`` by this run.

    Raises
    ------
    InputError
        If a file is damaged or ambiguous. Earlier outputs then stay as they were.

    Examples
    --------
    >>> import tempfile
    >>> row = "Q|NSDQ|202404|AAPL|11|21|10|2000|1000|900|100|1000|0|0|0|0|0.005|0.02|500|0.01|0.5|400|1.5|100|0.02|2.5"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "report.dat").write_text(row)
    ...     quality = build(folder, Path(folder, "panels"))
    >>> quality["monthly"]["reports"][0]["effective_spread"]
    0.02
    """
    workers = Workers(jobs, scheduler)
    return Build(Path(data), Path(out), options or ReadOptions(), workers, venue, order_types, order_sizes).run()


class Build:
    """One folder's way from files, through cached parts, to panels."""

    def __init__(
        self,
        data: Path,
        out: Path,
        options: ReadOptions,
        workers: Workers,
        venue: str,
        order_types: Sequence[str],
        order_sizes: Sequence[str],
    ) -> None:
        files_under(data)  # refuse a missing folder before making another
        self.out, self._data, self._options, self._workers = out, data, options, workers
        self._venue = midas.venue_key(venue)
        self._orders = (
            _chosen("order type", order_types, rule605.ORDER_TYPES),
            _chosen("order size", order_sizes, rule605.ORDER_SIZES),
        )
        self._method = (asdict(options), self._venue, code_digest("data_pipeline"))
        self._digests: list[tuple[Source, str]] = []
        self._daily: DailyPanels | None = None

    def run(self, *, writes_daily: bool = True) -> dict[str, Any]:
        """The quality report. A caller that writes its own daily panels can take their rows from `daily` instead."""
        with OutputFolder(self.out, "build") as folder:
            files = [source for source in files_under(self._data, self.out) if not _is_our_output(source, folder)]
            self._workers.check([self.out, *(source.path for source in files)])
            digests = list(Workers(self._workers.jobs).map(file_digest, [(file.path,) for file in files], "hashing"))
            self._digests = list(zip(files, digests, strict=True))
            # File times only rank rival copies, so only their order belongs in the stamp.
            by_age = [source.name for source in sorted(files, key=lambda source: (source.modified, source.name))]
            stamp = fingerprint(self._method, self._orders, [f.name for f in files], digests, by_age, writes_daily)
            if folder.owned() and folder.intact([QUALITY, *folder.owned()], stamp):
                return read_json(self.out / QUALITY) | {"files_parsed": 0}
            return self._make(folder, stamp, writes_daily)

    def daily(self) -> DailyPanels:
        """After `run`. If that found nothing to do, the cached parts are only now checked."""
        if self._daily is None:
            with OutputFolder(self.out, "build") as folder:
                self._daily = DailyPanels(*self._parts(folder)[:2], self._venue)
        return self._daily

    def _parts(self, folder: OutputFolder) -> tuple[list[Part], Merged, list[dict[str, Any]], int]:
        """Each file's part, the months that files share, the files that copy another, and how many were parsed."""
        cache, reading = _cache(folder), (self._options, self._venue)
        originals: dict[str, Source] = {}
        tasks, copies = [], []
        for file, digest in sorted(self._digests, key=lambda pair: -pair[0].modified):
            if (original := originals.setdefault(digest, file)) is not file:
                copies.append({"name": file.name, "layout": SKIPPED, "remarks": [f"a copy of {original.name}"]})
                continue
            for source in file.unpacked():
                key = fingerprint(self._method, digest, source.route, source.basename)
                tasks.append((source, cache / f"{key}.arrow", *reading))
        tasks.sort(key=lambda task: task[0].name)
        parts, parsed = _run_uncached(parse_file, tasks, [task[:2] for task in tasks], self._workers, "parsing")

        shared, merges = overlaps(parts), []
        for (_, month), group in shared.items():
            key = fingerprint(month, [part.path.name for part in oldest_first(group)])
            merges.append((group, month, cache / f"{key}.arrow", *reading))
        keys = [(group[0].source, path) for group, _, path, *_ in merges]
        merged = _run_uncached(merge_month, merges, keys, self._workers, "merging overlaps")[0]
        return parts, dict(zip(shared, merged, strict=True)), copies, parsed

    def _make(self, folder: OutputFolder, stamp: str, writes_daily: bool) -> dict[str, Any]:
        parts, merged, copies, parsed = self._parts(folder)
        if not any(part.periods for part in parts):
            seen = f" Skipped: {listed(part.source.name for part in parts)}." if parts else ""
            if nil := [part.source.name for part in parts if NIL in part.counts]:
                seen = f" Nil reports, with a header and no rows: {listed(nil)}."
            raise InputError(
                f"{self._data}: no MIDAS or Rule 605 rows were found, nor daily volumes.{seen} Put such files there."
            )
        self._daily = DailyPanels(parts, merged, self._venue)
        synthetic = any(part.source.synthetic or _is_marker(part.source) for part in parts)
        warnings = [f"{part.source.name} was {remark}." for part in parts if part.periods for remark in part.remarks]
        described = [
            {"name": p.source.name, "layout": p.layout, "counts": _nonzero(p.counts), "remarks": p.remarks}
            for p in parts
        ]
        later: list[str] = []  # the monthly panel's warnings follow the daily one's, whichever is done first
        with ThreadPoolExecutor(1) as pool:
            monthly = pool.submit(_write_monthly, folder, parts, self._orders, synthetic, later)
            daily = _write_daily(folder, self._daily, self._daily.columns if writes_daily else {}, synthetic, warnings)
        warnings += later
        quality = {
            "format_version": FORMAT_VERSION,
            "synthetic": synthetic,
            "daily": daily,
            "monthly": monthly.result(),
            "volume": _write_volume(folder, parts, synthetic, warnings),
            "warnings": warnings,
            "inputs": {source.name: digest for source, digest in self._digests},
            "files": described + copies,
        }
        folder.write(QUALITY, json_bytes(quality))
        folder.publish(stamp)
        in_use = {part.path.stem for part in (*parts, *merged.values())}
        for path in _cache(folder).iterdir():
            if path.stem not in in_use and (path.suffix == ".partial" or len(path.stem) == len(stamp)):
                path.unlink(missing_ok=True)
        return quality | {"files_parsed": parsed}


def _chosen(what: str, words: Sequence[str], choices: Sequence[str]) -> list[str]:
    words = [words] if isinstance(words, str) else list(words)
    for word in words:
        require_choice(what, word, choices)
    return words


def _cache(folder: OutputFolder) -> Path:
    return folder.private.resolve() / "cache"


def _is_our_output(source: Source, folder: OutputFolder) -> bool:
    return source.path.parent == folder.root.resolve() and source.path.name in (DAILY, VENUES, MONTHLY, VOLUME, QUALITY)


def _is_marker(source: Source) -> bool:
    return source.basename.startswith("readme") and source.head(len(SYNTHETIC_MARK)) == SYNTHETIC_MARK


def _run_uncached(
    task: Callable[..., Part], arguments: list[Any], keys: list[Any], workers: Workers, label: str
) -> tuple[list[Part], int]:
    """Every part, and how many had to be made."""
    cached = [cached_part(*key) for key in keys]
    todo = [given for given, part in zip(arguments, cached, strict=True) if part is None]
    made = iter(list(workers.map(task, todo, label)))
    return [part or next(made) for part in cached], len(todo)


def _nonzero(counts: dict[str, int]) -> dict[str, int]:
    return {name: count for name, count in sorted(counts.items()) if count}


def _write_daily(
    folder: OutputFolder, daily: DailyPanels, wanted: dict[str, list[str]], synthetic: bool, warnings: list[str]
) -> dict[str, Any] | None:
    """`wanted` holds the columns of each file to write."""
    if not (parts := daily.parts):
        return None
    counts: Counter[str] = sum((Counter(part.counts) for part in parts), Counter())
    if VENUES in daily.columns and not counts[midas.ON_TREATED_VENUE] and daily.venue != midas.VENUES[0]:
        raise InputError(f"No MIDAS row is from the venue {daily.venue}. Name one in the files' column Exchange.")
    coverage = DailyCoverage()
    with ExitStack() as stack:
        writers = {name: stack.enter_context(PanelWriter(folder.stage(name), synthetic)) for name in wanted}
        for rows, days in daily.months(counts):
            coverage.add(rows, days)
            for name, writer in writers.items():
                writer.append(rows.select(wanted[name]))
    shared = []
    for (layout, month), part in daily.merged.items():
        names = [other.source.name for other in parts if other.layout == layout and month in other.months]
        shared.append({"month": month, "files": names, "counts": _nonzero(part.counts)})
        conflicts = part.counts.get("repeats_with_other_amounts", 0)
        warnings.append(
            f"MIDAS files overlap in {month} ({listed(names)}); each row counts once."
            + (f" {conflicts:,} rows disagree, and the fullest, then the newest, is used." if conflicts else "")
        )
    if dropped := counts["per_security_ticker_days_dropped_for_per_exchange"]:
        warnings.append(f"Both MIDAS layouts cover some days; {dropped:,} per-security rows are left out.")
    warnings += [text.format(counts[name]) for name, text in MIDAS_LIMITS.items() if counts[name]]
    return {**coverage.report(warnings), "counts": _nonzero(counts), "overlaps": shared}


def _write_monthly(
    folder: OutputFolder, parts: list[Part], orders: Orders, synthetic: bool, warnings: list[str]
) -> dict[str, Any] | None:
    parts = [part for part in parts if part.layout in (rule605.OLD, rule605.NEW)]
    if not any(part.periods for part in parts):
        return None
    counts: Counter[str] = sum((Counter(part.counts) for part in parts), Counter())
    coverage = MonthlyCoverage()
    with PanelWriter(folder.stage(MONTHLY), synthetic) as writer:
        for rows in monthly_months(parts, *orders, counts, warnings):
            coverage.add(rows)
            writer.append(rows)
    if not counts["rows_used"]:
        raise InputError("No Rule 605 row has the chosen order types and sizes. Choose others.")
    if flagged := [part for part in parts if part.counts.get(rule605.IMPOSSIBLE)]:
        warnings.append(
            f"{counts[rule605.IMPOSSIBLE]:,} Rule 605 rows have a spread or price improvement that cannot be true, in "
            f"{listed(part.source.name for part in flagged)}. Those values are left out, and the rows' others are kept."
        )
    return {**coverage.report(warnings), "counts": _nonzero(counts)}


def _write_volume(
    folder: OutputFolder, parts: list[Part], synthetic: bool, warnings: list[str]
) -> dict[str, Any] | None:
    parts = [part for part in parts if part.layout in volume.LAYOUTS]
    if not parts:
        return None
    counts: Counter[str] = sum((Counter(part.counts) for part in parts), Counter())
    days = VolumeDays(parts, counts, warnings)
    with PanelWriter(folder.stage(VOLUME), synthetic) as writer:
        for rows in days.months():
            writer.append(rows)
    return {**days.report(), "counts": _nonzero(counts)}
