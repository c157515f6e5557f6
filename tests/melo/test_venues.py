"""Studies of daily volume files, and of panels that have venues."""

import string
from itertools import product

import numpy as np
import pandas as pd
import pytest

import melo
from data_pipeline.markets.calendar import trading_days
from melo.run_all import main
from tests.analyses.panels import panel_of, random_frame
from tests.data_pipeline.volume_files import exchange_file

DAYS = trading_days("2018-03-01", "2018-05-18")
NEW = ["".join(pair) for pair in product(string.ascii_uppercase, "ABCDE")]
START = {name: "2018-04-09" if name > "Y" else "2018-04-23" if name > "N" else "2018-04-25" for name in NEW}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """NYSE's share of a new ticker starts near 2% and grows. OLD is on NYSE throughout."""
    folder, rng, shares = tmp_path_factory.mktemp("volume"), np.random.default_rng(0), []
    for day in DAYS:
        arca = {
            name: (int(rng.integers(100, 500)), int(rng.integers(900, 1100))) for name in sorted([*NEW, "OLD", "X-A"])
        }
        nyse = {
            name: (5, int(rng.integers(15, 25)) + (day - pd.Timestamp(START[name])).days)
            for name in NEW
            if day >= pd.Timestamp(START[name])
        }
        shares += [(day, total / (total + arca[name][1])) for name, (_, total) in nyse.items()]
        exchange_file(folder, "ARCA", day, arca)
        exchange_file(folder, "NYSE", day, dict(sorted((nyse | {"OLD": (1, 9)}).items())))
    return folder, pd.DataFrame(shares, columns=["day", "share"])


def test_the_nyse_preset_finds_the_early_share_and_says_that_it_is_not_the_lasting_one(market, tmp_path, capsys):
    folder, shares = market
    flags = ["--preset", "nyse-2018", "--data", str(folder), "--out", str(tmp_path), "--only", "findings,imputation"]
    assert main(flags) == 0
    found = pd.read_csv(tmp_path / "results/imputation.csv").set_index(["outcome", "term"]).estimate
    assert found["venue_share", "att"] == pytest.approx(shares.share[shares.day < "2018-04-25"].mean())
    assert set(pd.read_parquet(tmp_path / "panel/daily.parquet").ticker) == set(NEW)
    said = " ".join(capsys.readouterr().out.split())
    assert "controls run out" in said and said.count("still rising") == 1


def test_volume_files_need_their_treated_venue_named(market, tmp_path, capsys):
    assert main(["--data", str(market[0]), "--out", str(tmp_path)]) == 2
    assert "They are from arca, nyse. Name the treated one with --venue" in capsys.readouterr().err


def test_a_panel_of_ones_own_gets_the_long_run_if_it_has_venues(tmp_path):
    frame = random_frame(units=60, periods=150, cohorts=(120, 123))
    frame = frame.assign(nyse_y=frame.y, other_y=frame.x)
    (tmp_path / "parts").mkdir()
    for half, rows in frame.groupby(frame.time // 80):
        rows.to_csv(tmp_path / f"parts/{half}.csv", index=False)
    flags = f"--panel {tmp_path}/parts --unit unit --time time --cohort cohort --outcome y --venue nyse --only long_run"
    assert main([*flags.split(), "--out", str(tmp_path / "out")]) == 0
    direct = melo.long_run(panel_of(frame), "y", venues=["nyse", "other"]).to_frame()
    assert pd.read_csv(tmp_path / "out/results/long_run.csv").estimate.tolist() == pytest.approx(
        direct.estimate.tolist()
    )


def still_moving(seed, growth):
    frame = random_frame(seed, units=40, periods=90, cohorts=(70, 74))
    rng = np.random.default_rng(seed)
    shocks = 0.1 * rng.standard_normal(91).cumsum() + 0.3 * rng.standard_normal(91)
    frame["y"] = rng.standard_normal(len(frame)) + shocks[frame.time]
    frame["y"] += (frame.time >= frame.cohort) * (2 + growth * (frame.time - frame.cohort))
    return bool(melo.findings(panel_of(frame), "y").to_frame().still_moving[0])


def test_a_growing_effect_is_still_moving_and_a_level_one_seldom_is():
    assert all(still_moving(seed, 0.5) for seed in range(3))
    assert sum(still_moving(seed, 0) for seed in range(20)) <= 2
