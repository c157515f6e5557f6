"""The report's sentences say what the results hold, and each note is printed once."""

import numpy as np
import pandas as pd
import pytest

from analyses.core.design.design import Treatment
from analyses.render.table import Table
from melo.outcomes import SEC_OUTCOMES, Outcome
from melo.report import prose
from melo.report.findings import Facts, answer
from melo.report.notes import Notes
from melo.report.results import Results
from melo.run_all import main

SCOPE = "among 30 treated tickers, over up to 7 trading days of treatment"


def sentence(folder, outcome="log_trades", estimate=0.1, design=None, others=None, **columns):
    row = {
        "outcome": outcome,
        "term": "att",
        "estimate": estimate,
        "ci_low": estimate - 0.04,
        "ci_high": estimate + 0.04,
    }
    row |= {"verdict": "changed", "method": "imputation", "estimator": "imputation", "n_treated": 30, "horizon": 7}
    frames = {"findings": [row | {"period_name": "trading day", "cautions": "", "cannot_reject": False} | columns]}
    frames |= {name: [{"outcome": outcome} | row for row in rows] for name, rows in (others or {}).items()}
    for name, rows in frames.items():
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv")
    results = Results(lambda name: folder / name.removeprefix("results/"), [f"results/{name}.csv" for name in frames])
    outcomes = SEC_OUTCOMES | {"v": Outcome.of("v", {"expression": "log1p(volume)"})}
    (found,) = answer(Facts(results, outcomes, {"unit": "ticker"}, design or {}))
    return f"{found.sentence} {found.comment}".strip()


@pytest.mark.parametrize(
    ("outcome", "estimate", "claim"),
    [
        ("log_trades", 0.1, "Trades rose by 10.5 percent (95% interval 6.2 to 15.0)"),
        ("log_trades", -0.1, "Trades fell by 9.5 percent (95% interval 5.8 to 13.1)"),
        ("v", 0.1, "volume rose by 10.5 percent (95% interval 6.2 to 15.0)"),
        ("hidden_share", -0.1, "Hidden share fell by 10.0 percentage points (95% interval 6.0 to 14.0)"),
    ],
)
def test_a_change_is_in_natural_units_and_has_no_minus_sign(tmp_path, outcome, estimate, claim):
    assert sentence(tmp_path, outcome, estimate).lower() == f"{claim} {SCOPE}.".lower()


def test_a_null_says_what_it_rules_out(tmp_path):
    said = sentence(tmp_path, "hidden_share", 0.01, verdict="no detectable change")
    assert said.endswith("rules out a fall of more than 3.0 or a rise of more than 5.0 percentage points.")


def test_the_verdict_and_not_the_interval_decides(tmp_path):
    assert "no detectable change" in (said := sentence(tmp_path, verdict="no detectable change"))
    assert "a rise of 10.5 percent (6.2 to 15.0), which could be chance" in said


def test_a_test_that_could_never_reject_says_so(tmp_path):
    said = sentence(
        tmp_path, verdict="not identified", cannot_reject=True, ci_low=None, ci_high=None, cautions="few_clusters"
    )
    assert "too few clusters for any test to reject" in said and "no detectable" not in said and "inf" not in said


def test_a_dose_is_scaled_before_a_log_is_converted(tmp_path):
    design = {"kind": Treatment.DOSE_ON_ONE_DATE, "dose": "tariff"}
    said = sentence(tmp_path, estimate=-2.0, dose_change=0.1, design=design)
    assert said.startswith("Trades fell by 18.13 percent") and "for a dose that is 0.1 higher" in said


def test_every_caution_is_in_the_first_sentence(tmp_path):
    checks = [
        {"kind": "pre_trend", "p_value": 0.0006, "passed": False},
        {"kind": "placebo", "p_value": 0.02, "passed": False},
        {"kind": "one_unit", "label": "Without state 4", "passed": False},
    ]
    others = {"checks": checks, "findings_estimators": [{"label": "TWFE", "disagrees": True}]}
    codes = "pre_trend;placebo;disagreement;few_clusters;one_unit;short_horizon;still_moving"
    first, second = sentence(tmp_path, others=others, cautions=codes, later_change=0.1, later_periods=9).split(". Over")
    for words in (
        "pre-trend (p < 0.001)",
        "placebo",
        "TWFE disagrees",
        "too few",
        "without state 4",
        "run out",
        "rising",
    ):
        assert words in first
    assert "10.5 percent higher" in second


def test_each_note_is_printed_once_and_none_is_lost():
    shared, long = "The panel has 9 rows.", "Warning: " + "long " * 60
    tables = [
        Table(name, name, ["a"], [], [shared, f"Only {name}.", *more])
        for name, more in (("a", [long]), ("b", ["Said."]))
    ]
    notes = Notes(tables, ["Said."])
    assert [notes.trimmed(table).notes for table in tables] == [
        ["Only a. See notes and warnings 1 and 2."],
        ["Only b. See note 2."],
    ]
    assert notes.listed == [long, shared]


def test_the_size_of_the_panel_is_a_note_only_if_the_text_does_not_give_it():
    same, other = "The panel has 9 rows of 3 units, 2000 to 2002.", "The panel has 6 rows of 3 units, 2001 to 2002."
    tables = [Table("a", "a", ["a"], [], [same, other])]
    notes = Notes(tables, ["The study uses 9 rows of 3 units from a.csv, 2000 to 2002."])
    assert notes.trimmed(tables[0]).notes == [other]


def test_a_reason_that_estimators_share_is_given_once():
    apart = pd.DataFrame({"label": ["TWFE", "Imputation"], "why": ["leaks; drifts; third", "drifts; weighs"]})
    assert prose._reasons(apart) == (
        "They differ from the headline as follows. TWFE leaks. It also drifts. The same holds for imputation. "
        "Imputation weighs."
    )


def drifting(treated_units, loading, periods=20):
    """Treated units respond by `loading` more to a common factor, which rises faster and faster."""
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(60 * periods), periods)
    adopts = unit < treated_units
    y = (rng.normal(size=60)[unit] + loading * adopts) * (year / 6) ** 2 * (loading > 0) + rng.normal(0, 0.2, len(unit))
    return pd.DataFrame({"unit": unit, "year": 2000 + year, "first": np.where(adopts, 2015, np.nan), "y": y})


@pytest.mark.parametrize(
    ("treated_units", "loading", "called_for", "sentence"),
    [
        (25, 0, set(), "Stacked DiD and LP-DiD choose their own windows"),
        (25, 2, {"factor_model"}, "Cross-validation finds 1 factor."),
        (1, 0, {"synthetic_control"}, "placebos among the other units give p = "),
    ],
)
def test_the_design_or_a_caution_calls_for_the_further_estimators(
    tmp_path, treated_units, loading, called_for, sentence
):
    drifting(treated_units, loading).to_csv(tmp_path / "panel.csv", index=False)
    columns = ["--unit", "unit", "--time", "year", "--cohort", "first", "--outcome", "y"]
    out = tmp_path / "out"
    assert main(["--panel", str(tmp_path / "panel.csv"), *columns, "--only", "findings", "--out", str(out)]) == 0
    drawn = set(pd.read_csv(out / "results" / "findings_paths.csv").estimator)
    assert drawn & {"factor_model", "synthetic_control"} == called_for
    assert ({"stacked", "lp_did"} <= drawn) == (treated_units > 1)
    assert sentence in " ".join((out / "report.tex").read_text().split())
    if loading:
        rivals = pd.read_csv(out / "results" / "findings_estimators.csv").set_index("term")
        assert abs(rivals.estimate["factor_model"]) < 0.3 < 3 < rivals.estimate["imputation"]
