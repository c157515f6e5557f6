"""Run one step, here or on a worker, and hand back its files and a record of it."""

import threading
import time
from dataclasses import asdict, replace
from importlib import import_module
from typing import Any

from analyses import InputError, Result
from analyses.render.files import result_files
from melo.config import Settings
from melo.steps import COMMON
from melo.study import Exhibit, Study

Record = dict[str, Any]
_FOLDERS = {"csv": "results", "tex": "tables", "pdf": "figures", "png": "figures"}
# Steps share one cached panel and Matplotlib's settings, so a worker's threads take turns.
_TURN = threading.Lock()


def settings_of(step: str, settings: Settings) -> Settings:
    own = getattr(import_module(f"melo.steps.{step}"), "SETTINGS", ())
    return {section: settings[section] for section in (*COMMON, *own)}


def run_step(step: str, study: Study) -> tuple[Record, dict[str, bytes]]:
    """An exhibit that cannot be made records why, and the others still run."""
    study = replace(study, settings=settings_of(step, study.settings))
    exhibits: tuple[Exhibit, ...] = import_module(f"melo.steps.{step}").EXHIBITS
    described: list[Record] = []
    files: dict[str, bytes] = {}
    with _TURN:
        started = time.perf_counter()
        for exhibit in exhibits:
            try:
                result = exhibit.make(study).renamed(exhibit.name, exhibit.title)
            except InputError as reason:
                described.append({"name": exhibit.name, "title": exhibit.title, "reason": str(reason)})
            else:
                described.append(describe(result, exhibit.reading))
                files |= placed_files(result)
        seconds = round(time.perf_counter() - started, 2)
    return {"exhibits": described, "files": list(files), "seconds": seconds}, files


def describe(result: Result, reading: str) -> Record:
    table = result.to_table()
    return {
        "name": table.name,
        "title": table.title,
        "reading": reading,
        "table": asdict(table),
        "figure": bool(result.draw),
    }


def placed_files(result: Result) -> dict[str, bytes]:
    return {f"{_FOLDERS[name.rpartition('.')[2]]}/{name}": content for name, content in result_files(result).items()}
