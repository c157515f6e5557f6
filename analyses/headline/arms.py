"""How many clusters stand on each side of a comparison."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from analyses.core.arrays import Array
from analyses.core.design.design import Design
from analyses.core.inference.by_unit import unit_clusters
from analyses.core.sample import Rollout, Sample

MANY_CLUSTERS = 50  # in each arm, above which the usual standard errors hold their size
FEW_CLUSTERS = 10  # in an arm, below which any test leans on the arms' being alike in their noise
FEWEST_FOR_JACKKNIFE = 5  # clusters in an arm, below which only randomisation holds its size


@dataclass(frozen=True, eq=False)
class Arms:
    """`start` is the position at which each unit changes, or -1 if it is not used. From `stop` on, it is a control."""

    sample: Sample
    start: Array
    stop: int
    cluster: Array

    @classmethod
    def of(cls, rollout: Rollout) -> Self:
        return cls(rollout.sample, rollout.adoption, rollout.stop, unit_clusters(rollout.sample))

    @classmethod
    def of_switchers(cls, sample: Sample, design: Design, only_never: bool) -> Self:
        paths, never = design.paths, sample.panel.n_periods
        matched = paths.matched(only_never)
        used = np.isin(paths.group, paths.group[matched]) & (sample.panel.by_unit.counts > 0)
        return cls(sample, np.where(used, np.where(matched, paths.switch, never), -1), never, unit_clusters(sample))

    @property
    def treated(self) -> Array:
        return np.asarray((self.start > 0) & (self.start < self.stop))

    @property
    def fewest(self) -> int:
        """The clusters in the smaller arm."""
        return int(self._smaller(np.ones(len(self.start)), weighted=False))

    @property
    def effective(self) -> float:
        """The same, as the number of equal clusters that would be as informative (Kish, 1965)."""
        return self._smaller(self.sample.unit_weights(), weighted=True)

    def _smaller(self, weights: Array, *, weighted: bool) -> float:
        def size(arm: Array) -> float:
            totals = np.bincount(self.cluster[arm], weights[arm])
            return (
                float(totals.sum() ** 2 / (totals @ totals))
                if weighted and totals.any()
                else float(np.count_nonzero(totals))
            )

        treated, controls = size(self.treated), size(self.start >= self.stop)
        if len(np.unique(self.start[self.treated])) > 2:  # cohorts that adopt later also serve as controls
            controls = max(controls, treated // 2)
        return min(treated, controls)
