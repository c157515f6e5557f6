"""Estimators that allow effects to differ, against independent and naive versions."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from analyses import NotApplicable, Panel
from analyses.bacon import bacon
from analyses.callaway_santanna import callaway_santanna
from analyses.core.solve import two_by_two
from analyses.core.solve.synthetic_weights import synthetic_weights
from analyses.estimators import estimators
from analyses.imputation import imputation
from analyses.sun_abraham import sun_abraham
from analyses.synthetic_did import synthetic_did
from benchmarks.rollouts import rollout
from tests.analyses.panels import dummies, naive_twfe, panel_of, random_frame, terms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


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


def test_sun_abraham_equals_the_saturated_regression_when_unbalanced():
    frame = random_frame(units=80, keep=0.85)
    since = frame.time - frame.cohort
    cells = pd.get_dummies(
        (frame.cohort.astype(str) + "/" + since.astype(str)).where(since.notna() & (since != -1)), dtype=float
    )
    after = cells[since >= 0].sum().to_numpy()
    cells.columns = [f"c{k}" for k in range(cells.shape[1])]
    theirs = pyfixest.feols(f"y ~ {' + '.join(cells)} + x | unit + time", frame.join(cells), vcov={"CRV1": "unit"})
    weights = np.append(after / after.sum(), 0)
    ours = terms(sun_abraham(panel_of(frame), "y", covariates=["x"])).loc["att"]
    assert ours.estimate == pytest.approx(weights @ theirs.coef(), abs=1e-6)
    assert ours.std_error == pytest.approx(np.sqrt(weights @ theirs._vcov @ weights), rel=1e-5)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["never", "not-yet"]))
def test_group_time_cells_use_units_that_have_both_periods(seed, control):
    frame = random_frame(seed, units=80, keep=0.8)
    wide, cohort = frame.pivot(index="unit", columns="time", values="y"), frame.groupby("unit").cohort.first()
    cells = terms(callaway_santanna(panel_of(frame), "y", control=control, draws=0)).query("kind == 'cell'")
    assert len(cells) == 33
    for row in cells.itertuples():
        g, t = int(row.cohort), int(row.period)
        change = wide[t] - wide[min(g, t) - 1]
        controls = cohort.isna() | ((cohort > t) & (cohort != g) & (control == "not-yet"))
        arms = [change[rows].dropna() for rows in (cohort == g, controls)]
        assert row.estimate == pytest.approx(arms[0].mean() - arms[1].mean())
        assert row.std_error == pytest.approx(np.sqrt(sum(arm.var(ddof=0) / len(arm) for arm in arms)))


@pytest.mark.parametrize("method", ["reg", "ipw", "dr"])
def test_an_influence_function_is_the_derivative_in_each_weight(method):
    rng = np.random.default_rng(0)
    x, weights = rng.standard_normal((60, 2)), rng.uniform(0.5, 2, 60)
    treated = rng.random(60) < 1 / (1 + np.exp(-x[:, 0]))
    change = x[:, 0] ** 2 + treated + rng.standard_normal(60)
    nudged = weights * (1 + 1e-5 * np.eye(61, 60, -1))
    design = np.tile(sm.add_constant(x).T, (61, 1, 1))
    found = two_by_two.conditional(np.tile(change, (61, 1)), nudged * treated, nudged * ~treated, design, method)
    effect = found.effect[0]
    np.testing.assert_allclose(found.influence[0], (found.effect[1:] - effect) / 1e-5, atol=1e-5)
    if method == "ipw":
        odds = np.exp(
            sm.GLM(treated, sm.add_constant(x), sm.families.Binomial(), freq_weights=weights)
            .fit()
            .predict(which="linear")
        )
        means = (
            np.average(change[treated], weights=weights[treated]),
            np.average(change[~treated], weights=(weights * odds)[~treated]),
        )
        assert effect == pytest.approx(means[0] - means[1])


@pytest.mark.slow
def test_uniform_bands_cover_the_whole_path_as_often_as_they_claim():
    covered = []
    for seed in range(120):
        frame = random_frame(seed, units=300, periods=8, cohorts=(4, 6, np.nan), effect=0)
        path = terms(callaway_santanna(panel_of(frame), "y", draws=499, seed=seed)).query("kind == 'event'")
        covered.append([((path[f"{kind}_low"] < 0) & (path[f"{kind}_high"] > 0)).all() for kind in ("band", "ci")])
    uniform, pointwise = np.mean(covered, axis=0)
    assert pointwise < 0.8 and 0.89 < uniform < 0.995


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
    assert "No error method is valid" in neither.summary() and np.isnan(terms(neither).p_value["att"])
    with pytest.raises(NotApplicable, match="more donors than treated"):
        said((6, 6, 6, np.nan), 40, errors="placebo")


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([(4, 6, 9), (1, 6, np.nan), (1, 3, 12)]))
def test_bacon_sums_to_the_twfe_of_the_balanced_units(seed, cohorts):
    frame = random_frame(seed, units=60, cohorts=cohorts, keep=0.98)
    balanced = frame[frame.groupby("unit").y.transform("size") == 12]
    result = bacon(panel_of(frame), "y")
    pairs = result.extras["comparisons"]
    assert pairs.weight @ pairs.estimate == pytest.approx(naive_twfe(balanced, balanced.treated))
    assert f"lack a period: {60 - balanced.unit.nunique()}." in result.summary()
    assert ("later_vs_always" in terms(result).index) == (1 in cohorts)


def test_every_estimator_finds_the_effect_and_states_its_horizon():
    found = terms(estimators(Panel(rollout(2600, gaps=0.05)), "y"))
    assert ((found.estimate - 0.036).abs() < 3 * found.std_error).all()
    assert found.horizon.tolist() == [40, 7, 7, 7, 7, 7]
