"""Slow work shows its progress to a person, and never in a log."""

import io
import sys
import time
from types import SimpleNamespace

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
def test_the_outermost_work_is_shown_in_a_terminal_and_in_spyder(monkeypatch, stream):
    monkeypatch.setitem(sys.modules, "spyder_kernels", SimpleNamespace())
    text = shown(monkeypatch, stream(), 0, awaited=True)
    assert "steps: 2 of 3 done" in text and "inner" not in text


def test_a_notebook_shows_the_time_since_the_start_and_keeps_no_trace(monkeypatch):
    texts, cell = [], Cell()
    output = SimpleNamespace(update=lambda data, raw: texts.append(data["text/plain"]))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: output))
    monkeypatch.setattr("sys.stderr", cell)
    monkeypatch.setattr(progress, "DELAY", 1.05)
    with Progress("slow"):
        for _ in range(500):
            time.sleep(0 if any(texts) else 0.01)
    first = next(filter(None, texts))
    assert first.startswith("slow: working, 00:") and not first.endswith("00:00")
    assert texts[-1] == cell.getvalue() == ""


@pytest.mark.parametrize(("stream", "delay"), [(io.StringIO, 0), (Terminal, 60)])
def test_a_log_and_quick_work_show_nothing(monkeypatch, stream, delay):
    assert shown(monkeypatch, stream(), delay, awaited=False) == ""
