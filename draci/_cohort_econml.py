"""The trees of EconML's causal forest, for any number of covariates."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from econml.grf import CausalForest
from econml.grf._base_grftree import GRFTree

from draci._arrays import Array
from draci._cohort_trees import Grown, Tree


class _Tree(GRFTree):
    """A forest's trees grow in turn, and share one generator. Seeding it is far quicker than making one."""

    def init(self) -> Self:
        return self

    def fit(self, *args: Any, **settings: Any) -> Any:
        self.random_state_.seed(self.random_state)
        return super().fit(*args, **settings)

    def honest_half(self) -> Array:
        """Which of the tree's units give its leaves their values. The others chose its splits."""
        self.random_state_.seed(self.random_state)
        return self.random_state_.permutation(self.n_samples_)[self.n_samples_ // 2 :]


class _Forest(CausalForest):
    """The forest that CausalForestDML builds. A small tree takes longer to clone than to grow, so it is copied."""

    @cached_property
    def _template(self) -> Any:
        tree = _Tree(**super()._make_estimator(append=False).get_params())
        tree.random_state_ = np.random.RandomState(0)
        return tree

    def _make_estimator(self, append: bool, random_state: np.random.RandomState) -> Any:
        tree = copy.copy(self._template)
        tree.random_state = random_state.randint(np.iinfo(np.int32).max)
        return tree


def grow(x: Array, dose: Array, response: Array, n_trees: int, seed: int) -> Grown:
    forest = _Forest(n_trees, fit_intercept=False, n_jobs=1, random_state=seed).fit(x, dose, response)
    trees = (
        Tree(drawn, drawn[tree.honest_half()], tree.tree_.apply, tree.tree_.precond.ravel(), tree.tree_.jac.ravel())
        for tree, drawn in zip(forest, forest.get_subsample_inds(), strict=True)
    )
    return Grown(trees, forest.estimators_[0].apply, forest.feature_importances_)
