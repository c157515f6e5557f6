"""Each cohort against the units still untreated, period by period, given what came before its adoption."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, independent_columns, quantiles
from analyses.core.solve.batches import invertible
from draci.history import History, shrunk

FEWEST_VALUES = 10
_IN_CACHE = 1 << 17
_TWENTY_PERIODS = 3  # the row of that mean in a unit's past


class Adjustment(Enum):
    DIFFERENCE = auto()
    """Subtract the unit's recent mean. This needs parallel trends."""
    HISTORY = auto()
    """Regress on the unit's history. This needs random timing."""
    PRECISE = auto()
    """The same, with units weighted by the inverse of their past variance."""


@dataclass(frozen=True)
class Pooled:
    """`influence` and `treated` have an entry for each unit; `redundant` has one for each covariate."""

    effect: float
    influence: Array
    treated: Array
    redundant: Array


class Stacks:
    """Holds matrices of periods by units, NaN where missing, so that a rollout can be tried at any date.

    `weights` has one for each unit, or is such a matrix. Each cohort's comparison then takes the last before it adopts.
    """

    def __init__(self, y: Array, covariates: list[Array], weights: Array) -> None:
        self._y, self._history = y, History(y)
        self._weights = np.broadcast_to(weights if weights.ndim == 1 else pd.DataFrame(weights).ffill(), y.shape)
        self._covariates = [History(values) for values in covariates]

    def pooled(self, adoption: Array, stop: int, horizon: int, adjustment: Adjustment) -> Pooled:
        """The one coefficient of treatment, with every cohort and period given its own other coefficients.

        `adoption` is -1 for a unit that is left out. Each cohort counts for at most `horizon` periods.
        """
        products, squares = np.zeros((2, len(adoption)))
        treated, redundant = np.zeros(len(adoption), bool), np.zeros(len(self._covariates), bool)
        for start in np.unique(adoption[(adoption > 0) & (adoption < stop)]):
            past = self._history.before(start)
            units = np.flatnonzero((adoption >= start) & (past.count >= FEWEST_VALUES))
            own, weights = adoption[units] == start, self._weights[start - 1, units]
            if own.all() or not own.any():
                continue
            if adjustment is Adjustment.PRECISE:
                weights = weights / shrunk(past.variance[units], float(quantiles(past.variance[units], 0.5, weights)))
            differenced = adjustment is Adjustment.DIFFERENCE
            levels, adopts = past.levels.take(units, axis=1), adoption[units]
            columns = [values.before(start).levels[0, units] for values in self._covariates]
            x = np.vstack([np.ones(len(units)), *([] if differenced else levels), *columns])
            _standardise(x[1:])
            periods, step = np.arange(start, min(stop, start + horizon)), max(_IN_CACHE // len(units), 1)
            for chosen in np.split(periods, range(step, len(periods), step)):
                y = self._y[chosen[0] : chosen[-1] + 1].take(units, axis=1) - levels[_TWENTY_PERIODS]
                present = ~np.isnan(y) & (own | (adopts > chosen[:, None]))
                # A period needs both arms, and more controls than the regression has coefficients.
                present &= (present & own).any(axis=1, keepdims=True)
                present &= (present & ~own).sum(axis=1, keepdims=True) > len(x)
                w = present * weights
                (y, d), dropped = _residuals(x, w, [np.where(present, y, 0), own])
                w *= d
                products[units] += np.einsum("ti,ti->i", w, y)
                squares[units] += np.einsum("ti,ti->i", w, d)
                treated[units] |= own & present.any(axis=0)
                redundant |= dropped[present.any(axis=1), len(x) - len(redundant) :].any(axis=0)
        if not treated.any() or not squares.sum() > 0:
            return Pooled(np.nan, products * np.nan, treated, redundant)
        effect = products.sum() / squares.sum()
        return Pooled(effect, (products - effect * squares) / squares.sum(), treated, redundant)


def _residuals(x: Array, weights: Array, columns: list[Array]) -> tuple[list[Array], Array]:
    """What x leaves of each column under each period's weights, and the rows of x that were redundant there."""
    gram = np.empty((len(weights), len(x), len(x)))
    for row in range(len(x)):
        gram[:, row, row:] = gram[:, row:, row] = (weights * x[row]) @ x[row:].T
    kept = independent_columns(gram)
    moments = np.stack([(weights * column) @ x.T * kept for column in columns], axis=2)
    coef = np.linalg.solve(invertible(gram * kept[:, :, None] * kept[:, None, :]), moments)
    return [column - coef[:, :, at] @ x for at, column in enumerate(columns)], ~kept


def _standardise(rows: Array) -> None:
    centre = rows.mean(axis=1, keepdims=True)
    rows -= centre
    spread = np.sqrt(np.vecdot(rows, rows)[:, None] / rows.shape[1])
    rows *= 1 / np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
