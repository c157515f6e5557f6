"""The models of cohort-aligned DR-ACI. Each predicts a unit from the folds that do not hold it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import ndtri
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from draci._arrays import Array
from draci._cohort_errors import error_and_bias
from draci._cohort_rows import CohortRows
from draci.progress import counted

FEWEST_FOR_THREADS = 1000  # units: with fewer, the work is mostly in Python, and threads only wait for each other
# A dummy this large needs only a small coefficient, so the logit's penalty barely shrinks a block's intercept.
BLOCK_DUMMY_SIZE = 10
ROUNDING = 1e-12  # relative: some thousands of times a double's precision


class Nuisances(NamedTuple):
    """One value a row. `spread` is the standard deviation of the outcome's residuals in the row's block."""

    propensity: Array
    mu0: Array
    mu1: Array
    spread: Array


def cross_fit_nuisances(rows: CohortRows, fold_of_row: Array, n_folds: int) -> Nuisances:
    found = Nuisances(*np.empty((len(Nuisances._fields), len(rows.y))))
    for held_out in counted(range(n_folds), "outcome models", n_folds):
        train, test = fold_of_row != held_out, fold_of_row == held_out
        mu0, mu1 = _outcome_means(rows, train)
        variance = rows.block_mean((rows.y - np.where(rows.w, mu1, mu0)) ** 2, among=train)
        found.propensity[test] = _propensity(rows, train)[test]
        found.mu0[test], found.mu1[test] = mu0[test], mu1[test]
        found.spread[test] = np.sqrt(np.maximum(variance, ROUNDING * rows.y.var()))[test]
    return found


def _varies(columns: Array, train: Array) -> Array:
    """Which columns vary in the training rows by more than rounding error.

    A rare dummy is constant in the fold that holds out all its units, and means of equal values can
    differ in their last bit. Callers set such columns to zero, so that no model splits on them.
    """
    return np.ptp(columns[train], axis=0) > ROUNDING * np.abs(columns[train]).max(axis=0)


def _propensity(rows: CohortRows, train: Array) -> Array:
    covariates = rows.propensity_x * _varies(rows.propensity_x, train)
    standardised = StandardScaler().fit(covariates[train]).transform(covariates)
    features = np.hstack([standardised, BLOCK_DUMMY_SIZE * rows.block_dummies()])
    logit = LogisticRegression(max_iter=500).fit(features[train], rows.w[train])
    return logit.predict_proba(features)[:, 1]


def _outcome_means(rows: CohortRows, train: Array) -> tuple[Array, Array]:
    """Both means for the held-out rows. A training row needs only that of its arm, for its residual."""
    covariates = rows.x if np.array_equal(rows.x, rows.propensity_x) else np.hstack([rows.x, rows.propensity_x])
    features = np.column_stack([covariates * _varies(covariates, train), rows.block])
    # Block means take out common shocks exactly, which small trees would only approximate.
    level = rows.block_mean(rows.y, among=train & (rows.w == 0))
    scale = rows.y.std()

    def mean_in(arm: int) -> Array:
        in_arm = train & (rows.w == arm)
        trees = HistGradientBoostingRegressor(
            max_iter=40, max_depth=3, min_samples_leaf=100, early_stopping=False, random_state=0
        )
        trees.fit(features[in_arm], (rows.y - level)[in_arm] / scale)
        needed, mean = in_arm | ~train, np.full(len(train), np.nan)
        mean[needed] = level[needed] + scale * trees.predict(features[needed])
        return mean

    return mean_in(0), mean_in(1)


def cross_fit_forest(
    x: Array, moment: Array, weight: Array, fold: Array, *, n_trees: int, alpha: float, n_jobs: int, seed: int
) -> tuple[pd.DataFrame, Array]:
    """Each unit's CATE, its error and its interval, and each covariate's importance. Arrays have one row per unit.

    EconML's honest splits and little bags treat rows as independent. A unit's rows are
    therefore folded into one pair (dose, response) with the same residual-on-residual moment.
    """
    from draci._cohort_forest import Leaves

    dose = np.sqrt(weight)
    # The trees' thresholds are absolute, so they get everything in units of its own spread.
    scale = (moment / dose).std() or 1.0
    standardised, response = StandardScaler().fit_transform(x), moment / dose / scale
    cate, error, bias = np.empty((3, len(x)))

    def fit_fold(held_out: int) -> Array:
        train, test = fold != held_out, fold == held_out
        features = standardised * _varies(x, train)
        leaves = Leaves(features[train], dose[train], response[train], features[test], n_trees, seed + held_out)
        cate[test] = leaves.cate
        error[test], bias[test] = error_and_bias(
            leaves, features[train], features[test], (response / dose)[train], weight[train]
        )
        return leaves.importance

    # Folds run side by side, not trees: EconML sums trees in whatever order their threads finish.
    threads = n_jobs if len(x) >= FEWEST_FOR_THREADS else 1
    folds, pool = np.unique(fold).tolist(), Parallel(threads, require="sharedmem", return_as="generator")
    importance = list(counted(pool(map(delayed(fit_fold), folds)), "forests", len(folds)))
    units = scale * pd.DataFrame({"cate": cate, "std_error": error, "bias": bias})
    return with_intervals(units, alpha), np.mean(importance, axis=0)


def with_intervals(units: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Each interval is centred on the CATE less its bias, and is stretched where it would not hold the CATE."""
    centre, margin = units.cate - units.bias, ndtri(1 - alpha / 2) * units.std_error
    return units.assign(ci_low=np.minimum(centre - margin, units.cate), ci_high=np.maximum(centre + margin, units.cate))
