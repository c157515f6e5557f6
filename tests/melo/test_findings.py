import pandas as pd
import pytest

from melo.report.findings import findings
from melo.report.results import Results


def finding(folder, outcome="log_trades", estimate=0.1, p=0.001, **others):
    rows = {"twfe": {"term": "att", "estimate": estimate, "p_value": p, "p_bonferroni": 7 * p}, **others}
    interval = {"std_error": 0.02, "ci_low": estimate - 0.04, "ci_high": estimate + 0.04}
    for name, row in rows.items():
        pd.DataFrame([{"outcome": outcome, "term": "att", "estimate": 1, **interval, **row}]).to_csv(
            folder / f"{name}.csv"
        )
    (found,) = findings(
        Results(lambda name: folder / name.removeprefix("results/"), [f"results/{name}.csv" for name in rows])
    )
    return found


@pytest.mark.parametrize(
    ("outcome", "estimate", "sentence"),
    [
        ("log_trades", 0.1, "Trades rose by 10.5 percent (95% interval 6.2 to 15.0)."),
        ("hidden_share", -0.1, "Hidden share fell by 10.0 percentage points (95% interval -14.0 to -6.0)."),
    ],
)
def test_effects_are_in_natural_units(tmp_path, outcome, estimate, sentence):
    assert finding(tmp_path, outcome, estimate).sentence == sentence


def test_each_check_is_passed_failed_or_unavailable(tmp_path):
    unreliable = {"term": "pre_trend_F", "p_value": 0.0, "reliable": False}
    found = finding(
        tmp_path,
        p=0.01,
        event_study=unreliable,
        placebo={"p_value": 0.4},
        venue_contrast={"estimate": -1, "p_value": 0.001},
    )
    assert found.verdict == (
        "It survives the placebo. It does not survive multiple testing or the venue contrast. "
        "It was not checked against pre-trends."
    )


def test_a_null_says_what_it_could_have_missed(tmp_path):
    found = finding(tmp_path, "hidden_share", 0.01, p=0.6, power={"mde": 0.056})
    assert "no detectable change" in found.sentence and "smaller than 5.6" in found.verdict
