"""Run steps, here or on workers, and hand back the files and a record of each."""

import gc
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from analyses import InputError, Result
from analyses.core.level import at_level
from analyses.render import journal
from analyses.render.files import rendering_warnings, result_files
from analyses.render.sentences import sentence
from analyses.render.table import Table
from data_pipeline.runtime.parallel import YOUNG_OBJECTS, Workers, end_with
from data_pipeline.runtime.progress import Progress
from melo.config_values import Settings
from melo.steps.exhibit import Exhibit
from melo.steps.options import Omitted
from melo.steps.table import COMMON, EXHIBITS, SHARING, STEPS
from melo.study import Study

Record = dict[str, Any]
Made = tuple[Record, dict[str, bytes]]
FEWEST_STEPS_FOR_TWO = 6  # fewer do not repay the start of a second process
MOST_CELLS_FOR_TWO = 150_000_000  # twice the paper's panel
_FOLDERS = {"csv": "results", "tex": "tables", "pdf": "figures", "png": "figures"}
# Steps share one cached panel and Matplotlib's settings, so a worker's threads take turns.
_TURN = threading.Lock()


def settings_of(step: str, settings: Settings) -> Settings:
    used = [section for exhibit in EXHIBITS if exhibit.step_name == step for section in exhibit.uses]
    return {section: settings.get(section) for section in (*COMMON, *used)}


def run_steps(steps: Sequence[str], study: Study, workers: Workers, scratch: Path) -> Iterator[Made]:
    """On one machine, a second process shares the steps. The two meet in a temporary folder under `scratch`."""
    alone = len(steps) < FEWEST_STEPS_FOR_TWO or min(workers.jobs or 2, cpu_count()) < 2
    if not workers.scheduler and (alone or study.cells > MOST_CELLS_FOR_TWO):
        yield from Workers(1).map(run_step, [(step, study) for step in steps], "steps")
        return
    leaders = {step: next((shared[0] for shared in SHARING if step in shared), step) for step in steps}
    groups = [[step for step in steps if leaders[step] == leader] for leader in STEPS if leader in leaders.values()]
    if workers.scheduler:
        parts = workers.map(run_step_group, [(group, study) for group in groups], "groups of steps")
        made = {step: one for part in parts for step, one in part.items()}
    else:
        with (
            TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as board,
            Progress("steps", len(steps), lambda: len(list(Path(board).glob("*.done")))),
        ):
            made = _from_both_ends(groups, study.sharing(Path(board)), Path(board))
    yield from (made[step] for step in steps)


def _from_both_ends(groups: list[list[str]], study: Study, board: Path) -> dict[str, Made]:
    """This process takes groups of steps from the front, and a second one from the back, until they meet."""
    second = ProcessPoolExecutor(1, initializer=_prepare_second, initargs=(os.getpid(),))
    try:
        theirs = second.submit(_run_unclaimed, groups[:0:-1], study, board)
        made = _run_unclaimed(groups, study, board)
        if len(made) < sum(map(len, groups)):
            with suppress(BrokenExecutor):
                made |= theirs.result()
    finally:
        second.shutdown(kill_workers=True)
    # If the system has killed the second process, as for want of memory, its steps are done here.
    return made | run_step_group([step for group in groups for step in group if step not in made], study)


def _prepare_second(parent: int) -> None:
    end_with(parent)
    gc.freeze()  # the libraries last as long as the process
    gc.set_threshold(YOUNG_OBJECTS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_unclaimed(groups: list[list[str]], study: Study, board: Path) -> dict[str, Made]:
    made = {}
    for group in groups:
        try:
            (board / f"{group[0]}.claimed").mkdir()
        except FileExistsError:
            continue
        for step in group:
            made[step] = run_step(step, study)
            (board / f"{step}.done").touch()
    return made


def run_step_group(steps: list[str], study: Study) -> dict[str, Made]:
    return {step: run_step(step, study) for step in steps}


def run_step(step: str, study: Study) -> Made:
    """An exhibit that cannot be made records why, and the others still run."""
    study = replace(study, settings=settings_of(step, study.settings))
    described: list[Record] = []
    files: dict[str, bytes] = {}
    warnings: list[str] = []
    with _TURN, at_level(study["inference"]["level"]):
        started = time.perf_counter()
        words, design = words_of(study), _design_of(study) if step == "identification" else {}
        for exhibit in (
            listed for listed in EXHIBITS if listed.step_name == step and (study.has_rule605 or not listed.only_sec)
        ):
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
                warnings += rendering_warnings(result, table)
                files |= placed(exhibit.drawer(study, result)) if exhibit.drawer else {}
                files |= placed(result_files(result, table))
        pa.default_memory_pool().release_unused()  # the other process may need it
        seconds = round(time.perf_counter() - started, 2)
    record = {"exhibits": described, "seconds": seconds, "words": words, "warnings": list(dict.fromkeys(warnings))}
    return record | {"files": list(files), "design": design}, files


def words_of(study: Study) -> dict[str, str]:
    if study.is_sec:
        return {"unit": "ticker", "period": "trading day"}
    return {"unit": study.panel.unit_noun, "period": study.panel.period_noun}


def _design_of(study: Study) -> dict[str, Any]:
    """What the report says of the design."""
    try:
        design, panel = study.design, study.panel
    except InputError:  # Rule 605 reports alone
        return {}
    reversals = [sentence(note) for note in panel.ledger[len(study.whole.ledger) :]]
    dose = panel.label(panel.dose) if panel.dose else ""
    # Where controls run out, the answer has already said so.
    said = [design.summary, *reversals, "" if design.controls_run_out and design.horizon else design.comparison]
    return {
        "sentences": list(filter(None, said)),
        "kind": design.kind,
        "dose": dose,
        "history": design.first_change or 0,
    }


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
