"""Slow work shows its progress to a person, and never in a log."""

import io
import time

import pytest

from data_pipeline.runtime import progress
from data_pipeline.runtime.progress import Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Cell(io.StringIO):
    __module__ = "ipykernel.iostream"


def shown(monkeypatch, stream, delay, awaited):
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr(progress, "_TICK", 0.01)
    with Progress("steps", 3) as outer, Progress("inner"):
        outer.done = 2
        for _ in range(500 if awaited else 5):
            time.sleep(0.01)
            if "2 of 3" in stream.getvalue():
                break
    return stream.getvalue()


@pytest.mark.parametrize("stream", [Terminal, Cell])
def test_the_outermost_work_is_shown_in_a_terminal_and_a_notebook(monkeypatch, stream):
    text = shown(monkeypatch, stream(), 0, awaited=True)
    assert "steps: 2 of 3 done" in text and "inner" not in text


@pytest.mark.parametrize(("stream", "delay"), [(io.StringIO, 0), (Terminal, 60)])
def test_a_log_and_quick_work_show_nothing(monkeypatch, stream, delay):
    assert shown(monkeypatch, stream(), delay, awaited=False) == ""
