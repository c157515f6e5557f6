"""Whole studies: beside the floor of reading their files, on a cluster, and as the panel grows."""

import json
import resource
import shutil
from collections.abc import Iterator

from analyses.render.table import number
from benchmarks import inputs
from benchmarks.measure import Run, command

HEADER = ["Work", "Seconds", "CPU seconds", "GB", "Over the first row's time"]
_OUT = inputs.WORK / "study"


def _timed(*words: object) -> tuple[Run, float]:
    """The run, and the CPU seconds of all its processes."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    return command(*words), used() - before


def _study(*flags: object) -> tuple[Run, float]:
    shutil.rmtree(_OUT, ignore_errors=True)
    return _timed("melo", *flags, "--out", _OUT)


def _row(work: str, run: Run, cpu: float, first: float | None = None) -> list[str]:
    cells = [work, number(run.seconds), number(cpu), number(run.gigabytes, 2)]
    return [*cells, number(run.seconds / first, 1)] if first else cells


def beside_the_floor() -> Iterator[list[str]]:
    data = inputs.raw_files(1)
    run, cpu = _timed("benchmarks.floor", data)
    floor = run.seconds
    yield _row("The floor: unzip and parse the MIDAS files", run, cpu, floor)
    yield _row("The whole study from those files", *_study("--data", data), floor)
    to_panel = json.loads((_OUT / "manifest.json").read_text())["seconds_to_panel"]
    yield ["... of which, making the panel", number(to_panel), "", "", number(to_panel / floor, 1)]
    yield _row("... again, with nothing changed", *_timed("melo", "--data", data, "--out", _OUT), floor)


def on_a_cluster() -> Iterator[list[str]]:
    """The workers are not the command's processes, so their CPU time and memory are not in its row."""
    from distributed import LocalCluster

    flags = "--data", inputs.raw_files(0.1)
    local, cpu = _study(*flags)
    yield _row("The study from raw files, at a tenth of the paper's size", local, cpu, local.seconds)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        seconds = _study(*flags, "--scheduler", cluster.scheduler_address)[0].seconds
    yield ["... on a local Dask cluster of two workers", number(seconds), "", "", number(seconds / local.seconds, 1)]


def examples() -> Iterator[list[str]]:
    yield _row("The castle example, on real data", *_study("--example", "castle"))
    yield _row("The demo, with making its files", *_study())
    columns = "--unit", "unit", "--time", "period", "--cohort", "cohort", "--outcome", "y"
    yield _row("100,000 units by 10 periods", *_study("--panel", inputs.staggered(100_000, 10), *columns))


def growth() -> Iterator[list[str]]:
    """One outcome of a rollout by letter, with gaps, starting from the paper's size."""
    first = None
    for units, periods in ((1, 1), (10, 1), (1, 10)):
        tickers, before, after = units * inputs.TICKERS, periods * inputs.BEFORE, periods * inputs.AFTER
        run, cpu = _study("--panel", inputs.letters(tickers, before, after), "--outcome", "y", "--random-timing")
        first = first or run.seconds
        yield _row(f"{tickers:,} tickers by {before + after:,} days", run, cpu, first)
