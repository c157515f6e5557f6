"""The sentences that open the report."""

import pandas as pd
import pytest

from melo.outcomes import SEC_OUTCOMES, Outcome
from melo.report.findings import findings
from melo.report.results import Results


def finding(folder, outcome="log_trades", estimate=0.1, p=0.001, verdict="changed", **others):
    rows = {"findings": {"estimate": estimate, "p_value": p, "verdict": verdict}, **others}
    interval = {"std_error": 0.02, "ci_low": estimate - 0.04, "ci_high": estimate + 0.04}
    for name, row in rows.items():
        pd.DataFrame([{"outcome": outcome, "term": "att", "estimate": 1, **interval, **row}]).to_csv(
            folder / f"{name}.csv"
        )
    results = Results(lambda name: folder / name.removeprefix("results/"), [f"results/{name}.csv" for name in rows])
    (found,) = findings(results, SEC_OUTCOMES | {"v": Outcome.of("v", {"expression": "log1p(volume)"})}, {})
    return found


@pytest.mark.parametrize(
    ("outcome", "estimate", "sentence"),
    [
        ("log_trades", 0.1, "Trades rose by 10.5 percent (95% interval 6.2 to 15.0)."),
        ("v", 0.1, "Volume rose by 10.5 percent (95% interval 6.2 to 15.0)."),
        ("hidden_share", -0.1, "Hidden share fell by 10.0 percentage points (95% interval -14.0 to -6.0)."),
    ],
)
def test_effects_are_in_natural_units(tmp_path, outcome, estimate, sentence):
    assert finding(tmp_path, outcome, estimate).sentence == sentence


def test_a_failed_check_is_named_and_an_unreliable_one_is_not_used(tmp_path):
    unreliable = {"term": "pre_trend_F", "p_value": 0.0, "reliable": False}
    found = finding(
        tmp_path, event_study=unreliable, placebo={"p_value": 0.4}, venue_contrast={"estimate": -1, "p_value": 0.001}
    )
    assert [(check.name, check.passed) for check in found.checks] == [
        ("the placebo", True),
        ("the venue contrast", False),
    ]
    assert found.comment == "Read it with caution, because it fails the venue contrast."


def test_the_verdict_and_not_the_raw_p_value_decides(tmp_path):
    found = finding(tmp_path, p=0.02, verdict="no detectable change")
    assert "no detectable change" in found.sentence and not found.changed and "excludes zero" in found.comment
