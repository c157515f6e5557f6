"""imputation against independent answers."""

import numpy as np
import pyfixest
import pytest

import melo
from analyses.imputation import imputation
from tests.analyses.panels import dummies, panel_of, random_frame, terms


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
