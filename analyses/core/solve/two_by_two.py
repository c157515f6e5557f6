"""Group-time effects in a panel and their influence functions, as in Sant'Anna and Zhao (2020).

Many cells are solved at once. Arrays are cells by units, and covariates cells by columns by units.
Influence functions are scaled so that a variance is the sum of their squares.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analyses.core.arrays import Array, independent_columns, ratio

TRIM = 0.995
NO_OVERLAP = 0.999
_CEILING = 1 - 1e-6
_QUICK_ITERATIONS = 12


def unconditional(change: Array, treated: Array, control: Array) -> tuple[Array, Array]:
    """The difference in mean changes. `treated` and `control` are weights, zero outside the arm."""
    effect, influence = np.zeros(len(change)), np.zeros(change.shape)
    for sign, weights in ((1, treated), (-1, control)):
        units = np.flatnonzero(weights.any(axis=0))
        span = slice(units[0], units[-1] + 1) if len(units) else slice(0)
        share = weights[:, span] * ratio(1, weights[:, span].sum(axis=1, keepdims=True), 0)
        mean = _dot(share, change[:, span])
        share *= change[:, span] - mean if sign > 0 else mean - change[:, span]
        influence[:, span] += share
        effect += sign * mean[:, 0]
    return effect, influence


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.vecdot(first, second)[:, None])


def _gram(x: Array, weights: Array) -> Array:
    """Row by row, since BLAS is several times slower on one product of such thin matrices."""
    gram = np.empty((len(x), x.shape[1], x.shape[1]))
    for row in range(x.shape[1]):
        weighted = x[:, row] * weights if row else weights  # the first row of x is ones
        gram[:, row, row:] = gram[:, row:, row] = _moments(x[:, row:], weighted)[:, :, 0]
    return gram


def _moments(x: Array, values: Array) -> Array:
    return np.asarray(np.vecdot(x, values[:, None])[:, :, None])


def projection(x: Array, matrix: Array, values: Array) -> Array:
    """x' matrix^-1 x values, for each cell."""
    return np.asarray((np.linalg.solve(matrix, _moments(x, values)).transpose(0, 2, 1) @ x)[:, 0])


def invertible(gram: Array) -> Array:
    """The same matrices, with a 1 on the diagonal wherever a column has been set to zero."""
    diagonal = np.einsum("ckk->ck", gram)
    diagonal[diagonal == 0] = 1
    return gram


def drop_redundant(x: Array, weights: Array) -> tuple[Array, Array]:
    """Zero the columns that earlier ones explain among the weighted rows. Gives the rest's Gram, and the dropped."""
    gram = _gram(x, weights)
    dropped = ~independent_columns(gram)
    x[dropped] = 0
    gram *= ~dropped[:, :, None] & ~dropped[:, None, :]
    return invertible(gram), dropped


class Logit:
    """Newton's method on many cells at once. It starts from the last cells' mean answer, which is usually close."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._start: Array | None = None

    def fit(self, x: Array, treated: Array, weights: Array) -> tuple[Array, Array, Array]:
        """The coefficients, the propensities and the Hessian. The coefficients are NaN where it fails.

        The last step is under the tolerance. The propensities follow it to first order, and the Hessian does not.
        """
        if self._start is not None:
            found = self._newton(x, treated, weights, np.tile(self._start, (len(x), 1, 1)), _QUICK_ITERATIONS)
            if not np.isnan(found[0]).any():
                return found
        return self._newton(x, treated, weights, np.zeros((len(x), 1, x.shape[1])), 80)

    def _newton(self, x: Array, treated: Array, weights: Array, coef: Array, most: int) -> tuple[Array, Array, Array]:
        found = np.full(coef.shape, np.nan), np.empty(weights.shape), np.empty((len(x), x.shape[1], x.shape[1]))
        cells, total = np.arange(len(x)), weights.sum(axis=1)[:, None, None]
        target, identity = _moments(x, weights * treated), np.eye(x.shape[1])
        for iteration in range(most):
            propensity = _logistic(coef, x)
            expected = weights * propensity
            gradient = target - _moments(x, expected)
            expected -= expected * propensity
            hessian = invertible(_gram(x, expected)) + 1e-14 * total * identity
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
                going = ~done.ravel() & (iteration < most - 1)
                for at in np.flatnonzero(~going):
                    own, moved = propensity[at], (step[at, 0] * close[at, 0]) @ x[at]
                    found[1][cells[at]], found[2][cells[at]] = own + own * (1 - own) * moved, hessian[at]
                found[0][cells[done.ravel()]] = coef[done.ravel()]
                cells, x, weights, target, total, coef = (
                    own[going] for own in (cells, x, weights, target, total, coef)
                )
                if not len(cells):
                    break
        self._start = found[0].mean(axis=0) if iteration < _QUICK_ITERATIONS and np.isfinite(found[0]).all() else None
        return found


def _logistic(coef: Array, x: Array) -> Array:
    odds_against = (-coef @ x)[:, 0]
    with np.errstate(over="ignore"):
        np.exp(odds_against, out=odds_against)
    odds_against += 1
    return np.asarray(np.reciprocal(odds_against, out=odds_against))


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
        coef, propensity, hessian = self._weighted.fit(x, treated, weights)
        present = (weights > 0).astype(float)
        plain = self._unweighted.fit(x, treated, present)[0] if is_weighted else coef
        overlap = ((plain @ x)[:, 0] * present).max(axis=1) < np.log(NO_OVERLAP / (1 - NO_OVERLAP))
        np.minimum(propensity, _CEILING, out=propensity)
        odds = propensity / (1 - propensity)
        odds *= weights
        odds *= (propensity < TRIM) & ~treated
        return propensity, hessian, odds, overlap & ~np.isnan(coef).any(axis=(1, 2)) & odds.any(axis=1)


@dataclass(frozen=True)
class Adjusted:
    """`dropped` marks each cell's redundant columns of x. An effect is NaN where there is no overlap."""

    effect: Array
    influence: Array
    dropped: Array


def conditional(
    change: Array, treated: Array, control: Array, x: Array, method: str, logit: Propensity | Any = None
) -> Adjusted:
    """Cells by "reg", "ipw" or "dr". Both arms must have units, and x, which is overwritten, starts with ones."""
    is_weighted = treated.dtype != bool
    treated, control = treated.astype(float, copy=False), control.astype(float, copy=False)
    gram, dropped = drop_redundant(x, control)
    residual = change if method == "ipw" else change - projection(x, gram, control * change)
    balance = treated / treated.sum(axis=1, keepdims=True)
    effect = _dot(balance, residual)
    influence = balance * (residual - effect)
    if method != "reg":
        weights, is_treated = treated + control, treated > 0
        propensity, hessian, odds, overlap = (logit or Propensity()).fit(x, is_treated, weights, is_weighted)
        odds *= ratio(1, odds.sum(axis=1, keepdims=True), 0)
        control_mean = _dot(odds, residual)
        spread = odds * (residual - control_mean)
        influence -= spread
        influence -= (treated - weights * propensity) * projection(x, hessian, spread)
        effect = np.where(overlap[:, None], effect - control_mean, np.nan)
        balance -= odds
    if method != "ipw":
        influence -= control * residual * projection(x, gram, balance)
    return Adjusted(effect[:, 0], influence, dropped)
