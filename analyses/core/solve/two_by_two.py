"""Group-time effects in a panel and their influence functions, as in Sant'Anna and Zhao (2020).

Many cells are solved at once. Arrays are cells by units, and covariates cells by columns by units.
Influence functions are scaled so that a variance is the sum of their squares.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analyses.core.arrays import Array, ratio
from analyses.core.passes import span_of
from analyses.core.solve.batches import drop_redundant, projection
from analyses.core.solve.logit import Propensity


def unconditional(change: Array, treated: Array, control: Array) -> tuple[Array, Array]:
    """The difference in mean changes. `treated` and `control` are weights, zero outside the arm."""
    effect, influence = np.zeros(len(change)), np.zeros(change.shape)
    for sign, weights in ((1, treated), (-1, control)):
        span = span_of(np.asarray(weights.any(axis=0)))
        share = weights[:, span] * ratio(1, weights[:, span].sum(axis=1, keepdims=True), 0)
        mean = _dot(share, change[:, span])
        share *= change[:, span] - mean if sign > 0 else mean - change[:, span]
        influence[:, span] += share
        effect += sign * mean[:, 0]
    return effect, influence


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.vecdot(first, second)[:, None])


@dataclass(frozen=True)
class Adjusted:
    """`dropped` marks each cell's redundant columns of x.

    An effect is NaN where there is no overlap, or where the cell is too `thin` to fit its covariates.
    """

    effect: Array
    influence: Array
    dropped: Array
    thin: Array


def conditional(
    change: Array, treated: Array, control: Array, x: Array, method: str, logit: Propensity | Any = None
) -> Adjusted:
    """Cells by "reg", "ipw" or "dr". Both arms must have units, and x, which is overwritten, starts with ones."""
    is_weighted = treated.dtype != bool
    treated, control = treated.astype(float, copy=False), control.astype(float, copy=False)
    weights = treated + control
    gram, dropped, thin = drop_redundant(x, control, weights, regress=method != "ipw")
    residual = change if method == "ipw" else change - projection(x, gram, control * change)
    balance = treated / treated.sum(axis=1, keepdims=True)
    effect = _dot(balance, residual)
    influence = balance * (residual - effect)
    if method != "reg":
        is_treated = treated > 0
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
    return Adjusted(np.where(thin, np.nan, effect[:, 0]), influence, dropped & ~thin[:, None], thin)
