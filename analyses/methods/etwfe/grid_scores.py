"""Sums of scores in a nearly full panel, where a row's direction depends only on its cohort and period."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from analyses.core.arrays import Array, sum_by
from analyses.core.blocks import Block
from analyses.core.solve.scores import Scores


@dataclass(frozen=True, eq=False)
class GridScores(Scores):
    """The parts are blocks of cohort-by-period cells, and the residuals a matrix of units by periods.

    `cohort` and `cluster` are each unit's. Sums are by unit, or else by cluster, and take one product a cohort.
    """

    cohort: Array = field(kw_only=True)
    cluster: Array = field(kw_only=True)
    by_unit: Block = field(kw_only=True)

    def by(self, groups: Block) -> Array:
        periods, cells = self.residuals.shape[1], np.arange(len(self.parts[0][0]))
        directions = self.directions(cells).reshape(len(cells) // periods, periods, -1)
        sums, edges = np.empty((len(self.cohort), directions.shape[2])), np.flatnonzero(np.diff(self.cohort)) + 1
        for first, stop in pairwise([0, *edges, len(sums)]):
            sums[first:stop] = self.residuals[first:stop] @ directions[self.cohort[first]]
        return sums if groups is self.by_unit else sum_by(self.cluster, sums)
