"""twfe_weights against independent answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from analyses import NotApplicable
from analyses.twfe import twfe
from analyses.twfe_weights import twfe_weights
from tests.analyses.panels import panel_of, random_frame, terms


def test_the_papers_example_of_two_units_and_three_periods():
    frame = pd.DataFrame({"unit": [1, 1, 1, 2, 2, 2], "time": [1, 2, 3] * 2, "d": [0, 0, 1, 0, 1, 1]})
    result = twfe_weights(frame, unit="unit", time="time", treated="d")
    assert result.extras["weights"].weight.tolist() == pytest.approx([0.5, 1, -0.5])
    assert terms(result).estimate[["n_positive", "n_negative", "sum_negative"]].tolist() == pytest.approx([2, 1, -0.5])


def test_the_newspapers_of_gentzkow_match_stata(shared):
    frame = pd.read_stata(shared / "studies/gentzkowetal_didtextbook.dta")
    found = terms(twfe_weights(frame, "prestout", unit="cnty90", time="year", exposure="numdailies")).estimate
    assert [found.n_positive, found.n_negative, found.sum_negative] == pytest.approx([6180, 4198, -0.474013], abs=1e-6)


def test_the_weighted_effects_are_twfe_with_a_dose_gaps_and_weights():
    frame = random_frame(keep=0.8).assign(dose=lambda rows: rows.treated * (1 + rows.unit % 3), effect=lambda r: r.x)
    frame["y"] = frame.unit + np.sqrt(frame.time) + frame.dose * frame.effect
    panel, options = panel_of(frame), {"exposure": "dose", "weights": "w"}
    result = twfe_weights(panel, "y", **options)
    cells = result.extras["weights"].astype({"unit": int})
    cells = cells.merge(frame, left_on=["unit", "period"], right_on=["unit", "time"])
    expected = terms(twfe(panel, "y", **options)).estimate["att"]
    assert [cells.weight @ cells.effect, terms(result).estimate["att"]] == pytest.approx([expected] * 2)


def test_the_least_spreads_solve_their_programs():
    result = twfe_weights(panel_of(random_frame(units=6, periods=7, cohorts=(2, 4, 6))), "y")
    found, weight = terms(result).estimate, result.extras["weights"].weight.to_numpy()
    gives = {"type": "eq", "fun": lambda effects: weight @ effects - abs(found.att)}

    def least(**limits):
        return np.sqrt(optimize.minimize(np.var, weight, method="SLSQP", tol=1e-13, **limits).fun)

    assert found.sd_null_average == pytest.approx(least(constraints=[gives, {"type": "eq", "fun": np.mean}]), rel=1e-4)
    assert found.sd_opposite_sign == pytest.approx(least(constraints=gives, bounds=[(None, 0)] * len(weight)), rel=1e-4)


def test_a_treatment_that_all_units_share_has_no_weights():
    with pytest.raises(NotApplicable, match="not identified"):
        twfe_weights(panel_of(random_frame(cohorts=(4,), keep=0.8)))
