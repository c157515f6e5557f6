"""A study of the user's own panel: its settings, schedules, joins and reports."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import melo
from melo.run_all import main
from tests.analyses.panels import naive_twfe, random_frame

COLUMNS = ["--unit", "state", "--time", "year"]


@pytest.fixture
def frame():
    rows = random_frame(units=60, cohorts=(5, 8, np.nan))
    return rows.assign(
        state="s" + rows.unit.astype(str),
        year=rows.time + 1999,
        first=rows.cohort + 1999,
        count=np.floor(np.exp(rows.y)),
    )


@pytest.fixture
def run(tmp_path, frame, capsys, monkeypatch):
    """Run on a panel, and give the exit code and all that was said. Keywords are further files."""
    monkeypatch.chdir(tmp_path)

    def run(*flags, rows=frame, only="twfe", **files):
        rows.drop(columns=["unit", "time", "cohort"], errors="ignore").to_csv("panel.csv", index=False)
        for name, content in files.items():
            (tmp_path / name.replace("_", ".")).write_text(
                content if isinstance(content, str) else content.to_csv(index=False)
            )
        code = main(["--panel", "panel.csv", "--out", "out", "--only", only, *flags])
        return code, " ".join(" ".join(capsys.readouterr()).split())

    return run


def estimate(name="twfe"):
    return pd.read_csv(f"out/results/{name}.csv").estimate[0]


def test_without_timing_the_ways_to_give_it_are_listed(run, tmp_path):
    code, said = run(*COLUMNS, "--outcome", "y")
    assert code == 2 and all(way in said for way in ("--cohort", "--treated", "--preset", "[schedule]"))
    assert not (tmp_path / "out").exists()


def test_every_way_to_give_the_timing_gives_one_answer(run, frame):
    frame = frame.assign(arm=frame.cohort.map({5: "A", 8: "B"}).fillna("C"))
    frame["state"] = frame.arm + frame.state
    table = frame[["state", "first"]].drop_duplicates().rename(columns={"first": "adoption_date"}).fillna("never")
    schedules = (
        'letters = { A = 2004, B = 2007 }\nothers = "never"',
        'group = "arm"\ngroups = { A = 2004, B = "2007", C = "never" }',
        'overrides = "dates.csv"',
    )
    ways = [
        (["--cohort", "first"], ""),
        (["--treated", "treated"], ""),
        *(([], f"[schedule]\n{text}") for text in schedules),
    ]
    for flags, text in ways:
        code, said = run(
            *COLUMNS, "--outcome", "y", "--config", "study.toml", *flags, rows=frame, study_toml=text, dates_csv=table
        )
        assert code == 0, said
        assert estimate() == pytest.approx(naive_twfe(frame, frame.treated))
        assert pd.read_parquet("out/panel/panel.parquet").adoption_date.max() == 2007


def test_a_file_names_the_title_outcomes_and_excluded_periods(run, frame):
    text = """
    title = "Laws & wages"
    [columns]
    unit = "state"
    time = "year"
    cohort = "first"
    [outcome.doubled]
    expression = "2 * y"
    label = "Hourly wage"
    unit = "dollars"
    [sample]
    start = 2001
    exclude = [2009, [2005, 2006]]
    """
    code, said = run("--config", "study.toml", only="twfe,findings", study_toml=text)
    kept = frame[~frame.year.isin([2000, 2005, 2006, 2009])]
    assert code == 0 and estimate() == pytest.approx(2 * naive_twfe(kept, kept.treated))
    assert re.search(r"Hourly wage rose by [\d.]+ dollars", said) and "that the study excludes: 180" in said
    assert "<h1>Laws &amp; wages</h1>" in Path("out/report.html").read_text("utf-8")


def test_the_log_of_zero_is_missing_and_counted(run, frame):
    code, said = run(*COLUMNS, "--cohort", "first", "--outcome", "size=log(count)")
    kept = frame[frame["count"] > 0].assign(y=lambda rows: np.log(rows["count"]))
    assert code == 0 and f"log of zero is: {len(frame) - len(kept)}." in said
    assert estimate() == pytest.approx(naive_twfe(kept, kept.treated))


def test_an_expression_is_never_executed(run, tmp_path):
    code, said = run(*COLUMNS, "--cohort", "first", "--outcome", "z=__import__('pathlib').Path('touched').touch()")
    assert code == 2 and "valid expression" in said and not (tmp_path / "touched").exists()


def test_a_join_says_what_matched(run, frame):
    other = frame[["state", "year", "y"]][frame.unit > 1].sample(frac=1, random_state=0)
    other = pd.concat([other, other[:1].assign(state="elsewhere")])
    flags = [*COLUMNS, "--cohort", "first", "--outcome", "y", "--join", "other.csv"]
    code, said = run(*flags, rows=frame.drop(columns="y"), other_csv=other)
    assert code == 0 and "696 of the panel's 720 rows, and 58 of its 60 units" in said
    assert "(s0, s1)" in said and "(elsewhere)" in said
    assert estimate() == pytest.approx(naive_twfe(frame[frame.unit > 1], frame.treated[frame.unit > 1]))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("state,z\ns1,1\ns1,2\n", "multiply the panel's rows"),
        ("state,z\nS 1,1\n", "none of its rows matches"),
        ("id,z\n1,1\n", "no column 'state'"),
    ],
)
def test_a_join_that_cannot_be_right_is_refused(run, other, message):
    code, said = run(*COLUMNS, "--cohort", "first", "--outcome", "y", "--join", "other.csv", other_csv=other)
    assert code == 2 and message in said and "other.csv" in said


def test_market_presets_match_class_marks_but_keep_case(run):
    days, tickers = pd.bdate_range("2016-09-26", "2016-11-04"), ["AGM.A", "BRK/B", "TpC", "TPC"]
    rows = pd.DataFrame([(t, d) for t in tickers for d in days], columns=["symbol", "date"])
    rows = rows.assign(close=10, low=9, volume=5 + rows.index % 7, high=10 + rows.index % 3)
    groups = "symbol,group\nAGM A,G1\nBRK B,G3\nTpC,C\nTPC,G2\n"
    code, said = run("--preset", "tick-size-pilot", "--join", "groups.csv", rows=rows, groups_csv=groups)
    stored = pd.read_parquet("out/panel/panel.parquet")
    assert code == 0 and "4 of its 4 units" in said and not (stored.date.dt.month == 10).any()
    assert stored.groupby("symbol", observed=True).adoption_date.first().isna().to_dict() == {
        t: t == "TpC" for t in tickers
    }


def test_the_model_reaches_every_step_or_the_step_says_not(run):
    flags = [
        *COLUMNS,
        "--cohort",
        "first",
        "--outcome",
        "y",
        "--weights",
        "w",
        "--covariates",
        "x",
        "--cluster",
        "group",
    ]
    assert run(*flags, only="twfe,imputation,synthetic_did")[0] == 0
    for name, expected in (
        ("twfe", "weighted by w"),
        ("imputation", "clustered by group"),
        ("synthetic_did", "so it is unweighted"),
    ):
        assert expected in " ".join(Path(f"out/tables/{name}.tex").read_text("utf-8").split())


def test_a_treatment_that_turns_off_is_studied_as_a_dose(run, frame):
    rows = frame.assign(on=frame.treated * (frame.year < 2010))
    code, said = run(*COLUMNS, "--treated", "on", "--outcome", "y", rows=rows, only="twfe,findings,bacon")
    assert code == 0 and "studied as a dose" in said and "this one turns on and off" in said
    assert estimate() == pytest.approx(naive_twfe(rows, rows.on))


def test_the_example_has_no_word_of_markets_and_every_step_ran_or_says_why(castle):
    page = re.sub(r'src="data:[^"]*"', "", (castle / "report.html").read_text("utf-8"))
    texts = page + "".join(path.read_text("utf-8") for path in castle.rglob("*.tex"))
    assert not re.search("ticker|trading day|first letter|m-elo|nasdaq", texts, re.IGNORECASE)
    steps = json.loads((castle / "manifest.json").read_text())["steps"]
    assert all(step["files"] or step["not_applicable"] for step in steps.values())
    assert all(steps[name]["files"] for name in ("findings", "callaway_santanna", "placebo", "honest_did", "cate"))


@pytest.mark.parametrize(
    ("flags", "outcome", "expected"),
    [
        (
            "--preset tick-size-pilot --panel stocks/tick_pilot_prices.parquet --join stocks/tick_pilot_groups.csv",
            "range_bps",
            "9.871",
        ),
        (
            "--preset m-elo --panel stocks/stocks_2024.parquet --outcome log_volume=log1p(volume)",
            "log_volume",
            "-0.0224",
        ),
    ],
)
def test_real_panels_give_their_known_estimates(shared, tmp_path, monkeypatch, flags, outcome, expected):
    monkeypatch.chdir(shared)
    assert main([*flags.split(), "--only", "twfe", "--out", str(tmp_path)]) == 0
    found = pd.read_csv(tmp_path / "results/twfe.csv").set_index("outcome").estimate[outcome]
    assert f"{found:.{len(expected.partition('.')[2])}f}" == expected


def test_one_reversal_keeps_the_event_study_and_names_the_unit(tmp_path):
    frame = melo.example("castle")
    frame["law"] = ((frame.year >= frame.first_year) & ~((frame.sid == 10) & (frame.year > 2008))).astype(int)
    frame.to_csv(tmp_path / "laws.csv", index=False)
    flags = "--unit sid --time year --treated law --outcome l_homicide --only findings,sun_abraham,twfe"
    assert main(["--panel", str(tmp_path / "laws.csv"), *flags.split(), "--out", str(tmp_path / "out")]) == 0
    found = {name: pd.read_csv(tmp_path / f"out/results/{name}.csv") for name in ("findings", "sun_abraham", "twfe")}
    assert found["findings"].estimator[0] == "callaway_santanna" and found["twfe"].n_obs[0] == 550
    assert (tmp_path / "out/report.html").read_text().count("turns off for 1 unit (sid 10 in 2009)") == 1
