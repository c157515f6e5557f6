import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from draci import DRACI, baselines, diagnostics
from draci.processes import simulate

SAMPLE = simulate("ar", 6000, rho=0.3, seed=4)
ORACLE = baselines.oracle(SAMPLE)


def test_rolling_coverage_and_the_level_follow_the_misses():
    assert diagnostics.rolling_coverage(ORACLE, 100).iloc[499] == pytest.approx(ORACLE.covered[400:500].mean())
    steps = np.diff(diagnostics.alpha_path(ORACLE))[20:]
    np.testing.assert_allclose(steps, 0.005 * (ORACLE.covered[20:-1] - 0.9), atol=1e-12)


def test_strata_show_what_standardising_changes():
    absolute = diagnostics.stratum_coverage(ORACLE, SAMPLE.propensity)
    scaled = diagnostics.stratum_coverage(ORACLE.recalibrate(score="vs"), SAMPLE.propensity)
    assert np.average(absolute.coverage, weights=absolute.rows) == pytest.approx(ORACLE.metrics()["coverage"])
    assert scaled.median_width.iloc[0] > 1.1 * scaled.median_width.iloc[2]


def test_beta_matches_the_total_variation_of_a_gaussian_autoregression():
    beta = diagnostics.mixing_coefficients(simulate("ar", 50_000, rho=0.9).X[:, 0], max_lag=20)
    points = np.random.default_rng(0).normal(size=(200_000, 2))
    for lag in (1, 5, 15):
        joint = multivariate_normal(cov=[[1, 0.9**lag], [0.9**lag, 1]]).pdf(points)
        truth = np.maximum(1 - joint / norm.pdf(points).prod(axis=1), 0).mean()
        assert beta[lag] == pytest.approx(truth, abs=0.015)


def test_guard_and_gap_grow_with_dependence():
    series = [simulate("ar", 4000, rho=rho).X[:, 0] for rho in (0, 0.6, 0.95)]
    guards, gaps = (list(map(rule, series)) for rule in (diagnostics.suggest_guard, diagnostics.mixing_gap))
    assert guards[0] == 1 < guards[1] < 15 < 40 < guards[2]
    assert gaps[0] == 1 / 4000 < gaps[1] < gaps[2]


def test_the_bias_term_is_zero_only_for_the_oracle():
    fitted = DRACI(preset="linear").fit_predict(SAMPLE.X, SAMPLE.W, SAMPLE.Y)
    bound = diagnostics.coverage_bound(fitted, SAMPLE)
    assert diagnostics.coverage_bound(ORACLE, SAMPLE).nuisance_bias == 0 < bound.nuisance_bias
    assert abs(fitted.metrics()["coverage"] - 0.9) <= bound.adaptation < 0.04


def test_each_rule_gets_only_the_level_and_the_bound_that_it_has():
    sample = simulate("ar", 1020, rho=0.3)
    results = {rule: baselines.oracle(sample).recalibrate(score="vs", update=rule) for rule in ("aci", "dtaci", "pid")}
    bounds = [diagnostics.coverage_bound(result, sample).adaptation for result in results.values()]
    assert bounds == pytest.approx([0.905 / 5, np.inf, np.pi / 2 / np.log(1000) + 0.002])
    assert diagnostics.alpha_path(results["dtaci"]).mean() == pytest.approx(0.1, abs=0.03)
    with pytest.raises(ValueError, match="has no level"):
        diagnostics.alpha_path(results["pid"])
