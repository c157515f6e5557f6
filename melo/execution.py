"""Run steps, here or on workers, and hand back the files and a record of each."""

import pickle
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from analyses import InputError, Result
from analyses.core.level import at_level
from analyses.core.threads import on_half_the_cores
from analyses.render import journal
from analyses.render.files import rendering_warnings, result_files
from analyses.render.sentences import sentence
from analyses.render.table import Table
from data_pipeline.runtime.parallel import Workers
from data_pipeline.runtime.progress import Progress
from melo.config_values import Settings
from melo.second import Second
from melo.steps.exhibit import Exhibit
from melo.steps.options import Omitted
from melo.steps.table import COMMON, EXHIBITS, SHARING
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


def run_steps(steps: Sequence[str], study: Study, workers: Workers, second: Second, scratch: Path) -> Iterator[Made]:
    """On one machine, a second process shares the steps. The two meet in a temporary folder under `scratch`."""
    alone = len(steps) < FEWEST_STEPS_FOR_TWO or not second.is_possible
    if not workers.scheduler and (alone or study.cells > MOST_CELLS_FOR_TWO):
        second.stop()
        yield from Workers(1).map(run_step, [(step, study) for step in steps], "steps")
        return
    groups = _groups(steps)
    if workers.scheduler:
        parts = workers.map(run_step_group, [(group, study) for group in groups], "groups of steps")
        made = {step: one for part in parts for step, one in part.items()}
    else:
        with (
            tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as board,
            second,
            Progress("steps", len(steps), lambda: len(list(Path(board).glob("*.done")))),
        ):
            second.start()
            made = _from_both_ends(groups, study.sharing(Path(board)), Path(board), second)
    yield from (made[step] for step in steps)


def _groups(steps: Sequence[str]) -> list[list[str]]:
    """The long groups stand at the two ends, so that single steps fill whatever time is left between them."""
    first, *others = ([step for step in steps if step in shared] for shared in SHARING)
    singles = [[step] for step in steps if not any(step in shared for shared in SHARING)]
    return [group for group in (first, *singles, *reversed(others)) if group]


def _from_both_ends(groups: list[list[str]], study: Study, board: Path, second: Second) -> dict[str, Made]:
    """This process takes groups of steps from the front, and the second from the back, until they meet."""
    second.begin(partial(_help, groups[:0:-1], study, board))
    made = {}
    for step in _unclaimed(groups, board):
        made[step] = _beside_another(step, study)
        (board / f"{step}.done").touch()
    if theirs := [step for group in groups for step in group if step not in made]:
        second.wait()
    for step in theirs:
        # If the system has killed the second process, as for want of memory, the rest of its steps are done here.
        left = board / f"{step}.done"
        made[step] = pickle.loads(left.read_bytes()) if left.exists() else run_step(step, study)
    return made


def _help(groups: list[list[str]], study: Study, board: Path) -> None:
    tempfile.tempdir = str(board.resolve())  # so that nothing is left behind, however this process ends
    for step in _unclaimed(groups, board):
        (board / step).write_bytes(pickle.dumps(_beside_another(step, study)))
        (board / step).rename(board / f"{step}.done")


def _beside_another(step: str, study: Study) -> Made:
    with on_half_the_cores():
        return run_step(step, study)


def _unclaimed(groups: list[list[str]], board: Path) -> Iterator[str]:
    for group in groups:
        try:
            (board / f"{group[0]}.claimed").mkdir()
        except FileExistsError:
            continue
        yield from group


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
        study.free_memory()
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
