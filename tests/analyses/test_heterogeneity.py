"""heterogeneity against independent answers."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.oneway import anova_generic

import melo
from analyses import Panel
from analyses.core.inference.tests import equal_means
from analyses.heterogeneity import heterogeneity
from benchmarks.rollouts import rollout
from tests.analyses.helpers import fitted
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms


def test_the_test_of_equal_effects_is_cochrans_q():
    estimate, variance = np.array([0.1, 0.9, 0.4, -0.3]), np.array([0.04, 0.09, 0.25, 0.16])
    q = ((estimate - np.average(estimate, weights=1 / variance)) ** 2 / variance).sum()
    assert equal_means(estimate, variance)[:3] == pytest.approx((q / 3, 3, stats.chi2.sf(q, 3)))


def test_groups_are_formed_on_early_periods_and_compared_on_the_later_ones():
    frame = random_frame(units=60, cohorts=(9, np.nan))
    level = frame[frame.time <= 4].groupby("unit").y.mean()
    low = frame[frame.unit.map(level < level.median()) & (frame.time > 4)]
    found = terms(melo.heterogeneity(panel_of(frame), "y", groups=2))
    assert found.estimate["group_1"] == pytest.approx(naive_twfe(low, low.treated))


def test_the_test_of_equal_effects_is_welchs():
    means, variances, sizes = np.array([0.2, 1.4, -0.3, 0.9]), np.array([1, 2.5, 0.4, 3]), np.array([4, 7, 5, 12])
    right, found = anova_generic(means, variances, sizes), equal_means(means, variances / sizes, sizes - 1)
    assert (found.df, found.p_value) == pytest.approx((right.df_denom, right.pvalue))


def test_the_test_of_equal_effects_counts_each_groups_clusters():
    frame = random_frame(units=48).assign(half=lambda rows: np.where(rows.unit < 24, "a", "b"))
    found = terms(fitted("heterogeneity", frame, by="half", cluster="group", vcov="CR2"))
    variances, df = found.std_error[:2] ** 2, found.df[:2]
    assert found.df["equal_effects_F"] == pytest.approx(variances.sum() ** 2 / (variances**2 / df).sum())


def test_heterogeneity_finds_a_gradient_and_is_not_fooled_by_mean_reversion():
    panel = Panel(rollout(2600, persistence=0.9, never=0.3))
    graded = terms(heterogeneity(panel, "y", by="x1"))
    assert graded.estimate[:4].is_monotonic_increasing and graded.p_value["equal_effects_F"] < 0.001
    flat = terms(heterogeneity(panel, "null"))
    assert flat.p_value["equal_effects_F"] > 0.01 and (flat.estimate[:4].abs() < 3 * flat.std_error[:4]).all()


def test_the_periods_that_form_the_groups_are_not_observations():
    panel = Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    result = heterogeneity(panel, "l_homicide", by="poverty", groups=2)
    assert int(result.facts["l_homicide"]["Observations"]) == result.to_frame().n_obs.sum() < len(panel)
