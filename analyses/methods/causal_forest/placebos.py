"""The forest's moments at placebo dates, which show the shocks that a cohort shares.

As in `history_adjusted`, a standard error is widened by the root mean square of its t statistics at those dates.
The units, blocks and propensities are the real ones, so no model is fitted again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, ratio
from analyses.core.inference.placebo_room import (
    DEGREES_OF_FREEDOM,
    FEWEST_DATES,
    FEWEST_PERIODS,
    FEWEST_VALUES,
    false_horizon,
    placebo_starts,
    warn_of_short_placebos,
)
from analyses.core.sample import Rollout
from analyses.core.solve.common_shocks import untreated_shocks

Estimator = Callable[[Array, Array], tuple[Array, Array]]  # from units' moments and weights to estimates and errors


@dataclass(frozen=True, eq=False)
class Placebos:
    """For each placebo date, every unit's moment and weight. There are none if the history is too short."""

    dates: tuple[tuple[Array, Array], ...] = ()

    @classmethod
    def of(cls, rollout: Rollout, rows: pd.DataFrame, baseline: int, guard: int) -> Self:
        """`rows` has each unit and block's `residual` of adoption. `baseline` and `guard` are numbers of periods."""
        sample, first = rollout.sample, int(rollout.cohorts[0])
        length, stop = rollout.stop - first, first - guard
        short, dates = false_horizon(stop - guard, length), []
        if stop - guard >= FEWEST_PERIODS:
            starts = placebo_starts(FEWEST_VALUES + guard, stop - short)
            dates = _moments(rollout, rows, starts, short, baseline, guard)
        if len(dates) < FEWEST_DATES:
            sample.ledger.say(
                "The history is too short for placebo dates, so the standard errors leave out any shocks that a "
                "cohort shares."
            )
            return cls()
        if short < length:
            warn_of_short_placebos(sample, short, length)
        return cls(tuple(dates))

    @property
    def df(self) -> float:
        return DEGREES_OF_FREEDOM if self.dates else np.inf

    def inflation(self, estimator: Estimator) -> Array:
        """What each of the estimator's standard errors must be multiplied by. It is never below 1."""
        if not self.dates:
            return np.array(1.0)
        squares = np.array([ratio(*estimator(moment, weight)) for moment, weight in self.dates]) ** 2
        return np.sqrt(np.maximum(ratio(np.nansum(squares, axis=0), np.isfinite(squares).sum(axis=0), 1), 1))


def _moments(
    rollout: Rollout, rows: pd.DataFrame, starts: Array, short: int, baseline: int, guard: int
) -> list[tuple[Array, Array]]:
    """The rollout moved to each start, and run in `short` periods. Dates with nothing to compare are left out."""
    sample, first = rollout.sample, rollout.cohorts[0]
    units, unit = np.unique(rows.unit, return_inverse=True)
    begins, block = np.unique(rows.block, return_inverse=True)
    ends = np.append(rollout.cohorts, rollout.stop)[np.searchsorted(rollout.cohorts, begins) + 1]
    begins, ends = ((edges - first) * short // (rollout.stop - first) for edges in (begins, ends))
    ends = np.maximum(ends, begins + 1)

    origin = max(int(starts[0]) - guard - baseline, 0)
    periods = np.arange(origin, starts[-1] + short)
    (grid,) = sample.grids([sample.y], periods, units)
    grid = grid - untreated_shocks(rollout, sample.y, origin)[periods, None]
    totals, counts = np.zeros((2, len(periods) + 1, len(units)))
    np.cumsum(np.nan_to_num(grid), axis=0, out=totals[1:])
    np.cumsum(~np.isnan(grid), axis=0, out=counts[1:])
    rounding = (1e-10 * np.abs(sample.y).max()) ** 2

    def means(begin: Array | int, end: Array | int) -> Array:
        return ratio(totals[end] - totals[begin], counts[end] - counts[begin])

    found = []
    for at in (starts - origin).tolist():
        change = (means(at + begins, at + ends) - means(max(at - guard - baseline, 0), at - guard))[block, unit]
        seen = ~np.isnan(change)
        size = np.bincount(block, seen)
        change = np.where(seen, change - ratio(np.bincount(block, np.nan_to_num(change)), size)[block], 0)
        variance = ratio(np.bincount(block, change**2), size, 0)
        residual = rows.residual.to_numpy()
        contrast = seen * residual * ratio(1, np.where(variance > rounding, variance, 0), 0)[block]
        if contrast.any():
            found.append((np.bincount(unit, contrast * change), np.bincount(unit, contrast * residual)))
    return found
