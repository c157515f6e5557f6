"""Propensity scores for many small comparisons at once. x is cells by columns by units, and starts with ones."""

from typing import NamedTuple

import numpy as np

from analyses.core.arrays import Array
from analyses.core.solve.batches import gram_of, invertible, moments_of

TRIM = 0.995  # R's DRDID gives no weight to controls with a higher propensity
NO_OVERLAP = 0.999  # R's did refuses a comparison with a propensity this high
_CEILING = 1 - 1e-6  # as in DRDID, so that the odds stay finite
_QUICK_ITERATIONS, _MOST_ITERATIONS = 12, 80  # enough from a good start, and enough for a separated dummy to settle


def evaluated(x: Array, weights: Array, coef: Array) -> tuple[Array, Array, Array]:
    """At these coefficients: the propensities, the moments of x that they imply, and the Hessian."""
    propensity = (-coef @ x)[:, 0]
    with np.errstate(over="ignore"):
        np.exp(propensity, out=propensity)
    propensity += 1
    np.reciprocal(propensity, out=propensity)
    expected, slope = weights * propensity, 1 - propensity
    slope *= expected
    return propensity, moments_of(x, expected), gram_of(x, slope)


class Solved(NamedTuple):
    """`coef` is NaN where the logit fails. The propensities and the Hessian are from before its `last_step`."""

    coef: Array
    last_step: Array
    propensity: Array
    hessian: Array


class Logit:
    """Newton's method on many cells at once. It starts from the last cells' mean answer, which is usually close."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._start: Array | None = None

    def fit(self, x: Array, treated: Array, weights: Array) -> Solved:
        if self._start is not None:
            found = self._newton(x, treated, weights, np.tile(self._start, (len(x), 1, 1)), _QUICK_ITERATIONS)
            if not np.isnan(found.coef).any():
                return found
        return self._newton(x, treated, weights, np.zeros((len(x), 1, x.shape[1])), _MOST_ITERATIONS)

    def _newton(self, x: Array, treated: Array, weights: Array, coef: Array, most: int) -> Solved:
        cells, total, identity = np.arange(len(x)), weights.sum(axis=1)[:, None, None], np.eye(x.shape[1])
        found = Solved(coef.copy(), coef.copy(), np.empty(weights.shape), total * identity)
        target = moments_of(x, weights * treated)
        for iteration in range(most):
            propensity, expected, hessian = evaluated(x, weights, coef)
            gradient, hessian = target - expected, invertible(hessian) + 1e-14 * total * identity
            step = np.linalg.solve(hessian, gradient).transpose(0, 2, 1)
            length = np.abs(step).max(axis=2, keepdims=True)
            # One outlier squeezes a standardised covariate, whose coefficient must then be able to grow very large.
            longest = np.maximum(3, np.abs(coef).max(axis=2, keepdims=True) / 2)
            coef += step * np.minimum(1, longest / np.maximum(length, 1e-300))
            done = close = length < self._tolerance
            if iteration >= _QUICK_ITERATIONS:  # a dummy that only controls have runs off to minus infinity
                done = close | (step @ gradient < 1e-13 * total)
            # Cells that have converged are set aside once that saves more than copying the others costs.
            if 3 * done.sum() >= len(cells) or iteration == most - 1:
                latest = np.where(done, coef, np.nan), np.where(close, step, 0), propensity, hessian
                for kept, values in zip(found, latest, strict=True):
                    kept[cells] = values
                if done.all():
                    break
                cells, x, weights, target, total, coef = (
                    values[~done.ravel()] for values in (cells, x, weights, target, total, coef)
                )
        is_quick = iteration < _QUICK_ITERATIONS and np.isfinite(found.coef).all()
        self._start = found.coef.mean(axis=0) if is_quick else None
        return found


class Propensity:
    """The weighted logit, with R's test of overlap, which is made on the unweighted one."""

    def __init__(self) -> None:
        self._weighted, self._unweighted = Logit(1e-7), Logit(1e-2)

    def fit(self, x: Array, treated: Array, weights: Array, is_weighted: bool) -> tuple[Array, Array, Array, Array]:
        """The propensities, the Hessian, the controls' odds after trimming, and whether each cell has overlap."""
        # The cells after adoption often have the same units and covariates, and then one logit serves them all.
        same = (weights[1:] == weights[:-1]).all(axis=1) & (x[1:, 1:] == x[:-1, 1:]).all(axis=(1, 2))
        if (new := np.append(True, ~same | (treated[1:] != treated[:-1]).any(axis=1))).all():
            return self._fit(x, treated, weights, is_weighted)
        found, run = self._fit(x[new], treated[new], weights[new], is_weighted), np.cumsum(new) - 1
        return found[0][run], found[1][run], found[2][run], found[3][run]

    def _fit(self, x: Array, treated: Array, weights: Array, is_weighted: bool) -> tuple[Array, Array, Array, Array]:
        coef, last_step, propensity, hessian = self._weighted.fit(x, treated, weights)
        # The last step is so short that following it to first order is exact to rounding.
        propensity += (last_step @ x)[:, 0] * propensity * (1 - propensity)
        present = (weights > 0).astype(float)
        plain = self._unweighted.fit(x, treated, present).coef if is_weighted else coef
        overlap = ((plain @ x)[:, 0] * present).max(axis=1) < np.log(NO_OVERLAP / (1 - NO_OVERLAP))
        np.minimum(propensity, _CEILING, out=propensity)
        odds = propensity / (1 - propensity)
        odds *= weights
        odds *= (propensity < TRIM) & ~treated
        return propensity, hessian, odds, overlap & ~np.isnan(coef).any(axis=(1, 2)) & odds.any(axis=1)
