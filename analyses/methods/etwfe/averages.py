"""The rows of Wooldridge's estimator: its cells, their averages by weight, and the test of those before adoption."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.budget import affordable
from analyses.core.inference.aggregation import MOST_IN_COVARIANCE, MOST_TESTED
from analyses.core.inference.estimates import Estimates
from analyses.core.inference.sandwich import CLUSTERS_PER_TERM
from analyses.core.inference.tests import COLUMNS, Wald
from analyses.core.notes import counted
from analyses.methods.etwfe.cells import Gaps
from analyses.methods.etwfe.regression import ETWFE

LINK = "link"
_IN_BATCH = 12_000_000  # numbers in one matrix of clusters, levels or cells by terms
_PER_SECOND = 8_000_000  # numbers read for standard errors
_KINDS = 6  # the fit, the overall effect and the four kinds in _PLURALS share the time
_ALWAYS_LISTED = 100  # terms of a kind, which is enough for an event-study plot
_BLANKS: dict[str, Any] = {
    **dict.fromkeys(("term", "kind", "cohort", "period")),
    **dict.fromkeys(("event_time", "treated_rows", "priority"), np.nan),
}
_PLURALS = {"event": "event times", "cohort": "cohorts", "calendar": "periods", "cell": "cells"}


@dataclass(frozen=True, eq=False)
class _Family:
    """Terms that share out some cells among them: `cells[i]` has `shares[i]` of the term at `places[i]`."""

    rows: dict[str, Any]
    cells: Array
    places: Array
    shares: Array


class CellAverages:
    """`scales` are the effects in levels and, for Poisson, in logs. `wanted` marks the cells to report."""

    def __init__(self, design: ETWFE, scales: list[Gaps], wanted: Array) -> None:
        self._design, self._scales, self._wanted = design, scales, wanted
        self._since, self._panel = design.period - design.start, design.sample.panel
        (groups,), rows = design.sample.clusters.values(), len(design.sample)
        clusters = 0 if groups.levels == rows else groups.size  # single rows are summed without a matrix
        widest = max(clusters, design.levels, len(wanted) if design.on_grid else wanted.sum() * len(scales) // 2)
        self._batch = int(np.clip(_IN_BATCH // widest, 8, MOST_IN_COVARIANCE))
        passes = len(wanted) if design.on_grid else (1 + len(scales[0].gradients)) * rows // (4 * self._batch)
        cost = 4 * design.levels + clusters + passes
        self._most = max(affordable(cost * len(scales), _PER_SECOND, shared_by=_KINDS), _ALWAYS_LISTED)

    def estimates(self) -> Estimates:
        """Standard errors are made a batch of terms at a time. The covariance is that of the first batch."""
        from scipy import sparse

        design, after = self._design, self._wanted & (self._since >= 0)
        scales, kinds = range(len(self._scales)), {"event": self._since, "cohort": design.start}
        families = [self._family("overall", scale, after, 0 * design.start) for scale in scales]
        for scale in scales:
            for kind, key in (kinds | {"calendar": design.period}).items():
                families.append(self._family(kind, scale, self._wanted if kind == "event" else after, key))
        families.append(self._family("cell", scales[-1], self._wanted, np.arange(len(after))))
        counts = [len(family.rows["term"]) for family in families]
        rows = pd.DataFrame(
            {
                name: np.concatenate(
                    [family.rows.get(name, np.full(len(family.rows["term"]), blank)) for family in families]
                )
                for name, blank in _BLANKS.items()
            }
        )
        entries = [
            (family.shares, family.cells, family.places + sum(counts[:at])) for at, family in enumerate(families)
        ]
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        shares = sparse.csc_array((values, places), (len(after) * len(scales), len(rows)))
        known = np.flatnonzero(np.diff(shares.indptr))
        known = known[np.argsort(rows.pop("priority").to_numpy()[known], kind="stable")]
        tables, covariance = [], None
        for first in range(0, len(known), self._batch):
            chosen = np.sort(known[first : first + self._batch])
            part, terms = shares[:, chosen], rows.term[chosen].tolist()
            cells = np.unique(part.indices)
            fit = design.infer(self._scales, cells, part[cells].toarray(), headline=not first)
            tables.append(fit.table(terms).set_axis(chosen)[COLUMNS[1:]])
            covariance = covariance if first else fit.covariance(terms)
        return Estimates(rows.join(pd.concat(tables)), covariance)

    def _family(self, kind: str, scale: int, marked: Array, key: Array) -> _Family:
        """One term for each value of `key` among the marked cells. A cell that has no effect gets no share."""
        design, cells = self._design, np.flatnonzero(marked)
        cells = cells[np.argsort(np.abs(self._since[cells] + 0.5), kind="stable")]
        keys, nearest = np.unique(key[cells], return_index=True)
        if len(keys) > self._most:
            design.sample.ledger.say(
                f"Only {self._most:,} of the {len(keys):,} {_PLURALS[kind]} are listed, nearest to adoption first. "
                "The averages cover them all, and window chooses others."
            )
            kept = np.sort(np.argsort(nearest)[: self._most])
            keys, nearest = keys[kept], nearest[kept]
        rows = self._labels(kind, keys, cells[nearest])
        cells = cells[np.isin(key[cells], keys) & ~np.isnan(self._scales[scale].effect[cells])]
        places, sizes = np.searchsorted(keys, key[cells]), design.fit.sizes[cells]
        rows["treated_rows"] = np.bincount(places, design.rows[cells], len(keys))
        order = np.argsort(np.argsort(nearest)) if kind == "event" else -1 if kind == "overall" else self._most
        rows["priority"] = np.broadcast_to(order, len(keys))
        if scale and kind != "cell":
            rows.pop("event_time", None)  # the path is drawn in levels
            rows["term"], kind = [f"{LINK}_{term}" for term in rows["term"]], kind if kind == "overall" else LINK
        rows["kind"] = [kind] * len(keys)
        return _Family(rows, cells + scale * len(key), places, sizes / np.bincount(places, sizes)[places])

    def _labels(self, kind: str, keys: Array, cells: Array) -> dict[str, Any]:
        """The names of the terms, each of which holds one of `cells`."""
        if kind == "overall":
            return {"term": ["att"]}
        if kind == "event":
            return {"term": [f"event_{step}" for step in keys], "event_time": keys}
        design = self._design
        cohorts, periods = (list(map(self._panel.period, at[cells].tolist())) for at in (design.start, design.period))
        if kind == "cohort":
            return {"term": [f"cohort_{name}" for name in cohorts], "cohort": cohorts}
        if kind == "calendar":
            return {"term": [f"period_{name}" for name in periods], "period": periods}
        terms = [f"att({cohort}, {period})" for cohort, period in zip(cohorts, periods, strict=True)]
        return {"term": terms, "cohort": cohorts, "period": periods}

    def pre_trend(self, anticipation: int) -> Wald:
        """The joint test of the cells before anticipation."""
        design, panel, ledger = self._design, self._panel, self._design.sample.ledger
        leads = np.flatnonzero(self._wanted & (self._since < -anticipation) & ~np.isnan(self._scales[-1].effect))
        leads, present = leads[np.argsort(-self._since[leads], kind="stable")], panel.by_unit.counts > 0
        # A joint test of more cells than a cohort's clusters can support rejects almost always.
        spans = pd.Series(design.clusters[present]).groupby(panel.adoption[present]).nunique()
        place = pd.Series(leads).groupby(design.start[leads]).cumcount().to_numpy()
        tested = leads[place < spans[design.start[leads]].to_numpy() // CLUSTERS_PER_TERM][:MOST_TESTED]
        if not len(tested):
            ledger.say(f"There is no pre-trend test: it needs cells before adoption, of {CLUSTERS_PER_TERM} clusters.")
            return Wald(np.nan, 0, np.nan)
        if len(tested) < len(leads):
            ledger.say(f"The pre-trend test uses the {counted(len(tested), 'cell')} nearest to adoption.")
        cells = tested + (len(self._scales) - 1) * len(self._since)
        test = design.infer(self._scales, cells, np.eye(len(cells))).test(np.arange(len(cells)))
        if test.rank < len(tested):
            ledger.say(f"The cells' covariance is singular, so the pre-trend test has rank {test.rank}.")
        return test
