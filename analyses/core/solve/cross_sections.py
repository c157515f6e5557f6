"""One group-time effect from rows that are not paired over time (Sant'Anna and Zhao, 2020, section 2.2)."""

from typing import NamedTuple

import numpy as np

from analyses.core.arrays import Array
from analyses.core.solve.batches import drop_redundant, projection
from analyses.core.solve.logit import Propensity
from analyses.core.solve.two_by_two import Adjusted


class _Mean(NamedTuple):
    """A weighted mean of y (if `with_outcome`) plus multiples of outcome models, keyed by (treated, after)."""

    sign: float
    weights: Array
    with_outcome: bool
    models: dict[tuple[bool, bool], float]
    by_odds: bool = False


def unpaired(
    y: Array, treated: Array, after: Array, weights: Array, x: Array, method: str, logit: Propensity, is_weighted: bool
) -> Adjusted:
    """The effect by "reg", "ipw" or the locally efficient "dr", with each row's influence.

    Both arms must have rows in both periods. x is columns by rows, and starts with ones.
    """
    x, dropped = x[None], np.zeros((1, len(x)), bool)
    for period in (False, True):
        in_period = (weights * (after == period))[None]
        _, redundant, thin = drop_redundant(x, in_period * ~treated, in_period, regress=method != "ipw")
        if thin[0]:
            return _blank(x, thin=True)
        dropped |= redundant
    odds = weights * ~treated
    if adjusted := method != "reg" and x.shape[1] > 1:
        propensity, hessian, found, overlap = logit.fit(x, treated[None], weights[None], is_weighted)
        odds = found[0]
        if not (overlap[0] and odds[after].any() and odds[~after].any()):
            return _blank(x, thin=False)
    means = _means(method if x.shape[1] > 1 else "ipw", weights * treated, odds, after)
    models = {}
    for arm, period in {key for mean in means for key in mean.models}:
        in_model, columns = weights * (treated == arm) * (after == period), x.copy()
        gram, _, thin = drop_redundant(columns, in_model[None], (weights * (treated == arm))[None])
        if thin[0] or np.count_nonzero(in_model) < np.count_nonzero(~dropped):
            return _blank(x, thin=True)
        models[arm, period] = in_model, columns, gram, projection(columns, gram, (in_model * y)[None])[0]

    effect, influence = 0.0, np.zeros(len(y))
    for mean in means:
        share = mean.weights / mean.weights.sum()
        values = y * mean.with_outcome + sum(times * models[key][3] for key, times in mean.models.items())
        spread = mean.sign * share * (values - share @ values)
        effect += mean.sign * share @ values
        influence += spread
        if mean.by_odds and adjusted:
            influence += weights * (treated - propensity[0]) * projection(x, hessian, spread[None])[0]
        for key, times in mean.models.items():
            in_model, columns, gram, fitted = models[key]
            # R's DRDID adds this term for the base period's residuals, where the exact derivative subtracts it. The
            # two terms of that kind cancel in large samples if the propensity is right. We follow R, to agree with it.
            sign = -mean.sign if mean.with_outcome and not key[1] else mean.sign
            influence += sign * times * in_model * (y - fitted) * projection(columns, gram, share[None])[0]
    return Adjusted(np.array([effect]), influence[None], dropped, np.array([False]))


def _blank(x: Array, *, thin: bool) -> Adjusted:
    return Adjusted(np.array([np.nan]), np.zeros((1, x.shape[2])), np.zeros(x.shape[:2], bool), np.array([thin]))


def _means(method: str, treated: Array, odds: Array, after: Array) -> list[_Mean]:
    means = []
    for sign, period in ((1, True), (-1, False)):
        rows, control_model = after == period, {(False, period): -1.0} if method == "dr" else {}
        means.append(_Mean(sign, treated * rows, True, control_model))
        if method == "reg":
            means.append(_Mean(-sign, treated, False, {(False, period): 1}))
        else:
            means.append(_Mean(-sign, odds * rows, True, control_model, by_odds=True))
        if method == "dr":
            gap = {(True, period): 1.0, (False, period): -1.0}
            means += [_Mean(sign, treated, False, gap), _Mean(-sign, treated * rows, False, gap)]
    return means
