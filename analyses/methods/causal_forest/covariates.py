"""How the effect varies with the forest's covariates: its best linear projection, and their importance."""

from functools import partial

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.inference.tests import t_table
from analyses.methods.causal_forest.forest import FittedForest

_COLLINEAR = 1e-7  # of a column's length: lm's tolerance in R


def projection(fitted: FittedForest) -> pd.DataFrame:
    """A slope for each column. A category's first level is the reference, and a redundant column has no slope."""
    units, features = fitted.result.units, fitted.features
    features = features.loc[:, ~features.columns.get_level_values("reference").to_numpy(bool)]
    x = features.to_numpy() - features.to_numpy().mean(axis=0)
    kept = _independent(x)
    estimator = partial(slopes, x[:, kept])
    estimate, error = np.full((2, x.shape[1]), np.nan)
    estimate[kept], error[kept] = estimator(units.moment.to_numpy(), units.weight.to_numpy())
    error[kept] *= fitted.placebos.inflation(estimator)
    return t_table(list(features.columns.get_level_values("term")), estimate, error, fitted.placebos.df)


def importance(fitted: FittedForest) -> pd.DataFrame:
    """Each covariate's share, largest first. A category has the sum over its levels."""
    shares = pd.Series(fitted.result.importance, fitted.features.columns).groupby(level="covariate", sort=False).sum()
    shares = shares / shares.sum() if shares.sum() > 0 else shares * np.nan
    return shares.sort_values(ascending=False, kind="stable").rename("importance").reset_index()


def slopes(x: Array, moment: Array, weight: Array) -> tuple[Array, Array]:
    """Weighted least squares of units' effects on an intercept and `x`, with HC3 standard errors as in grf."""
    spread = x.std(axis=0)
    design = np.column_stack([np.ones(len(x)), x / spread])
    solved = np.linalg.pinv((design.T * weight) @ design, hermitian=True) @ design.T
    coef, free = solved @ moment, 1 - weight * np.einsum("ik,ki->i", design, solved)
    # A unit that alone decides a slope leaves no residual, so that slope has no standard error.
    alone = free < _COLLINEAR
    error = np.linalg.norm(solved[:, ~alone] * (moment - weight * (design @ coef))[~alone] / free[~alone], axis=1)
    error[(np.abs(solved[:, alone]) > _COLLINEAR * np.abs(solved).max(axis=1, keepdims=True)).any(axis=1)] = np.nan
    return coef[1:] / spread, error[1:] / spread


def _independent(x: Array) -> Array:
    """Which of these centred columns add something to those before them."""
    basis, kept = np.full((len(x), 1), len(x) ** -0.5), np.zeros(x.shape[1], bool)
    for at, column in enumerate(x.T):
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > _COLLINEAR * np.linalg.norm(column):
            basis, kept[at] = np.column_stack([basis, rest / np.linalg.norm(rest)]), True
    return kept
