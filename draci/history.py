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
        known = ~np.isnan(values)
        # Each unit is measured from its first value, so that its squares keep their precision.
        self._origin = np.nan_to_num(values[known.argmax(axis=0), np.arange(values.shape[1])])
        running = np.zeros((len(values) + 1, 6, values.shape[1]))
        self._count, self._sum, self._squares, self._moves, self._last, self._second_last = running.swapaxes(0, 1)
        # One period at a time stays in the processor's cache, and `cumsum` down the columns would not.
        for seen, current, before, after in zip(known, values, running, running[1:], strict=False):
            count, total, square, move, last, second_last = after
            gaps = np.flatnonzero(~seen)
            np.subtract(current, self._origin, out=total)
            count[:], last[:], second_last[:] = seen, total, before[4]
            total[gaps], after[4:, gaps] = 0, before[4:, gaps]
            np.square(total, out=square)
            np.abs(last - before[4], out=move)
            after[:4] += before[:4]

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
