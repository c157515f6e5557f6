"""How far a fitted forest's CATEs may be from the truth: their variance, and the bias from smoothing.

A CATE is a weighted mean of the training units' effects, and both parts follow from those weights.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from sklearn.model_selection import cross_val_predict
from sklearn.tree import DecisionTreeRegressor

from draci._arrays import Array

CURVED_COVARIATES = 5  # their squares and products are 15 terms, which a few hundred units can bear
BENT_COVARIATES, KNOTS = 3, 5  # enough knots for a wave or a bump, in the covariates that the trees use most
STEP_LEAVES = 4  # enough for a staircase or a corner
# The next three were chosen in simulation, as the narrowest intervals that covered slopes and steps alike.
# The estimated bias is itself noisy, so an interval moves by only this share of it.
TRUSTED_BIAS = 0.5
# Noise hides small steps, which the pilot then takes for a slope. The allowance for them is this share of the
# pilot's variance among a unit's neighbours.
HIDDEN_STEPS = 0.5
# A step much larger than the noise would not stay hidden, so the allowance is at most this share of the variance.
LARGEST_HIDDEN = 0.8
UNITS_AT_ONCE = 2000  # each has up to some thousands of neighbours, so this keeps the weights to about 100 MB


def error_and_bias(
    forest: Any, x: Array, new_x: Array, effect: Array, weight: Array, cate: Array, bagged: Array, importance: Array
) -> tuple[Array, Array]:
    """The standard error and the bias of each `cate`, which EconML's forest predicted at `new_x`.

    The forest was grown on `x`, where each unit has a noisy `effect` with this `weight`. `bagged` is EconML's
    standard error, from little bags of trees.
    """
    leaves = _Leaves(forest, x, effect, weight)
    fits = [(leaves.out_of_bag, leaves.out_of_bag, cate), _steps(x, new_x, effect, weight)]
    for design in _curves(x, new_x, importance):
        fits.append(_least_squares(design[: len(x)], design[len(x) :], effect, weight))
    left_out, fitted, predicted = (np.column_stack(part) for part in zip(*fits, strict=True))
    # The pilot stands in for the true CATE. It mixes the fits by how well they predict units that they did not see.
    root = np.sqrt(weight)
    centred = left_out - np.average(left_out, axis=0, weights=weight)
    mix = nnls(root[:, None] * centred, root * (effect - np.average(effect, weights=weight)))[0]
    pilot, squares = fitted @ mix, (effect - leaves.out_of_bag) ** 2
    parts = [(shares @ pilot, shares @ pilot**2, shares.power(2) @ squares) for shares in leaves.shares(new_x)]
    smoothed, second_moment, variance = (np.concatenate(part) for part in zip(*parts, strict=True))
    # Little bags also see the chance in the splits, but are too noisy to use one by one. They set the level alone.
    variance *= max(bagged.mean() / np.sqrt(variance).mean(), 1) ** 2 if variance.any() else 1
    hidden = np.clip(HIDDEN_STEPS * (second_moment - smoothed**2), 0, LARGEST_HIDDEN * variance)
    return np.sqrt(variance + hidden), TRUSTED_BIAS * (smoothed - predicted @ mix)


class _Leaves:
    """The units whose effects each leaf averages. `out_of_bag` predicts each unit from the trees that lack it."""

    def __init__(self, forest: Any, x: Array, effect: Array, weight: Array) -> None:
        self._trees, members = forest.estimators_, []
        totals, weights = np.zeros((2, len(x)))
        for tree, drawn in zip(self._trees, forest.get_subsample_inds(), strict=True):
            leaf, units = tree.apply(x, check_input=False), drawn[tree.get_train_test_split_inds()[1]]
            share = weight[units] / np.bincount(leaf[units])[leaf[units]]
            members.append(sparse.csr_array((share, (leaf[units], units)), shape=(tree.tree_.node_count, len(x))))
            unseen = np.bincount(drawn, minlength=len(x)) == 0
            totals += unseen * (members[-1] @ effect)[leaf]
            weights += unseen * np.bincount(leaf[units], share, tree.tree_.node_count)[leaf]
        self._members = sparse.vstack(members, format="csr")
        self._first_node = np.cumsum([0, *(part.shape[0] for part in members[:-1])])
        overall = np.full(len(x), np.average(effect, weights=weight))
        self.out_of_bag = np.divide(totals, weights, out=overall, where=weights > 0)

    def shares(self, new_x: Array) -> Iterator[Any]:
        """For some new units at a time, the share of each training unit in their CATEs."""
        for start in range(0, len(new_x), UNITS_AT_ONCE):
            some = new_x[start : start + UNITS_AT_ONCE]
            nodes = np.column_stack([tree.apply(some, check_input=False) for tree in self._trees]) + self._first_node
            places = (np.ones(nodes.size), nodes.ravel(), np.arange(len(some) + 1) * len(self._trees))
            weights = sparse.csr_array(places, shape=(len(some), self._members.shape[0])) @ self._members
            weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
            yield weights


def _curves(x: Array, new_x: Array, importance: Array) -> Iterator[Array]:
    """Linear, quadratic and spline designs for both sets of units. Unlike a forest, none flattens at the edges."""
    both = np.vstack([x, np.clip(new_x, x.min(axis=0), x.max(axis=0))])
    linear, ranked = np.column_stack([np.ones(len(both)), both]), both[:, np.argsort(-importance, kind="stable")]
    yield linear
    first, second = np.triu_indices(min(x.shape[1], CURVED_COVARIATES))
    yield np.hstack([linear, ranked[:, first] * ranked[:, second]])
    for column in ranked.T[:BENT_COVARIATES]:
        knots = np.quantile(column[: len(x)], np.arange(1, KNOTS + 1) / (KNOTS + 1))
        yield np.column_stack([np.ones(len(both)), column, np.maximum(column[:, None] - knots, 0)])


def _steps(x: Array, new_x: Array, y: Array, weight: Array) -> tuple[Array, Array, Array]:
    """As `_least_squares`, for one small tree, whose steps stay sharp."""
    tree = DecisionTreeRegressor(max_leaf_nodes=STEP_LEAVES, min_samples_leaf=15, random_state=0)
    left_out = cross_val_predict(tree, x, y, params={"sample_weight": weight})
    tree.fit(x, y, weight)
    return left_out, tree.predict(x), tree.predict(new_x)


def _least_squares(design: Array, new_design: Array, y: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Each unit's prediction from the others, its fitted value, and the predictions for the new units."""
    weighted = design.T * weight
    solved = np.linalg.pinv(weighted @ design, rtol=1e-10, hermitian=True) @ weighted
    fitted, free = design @ (solved @ y), 1 - np.einsum("ik,ki->i", design, solved)
    # A unit that alone decides a coefficient cannot be predicted from the others, and gets their mean.
    missed = np.divide(y - fitted, free, out=y - np.average(y, weights=weight), where=free > 1e-6)
    return y - missed, fitted, new_design @ (solved @ y)
