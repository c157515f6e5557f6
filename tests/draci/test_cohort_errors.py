"""The forest's standard errors, against EconML's own predictions and known effects."""

import numpy as np
import pytest
from econml.grf import CausalForest

from draci._cohort_errors import _least_squares, _Leaves
from draci._cohort_models import cross_fit_forest


def test_the_weights_give_econmls_own_predictions(monkeypatch):
    monkeypatch.setattr("draci._cohort_errors.UNITS_AT_ONCE", 7)
    rng = np.random.default_rng(0)
    x, new_x, weight = rng.normal(size=(200, 2)), rng.normal(size=(20, 2)), rng.uniform(0.2, 3, 200)
    effect, dose = x[:, 0] + rng.normal(size=200), np.sqrt(weight)
    forest = CausalForest(40, fit_intercept=False, n_jobs=1, random_state=0).fit(x, dose, dose * effect)
    leaves = _Leaves(forest, x, effect, weight)
    found = np.concatenate([shares @ effect for shares in leaves.shares(new_x)])
    np.testing.assert_allclose(found, forest.predict(new_x).ravel())
    np.testing.assert_allclose(leaves.out_of_bag, forest.oob_predict(x).ravel())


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
