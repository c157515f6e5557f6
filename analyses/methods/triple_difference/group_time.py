"""Ortiz-Villavicencio and Sant'Anna's (2025) group-time effects by triple differences, a batch of cells at a time.

A cohort's eligible units are compared three times: with its ineligible units, and with the eligible
and the ineligible units of one control cohort. The first two less the third is one estimate. Control
cohorts cannot be pooled, as their shares of eligible units may differ, so their estimates are combined by GMM.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from analyses.core.arrays import Array, ratio
from analyses.core.budget import require_time
from analyses.core.sample import Rollout, Sample
from analyses.core.solve.group_time import NARROW, Cells, Comparison, Omitted, Reason, mark_used
from analyses.errors import NotApplicable
from analyses.methods.triple_difference.batch import Batch, Remark

_PER_SECOND = 7_000_000  # cells times units, with covariates and separate comparisons counting as several
_IN_BATCH = 1 << 20  # cells times units at once, so that each of their matrices takes 8 MB
_ONE_FIT = 60_000  # what it costs to start one comparison with covariates, in cells times units


class TripleCells:
    """`arms` holds each cohort's ineligible and eligible units. `counts` gathers further columns for the cells."""

    def __init__(self, rollout: Rollout, comparison: Comparison, eligible: Array) -> None:
        self._rollout, self._comparison, self._sample = rollout, comparison, rollout.sample
        sample, panel = self._sample, self._sample.panel
        units = np.flatnonzero(rollout.adoption > 0)
        keys = np.column_stack([rollout.adoption, panel.adoption])[units]
        _, first, cohort = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._examples = units[first]
        order = np.argsort(arm := 2 * cohort + eligible[units], kind="stable")
        arms = np.split(units[order], np.cumsum(np.bincount(arm, minlength=2 * len(first)))[:-1])
        self.arms = list(zip(arms[::2], arms[1::2], strict=True))
        self._plan = {int(start): comparison.periods(rollout, start) for start in rollout.cohorts}
        self._step = int(np.clip(_IN_BATCH // max(panel.n_units, len(first) ** 2 // 4), 1, 512))
        self.event_times = np.unique(np.concatenate([periods - start for start, (periods, _) in self._plan.items()]))
        self._require_room()
        anchors = rollout.cohorts - 1 - rollout.anticipation
        self._periods = np.unique(np.concatenate([anchors, *(part for pair in self._plan.values() for part in pair)]))
        columns = [sample.y, *_standardised(sample), *([] if sample.weights is None else [sample.weights])]
        sample.require_room(len(self._periods) * panel.n_units * len(columns) // 2, "Units by periods", NARROW)
        self._y, *grids = sample.grids(columns, self._periods)
        self._x = [np.nan_to_num(grid, copy=False) for grid in grids]
        self._weights = None if sample.weights is None else self._x.pop()
        self.omitted, self.remarks = Omitted(len(self._x)), Counter[Remark]()
        self.counts: list[Array] = []
        self.used = np.zeros(self._y.shape, bool)

    def _require_room(self) -> None:
        sample, units, slopes = self._sample, self._sample.panel.n_units, len(self._sample.covariate_terms)
        if not (cells := sum(len(periods) for periods, _ in self._plan.values())):
            raise NotApplicable("No cohort has a period within the window. Widen it.")
        controls = len(self.arms) // 2 + 1 if self._comparison.control == "not-yet" else 1
        fits = sum(-(-len(periods) // self._step) for periods, _ in self._plan.values()) * (1 + 2 * controls)
        work = cells * (units * (2 + 4 * bool(slopes) + slopes) + controls**3 // 50)
        work += fits * (_ONE_FIT if slopes else _ONE_FIT // 5)
        what = f"{cells:,} group-time cells on {units:,} units, with about {fits:,} separate comparisons,"
        fix = f'{NARROW} With many cohorts, also use control="never".' if controls > 2 else NARROW
        require_time(what, work, _PER_SECOND, fix, observations=len(sample))
        sample.require_room(len(self.event_times) * units, "The influence of each unit on each event time", NARROW)

    def members(self, start: int) -> Array:
        """Each unit's weight in its cohort's share, if it has the base period."""
        base = np.searchsorted(self._periods, start - 1 - self._rollout.anticipation)
        return np.asarray(((self._rollout.adoption == start) & ~np.isnan(self._y[base])) * self._sample.first_weights)

    def cells(self, start: int) -> Iterator[Cells]:
        """The cohort's cells that have an estimate. `omitted` gets the others, and the units lost with them."""
        panel, omitted, (periods, bases) = self._sample.panel, self.omitted, self._plan[start]
        arms = self.arms[np.flatnonzero(self._rollout.adoption[self._examples] == start)[0]]
        reached, failures = np.zeros(len(arms[1]), bool), np.full(len(periods), -1)
        for first in range(0, len(periods), self._step):
            at = slice(first, first + self._step)
            cells, failures[at], counts = self._solve(start, arms, periods[at], bases[at])
            if (known := failures[at] < 0).any():
                reached |= cells.used[known & (cells.periods >= start)].any(axis=0)
                self.counts.append(counts[known])
                yield cells.take(known)
        omitted.cells += [(start, reason, periods[failures == reason].tolist()) for reason in Reason]
        if reached.any():
            omitted.units.append((np.isin(np.arange(panel.n_units), arms[1][~reached]), Reason.NO_VALUES))
        else:
            after = failures[periods >= start]
            reason = Reason(after.max()) if len(after) else Reason.OUTSIDE_WINDOW
            omitted.units.append((self._rollout.adoption == start, reason))

    def _solve(self, start: int, arms: tuple[Array, Array], periods: Array, bases: Array) -> tuple[Cells, Array, Array]:
        """The cells; for each, its Reason or -1; and its counts of ineligible units and control cohorts."""
        at, base = np.searchsorted(self._periods, periods), np.searchsorted(self._periods, bases)
        change, earlier, treated = self._y[at] - self._y[base], np.minimum(at, base), arms[1]
        paired = ~np.isnan(change)
        np.copyto(change, 0, where=~paired)
        weights = paired if self._weights is None else paired * self._weights[earlier]
        batch = Batch(change, weights, self._x, earlier, treated, self._comparison.method)
        n_treated = paired[:, treated].sum(axis=1)
        within = batch.compare(arms[0], n_treated > 0)
        allowed = self._comparison.controls(self._rollout, start, np.maximum(periods, bases))[:, self._examples]
        allowed &= ~np.isnan(within.effect)[:, None]
        pairs = [
            (batch.compare(self.arms[cohort][0], where), batch.compare(self.arms[cohort][1], where))
            for cohort, where in enumerate(allowed.T)
            if where.any()
        ]
        shares, complete = batch.shares(within, pairs, self.remarks)
        effect, influence, n_control = within.effect, np.zeros(change.shape), within.count.copy()
        on_treated, influence[:, arms[0]] = within.on_treated, within.on_arm
        compared = paired & (self._rollout.adoption == start)
        causes = [n_treated == 0, within.count == 0, ~complete & ~np.isnan(effect), ~shares.any(axis=1)]
        for share, pair in zip(shares.T, pairs, strict=True):
            for times, found in zip((-share, share), pair, strict=True):
                effect += np.where(times != 0, times * found.effect, 0)
                on_treated += times[:, None] * found.on_treated
                influence[:, found.arm] = times[:, None] * found.on_arm
                n_control += found.count * (times != 0)
                compared[:, found.arm] = paired[:, found.arm] & (times != 0)[:, None]
        influence[:, treated] = on_treated
        self.omitted.redundant |= batch.redundant
        if self.members(start).any():
            mark_used(self.used, at, base, compared & ~np.any(causes, axis=0)[:, None])
        cells = Cells(periods, effect, influence, n_treated, n_control, paired[:, treated])
        counts = np.column_stack([within.count, np.count_nonzero(shares, axis=1)])
        return cells, np.select(causes, range(len(causes)), -1), counts


def _standardised(sample: Sample) -> list[Array]:
    """The covariates less their means in each period, on a common scale."""
    periods = sample.panel.by_period
    centred = [x - periods.times(ratio(periods.sums(x), periods.counts, 0)) for x in sample.covariate_columns()]
    return [x / (x.std() or 1) for x in centred]
