"""What a unit's own past says about its level and its volatility."""

from dataclasses import dataclass

import numpy as np

from draci._arrays import Array

SPANS = (5, 20, 60)  # a week, a month and a quarter of trading days
LOOK_BACK = SPANS[-1]
SHRINKAGE = 0.2  # toward the typical variance, so that a unit with a flat history gets no extreme weight


@dataclass(frozen=True, eq=False)
class Past:
    """`levels` has a row for the last two values, then for the means over `SPANS`.

    `move` is the mean absolute change from one value to the next, and `count` is how many were seen.
    """

    levels: Array
    variance: Array
    recent_variance: Array
    move: Array
    count: Array


class History:
    """Running sums of a matrix of periods by units, NaN where missing, so that any date's past costs one pass."""

    def __init__(self, values: Array) -> None:
        known, zeros = ~np.isnan(values), np.zeros((1, values.shape[1]))
        # Each unit is measured from its first value, so that its squares keep their precision.
        self._origin = np.nan_to_num(values[known.argmax(axis=0), np.arange(values.shape[1])])
        shifted = np.where(known, values - self._origin, 0)
        self._count, self._sum, self._squares = (
            np.vstack([zeros, part.cumsum(axis=0)]) for part in (known, shifted, shifted**2)
        )
        self._last, self._second_last = np.zeros((2, *self._sum.shape))
        for period, (seen, current) in enumerate(zip(known, shifted, strict=True)):
            self._last[period + 1] = np.where(seen, current, self._last[period])
            self._second_last[period + 1] = np.where(seen, self._last[period], self._second_last[period])
        self._moves = np.vstack([zeros, np.abs(np.diff(self._last, axis=0)).cumsum(axis=0)])

    def before(self, period: int) -> Past:
        """Each unit's past before this period. A span with no value takes the unit's last one."""
        means, variances, last = [], [], self._last[period]
        for span in SPANS:
            count, total, squares = (
                part[period] - part[max(period - span, 0)] for part in (self._count, self._sum, self._squares)
            )
            means.append(np.where(count > 0, total / np.maximum(count, 1), last))
            variances.append(np.maximum(squares - count * means[-1] ** 2, 0) / np.maximum(count - 1, 1))
        move = (self._moves[period] - self._moves[max(period - LOOK_BACK, 0)]) / np.maximum(count, 1)
        return Past(
            np.array([last, self._second_last[period], *means]) + self._origin, variances[2], variances[1], move, count
        )


def shrunk(variance: Array, typical: float) -> Array:
    """Variances moved a fifth of the way to a typical one, so that no unit seems free of noise."""
    return np.asarray((1 - SHRINKAGE) * variance + SHRINKAGE * (typical or variance.mean() or 1.0))
