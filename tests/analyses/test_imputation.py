"""imputation against independent answers."""

import numpy as np
import pandas as pd
import pyfixest
import pytest

import melo
from analyses.imputation import imputation
from tests.analyses.panels import dummies, panel_of, random_frame, terms


def on_and_off_frame(seed=0, units=80):
    frame, rng = random_frame(seed, units, effect=0), np.random.default_rng(seed + 1)
    frame["d"] = (rng.random((units, 12)) < 0.15).cumsum(axis=1).ravel() % 2 * 1.0
    return frame.assign(y=frame.y + frame.d, odd=frame.unit % 2)


def test_imputations_leads_come_before_the_anticipation():
    frame = random_frame(cohorts=(6, 9, np.nan))
    clear = frame[~(frame.time >= frame.cohort - 1)]
    design = np.column_stack([*(clear.time - clear.cohort == step for step in (-3, -2)), dummies(clear)])
    found = terms(melo.imputation(panel_of(frame), "y", leads=2, anticipation=1))
    np.testing.assert_allclose(found.estimate[["event_-3", "event_-2"]], np.linalg.lstsq(design, clear.y)[0][:2])


@pytest.mark.parametrize("covariates", [[], ["x"]])
def test_imputation_equals_did2s(covariates, monkeypatch):
    # did2s recovers its fixed effects iteratively, by default to only five digits.
    fixef = pyfixest.estimation.Feols.fixef
    monkeypatch.setattr(pyfixest.estimation.Feols, "fixef", lambda self, *_, **__: fixef(self, 1e-13, 1e-13))
    frame = random_frame(units=60, cohorts=(6, 8, 9, np.nan), keep=0.85)
    first = f"~ {'x' if covariates else 0} | unit + time"
    theirs = pyfixest.did2s(frame, "y", first, "~ treated", "treated", "unit")
    ours = terms(imputation(panel_of(frame), "y", covariates=covariates))
    assert ours.estimate["att"] == pytest.approx(theirs.coef()["treated"], abs=1e-6)


@pytest.mark.parametrize("term", ["att", "event_2"])
def test_imputation_error_equals_the_papers_formula(term):
    frame = random_frame(cohorts=(6, 8, 9, np.nan), keep=0.85)
    design, on = np.column_stack([dummies(frame), frame.x]), frame.treated.to_numpy() == 1
    target = on & ((frame.time - frame.cohort == 2) | (term == "att")).to_numpy()
    weights = target / target.sum()
    weights[~on] = -np.linalg.pinv(design[~on]).T @ design[on].T @ weights[on]
    residual = frame.y - design @ np.linalg.lstsq(design[~on], frame.y[~on])[0]
    residual[on] -= residual[on].groupby([frame.cohort, frame.time]).transform("mean")
    ours = terms(imputation(panel_of(frame), "y", covariates=["x"])).loc[term]
    assert ours.estimate == pytest.approx(weights @ frame.y)
    assert ours.std_error == pytest.approx(np.linalg.norm((weights * residual).groupby(frame.unit).sum()))


def test_treated_rows_that_cannot_be_predicted_are_not_observations():
    frame = random_frame()
    frame = frame[frame.cohort.notna() | (frame.time != 11)]  # no row of period 11 is untreated
    assert imputation(panel_of(frame), "y").facts["y"]["Observations"] == str((frame.time != 11).sum())


def test_a_treatment_that_reverses_matches_fect(shared):
    frame = pd.read_csv(shared / "further/fect_simdata.csv")
    found = terms(imputation(frame, "Y", unit="id", time="time", treated="D", covariates=["X1", "X2"]))
    assert found.estimate["att"] == pytest.approx(5.120725569282042)


def test_event_time_and_leads_start_afresh_at_each_switch():
    whole = on_and_off_frame()
    whole.loc[::17, "y"] = np.nan
    by_unit = whole.groupby("unit").d
    frame = whole.assign(before=by_unit.shift(), after=by_unit.shift(-1)).dropna(subset="y")
    off, design = (frame.d == 0).to_numpy(), dummies(frame)
    gaps = (frame.y - design @ np.linalg.lstsq(design[off], frame.y[off])[0])[frame.unit.isin(frame.unit[off]) & ~off]
    lead = np.linalg.lstsq(np.column_stack([frame.after == 1, design])[off], frame.y[off])[0][0]
    found = terms(imputation(panel_of(whole, cohort=None), "y", exposure="d", leads=1))
    expected = [gaps.mean(), gaps[frame.before == 0].mean(), lead]
    assert found.estimate[["att", "event_0", "event_-1"]].tolist() == pytest.approx(expected)


def test_a_treated_column_that_stays_on_is_the_same_as_its_dates():
    frame = random_frame(units=61, cohorts=(np.nan, *[1, 5, 6, 9] * 15), keep=0.9)
    frame.loc[(frame.time == 7) | (frame.index % 23 == 0), "treated"] = np.nan
    options = {"leads": 2, "anticipation": 1, "weights": "w"}
    expected = imputation(panel_of(frame, treated="treated"), "y", **options).to_frame()
    found = imputation(frame, "y", unit="unit", time="time", treated="treated", **options).to_frame()
    pd.testing.assert_frame_equal(found, expected)


def test_a_dose_is_refused():
    with pytest.raises(melo.NotApplicable, match="0 or 1"):
        imputation(panel_of(random_frame()), "y", exposure="w")


def test_leads_that_cannot_be_fitted_do_not_cost_the_effect():
    frame = random_frame().assign(y=lambda rows: rows.treated * (1 + rows.y.abs()))
    result = melo.imputation(panel_of(frame), "y", leads=2)
    rows = terms(result)
    assert rows.estimate["att"] == pytest.approx(frame.y[frame.treated == 1].mean())
    assert rows.estimate[["pre_trend", "event_-1"]].isna().all() and "leads and their test" in " ".join(result.notes)
