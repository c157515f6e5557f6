"""TWFE coefficients under many other adoption dates, from sums alone."""

from itertools import pairwise

import numpy as np

from analyses.core.absorb import TwoWay
from analyses.core.design import COLLINEAR
from analyses.core.inference import sum_by
from analyses.core.timing import Array

BATCH_DRAWS = 200


class Reassignments:
    """Row b of `starts` gives each block of units an adoption position. `block` numbers them from 0."""

    def __init__(self, absorb: TwoWay, block: Array, starts: Array) -> None:
        self._block = block
        periods = absorb.observed.shape[1]
        starts = starts.clip(0, periods)
        self._positions = np.flatnonzero(np.bincount(starts.ravel()))
        self._index = np.searchsorted(self._positions, np.arange(periods + 1)).astype(np.int32)[starts]
        self._information = self._residual_squares(absorb)

    def coefficients(self, residuals: Array) -> Array:
        """For each draw, the coefficient of `residuals` on its indicator; NaN where none is identified."""
        tails = sum_by(self._block, self._tails(residuals))
        blocks = np.arange(len(tails))
        return np.array([tails[blocks, row].sum() for row in self._index]) / self._information

    def _tails(self, values: Array) -> Array:
        """Each unit's sum from each candidate position on."""
        ends = pairwise([*self._positions, values.shape[1]])
        pieces = np.column_stack([values[:, start:stop].sum(axis=1) for start, stop in ends])
        return pieces[:, ::-1].cumsum(axis=1)[:, ::-1]

    def _residual_squares(self, absorb: TwoWay) -> Array:
        """D'MD: what unit effects leave of the indicator D, less what period effects then take."""
        observed = absorb.observed.astype(float)
        units, periods = observed.shape
        treated_rows, counts = self._tails(observed), sum_by(self._block, observed)
        whole = absorb.unit_counts == periods
        gappy, found = observed[~whole], []
        for index in np.split(self._index, range(BATCH_DRAWS, len(self._index), BATCH_DRAWS)):
            treated = treated_rows[np.arange(units), index[:, self._block]]
            share = treated / np.maximum(absorb.unit_counts, 1)
            right = -(share[:, ~whole] @ gappy) - (share @ whole)[:, None]
            for position, (start, stop) in enumerate(pairwise([*self._positions, periods])):
                if start < stop:
                    right[:, start:stop] += (index <= position).astype(float) @ counts[:, start:stop]
            total = treated.sum(axis=1)
            left = total - np.einsum("bi,bi->b", treated, share) - np.einsum("bt,tb->b", right, absorb.solve(right.T))
            found.append(np.where(left > COLLINEAR * np.maximum(total, 1), left, np.nan))
        return np.concatenate(found)
