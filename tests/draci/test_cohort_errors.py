"""The forest's standard errors, against EconML's own predictions and known effects."""

import numpy as np
import pytest
from econml.dml import CausalForestDML
from sklearn.dummy import DummyRegressor

from draci._cohort_errors import _least_squares
from draci._cohort_forest import Leaves
from draci._cohort_models import cross_fit_forest


@pytest.mark.parametrize(("columns", "decimals"), [(1, 9), (3, 9), (2, 0)])
def test_the_answers_are_those_of_causal_forest_dml(monkeypatch, columns, decimals):
    monkeypatch.setattr("draci._cohort_forest.UNITS_AT_ONCE", 7)
    rng = np.random.default_rng(0)
    x, new_x = np.split(rng.normal(size=(341, columns)).round(decimals), [301])
    effect, dose = x[:, 0] + rng.normal(size=301), rng.uniform(0.4, 2, 301)
    zero = DummyRegressor(strategy="constant", constant=0)
    settings = {"cv": 1, "n_estimators": 40, "fit_intercept": False, "n_jobs": 1, "random_state": 3}
    dml = CausalForestDML(model_y=zero, model_t=zero, **settings).fit(dose * effect, dose, X=x)
    expected, (forest,) = dml.const_marginal_effect_inference(new_x), dml.model_cate.estimators_

    leaves = Leaves(x, dose, dose * effect, new_x, n_trees=38, seed=3)
    np.testing.assert_allclose(leaves.cate, expected.point_estimate.ravel(), rtol=1e-12)
    np.testing.assert_allclose(leaves.bagged, expected.stderr.ravel(), rtol=1e-10)
    np.testing.assert_allclose(leaves.out_of_bag, forest.oob_predict(x).ravel(), rtol=1e-12)
    np.testing.assert_array_equal(leaves.importance, dml.feature_importances_)

    weights = np.zeros((len(new_x), len(x)))
    for tree, drawn in zip(forest.estimators_, forest.get_subsample_inds(), strict=True):
        units = drawn[tree.get_train_test_split_inds()[1]]
        together = tree.apply(new_x)[:, None] == tree.apply(x[units])
        weights[:, units] += together * dose[units] ** 2 / together.sum(axis=1, keepdims=True)
    weights /= weights.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(leaves.means(effect, dose), [leaves.cate, weights @ effect**2, weights**2 @ dose])


def test_a_unit_is_predicted_as_by_a_fit_without_it():
    rng = np.random.default_rng(0)
    design, y, weight = rng.normal(size=(30, 3)), rng.normal(size=30), rng.uniform(0.2, 3, 30)
    without = _least_squares(design[1:], design[:1], y[1:], weight[1:])[2]
    assert _least_squares(design, design, y, weight)[0][0] == pytest.approx(without[0])


def test_intervals_cover_an_effect_that_the_forest_smooths_away():
    rng = np.random.default_rng(1)
    x, fold = rng.normal(size=(1000, 3)), np.arange(1000) % 2
    truth = x.sum(axis=1)
    moment = truth + rng.normal(size=1000)
    units, _ = cross_fit_forest(x, moment, np.ones(1000), fold, n_trees=200, alpha=0.1, n_jobs=1, seed=0)
    assert ((units.ci_low <= truth) & (truth <= units.ci_high)).mean() >= 0.87
    assert units.cate.between(units.ci_low, units.ci_high).all()
    # The forest pulls its CATEs toward the middle, so the intervals lean outward.
    assert np.corrcoef(units.ci_low + units.ci_high - 2 * units.cate, truth)[0, 1] > 0.5
