"""How far a fitted forest's CATEs may be from the truth: their variance, and the bias from smoothing.

A CATE is a weighted mean of the training units' effects, and both parts follow from those weights.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import nnls
from sklearn.model_selection import cross_val_predict
from sklearn.tree import DecisionTreeRegressor

from draci._arrays import Array

if TYPE_CHECKING:
    from draci._cohort_forest import Leaves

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


def error_and_bias(leaves: "Leaves", x: Array, new_x: Array, effect: Array, weight: Array) -> tuple[Array, Array]:
    """The standard error and the bias of the forest's CATE at each `new_x`.

    The forest was grown on `x`, where each unit has a noisy `effect` with this `weight`.
    """
    fits = [(leaves.out_of_bag, leaves.out_of_bag, leaves.cate), _steps(x, new_x, effect, weight)]
    for design in _curves(x, new_x, leaves.importance):
        fits.append(_least_squares(design[: len(x)], design[len(x) :], effect, weight))
    left_out, fitted, predicted = (np.column_stack(part) for part in zip(*fits, strict=True))
    # The pilot stands in for the true CATE. It mixes the fits by how well they predict units that they did not see.
    root = np.sqrt(weight)
    centred = left_out - np.average(left_out, axis=0, weights=weight)
    mix = nnls(root[:, None] * centred, root * (effect - np.average(effect, weights=weight)))[0]
    smoothed, second_moment, variance = leaves.means(fitted @ mix, (effect - leaves.out_of_bag) ** 2)
    # Little bags also see the chance in the splits, but are too noisy to use one by one. They set the level alone.
    variance *= max(leaves.bagged.mean() / np.sqrt(variance).mean(), 1) ** 2 if variance.any() else 1
    hidden = np.clip(HIDDEN_STEPS * (second_moment - smoothed**2), 0, LARGEST_HIDDEN * variance)
    return np.sqrt(variance + hidden), TRUSTED_BIAS * (smoothed - predicted @ mix)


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
