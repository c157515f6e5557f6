"""Details that a one-line fault could change unnoticed, each held to an answer worked out another way."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import melo
from analyses.core.inference.tests import equal_means
from analyses.gains import _discoveries
from analyses.wild_bootstrap import _multipliers
from tests.analyses.panels import dummies, naive_twfe, panel_of, random_frame, terms


def assert_uses_t(row, df):
    assert (row.ci_high - row.estimate) / row.std_error == pytest.approx(stats.t.ppf(0.975, df))


def test_few_units_give_t_with_one_degree_of_freedom_fewer():
    assert_uses_t(terms(melo.callaway_santanna(panel_of(random_frame(units=12)), "y", draws=0)).loc["att"], 11)


def test_driscoll_kraay_takes_its_degrees_of_freedom_from_the_periods():
    assert_uses_t(terms(melo.driscoll_kraay(panel_of(random_frame(periods=12)), "y")).loc["att"], 11)


def test_the_test_of_equal_effects_is_cochrans_q():
    estimate, variance = np.array([0.1, 0.9, 0.4, -0.3]), np.array([0.04, 0.09, 0.25, 0.16])
    q = ((estimate - np.average(estimate, weights=1 / variance)) ** 2 / variance).sum()
    assert equal_means(estimate, variance)[:3] == pytest.approx((q / 3, 3, stats.chi2.sf(q, 3)))


def test_a_joint_test_under_two_way_clustering_uses_the_errors_by_unit():
    found = terms(melo.event_study(panel_of(random_frame(units=80)), "y", window=(-2, 2), cluster="two-way"))
    lead = found.loc["event_-2"]
    assert found.estimate["pre_trend_F"] == pytest.approx((lead.estimate / lead.error_by_unit) ** 2)


def test_the_pre_trend_inflation_is_the_residual_variance_of_the_cohorts_changes():
    frame = random_frame(units=120, periods=40, cohorts=(37, 39, np.nan))
    before = frame[frame.time < 37].assign(change=lambda f: f.groupby("unit").y.diff(), unit=lambda f: f.unit % 3)
    changes = before.dropna(subset="change").groupby(["unit", "time"]).change
    cells = pd.DataFrame({"mean": changes.mean(), "variance": changes.var(ddof=0) / changes.size()}).reset_index()
    expected = sm.WLS(cells["mean"], dummies(cells)[:, 1:], 1 / cells.variance).fit().scale
    found = terms(melo.imputation(panel_of(frame), "y", leads=2))
    assert found.inflation["pre_trend"] == pytest.approx(expected)


def test_weighted_poisson_equals_glm():
    frame = random_frame(units=20).assign(y=lambda f: np.ceil(np.exp(f.y / 2)))
    design = np.column_stack([frame.treated, dummies(frame)[:, 1:]])
    expected = sm.GLM(frame.y, design, sm.families.Poisson(), var_weights=frame.w).fit().params.iloc[0]
    found = terms(melo.twfe(panel_of(frame), "y", family="poisson", weights="w"))
    assert found.estimate["att"] == pytest.approx(expected)


def test_imputations_leads_come_before_the_anticipation():
    frame = random_frame(cohorts=(6, 9, np.nan))
    clear = frame[~(frame.time >= frame.cohort - 1)]
    design = np.column_stack([*(clear.time - clear.cohort == step for step in (-3, -2)), dummies(clear)])
    found = terms(melo.imputation(panel_of(frame), "y", leads=2, anticipation=1))
    np.testing.assert_allclose(found.estimate[["event_-3", "event_-2"]], np.linalg.lstsq(design, clear.y)[0][:2])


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


def test_the_normalised_difference_is_imbens_and_rubins():
    frame = random_frame(cohorts=(6, np.nan))
    means = frame[frame.time < 6].groupby("unit").y.mean()
    adopters, never = means.iloc[::2], means.iloc[1::2]
    expected = (adopters.mean() - never.mean()) / np.sqrt((adopters.var() + never.var()) / 2)
    assert terms(melo.balance(panel_of(frame), "y")).normalised["adopters_less_never"] == pytest.approx(expected)


def test_few_clusters_draw_webbs_six_points():
    points = np.unique(_multipliers(np.random.default_rng(0), 100, 6))
    assert [np.mean(points**power) for power in (0, 1, 2, 3, 4)] == pytest.approx([1, 0, 1, 0, 7 / 6])
    assert len(points) == 6


def test_placebo_dates_count_false_estimates_of_either_sign():
    frame = random_frame(periods=40, cohorts=(35, np.nan))
    small = frame.assign(y=frame.y - (naive_twfe(frame, frame.treated) - 0.01) * frame.treated)
    result = melo.placebo_dates(panel_of(small), "y")
    row, false = terms(result).loc["att"], result.extras["draws"].estimate
    below, above = (false <= -abs(row.estimate)).sum(), (false >= abs(row.estimate)).sum()
    assert below and row.p_value == pytest.approx((1 + below + above) / (1 + len(false)))


def test_groups_are_formed_on_early_periods_and_compared_on_the_later_ones():
    frame = random_frame(units=60, cohorts=(9, np.nan))
    level = frame[frame.time <= 4].groupby("unit").y.mean()
    low = frame[frame.unit.map(level < level.median()) & (frame.time > 4)]
    found = terms(melo.heterogeneity(panel_of(frame), "y", groups=2))
    assert found.estimate["group_1"] == pytest.approx(naive_twfe(low, low.treated))


def test_the_e_value_of_the_limit_is_that_of_the_nearer_limit():
    frame = random_frame()
    row = terms(melo.sensitivity(panel_of(frame), "y")).loc["att"]
    # E = RR + sqrt(RR (RR - 1)) inverts to RR = E^2 / (2 E - 1), and log RR is proportional to the effect.
    of_estimate, of_limit = (np.log(e**2 / (2 * e - 1)) for e in (row.e_value, row.e_value_limit))
    assert of_limit / of_estimate == pytest.approx(row.ci_low / row.estimate)


def test_robustness_skips_exactly_the_periods_asked_for():
    frame = random_frame()
    kept = frame[~(frame.time - frame.cohort).isin([0, 1])]
    found = melo.robustness(panel_of(frame), "y", skip=2).to_frame()
    assert found.estimate[1] == pytest.approx(naive_twfe(kept, kept.treated))


def test_the_units_that_gain_are_those_of_benjamini_and_yekutieli():
    z = np.linspace(0, 5, 40)
    q_values = stats.false_discovery_control(2 * stats.norm.sf(z), method="by")
    found = _discoveries(pd.DataFrame({"cate": z, "std_error": 1.0}), 0.05).sort_index()
    np.testing.assert_allclose(found.q_value, q_values[q_values <= 0.05], rtol=1e-6)
