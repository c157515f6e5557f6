"""A slow fit shows its progress to a person, and never in a log."""

import io
from contextlib import nullcontext

import numpy as np
import pytest

import draci
from draci import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "within", "is_shown"),
    [(Terminal, nullcontext, True), (io.StringIO, nullcontext, False), (Terminal, progress.hidden, False)],
)
def test_each_stage_is_counted_only_where_someone_watches(monkeypatch, stream, within, is_shown):
    monkeypatch.setattr("sys.stderr", screen := stream())
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "parent_process", lambda: None)
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    w = np.arange(300) % 2
    with within():
        draci.DRACI(n_blocks=3, guard=0).fit_predict(x, w, w + noise)
        draci.CohortDRACI(n_folds=2, n_trees=8).fit_predict(x, w, w + noise, unit=np.arange(300), block=np.zeros(300))
    for stage in ("blocks: 0 of 3", "outcome models: 0 of 2", "forests: 0 of 2"):
        assert (stage in screen.getvalue()) == is_shown
