import json

import pandas as pd
import pytest

from melo.simulate import design, replications
from melo.simulate.__main__ import main
from melo.simulate.summary import ratio


def test_a_run_resumes_and_does_not_depend_on_the_workers(tmp_path):
    pytest.importorskip("xgboost")
    assert main(["--replications", "2", "--jobs", "2", "--out", str(tmp_path)]) == 0
    summary, tables = (tmp_path / "summary.csv").read_bytes(), (tmp_path / "tables.md").read_text()
    kept, lost = sorted(tmp_path.glob(".melo/replications/*/*.json"))
    written = kept.stat().st_mtime_ns
    lost.write_text("{ cut short")
    assert main(["--replications", "2", "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "summary.csv").read_bytes() == summary and kept.stat().st_mtime_ns == written
    assert "guard = 800 | --" in tables and len(json.loads(lost.read_text())["rows"]) > 100


def test_side_studies_run_every_third_replication(monkeypatch):
    monkeypatch.setattr(design, "replicate", lambda scenario, *_: [scenario.name])
    assert set(replications._replicate_all(3, 0)) - set(replications._replicate_all(4, 0)) >= {"steps", "T=8000"}


def test_a_ratio_of_proportional_measures_has_no_error():
    rows = [("s", preset, "m", k, scale * (k + 1)) for preset, scale in (("a", 1), ("b", 4)) for k in range(5)]
    measured = pd.DataFrame(rows, columns=["scenario", "preset", "method", "replication", "width"])
    assert ratio(measured, ("s", "a", "m"), ("s", "b", "m"), "width") == (0.25, 0)
