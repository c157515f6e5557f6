"""The whole chain: files, panels, steps, report. Only what changed is done again."""

import platform
import time
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from analyses.core.level import at_level
from data_pipeline.markets.building import QUALITY
from data_pipeline.reading.options import ReadOptions
from data_pipeline.runtime.cluster import PACKAGES
from data_pipeline.runtime.memory import give_back_memory
from data_pipeline.runtime.outputs import (
    FORMAT_VERSION,
    PRIVATE,
    OutputFolder,
    code_digest,
    fingerprint,
    json_bytes,
    read_json,
)
from data_pipeline.runtime.parallel import Workers
from data_pipeline.runtime.progress import Progress
from melo.execution import Record, run_steps, settings_of
from melo.listing import read_listing
from melo.report import Report
from melo.second import Second
from melo.sources.own_panel import OwnPanel
from melo.sources.sec import SecFiles
from melo.steps.table import STEPS
from melo.study import Study

LIBRARIES = (
    "melo", "numpy", "pandas", "scipy", "pyarrow", "scikit-learn", "econml",
    "pyfixest", "linearmodels", "statsmodels", "matplotlib", "exchange_calendars",
)  # fmt: skip


def run_study(
    source: SecFiles | OwnPanel, out: Path, only: Sequence[str], workers: Workers, options: ReadOptions, second: Second
) -> Report:
    """Everything is published together at the end, so an interrupted run leaves the last one whole."""
    settings, listing = source.settings, source.settings["robustness"]["listing"]
    listed = read_listing(Path(listing), options) if listing else []
    with OutputFolder(out, "run_all") as folder:
        workers.check([*source.inputs, out])
        started, prepared, versions = time.perf_counter(), source.prepare(out, workers), _versions()
        stamp = fingerprint(versions, prepared.identity, settings["outcome"], asdict(options))
        with Progress("writing the panel"):
            panels = _current(folder, "panel", stamp) or _store(
                folder, "panel", stamp, {"files": prepared.write(folder)}
            )
        paths = {Path(name).name: folder.current(name).resolve() for name in panels["files"]}
        give_back_memory()  # or what parsing took would stay beside the steps' memory
        seconds = round(time.perf_counter() - started, 2)
        lists = {**prepared.lists, "listing": listed or prepared.lists.get("listing", [])}
        study = Study(settings | {"listing": lists["listing"]}, paths, stamp, prepared.synthetic)
        records = _run_steps(study, ["identification", *only] if only else STEPS, folder, workers, second)

        with at_level(settings["inference"]["level"]):
            report = Report(records, settings, read_json(paths[QUALITY]), folder.current, prepared.truth)
            for name, content in report.files().items():
                folder.write(name, content)
        manifest = {
            "format_version": FORMAT_VERSION,
            "synthetic": study.synthetic,
            "seed": settings["seed"],
            "inputs": prepared.inputs,
            "lists": {name: fingerprint(names) for name, names in lists.items()},
            "settings": settings,
            "read_options": asdict(options),
            "versions": versions,
            "seconds_to_panel": seconds,
            "steps": {step: _outcome(record) for step, record in records.items()},
        }
        folder.write("manifest.json", json_bytes(manifest))
        kept = {"panel": panels, **records}
        folder.publish(keep=[name for key, record in kept.items() for name in (*record["files"], _record_name(key))])
    return report


def _run_steps(
    study: Study, wanted: Sequence[str], folder: OutputFolder, workers: Workers, second: Second
) -> dict[str, Record]:
    """Records of the wanted steps, and of any others whose outputs are still current."""
    stamps = {step: fingerprint(study.stamp, settings_of(step, study.settings)) for step in STEPS}
    records = {step: _current(folder, step, stamps[step]) for step in STEPS}
    todo = [step for step in STEPS if step in wanted and records[step] is None]
    for step, (record, files) in zip(todo, run_steps(todo, study, workers, second, folder.staging), strict=True):
        for name, content in files.items():
            folder.write(name, content)
        records[step] = _store(folder, step, stamps[step], record)
    return {step: record | {"reused": step not in todo} for step, record in records.items() if record}


def _record_name(step: str) -> str:
    return f"{PRIVATE}/steps/{step}.json"


def _current(folder: OutputFolder, step: str, stamp: str) -> Record | None:
    record = read_json(folder.root / _record_name(step))
    return (
        record if record.get("stamp") == stamp and folder.intact([_record_name(step), *record["files"]], "") else None
    )


def _store(folder: OutputFolder, step: str, stamp: str, record: Record) -> Record:
    folder.write(_record_name(step), json_bytes(record | {"stamp": stamp}))
    return record


def _outcome(record: Record) -> dict[str, Any]:
    reasons = {exhibit["name"]: exhibit["reason"] for exhibit in record["exhibits"] if "reason" in exhibit}
    return {
        "seconds": record["seconds"],
        "reused": record["reused"],
        "files": record["files"],
        "not_applicable": reasons,
    }


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "code": code_digest(*PACKAGES)}
    for name in LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "not installed"
    return found
