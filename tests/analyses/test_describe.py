"""Summary statistics, against pandas and a published table."""

import json

import numpy as np
import pandas as pd
import pytest

from analyses import InputError, Panel
from analyses.describe import describe
from tests.analyses.panels import panel_of, random_frame, terms


def test_the_whole_sample_and_the_arms_before_treatment_match_pandas():
    frame = random_frame(keep=0.9).assign(y=lambda rows: rows.y.mask(rows.x > 1))
    found = terms(describe(panel_of(frame), ["y", "x"]))
    for name in ("y", "x"):
        expected = frame[name].agg(["count", "mean", "std", "min", "median", "max"]).tolist()
        assert found.loc[name, ["observations", "estimate", "sd", "min", "median", "max"]].tolist() == pytest.approx(
            expected
        )
        arms = frame[frame.time < 4].groupby(frame.cohort.notna())[name]
        assert found.normalised[name] == pytest.approx(arms.mean().diff()[True] / np.sqrt(arms.var().mean()))


def test_categories_are_weighted_shares_and_rare_levels_are_pooled():
    frame = random_frame(units=60).assign(kind=lambda rows: np.where(rows.x > 0, "farm", "mill"))
    frame["kind"] = frame.kind.mask(frame.time == 12)
    found, known = terms(describe(panel_of(frame), ["kind", "factor(group)"], weights="w")), frame[frame.time < 12]
    assert found.estimate["kind: farm"] == pytest.approx(np.average(known.x > 0, weights=known.w))
    levels = found.filter(like="group", axis=0).estimate
    assert len(levels) == 12 and levels.sum() == pytest.approx(1) and levels.index[-1].endswith("9 other levels")


def test_the_arms_suit_the_design():
    frame = random_frame(cohorts=(4, 6, 9, 9))
    assert '"Early adopters" (20 units) and "Late adopters" (20 units)' in " ".join(
        describe(panel_of(frame), "y").notes
    )
    frame = frame.assign(dose=frame.unit * (frame.time > 5), on=frame.treated * (frame.time < 8))
    dateless = panel_of(frame, cohort=None)
    assert terms(describe(dateless, "unit", exposure="dose")).treated_mean["unit"] == 29.5
    assert terms(describe(dateless, "cohort", exposure="on")).control_mean["cohort"] == 9
    assert "normalised" not in describe(dateless, "y").to_frame()


def test_gaps_in_an_arm_and_bad_weights_are_named():
    frame = random_frame().assign(
        late=lambda rows: rows.y.where(rows.time > 5), some=lambda rows: rows.y.where(rows.unit > 3)
    )
    assert "no value of late" in " ".join(describe(panel_of(frame), "late").notes)
    assert "As few as 9 units" in " ".join(describe(panel_of(frame), "some").notes)
    with pytest.raises(InputError, match="negative"):
        describe(panel_of(frame), "y", weights="x")


@pytest.mark.parametrize(("prefix", "weights"), [("", None), ("w_", "set_wt")])
def test_table_4_of_baker_and_others(shared, prefix, weights):
    cases = json.loads((shared / "further/expected.json").read_text())["cases"]
    published = next(case["values"] for case in cases if case["name"] == "jel_table4")
    frame = pd.read_csv(shared / "reference/medicaid_2x2.csv")
    panel, names = Panel(frame, "county_code", "year", "treat_year"), list(frame.columns[5:])
    levels = describe(panel, names, weights=weights).to_frame().normalised
    changes = describe(panel, [f"diff({name})" for name in names], weights=weights, periods="all").to_frame().normalised
    assert levels.round(2).tolist() == [published[prefix + name] for name in names]
    assert changes.round(2).tolist() == [published[f"{prefix}d_{name}"] for name in names]
