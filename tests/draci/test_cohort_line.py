"""The trees on one covariate, against those that EconML grows."""

from unittest import mock

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from draci._cohort_forest import Leaves

COVARIATES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: -np.exp(3 * rng.normal(size=n)),
    "tied": lambda rng, n: rng.normal(size=n).round(1),
    "nearly tied": lambda rng, n: rng.integers(0, 9, n) + rng.uniform(0, 2e-6, n),
    "dummy": lambda rng, n: (rng.random(n) < 0.1).astype(float),
    "constant": lambda rng, n: np.zeros(n),
}


def answers(x, dose, effect, seed):
    leaves = Leaves(x, dose, dose * effect, np.vstack([x[:30], [[-9], [9]]]), n_trees=8, seed=seed)
    return np.hstack([leaves.cate, leaves.bagged, leaves.out_of_bag, leaves.importance, *leaves.means(effect, dose)])


@settings(max_examples=40)
@given(st.sampled_from(list(COVARIATES)), st.integers(20, 3000), st.sampled_from([0.05, 1e-6]), st.integers(0, 999))
@example("normal", 199, 0.05, 0)  # not compiled
@example("skewed", 1778, 0.9, 0)  # 400 units choose the splits, and the best has as few on its left as is allowed
def test_the_answers_are_those_of_econmls_trees(kind, n, smallest_dose, seed):
    rng = np.random.default_rng(seed)
    x = COVARIATES[kind](rng, n)[:, None]
    dose, effect = smallest_dose ** rng.random(n), x[:, 0] + rng.standard_t(2, n)
    with mock.patch("draci._cohort_line.suits", return_value=False):
        expected = answers(x, dose, effect, seed)
    np.testing.assert_allclose(answers(x, dose, effect, seed), expected, rtol=1e-7, atol=1e-10)


def test_one_covariate_does_not_use_econmls_trees():
    x = np.random.default_rng(0).normal(size=(100, 1))
    with mock.patch("draci._cohort_econml.grow", side_effect=AssertionError):
        assert np.isfinite(answers(x, np.ones(100), x[:, 0], seed=0)).all()
