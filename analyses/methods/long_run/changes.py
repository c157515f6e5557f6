"""Each unit's gap after adoption less its mean gap in the baseline, for the real dates and for every earlier start."""

from dataclasses import dataclass

import numpy as np

from analyses.core.arrays import Array, ratio
from analyses.methods.long_run.schedule import Schedule

_UNITS_AT_ONCE = 256  # keeps a block's cumulative sums in the processor's cache


@dataclass(frozen=True)
class Changes:
    """Weighted sums of changes, their weights, and their counts: starts by steps, with the real start last."""

    sums: Array
    weights: Array
    counts: Array

    @property
    def means(self) -> Array:
        """Starts by terms: the mean over the whole horizon, then that of each step."""
        whole = ratio(self.sums.sum(axis=1), self.weights.sum(axis=1))
        return np.column_stack([whole, ratio(self.sums, self.weights)])

    @property
    def term_counts(self) -> Array:
        """The observations behind each of `means`."""
        return np.column_stack([self.counts.sum(axis=1), self.counts])


def changes(gaps: Array, weights: Array | None, delays: Array, schedule: Schedule, edges: Array) -> Changes:
    """`gaps` and `weights` are `schedule.periods` by units, and `delays` say how long after the first each adopts."""
    starts = len(gaps) - schedule.length + 1
    totals = np.zeros((3, starts, len(edges) - 1))
    for delay in np.unique(delays):
        cohort = np.flatnonzero(delays == delay)
        for units in np.split(cohort, range(_UNITS_AT_ONCE, len(cohort), _UNITS_AT_ONCE)):
            seen = ~np.isnan(values := gaps[:, units])
            weight = seen if weights is None else np.where(seen, weights[:, units], 0)
            running = [_running(part) for part in (np.where(seen, values, 0) * weight, weight, seen)]
            totals += _cohort_totals(running, schedule.baseline, schedule.baseline + delay + edges, starts)
    return Changes(*totals)


def _running(values: Array) -> Array:
    """Row t is the sum of the rows before t."""
    sums = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, dtype=float, out=sums[1:])
    return sums


def _cohort_totals(running: list[Array], baseline: int, edges: Array, starts: int) -> Array:
    """`edges` count from the start of the baseline. A unit with no value in a start's baseline is not in that start."""

    def between(begin: int, end: int) -> list[Array]:
        return [sums[end : end + starts] - sums[begin : begin + starts] for sums in running]

    gap, weight, _ = between(0, baseline)
    level, included = ratio(gap, weight, 0), (weight > 0).astype(float)
    totals = np.empty((3, starts, len(edges) - 1))
    for step in range(len(edges) - 1):
        gap, weight, count = between(edges[step], edges[step + 1])
        totals[:, :, step] = [np.vecdot(part, included) for part in (gap - level * weight, weight, count)]
    return totals
