"""The benchmarks' own pieces. Nothing here is timed."""

import pandas as pd
import pytest

from benchmarks import r_side, speed
from benchmarks.measure import Run
from benchmarks.rscripts import rscripts


def test_a_missing_peer_in_r_is_reported_and_left_out(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("RSCRIPT", str(tmp_path / "Rscript"))
    monkeypatch.setattr(speed, "rscript_with", r_side.rscript_with.__wrapped__)
    monkeypatch.setattr(speed, "case", lambda *_: Run(1, 1, 1, "", (2.0,)))
    rows = speed.beside_peers([("TWFE", "peers_real.twfe", lambda _: tmp_path, {"fixest": 0, "pyfixest": 0})])
    assert [row[1] for row in rows] == ["pyfixest"]
    assert "R's fixest was not found" in capsys.readouterr().out


@pytest.mark.skipif(not rscripts(), reason="R is not installed")
def test_r_gets_the_exact_numbers_and_its_memory_is_its_own():
    frame = pd.DataFrame({"unit": [3, -1], "y": [0.1 + 0.2, 1e-300]})
    run = r_side.in_r("stats", frame, "as.matrix(rows)", "held <- runif(2.5e7)", runs=1)
    assert run.answer == (3, 0.1 + 0.2, -1, 1e-300) and 0.2 < run.gigabytes < 0.4
