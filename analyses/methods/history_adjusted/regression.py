"""Each cohort against the units still untreated, period by period, given what came before its adoption."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from analyses.core.arrays import Array, independent_columns, quantiles
from analyses.core.inference.placebo_room import FEWEST_VALUES
from analyses.core.solve.batches import invertible
from draci.history import LOOK_BACK, History, shrunk

_IN_CACHE = 1 << 17  # periods times units in one solve, to stay in the processor's cache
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
    used: Array | None
    """If asked for, marks the periods by units that are compared, or are in the history of a unit that is."""


class Stacks:
    """Holds matrices of periods by units, NaN where missing, so that a rollout can be tried at any date.

    `weights` has one for each unit, or is a full matrix. Each cohort's comparison then takes the last before it adopts.
    """

    def __init__(self, y: Array, covariates: list[Array], weights: Array) -> None:
        self._y, self._history = y, History(y)
        self._weights = np.broadcast_to(weights, y.shape)
        self._covariates = [History(values) for values in covariates]

    def pooled(
        self, adoption: Array, stop: int, horizon: int, adjustment: Adjustment, mark: bool = False, skip: int = 0
    ) -> Pooled:
        """The one coefficient of treatment, with every cohort and period given its own other coefficients.

        `adoption` is -1 for a unit that is left out. Each cohort counts from `skip` to `horizon` periods after it.
        """
        products, squares = np.zeros((2, len(adoption)))
        treated, redundant = np.zeros(len(adoption), bool), np.zeros(len(self._covariates), bool)
        used = np.zeros(self._y.shape, bool) if mark else None
        for start in np.unique(adoption[(adoption > 0) & (adoption < stop)]):
            past = self._history.before(start)
            units = np.flatnonzero((adoption >= start) & (past.count >= FEWEST_VALUES))
            in_cohort, weights = adoption[units] == start, self._weights[start - 1, units]
            if in_cohort.all() or not in_cohort.any() or start + skip >= stop:
                continue
            if adjustment is Adjustment.PRECISE:
                weights = weights / shrunk(past.variance[units], float(quantiles(past.variance[units], 0.5, weights)))
            differenced = adjustment is Adjustment.DIFFERENCE
            levels, adopts = past.levels.take(units, axis=1), adoption[units]
            columns = [values.before(start).levels[0, units] for values in self._covariates]
            x = np.vstack([np.ones(len(units)), *([] if differenced else levels), *columns])
            _standardise(x[1:])
            periods, step = np.arange(start + skip, min(stop, start + horizon)), max(_IN_CACHE // len(units), 1)
            for chosen in np.split(periods, range(step, len(periods), step)):
                y = self._y[chosen[0] : chosen[-1] + 1].take(units, axis=1) - levels[_TWENTY_PERIODS]
                present = ~np.isnan(y) & (in_cohort | (adopts > chosen[:, None]))
                # A period needs both arms, and more controls than the regression has coefficients.
                present &= (present & in_cohort).any(axis=1, keepdims=True)
                present &= (present & ~in_cohort).sum(axis=1, keepdims=True) > len(x)
                if used is not None:
                    used[chosen[:, None], units] |= present
                    history = slice(max(start - LOOK_BACK, 0), start), units[present.any(axis=0)]
                    used[history] |= ~np.isnan(self._y[history])
                w = present * weights
                (y, d), dropped = _residuals(x, w, [np.where(present, y, 0), in_cohort])
                w *= d
                products[units] += np.einsum("ti,ti->i", w, y)
                squares[units] += np.einsum("ti,ti->i", w, d)
                treated[units] |= in_cohort & present.any(axis=0)
                redundant |= dropped[present.any(axis=1), len(x) - len(redundant) :].any(axis=0)
        if not treated.any() or not squares.sum() > 0:
            return Pooled(np.nan, products * np.nan, treated, redundant, used)
        effect = products.sum() / squares.sum()
        return Pooled(effect, (products - effect * squares) / squares.sum(), treated, redundant, used)


def _residuals(x: Array, weights: Array, columns: list[Array]) -> tuple[list[Array], Array]:
    """What x leaves of each column under each period's weights, and the rows of x that were redundant there.

    All periods share one x, so this avoids the copy for each period that `batches.projection` would need.
    """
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
