"""TWFE and the event study against pyfixest, and Driscoll-Kraay against linearmodels."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.panel import PanelOLS
from statsmodels.stats.multitest import multipletests

from analyses import Panel
from analyses.core.inference.tests import adjust
from analyses.cross_check import cross_check
from analyses.driscoll_kraay import driscoll_kraay
from analyses.event_study import event_study
from analyses.placebo import placebo
from analyses.twfe import twfe
from benchmarks.rollouts import rollout
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning:pyfixest")
CLUSTERS = {"two-way": "unit+time", "unit": "unit", "time": "time"}
frames = st.builds(
    random_frame,
    seed=st.integers(0, 10_000),
    units=st.integers(30, 60),
    periods=st.integers(11, 20),
    keep=st.floats(0.5, 1),
)


def feols(formula, frame, cluster, **settings):
    tight = pyfixest.MapDemeaner(fixef_tol=1e-12)
    return pyfixest.feols(f"{formula} | unit + time", frame, vcov={"CRV1": cluster}, demeaner=tight, **settings)


@settings(max_examples=15)
@given(frames, st.sampled_from(list(CLUSTERS)))
def test_twfe_equals_pyfixest(frame, cluster):
    ours, theirs = (
        terms(twfe(panel_of(frame), "y", cluster=cluster)).loc["att"],
        feols("y ~ treated", frame, CLUSTERS[cluster]),
    )
    assert ours.estimate == pytest.approx(theirs.coef().iloc[0], abs=1e-7)
    assert ours.std_error == pytest.approx(theirs.se().iloc[0], rel=1e-4, nan_ok=True)
    assert ours.p_value == pytest.approx(theirs.pvalue().iloc[0], rel=1e-4, nan_ok=True)
    assert ours.n_obs == theirs._N


@settings(max_examples=15)
@given(frames, st.sampled_from(list(CLUSTERS)), st.integers(1, 2))
def test_event_study_equals_pyfixest(frame, cluster, width):
    steps = ((frame.time - frame.cohort) // width).clip(-3, 3).fillna(-1)
    used = [step for step in range(-3, 4) if step != -1 and (steps == step).any()]
    frame = frame.assign(**{f"d{k}": 1.0 * (steps == step) for k, step in enumerate(used)})
    theirs = feols("y ~ " + " + ".join(f"d{k}" for k in range(len(used))), frame, CLUSTERS[cluster])
    ours = terms(event_study(panel_of(frame), "y", window=3, bin=width, cluster=cluster)).loc[
        [f"event_{s}" for s in used]
    ]
    np.testing.assert_allclose(ours.estimate, theirs.coef(), atol=1e-7)
    np.testing.assert_allclose(ours.unrepaired_error, theirs.se(), rtol=1e-4)


def test_pre_trend_test_equals_a_wald_test_on_pyfixest():
    frame = random_frame(units=80)
    steps = (frame.time - frame.cohort).clip(-3, 0).fillna(-1)
    frame = frame.assign(a=1.0 * (steps == -3), b=1.0 * (steps == -2))
    lags = (frame.time - frame.cohort).clip(upper=3)
    frame = frame.assign(**{f"l{k}": 1.0 * (lags == k) for k in range(4)})
    theirs = feols("y ~ a + b + l0 + l1 + l2 + l3", frame, "unit")
    leads = theirs.coef().to_numpy()[:2]
    ours = terms(event_study(panel_of(frame), "y", window=3, cluster="unit")).loc["pre_trend_F"]
    assert ours.estimate == pytest.approx(leads @ np.linalg.solve(theirs._vcov[:2, :2], leads) / 2)


def test_covariates_weights_and_other_clusters():
    frame = random_frame(keep=0.8)
    ours = terms(twfe(panel_of(frame), "y", covariates=["x"], weights="w", cluster="group"))
    theirs = feols("y ~ treated + x", frame, "group", weights="w")
    np.testing.assert_allclose(ours[["estimate", "std_error"]], theirs.tidy().iloc[:, :2], rtol=1e-6)


def test_exposure_that_depends_on_cohort_and_period():
    frame = random_frame(keep=0.8)
    frame["dose"] = ((frame.time - frame.cohort + 1) / 3).clip(0, 1).fillna(0)
    ours, theirs = terms(twfe(panel_of(frame), "y", exposure="dose")), feols("y ~ dose", frame, "unit+time")
    np.testing.assert_allclose(ours[["estimate", "std_error"]], theirs.tidy().iloc[:, :2], rtol=1e-6)


def test_disconnected_periods_are_pinned_separately():
    first, second = random_frame(1, keep=0.8), random_frame(2, keep=0.8)
    frame = pd.concat([first, second.assign(unit=second.unit + 100, time=second.time + 12, cohort=second.cohort + 12)])
    assert terms(twfe(panel_of(frame), "y")).estimate["att"] == pytest.approx(
        naive_twfe(frame, frame.treated), abs=1e-9
    )


def test_outcomes_keep_their_own_rows_and_p_values_are_adjusted():
    frame = random_frame(effect=0.3)
    frame["z"], frame["v"] = frame.y.where(frame.x > -1), frame.x
    together = twfe(panel_of(frame), ["y", "z", "v"]).to_frame()
    assert together.estimate[1] == pytest.approx(naive_twfe(frame.dropna(subset="z"), frame.treated[frame.z.notna()]))
    np.testing.assert_allclose(together.p_bonferroni, np.minimum(3 * together.p_value, 1))
    np.testing.assert_allclose(together.p_bh, multipletests(together.p_value, method="fdr_bh")[1])


@given(st.lists(st.floats(0, 1), min_size=1), st.sampled_from(["bonferroni", "fdr_bh", "fdr_by"]))
def test_adjusted_p_values_equal_statsmodels(p_values, method):
    ours = adjust(np.array([np.nan, *p_values]), method)
    np.testing.assert_allclose(ours, [np.nan, *multipletests(p_values, method=method)[1]], atol=1e-300)


def test_placebo_moves_dates_and_leaves_out_treated_rows():
    frame = rollout(130, 160, 20, gaps=0.1).rename(columns={"ticker": "unit", "date": "time"})
    untreated = frame[frame.time < frame.adoption_date]
    expected = naive_twfe(untreated, untreated.time >= untreated.adoption_date - pd.Timedelta(days=180))
    found = terms(placebo(Panel(frame, "unit", "time"), "y")).loc["att"]
    assert found.estimate == pytest.approx(expected, abs=1e-9)
    assert found.n_obs == len(untreated)
    moved = untreated.assign(false=1.0 * (untreated.time >= untreated.adoption_date - pd.Timedelta(days=180)))
    errors = [feols("y ~ false", moved, cluster).se().iloc[0] for cluster in ("unit", "unit+time")]
    assert found.std_error == pytest.approx(max(errors), rel=0.01)


@pytest.mark.parametrize("never", [0, 0.3])
def test_a_planted_pre_trend_fires_the_test_and_the_placebo(never):
    panels = [Panel(rollout(2600, 340, 70, trend=trend, never=never)) for trend in (0, 0.0008)]
    tests = [terms(event_study(panel, "y")).p_value["pre_trend_F"] for panel in panels]
    placebos = [terms(placebo(panel, "y")).p_value["att"] for panel in panels]
    assert max(tests[1], placebos[1]) < 0.01 < min(tests[0], placebos[0])


def test_driscoll_kraay_equals_linearmodels():
    frame = random_frame(periods=40, cohorts=(10, 20, 30, np.nan), keep=0.9)
    data = frame.set_index(["unit", "time"])
    theirs = PanelOLS(data.y, data[["treated"]], entity_effects=True, time_effects=True).fit(
        cov_type="kernel", bandwidth=3
    )
    result = driscoll_kraay(panel_of(frame), "y", lags=3)
    assert terms(result).std_error["att"] == pytest.approx(theirs.std_errors.iloc[0], rel=1e-6)


def test_driscoll_kraay_warns_when_few_days_identify_the_effect():
    assert "too small" in driscoll_kraay(Panel(rollout(130)), "y").summary()


def test_three_programs_agree():
    found = terms(cross_check(Panel(rollout(260, 30, 15, gaps=0.2)), "y", units=60))
    assert list(found.index) == ["melo", "pyfixest", "linearmodels"]
    assert found.gap.max() < 1e-6
    assert found.n_obs.max() <= 60 * 45
