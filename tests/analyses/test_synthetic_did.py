"""synthetic_did against independent answers."""

import numpy as np
import pytest
from scipy.optimize import minimize

import melo
from analyses import NotApplicable
from analyses.estimators import estimators
from analyses.methods.synthetic_did.weights import synthetic_weights
from analyses.synthetic_did import synthetic_did
from tests.analyses.helpers import assert_uses_t
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms


def test_synthetic_dids_jackknife_equals_leaving_out_each_unit():
    frame = random_frame(units=24, cohorts=(9, np.nan, np.nan))
    result = melo.synthetic_did(panel_of(frame), "y", errors="jackknife")
    omega, y = result.extras["unit_weights"].set_index("unit").weight, frame.pivot(index="unit", columns="time").y
    omega.index = omega.index.astype(int)
    before = result.extras["time_weights"]
    gaps = y.loc[:, 9:].mean(axis=1) - y[before.period.astype(int)] @ before.weight.to_numpy()
    without = []
    for unit in y.index:
        donors = omega.drop(unit, errors="ignore")
        without.append(
            gaps[(y.index % 3 == 0) & (y.index != unit)].mean() - np.average(gaps[donors.index], weights=donors)
        )
    row = terms(result).loc["att"]
    assert row.std_error == pytest.approx(np.sqrt(23 / 24 * ((without - np.mean(without)) ** 2).sum()))
    assert_uses_t(row, 7)  # the smaller arm has eight units


def test_synthetic_did_removes_what_the_untreated_rows_attribute_to_a_covariate():
    frame = random_frame(cohorts=(9, np.nan))
    untreated = frame[frame.treated == 0]
    adjusted = frame.assign(y=frame.y - naive_twfe(untreated, untreated.x) * frame.x)
    found = terms(melo.synthetic_did(panel_of(frame), "y", covariates=["x"]))
    assert found.estimate["att"] == pytest.approx(terms(melo.synthetic_did(panel_of(adjusted), "y")).estimate["att"])


def test_rounding_does_not_choose_among_time_weights_that_fit_alike():
    states = melo.example("castle").query("2006 <= first_year <= 2008")
    panel = melo.Panel(states.assign(y=states.l_homicide + states.poverty / 10), "sid", "year", "first_year")
    found = melo.synthetic_did(panel, ["y", "y / 3 * 3", "y + 7"], control="not-yet", errors="none").to_frame()
    assert np.ptp(found.estimate[found.term == "att"]) < 1e-9


def test_synthetic_weights_solve_their_problems():
    rng = np.random.default_rng(0)
    donors, treated = rng.standard_normal((15, 12)).cumsum(axis=1), rng.standard_normal((2, 12)).cumsum(axis=1)
    omega, time_weights = synthetic_weights(donors, treated, 8)
    penalty = 8 * np.sqrt(2 * 4) * np.diff(donors[:, :8]).var(ddof=1)
    problems = (
        (omega, lambda w: 8 * np.var(w @ donors[:, :8] - treated[:, :8].mean(axis=0)) + penalty * w @ w),
        (time_weights, lambda w: np.var(donors[:, :8] @ w - donors[:, 8:].mean(axis=1))),
    )
    for ours, loss in problems:
        simplex = {"bounds": [(0, 1)] * len(ours), "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1}}
        theirs = minimize(loss, np.full(len(ours), 1 / len(ours)), tol=1e-12, **simplex).x
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_synthetic_did_takes_thousands_of_donors_and_follows_a_trend_that_twfe_cannot():
    rng = np.random.default_rng(1)
    frame = random_frame(units=3000, periods=24, cohorts=(20, *[np.nan] * 29))
    frame["y"] += frame.time * (0.3 * rng.standard_normal(3000)[frame.unit] + 0.3 * frame.cohort.notna())
    found = terms(estimators(panel_of(frame), "y"))
    assert abs(found.estimate["synthetic_did"] - 1) < 0.3 < 3 < abs(found.estimate["twfe"] - 1)


def test_synthetic_did_picks_an_error_method_that_is_valid():
    def said(cohorts, units, **settings):
        return synthetic_did(panel_of(random_frame(units=units, cohorts=cohorts)), "y", draws=20, **settings)

    assert "placebo draws" in said((6, *[np.nan] * 19), 20).summary()
    assert "jackknife" in said((6, 6, 6, np.nan), 40).summary()
    neither = said((5, 6, 7, 8, np.nan, np.nan), 6)
    assert "No standard error is valid" in neither.summary() and np.isnan(terms(neither).p_value["att"])
    with pytest.raises(NotApplicable, match="more donors than treated"):
        said((6, 6, 6, np.nan), 40, errors="placebo")
