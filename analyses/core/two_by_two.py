"""One group-time effect and its influence function, as in Sant'Anna and Zhao (2020).

Influence functions are scaled so that the variance is the sum of their squares.
"""

import numpy as np
from scipy.special import expit

from analyses.core.timing import Array

TRIM = 0.995
NO_OVERLAP = 0.999


def unconditional(change: Array, treated: Array, control: Array) -> tuple[Array, Array]:
    """Many cells (columns) at once. `treated` and `control` are weights, zero outside the arm."""
    effect, influence = np.zeros(change.shape[1]), np.zeros(change.shape)
    for sign, weights in ((1, treated), (-1, control)):
        rows = np.flatnonzero(weights.any(axis=1))
        span = slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)
        total = weights[span].sum(axis=0)
        scale = sign / np.where(total > 0, total, np.inf)
        mean = np.einsum("it,it->t", weights[span], change[span]) * np.abs(scale)
        part = change[span] - mean
        part *= weights[span]
        part *= scale
        influence[span] += part
        effect += np.where(total > 0, sign * mean, np.nan)
    return effect, influence


def conditional(change: Array, treated: Array, weights: Array, covariates: Array, method: str) -> tuple[float, Array]:
    """One cell by "reg", "ipw" or "dr". NaN where the arms do not overlap or the covariates are collinear."""
    failed = np.nan, np.zeros(len(change))
    if treated.all() or not treated.any() or not covariates.std(axis=0).all():
        return failed
    x = np.column_stack([np.ones(len(change)), (covariates - covariates.mean(axis=0)) / covariates.std(axis=0)])
    untreated = weights * ~treated
    gram = (x.T * (weights if method == "ipw" else untreated)) @ x
    if np.linalg.cond(gram) > 1e12:
        return failed
    residual = change if method == "ipw" else change - x @ np.linalg.solve(gram, x.T @ (untreated * change))
    balance = weights * treated / (weights * treated).sum()
    effect = balance @ residual
    influence = balance * (residual - effect)
    if method != "reg":
        fitted = _logit(x, treated, weights)
        if fitted is None:
            return failed
        propensity, hessian = fitted
        odds = untreated * (propensity < TRIM) * propensity / (1 - propensity)
        odds /= odds.sum()
        control_mean = odds @ residual
        spread = odds * (residual - control_mean)
        influence -= spread + weights * (treated - propensity) * (x @ np.linalg.solve(hessian, x.T @ spread))
        effect, balance = effect - control_mean, balance - odds
    if method != "ipw":
        influence -= untreated * residual * (x @ np.linalg.solve(gram, x.T @ balance))
    return float(effect), influence


def _logit(x: Array, treated: Array, weights: Array) -> tuple[Array, Array] | None:
    """Newton's method, bare, because a daily panel fits it a thousand times."""
    coef = np.zeros(x.shape[1])
    for _ in range(50):
        propensity = expit(x @ coef)
        hessian = (x.T * (weights * propensity * (1 - propensity))) @ x
        try:
            step = np.linalg.solve(hessian, x.T @ (weights * (treated - propensity)))
        except np.linalg.LinAlgError:
            return None
        if np.abs(step).max() < 1e-10:
            return (propensity, hessian) if propensity.max() < NO_OVERLAP else None
        coef += step
    return None
