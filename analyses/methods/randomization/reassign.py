"""TWFE coefficients under many other adoption dates, from sums alone."""

from itertools import combinations, pairwise
from math import exp, lgamma

import numpy as np

from analyses.core.arrays import Array, sum_by
from analyses.core.blocks import Block, as_dense, cross
from analyses.core.residualised import Residualised
from analyses.core.solve.least_squares import COLLINEAR

BATCH_DRAWS = 200  # bounds the memory of the units-by-draws sums; no number depends on it
_IN_CACHE = 1 << 16  # units times draws: a small panel takes more draws at once


class Reassignments:
    """Row b of `starts` gives each block of units an adoption position. `block` numbers them from 0.

    It serves any outcome that has the same rows as the one it was made from.
    """

    def __init__(self, cleared: Residualised, block: Array, starts: Array) -> None:
        periods = cleared.sample.panel.n_periods
        # Each batch reads the whole panel, so it gains little from more draws than there are periods.
        size = max(min(BATCH_DRAWS, periods), _IN_CACHE // len(block))
        batches, is_used = np.split(starts, range(size, len(starts), size)), np.zeros(periods + 1, bool)
        for batch in batches:
            is_used.put(batch, True, mode="clip")
        self._block, self._positions = block, np.flatnonzero(is_used)
        index = np.searchsorted(self._positions, np.arange(periods + 1)).astype(np.min_scalar_type(is_used.sum()))
        self._batches = [index.take(batch, mode="clip") for batch in batches]
        self._information = self._residual_squares(cleared)

    def coefficients(self, cleared: Residualised, column: Array) -> Array:
        """For each draw, the coefficient of a cleared column on its indicator; NaN where none is identified."""
        return np.asarray(self._products(cleared, column) / self._information)

    def _products(self, cleared: Residualised, column: Array) -> Array:
        tails = sum_by(self._block, self._tails(cleared, cleared.weighted(column)))
        firsts = np.arange(len(tails)) * tails.shape[1]
        return np.concatenate([tails.take(firsts + index).sum(axis=1) for index in self._batches])

    def _tails(self, cleared: Residualised, values: Array | None) -> Array:
        """Each unit's sum from each candidate position on."""
        panel, count = cleared.sample.panel, len(self._positions)
        stretch = np.searchsorted(self._positions, np.arange(panel.n_periods), side="right") - 1
        stretches = Block(panel.by_period.times(np.where(stretch < 0, count, stretch)), count)
        return as_dense(cross(panel.by_unit, stretches, values))[:, ::-1].cumsum(axis=1)[:, ::-1]

    def _residual_squares(self, cleared: Residualised) -> Array:
        """D'MD: the indicator's weighted sum of squares, less what the effects and the covariates explain."""
        panel, weights, absorber = cleared.sample.panel, cleared.sample.weights, cleared.absorber
        tails = np.ascontiguousarray(self._tails(cleared, weights))
        firsts = np.arange(panel.n_units) * tails.shape[1]
        cells = cross(panel.by_period, Block(panel.by_unit.times(self._block), self._batches[0].shape[1]), weights)
        totals, explained = [], []
        for index in self._batches:
            by_unit, by_period = tails.take(firsts + index[:, self._block]).T, np.zeros((panel.n_periods, len(index)))
            for position, (start, stop) in enumerate(pairwise([*self._positions, panel.n_periods])):
                started = index <= position
                # After the last adoption every draw treats the same units.
                by_period[start:stop] = (
                    cells[start:stop] @ (started[:1] if (started == started[0]).all() else started).T
                )
            sums = [by_unit if block is panel.by_unit else by_period for block in absorber.blocks]
            totals.append(by_unit.sum(axis=0))
            explained.append(absorber.explained(sums))
        total = np.concatenate(totals)
        left = total - np.concatenate(explained) - sum(self._products(cleared, column) ** 2 for column in cleared.basis)
        return np.where(left > COLLINEAR * total, left, np.nan)


def other_assignments(starts: Array, free: int, draws: int, seed: int) -> tuple[Array, bool]:
    """Rows in which the first `free` starts are dealt again, and whether those are all the ways but the real one."""
    dates, sizes = np.unique(starts[:free], return_counts=True)
    ways = exp(min(lgamma(free + 1) - sum(lgamma(size + 1) for size in sizes), 700))
    if round(ways) - 1 > draws:
        drawn, rng = np.tile(starts.astype(np.int32), (draws, 1)), np.random.default_rng(seed)
        for row in drawn:
            row[:free] = rng.permutation(starts[:free])
        return drawn, False
    *smaller, largest = np.argsort(sizes, kind="stable")
    every = np.full((1, free), dates[largest], np.int32)
    for cohort in smaller:  # each smaller cohort takes every possible set of the largest one's places
        places = np.nonzero(every == dates[largest])[1].reshape(len(every), -1)
        taken = places[:, np.array(list(combinations(range(places.shape[1]), sizes[cohort])))].reshape(
            -1, sizes[cohort]
        )
        every = np.repeat(every, len(taken) // len(every), axis=0)
        np.put_along_axis(every, taken, dates[cohort], axis=1)
    every = every[(every != starts[:free]).any(axis=1)]
    return np.hstack([every, np.tile(starts[free:].astype(np.int32), (len(every), 1))]), True
