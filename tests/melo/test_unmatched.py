"""A unit that a table of timing lacks is not taken for never treated."""

import pandas as pd
import pytest

from melo.run_all import main
from melo.sources.unmatched import respelled
from tests.analyses.panels import naive_twfe, random_frame

GROUPS = 'group = "arm"\ngroups = { early = 5, late = 8, none = "never" }'
TIMINGS = {"first": ["--cohort", "first"], "on": ["--treated", "on"], "dose": ["--exposure", "dose"], "arm": []}


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = random_frame(units=30, cohorts=(5, 8, float("nan")))
    arm, on = rows.cohort.map({5: "early", 8: "late"}).fillna("none"), rows.treated.astype(int)
    return rows.assign(state="State " + rows.unit.astype(str), first=rows.cohort, on=on, dose=on, arm=arm)


def study(tmp_path, schedule, *flags):
    (tmp_path / "s.toml").write_text(f"[schedule]\n{schedule}\n")
    common = "--unit state --time time --outcome y --only twfe --out out --config s.toml"
    assert main([*common.split(), *flags]) == 0
    return pd.read_csv("out/results/twfe.csv").estimate[0]


@pytest.mark.parametrize("others", ["drop", "never"])
@pytest.mark.parametrize("column", [*TIMINGS, "adoption_date"])
def test_a_misspelled_adopter_is_left_out_and_named(rows, column, others, tmp_path, capsys):
    adopter = rows.state[rows.cohort == 5].iloc[0]
    laws = rows.assign(adoption_date=rows.cohort)[(others == "drop") | rows.cohort.notna()]
    laws = laws[["state", "time", column] if column in ("on", "dose") else ["state", column]].drop_duplicates()
    laws.replace({adopter: adopter.replace("State", "St.")}).to_csv("laws.csv", index=False)
    rows[["state", "time", "y"]].to_csv("p.csv", index=False)
    rule = {"arm": GROUPS, "adoption_date": 'overrides = "laws.csv"'}.get(column, "")
    flags = ["--join", "laws.csv", *TIMINGS[column]] if column in TIMINGS else []
    found, kept = (
        study(tmp_path, f'others = "{others}"\n{rule}', "--panel", "p.csv", *flags),
        rows[rows.state != adopter],
    )
    assert found == pytest.approx(naive_twfe(kept, kept.treated))
    assert f"{adopter} (is it 'St. " in " ".join(capsys.readouterr().out.split())


def test_files_that_were_encoded_apart_are_joined_by_their_labels(rows, tmp_path):
    rows[["state", "time", "y"]].astype({"state": "category"}).to_stata("p.dta", write_index=False)
    rows[rows.cohort.notna()][["state", "arm"]].drop_duplicates().astype("category").to_stata(
        "a.dta", write_index=False
    )
    found = study(tmp_path, f'others = "never"\n{GROUPS}', "--panel", "p.dta", "--join", "a.dta")
    assert found == pytest.approx(naive_twfe(rows, rows.treated))


def test_only_names_can_be_misspelled():
    lacking, spare = ["Ohio", "New York", "firm 12", "06"], ["NewYork", "Guam", "firm 13", "6"]
    assert respelled(lacking, spare) == {"New York": "NewYork", "06": "6"}
