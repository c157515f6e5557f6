"""Run steps, here or on workers, and hand back the files and a record of each."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from analyses import InputError, Result
from analyses.render import journal
from analyses.render.files import drawn_files, rendering_warnings, table_files
from analyses.render.table import Table
from data_pipeline.parallel import Workers
from melo.config_values import Settings
from melo.steps import COMMON, EXHIBITS
from melo.steps.exhibit import Exhibit, function
from melo.steps.options import Omitted
from melo.study import Study

Record = dict[str, Any]
FEWEST_STEPS_FOR_TWO = 6
_FOLDERS = {"csv": "results", "tex": "tables", "pdf": "figures", "png": "figures"}
# Steps share one cached panel and Matplotlib's settings, so a worker's threads take turns.
_TURN = threading.Lock()


def settings_of(step: str, settings: Settings) -> Settings:
    own = [section for exhibit in EXHIBITS if exhibit.step_name == step for section in exhibit.uses]
    return {section: settings.get(section) for section in (*COMMON, *own)}


def run_steps(steps: Sequence[str], study: Study, workers: Workers) -> Iterator[tuple[Record, dict[str, bytes]]]:
    """On one machine steps take turns, since they share one panel in memory, while a second process draws."""
    tasks, in_turn = [(step, study) for step in steps], Workers(1, workers.scheduler)
    if workers.scheduler or len(steps) < FEWEST_STEPS_FOR_TWO or min(workers.jobs or 2, cpu_count()) < 2:
        yield from in_turn.map(run_step, tasks, "steps")
        return
    drawer = ProcessPoolExecutor(1, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
    try:
        started = [
            (record, files, drawer.submit(_figures, results))
            for record, files, results in in_turn.map(_without_figures, tasks, "steps")
        ]
        for record, files, figures in started:
            yield _completed(record, files | figures.result())
    finally:
        drawer.shutdown(kill_workers=True)


def run_step(step: str, study: Study) -> tuple[Record, dict[str, bytes]]:
    record, files, results = _without_figures(step, study)
    return _completed(record, files | _figures(results))


def _completed(record: Record, files: dict[str, bytes]) -> tuple[Record, dict[str, bytes]]:
    return record | {"files": list(files)}, files


def _figures(results: list[Result]) -> dict[str, bytes]:
    with _TURN:
        return placed({name: content for result in results for name, content in drawn_files(result).items()})


def _without_figures(step: str, study: Study) -> tuple[Record, dict[str, bytes], list[Result]]:
    """An exhibit that cannot be made records why, and the others still run."""
    study = replace(study, settings=settings_of(step, study.settings))
    described: list[Record] = []
    files: dict[str, bytes] = {}
    warnings: list[str] = []
    to_draw: list[Result] = []
    with _TURN:
        started = time.perf_counter()
        words = words_of(study)
        for exhibit in (own for own in EXHIBITS if own.step_name == step and (study.is_sec or not own.only_sec)):
            title = exhibit.title.format(**words)
            try:
                result = exhibit.make(study).renamed(exhibit.name, title)
            except Omitted:
                continue
            except InputError as reason:
                described.append({"name": exhibit.name, "title": title, "reason": str(reason)})
            else:
                table = _table_of(exhibit, result)
                described.append(
                    describe(table, exhibit.reading.format(**words), bool(result.display.figure or exhibit.drawer))
                )
                warnings += rendering_warnings(result)
                files |= placed(function(exhibit.drawer)(study, result)) if exhibit.drawer else {}
                to_draw += [result] * bool(result.display.figure)
                files |= placed(table_files(result) | {f"{table.name}.tex": table.to_latex(warn=False).encode()})
        seconds = round(time.perf_counter() - started, 2)
    record = {"exhibits": described, "seconds": seconds, "words": words, "warnings": list(dict.fromkeys(warnings))}
    return record, files, to_draw


def words_of(study: Study) -> dict[str, str]:
    if study.is_sec:
        return {"unit": "ticker", "period": "trading day"}
    return {"unit": study.panel.unit_noun, "period": study.panel.period_noun}


def _table_of(exhibit: Exhibit, result: Result) -> Table:
    if exhibit.journal is None:
        return result.to_table()
    label = f"tab:{exhibit.name.replace('_', '-')}"
    made = journal.table(result, title=result.display.title, label=label, details=True, stars=False, **exhibit.journal)
    return replace(made.to_table(), name=exhibit.name)


def describe(table: Table, reading: str, figure: bool = False) -> Record:
    return {"name": table.name, "title": table.title, "reading": reading, "table": asdict(table), "figure": figure}


def placed(files: dict[str, bytes]) -> dict[str, bytes]:
    return {f"{_FOLDERS[name.rpartition('.')[2]]}/{name}": content for name, content in files.items()}
