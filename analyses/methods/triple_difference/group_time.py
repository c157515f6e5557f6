"""Ortiz-Villavicencio and Sant'Anna's (2025) group-time effects by triple differences, a batch of cells at a time.

A cohort's eligible units are compared three times: with its ineligible units, and with the eligible
and the ineligible units of one control cohort. The first two less the third is one estimate. Control
cohorts cannot be pooled, as their shares of eligible units may differ, so their estimates are combined by GMM.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from analyses.core.arrays import Array, ratio
from analyses.core.sample.rollout import Rollout
from analyses.core.sample.sample import Sample
from analyses.core.solve.group_time import Cells, Comparison
from analyses.errors import NotApplicable, TooLarge, listed
from analyses.methods.triple_difference.batch import Batch

MAX_WORK = 400_000_000  # cells times units, with covariates and separate comparisons counting as several
_IN_BATCH = 1 << 20
_ONE_FIT = 60_000  # what it costs to start one comparison with covariates, in cells times units
_NARROW = "Keep fewer event times, as with window=(-10, 10)."
_NO_TREATED = "no eligible unit has values in both periods"
_NO_INELIGIBLE = "no ineligible unit of the cohort has values in both periods"
_NO_CONTROLS = "no control cohort has both eligible and ineligible units with values in both periods"
_NO_OVERLAP = "the covariates all but separate eligible units from a comparison group, so there is no overlap"
_REASONS = (_NO_TREATED, _NO_INELIGIBLE, _NO_CONTROLS, _NO_OVERLAP)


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
        sample.require_room(len(self._periods) * panel.n_units * len(columns) // 2, "Units by periods", _NARROW)
        self._y, *grids = sample.grids(columns, self._periods)
        self._x = [np.nan_to_num(grid, copy=False) for grid in grids]
        self._weights = None if sample.weights is None else self._x.pop()
        self._redundant, self._remarks = np.zeros(len(self._x), bool), Counter[str]()
        self.counts: list[Array] = []

    def _require_room(self) -> None:
        sample, units, slopes = self._sample, self._sample.panel.n_units, len(self._sample.covariate_terms)
        if not (cells := sum(len(periods) for periods, _ in self._plan.values())):
            raise NotApplicable("No cohort has a period within the window. Widen it.")
        controls = len(self.arms) // 2 + 1 if self._comparison.control == "not-yet" else 1
        fits = sum(-(-len(periods) // self._step) for periods, _ in self._plan.values()) * (1 + 2 * controls)
        work = cells * (units * (2 + 4 * bool(slopes) + slopes) + controls**3 // 50)
        if work + fits * (_ONE_FIT if slopes else _ONE_FIT // 5) > (limit := max(MAX_WORK, 100 * len(sample))):
            raise TooLarge(
                f"{cells:,} group-time cells on {units:,} units, with about {fits:,} separate comparisons, pass the "
                f"limit of {limit:,} cells times units. {_NARROW}"
                + ' With many cohorts, also use control="never".'
                * (controls > 2)
            )
        sample.require_room(len(self.event_times) * units, "The influence of each unit on each event time", _NARROW)

    def members(self, start: int) -> Array:
        """Each unit's weight in its cohort's share, if it has the base period."""
        base = np.searchsorted(self._periods, start - 1 - self._rollout.anticipation)
        return np.asarray(((self._rollout.adoption == start) & ~np.isnan(self._y[base])) * self._sample.first_weights)

    def cells(self, start: int) -> Iterator[Cells]:
        """The cohort's cells that have an estimate. The ledger gets the others, and the units lost with them."""
        panel, ledger, (periods, bases) = self._sample.panel, self._sample.ledger, self._plan[start]
        own = self.arms[np.flatnonzero(self._rollout.adoption[self._examples] == start)[0]]
        reached, failures = np.zeros(len(own[1]), bool), np.full(len(periods), -1)
        for first in range(0, len(periods), self._step):
            at = slice(first, first + self._step)
            cells, failures[at], counts = self._solve(start, own, periods[at], bases[at])
            if (known := failures[at] < 0).any():
                reached |= cells.used[known & (cells.periods >= start)].any(axis=0)
                self.counts.append(counts[known])
                yield cells.take(known)
        for code, reason in enumerate(_REASONS):
            where = periods[failures == code].tolist()
            names = listed(map(panel.period, where), 4)
            ledger.count(f"Cells of cohort {panel.period(start)} left out because {reason} ({names})", len(where))
        if reached.any():
            lost = np.isin(np.arange(panel.n_units), own[1][~reached])
            ledger.lose(panel, lost, "they have no value in the base period, or in any period after adoption")
        else:
            after = failures[periods >= start]
            reason = _REASONS[after.max()] if len(after) else "they have no period after adoption within the window"
            ledger.lose(panel, self._rollout.adoption == start, reason)

    def record(self) -> None:
        """Tell the ledger what happened within the cells."""
        terms = np.array(self._sample.covariate_terms)[self._redundant]
        self._sample.name_redundant(terms.tolist(), ", in the comparisons where they are redundant among the controls,")
        for what, count in self._remarks.items():
            self._sample.ledger.count(what, count)

    def _solve(self, start: int, own: tuple[Array, Array], periods: Array, bases: Array) -> tuple[Cells, Array, Array]:
        """The cells; for each, its place in _REASONS or -1; and its counts of ineligible units and control cohorts."""
        at, base = np.searchsorted(self._periods, periods), np.searchsorted(self._periods, bases)
        change, earlier, treated = self._y[at] - self._y[base], np.minimum(at, base), own[1]
        paired = ~np.isnan(change)
        np.copyto(change, 0, where=~paired)
        weights = paired if self._weights is None else paired * self._weights[earlier]
        batch = Batch(change, weights, self._x, earlier, treated, self._comparison.method)
        n_treated = paired[:, treated].sum(axis=1)
        within = batch.compare(own[0], n_treated > 0)
        allowed = self._comparison.controls(self._rollout, start, np.maximum(periods, bases))[:, self._examples]
        allowed &= ~np.isnan(within.effect)[:, None]
        pairs = [
            (batch.compare(self.arms[cohort][0], where), batch.compare(self.arms[cohort][1], where))
            for cohort, where in enumerate(allowed.T)
            if where.any()
        ]
        shares, complete = batch.shares(within, pairs, self._remarks)
        effect, influence, n_control = within.effect, np.zeros(change.shape), within.count.copy()
        on_treated, influence[:, own[0]] = within.on_treated, within.on_arm
        causes = [n_treated == 0, within.count == 0, ~complete & ~np.isnan(effect), ~shares.any(axis=1)]
        for share, pair in zip(shares.T, pairs, strict=True):
            for times, found in zip((-share, share), pair, strict=True):
                effect += np.where(times != 0, times * found.effect, 0)
                on_treated += times[:, None] * found.on_treated
                influence[:, found.arm] = times[:, None] * found.on_arm
                n_control += found.count * (times != 0)
        influence[:, treated] = on_treated
        self._redundant |= batch.redundant
        cells = Cells(periods, effect, influence, n_treated, n_control, paired[:, treated])
        counts = np.column_stack([within.count, np.count_nonzero(shares, axis=1)])
        return cells, np.select(causes, range(len(_REASONS)), -1), counts


def _standardised(sample: Sample) -> list[Array]:
    """The covariates less their means in each period, on a common scale."""
    periods = sample.panel.by_period
    centred = [x - periods.times(ratio(periods.sums(x), periods.counts, 0)) for x in sample.covariate_columns()]
    return [x / (x.std() or 1) for x in centred]
