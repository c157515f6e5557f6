"""Errors from scores that are summed by unit, or by a coarser group of units."""

import numpy as np
import pandas as pd

from analyses.core import inference
from analyses.core.findings import Notes
from analyses.core.inference import CLUSTERS_PER_TERM
from analyses.core.model import describe_clusters
from analyses.core.support import warn_of_lone_cohorts
from analyses.core.timing import Array
from analyses.errors import NotApplicable
from analyses.panel import Panel


class UnitClusters:
    """`used` marks the units that are in the estimate."""

    def __init__(self, panel: Panel, cluster: str, used: Array, notes: Notes) -> None:
        self.name = panel.unit_name if cluster == "unit" else cluster
        self._codes = None if self.name == panel.unit_name else panel.groups(self.name)[0]
        self._unit_clusters = np.arange(len(used)) if self._codes is None else self._codes
        self.count = self.spanned(used)
        if self.count < 2:
            raise NotApplicable("Clustered errors need at least two clusters.")
        few = inference.warn_if_few(self.count, notes)
        warn_of_lone_cohorts(panel, panel.adoption[used], notes)
        smallest = min(self.spanned(used & (panel.adoption == start)) for start in np.unique(panel.adoption[used]))
        if smallest < CLUSTERS_PER_TERM:
            notes.warn(
                f"A cohort or the control group has fewer than {CLUSTERS_PER_TERM} clusters, which makes errors too "
                "small. Check them against wild_bootstrap or randomization."
            )
        # R's did uses the normal for its default of many units.
        self.df = self.count - 1 if few or self._codes is not None else np.inf
        notes.say(describe_clusters(self.name))

    def spanned(self, units: Array) -> int:
        """How many clusters the marked units belong to."""
        return len(np.unique(self._unit_clusters[units]))

    def sums(self, scores: Array) -> Array:
        return scores if self._codes is None else inference.sum_by(self._codes, scores)

    def table(self, terms: list[str], estimate: Array, scores: Array, correction: float = 1.0) -> pd.DataFrame:
        sums = self.sums(scores)
        error = np.sqrt(correction * np.einsum("gk,gk->k", sums, sums))
        # An exact fit leaves rounding error, which must not pass for precision.
        error[error <= 1e-12 * np.nanmax(np.abs(estimate), initial=0)] = np.nan
        return inference.t_table(terms, estimate, error, self.df)
