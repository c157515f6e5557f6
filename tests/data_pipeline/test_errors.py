"""Locked outputs, Ctrl-C and a user's logging."""

import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from data_pipeline.errors import Parser, run_command
from data_pipeline.runtime import swap
from data_pipeline.runtime.logs import logging_kept
from data_pipeline.runtime.outputs import OutputFolder
from tests.data_pipeline.files import put

ROOT = Path(__file__).parents[2]
OLD = {"a.csv": "old", "b.csv": "old", "gone.csv": "old", "z.csv": "old"}
NEW = {"a.csv": "new", "added.csv": "new", "b.csv": "new", "z.csv": "new"}


def publish(out, files):
    def action(_):
        with OutputFolder(out, "test") as folder:
            for name, content in files.items():
                folder.write(name, content)
            folder.publish("stamp")

    return run_command(Parser(), action, [])


def contents(out):
    return {path.name: path.read_text() for path in out.iterdir() if path.is_file()}


@pytest.fixture
def lock(monkeypatch):
    """As on Windows, a file for which `is_locked` holds can be neither renamed nor replaced."""
    rename = Path.replace
    monkeypatch.setattr(swap, "WAITS", (0,))

    def set_lock(is_locked, error=PermissionError(13, "Access is denied")):  # noqa: B008
        def replace(path, target):
            if is_locked(path) or is_locked(target):
                raise error
            return rename(path, target)

        monkeypatch.setattr(Path, "replace", replace)

    return set_lock


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("name", OLD)
def test_a_locked_output_leaves_every_output_as_it_was(tmp_path, lock, capsys, monkeypatch, name, links):
    publish(tmp_path, OLD)
    put(tmp_path, {"b.csv": "edited"})
    if not links:
        monkeypatch.setattr(os, "link", lambda *_: os.stat(tmp_path / "no links here"))  # noqa: PTH116
    lock(lambda path: path == tmp_path / name)
    assert publish(tmp_path, NEW) == 1 and contents(tmp_path) == OLD | {"b.csv": "edited"}
    message = capsys.readouterr().err
    assert f"{name} cannot be replaced" in message and "No output was changed" in message and "kept" not in message
    with OutputFolder(tmp_path, "test") as folder:
        assert folder.intact(["a.csv", "z.csv"], "stamp")
    lock(lambda _: False)
    assert publish(tmp_path, NEW) == 0 and contents(tmp_path) == NEW | {"b.kept-1.csv": "edited"}


def test_if_an_output_cannot_be_put_back_the_message_lists_what_is_stale(tmp_path, lock, capsys):
    publish(tmp_path, dict.fromkeys(("a.csv", "b.csv", "z.csv"), "old"))
    lock(lambda path: path.name == "z.csv" or (path.name == "a.csv" and path.read_text() == "new"))
    assert publish(tmp_path, dict.fromkeys(("a.csv", "b.csv", "z.csv"), "new")) == 1
    assert contents(tmp_path) == {"a.csv": "new", "b.csv": "old", "z.csv": "old"}
    message = capsys.readouterr().err.replace(f"{tmp_path}{os.sep}", "")
    assert "changed by this run: a.csv. These are stale: b.csv, z.csv." in message


def test_ctrl_c_while_outputs_are_moved_puts_them_back(tmp_path, lock):
    publish(tmp_path, OLD)
    presses = [True]
    lock(lambda path: path.name == "z.csv" and bool(presses) and presses.pop(), KeyboardInterrupt())
    assert publish(tmp_path, NEW) == 130 and contents(tmp_path) == OLD


def interrupted(folder, *words):
    """Run Python with a pandas whose import is interrupted, and which hides that as compiled libraries do."""
    slow = "from signal import *\ntry: raise_signal(SIGINT)\nexcept KeyboardInterrupt: raise ImportError"
    put(folder, {"pandas.py": slow, "melo": "import data_pipeline, pandas", "mine.py": "import data_pipeline, pandas"})
    return subprocess.run(
        [sys.executable, *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])},
        preexec_fn=None if os.name == "nt" else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize(
    "words",
    [
        ["-m", "data_pipeline", "build", ".", "--out", "out"],
        ["-W", "ignore", "-um", "data_pipeline.reading.tables", "-m"],
        ["-mdata_pipeline.reading.tables"],
        ["melo", "--out", "out"],
    ],
)
def test_ctrl_c_during_start_up_prints_no_traceback(tmp_path, words):
    done = interrupted(tmp_path, *words)
    assert done.returncode == 130 and done.stderr.startswith("Interrupted.") and "Traceback" not in done.stderr


@pytest.mark.parametrize("words", [["mine.py", "-m", "melo"], ["-m", "mine", "melo"], ["-c", "import mine", "melo"]])
def test_a_program_that_imports_us_keeps_its_own_ctrl_c(tmp_path, words):
    assert "KeyboardInterrupt" in interrupted(tmp_path, *words).stderr


def test_logging_is_left_as_it_was(tmp_path):
    root, mine, handler = logging.getLogger(), logging.getLogger("mine"), logging.FileHandler(tmp_path / "log", "w")
    root.addHandler(handler)
    before = root.level, root.handlers[:]
    with logging_kept():
        mine.warning("during")
        logging.basicConfig(level=logging.ERROR, force=True)
        mine.disabled = True
    mine.warning("after")
    assert (root.level, root.handlers) == before
    root.removeHandler(handler)
    handler.close()
    assert (tmp_path / "log").read_text() == "during\nafter\n"
