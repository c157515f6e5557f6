"""How far a fitted forest's CATEs may be from the truth: their variance, and the bias from smoothing.

A CATE is a weighted mean of the training units' effects, and both parts follow from those weights.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from draci._arrays import Array

CURVED_COVARIATES = 5  # their squares and products are 15 terms, which a few hundred units can bear
# Noise hides small steps, which the pilot then takes for a slope. So the bias is at least this share of the pilot's
# standard deviation among a unit's neighbours. That is 0 on a slope and 1 at a step. In simulation, less than
# half left steps uncovered, and more made the intervals on slopes far too wide.
HIDDEN_STEPS = 0.5
UNITS_AT_ONCE = 2000  # each has up to some thousands of neighbours, so this keeps the weights to about 100 MB


def total_error(
    forest: Any, x: Array, new_x: Array, effect: Array, weight: Array, cate: Array, bagged: Array, importance: Array
) -> Array:
    """The root mean squared error of each `cate`, which EconML's forest predicted at `new_x`.

    The forest was grown on `x`, where each unit has a noisy `effect` with this `weight`. `bagged` is EconML's
    standard error, from little bags of trees.
    """
    leaves = _Leaves(forest, x, effect, weight)
    fits = [(leaves.out_of_bag, leaves.out_of_bag, cate)]
    for design in _polynomials(x, new_x, importance):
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
    level = max(np.mean(bagged**2) / variance.mean(), 1) if variance.any() else 1
    squared_bias = np.maximum((smoothed - predicted @ mix) ** 2, HIDDEN_STEPS**2 * (second_moment - smoothed**2))
    return np.sqrt(level * variance + squared_bias)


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


def _polynomials(x: Array, new_x: Array, importance: Array) -> tuple[Array, Array]:
    """A linear and a quadratic design for both sets of units. Unlike a forest, they do not flatten at the edges."""
    both = np.vstack([x, np.clip(new_x, x.min(axis=0), x.max(axis=0))])
    linear = np.column_stack([np.ones(len(both)), both])
    curved = both[:, np.argsort(-importance, kind="stable")[:CURVED_COVARIATES]]
    first, second = np.triu_indices(curved.shape[1])
    return linear, np.hstack([linear, curved[:, first] * curved[:, second]])


def _least_squares(design: Array, new_design: Array, y: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Each unit's prediction from the others, its fitted value, and the predictions for the new units."""
    weighted = design.T * weight
    solved = np.linalg.pinv(weighted @ design, rtol=1e-10, hermitian=True) @ weighted
    fitted, free = design @ (solved @ y), 1 - np.einsum("ik,ki->i", design, solved)
    # A unit that alone decides a coefficient cannot be predicted from the others, and gets their mean.
    missed = np.divide(y - fitted, free, out=y - np.average(y, weights=weight), where=free > 1e-6)
    return y - missed, fitted, new_design @ (solved @ y)
