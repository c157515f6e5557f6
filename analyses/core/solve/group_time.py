"""Callaway and Sant'Anna's (2021) group-time effects ATT(g, t), a batch of cells at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import partial

import numpy as np

from analyses.core.arrays import Array, ratio, sum_by
from analyses.core.budget import require_time
from analyses.core.sample import Rollout
from analyses.core.sample.rollout import NO_COMPARISON
from analyses.core.solve import two_by_two
from analyses.core.solve.cross_sections import unpaired
from analyses.core.solve.logit import Propensity
from analyses.core.threads import together
from analyses.core.timing.adoption import FAR_AHEAD
from analyses.errors import NotApplicable, TooLarge

_PER_SECOND = 10_000_000  # cells times units, with covariates counting as several
MAX_UNPAIRED_CELLS = 30_000  # these are fitted one at a time, so their number alone sets the wait
_IN_CACHE = 1 << 16  # cells times units in one solve, to stay in the processor's cache
_IN_BATCH = 1 << 21  # cells times units handed on at once, so that their influence takes 16 MB
NARROW = "Keep fewer event times, as with window=(-10, 10)."


@dataclass(frozen=True)
class Comparison:
    """How each cell's controls, base period and estimate are chosen."""

    control: str
    method: str
    base: str
    paired: bool = True
    window: tuple[int, ...] | None = None

    def periods(self, rollout: Rollout, start: int) -> tuple[Array, Array]:
        """A cohort's periods, and the base period of each."""
        anchor, periods = start - 1 - rollout.anticipation, np.arange(rollout.stop)
        periods = periods[periods != anchor] if self.base == "universal" else periods[1:]
        if self.window:
            periods = periods[(periods - start >= self.window[0]) & (periods - start <= self.window[1])]
        return periods, np.where((periods > anchor) | (self.base == "universal"), anchor, periods - 1)

    def controls(self, rollout: Rollout, start: int, latest: Array) -> Array:
        """Marks, for cells whose later period is `latest`, the units that may be controls: cells by units."""
        until = latest + rollout.anticipation if self.control == "not-yet" else np.full(len(latest), FAR_AHEAD - 1)
        return np.asarray((rollout.adoption > until[:, None]) & (rollout.adoption != start))


@dataclass(frozen=True)
class Cells:
    """Some of one cohort's cells. `influence` is cells by units, and `used` marks those treated in each."""

    periods: Array
    effect: Array
    influence: Array
    n_treated: Array
    n_control: Array
    used: Array

    def take(self, chosen: Array) -> "Cells":
        return self if chosen.all() else Cells(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @staticmethod
    def joined(parts: list["Cells"]) -> "Cells":
        if len(parts) == 1:
            return parts[0]
        return Cells(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Cells)))


class Reason(IntEnum):
    """Why a cell or a treated unit has no estimate. The first four are in the order in which they are checked."""

    NO_TREATED, NO_INELIGIBLE, NO_CONTROLS, NO_OVERLAP, NO_VALUES, OUTSIDE_WINDOW, TOO_THIN = range(7)


class Omitted:
    """The covariates that were redundant somewhere, each cohort's periods that have no cell, and the units lost."""

    def __init__(self, covariates: int) -> None:
        self.redundant = np.zeros(covariates, bool)
        self.cells: list[tuple[int, Reason, list[int]]] = []
        self.units: list[tuple[Array, Reason]] = []


def mark_used(used: Array, at: Array, base: Array, compared: Array) -> None:
    """Mark both periods of the units `compared` in each of a cohort's cells. Only the last base can be shared."""
    shared = base == base[-1]
    used[at] |= compared
    used[base[~shared]] |= compared[~shared]
    used[base[-1]] |= compared[shared].any(axis=0)


class GroupTime:
    """`used` marks the observations in the cells estimated so far: periods by units, or rows if they are unpaired."""

    def __init__(self, rollout: Rollout, comparison: Comparison) -> None:
        self._rollout, self._comparison, self._sample = rollout, comparison, rollout.sample
        self._plan = {int(start): comparison.periods(rollout, start) for start in rollout.cohorts}
        self._logit, self.omitted = Propensity(), Omitted(len(self._sample.covariate_terms))
        self._thin = {start: list[int]() for start in self._plan}  # the periods of cells too thin for the covariates
        sample, covariates = self._sample, self._sample.covariate_columns()
        cells, units = sum(len(periods) for periods, _ in self._plan.values()), sample.panel.n_units
        if not cells:
            raise NotApplicable("No cohort has a period within the window. Widen it.")
        work = cells * units * (1 + 3 * bool(covariates) + len(covariates) // 2)
        what = f"{cells:,} group-time cells on {units:,} units"
        require_time(what, work, _PER_SECOND, NARROW, observations=len(sample))
        if not comparison.paired and cells > MAX_UNPAIRED_CELLS:
            raise TooLarge(f"{what} pass the limit of {MAX_UNPAIRED_CELLS:,} unpaired cells. {NARROW}")
        self.event_times = np.unique(np.concatenate([periods - start for start, (periods, _) in self._plan.items()]))
        sample.require_room(len(self.event_times) * units, "The influence of each unit on each event time", NARROW)
        if comparison.paired:
            anchors = rollout.cohorts - 1 - rollout.anticipation
            self._periods = np.unique(
                np.concatenate([anchors, *(part for pair in self._plan.values() for part in pair)])
            )
            columns = [sample.y, *covariates, *([] if sample.weights is None else [sample.weights])]
            sample.require_room(len(self._periods) * units * len(columns) // 2, "Units by periods", NARROW)
            self._y, *grids = sample.grids(columns, self._periods)
            self.used: Array = np.zeros(self._y.shape, bool)
            self._weights = None if sample.weights is None else _zero_gaps(grids.pop())
            self._x = together(*(partial(_standardised, grid) for grid in grids), rows=len(sample))
        else:
            self._x, self.used = covariates, np.zeros(len(sample), bool)
            self._shares = rollout.cut().unit_weights()
            order = np.argsort(sample.panel.time_code, kind="stable")
            self._rows_of = np.split(order, np.cumsum(sample.panel.by_period.counts)[:-1])
        self._with_members = {start for start in self._plan if self.members(start).any()}

    def members(self, start: int) -> Array:
        """Each unit's weight in a cohort's share. R's did takes a panel's from its first period."""
        sample, in_cohort = self._sample, self._rollout.adoption == start
        if not self._comparison.paired:
            return np.asarray(in_cohort * self._shares)
        in_cohort &= ~np.isnan(self._y[np.searchsorted(self._periods, start - 1 - self._rollout.anticipation)])
        return np.asarray(in_cohort * sample.first_weights)

    def cells(self, start: int) -> Iterator[Cells]:
        """The cohort's cells that have an estimate. `omitted` gets the others, and the units lost with them."""
        panel, omitted = self._sample.panel, self.omitted
        (periods, bases), cohort = self._plan[start], np.flatnonzero(self._rollout.adoption == start)
        step = max(_IN_CACHE // panel.n_units, 1) if self._comparison.paired else 1
        # A cell that fills the cache alone is handed on at once, which spares copying it into a batch.
        batch = 1 if panel.n_units > _IN_CACHE else step * max(min(_IN_BATCH // panel.n_units, 512) // step, 1)
        solve = self._paired if self._comparison.paired else self._unpaired
        unmatched = Reason.NO_OVERLAP, Reason.TOO_THIN, Reason.NO_CONTROLS
        reached = {why: np.zeros(panel.n_units, bool) for why in (None, *unmatched)}
        failed = {why: list[int]() for why in (*unmatched, Reason.NO_TREATED)}
        for first in range(0, len(periods), batch):
            places = (slice(at, at + step) for at in range(first, min(first + batch, len(periods)), step))
            cells = Cells.joined([solve(start, cohort, periods[at], bases[at]) for at in places])
            known = ~np.isnan(cells.effect)
            causes = [cells.n_treated == 0, cells.n_control == 0, np.isin(cells.periods, self._thin[start])]
            why = np.select(causes, [Reason.NO_TREATED, Reason.NO_CONTROLS, Reason.TOO_THIN], Reason.NO_OVERLAP)
            for reason in reached:
                chosen = known if reason is None else ~known & (why == reason)
                reached[reason][cohort] |= cells.used[chosen & (cells.periods >= start)].any(axis=0)
            for reason, where in failed.items():
                where += cells.periods[~known & (why == reason)].tolist()
            if known.any():
                yield cells.take(known)
        omitted.cells += [(start, reason, where) for reason, where in failed.items()]
        lost = (self._rollout.adoption == start) & ~reached[None]
        omitted.units += [(lost & reached[reason], reason) for reason in unmatched]
        if self._comparison.paired or not reached[None].any():
            lost &= not panel.is_cross_section or panel.treated_counts > 0
            omitted.units.append((lost, Reason.NO_VALUES))

    def averages(self, steps: Array) -> Array:
        """The overall effect, then that of each event time, with no standard errors, for a repeated fit."""
        total, size = np.zeros((2, 1 + len(steps)))
        for start in self._rollout.cohorts.tolist():
            members = self.members(start).sum()
            for cells in self.cells(start):
                counts_in = np.vstack([cells.periods >= start, cells.periods - start == steps[:, None]])
                total, size = total + members * (counts_in @ cells.effect), size + members * counts_in.sum(axis=1)
        if not size[0]:
            raise NotApplicable(NO_COMPARISON)
        return np.asarray(total / np.where(size > 0, size, np.nan))

    def averages_without(self, groups: Array, steps: Array) -> Array:
        """`averages` without each group of units in turn, from sums alone. It needs pairs and no covariates.

        `groups` numbers the groups from 0, and is -1 for a unit that is not used.
        """
        assert self._comparison.paired and not self._x
        count = int(groups.max()) + 1

        def others(values: Array) -> Array:
            sums = sum_by(groups[groups >= 0], values.T[groups >= 0].astype(float))
            return np.asarray((1 - np.eye(count)) @ sums)  # not the total less the group's, so that zero is exact

        total, size = np.zeros((2, count, 1 + len(steps)))
        batch = max(_IN_BATCH // len(groups), 1)
        for start, (periods, bases) in self._plan.items():
            members = others(self.members(start)[None])
            for cells in (slice(at, at + batch) for at in range(0, len(periods), batch)):
                change, *arms = self._changes(start, periods[cells], bases[cells])
                if self._weights is not None:
                    earlier = np.searchsorted(self._periods, np.minimum(periods[cells], bases[cells]))
                    arms = [arm * self._weights[earlier] for arm in arms]
                treated, control = (ratio(others(arm * change), others(arm), np.nan) for arm in arms)
                known = ~np.isnan(effect := treated - control)
                counts_in = np.vstack([periods[cells] >= start, periods[cells] - start == steps[:, None]]).T * 1.0
                total += members * (np.where(known, effect, 0) @ counts_in)
                size += members * (known @ counts_in)
        if not size[:, 0].all():
            raise NotApplicable(NO_COMPARISON)
        return np.asarray(total / np.where(size > 0, size, np.nan))

    def _changes(self, start: int, periods: Array, bases: Array) -> tuple[Array, Array, Array]:
        """Cells by units: the change from the base period, and marks for the treated units and the controls."""
        change = _rows(self._y, np.searchsorted(self._periods, periods))
        change = change - _rows(self._y, np.searchsorted(self._periods, bases))
        paired = ~np.isnan(change)
        np.copyto(change, 0, where=~paired)
        control = paired & self._comparison.controls(self._rollout, start, np.maximum(periods, bases))
        return change, paired & (self._rollout.adoption == start), control

    def _paired(self, start: int, cohort: Array, periods: Array, bases: Array) -> Cells:
        at, base = np.searchsorted(self._periods, periods), np.searchsorted(self._periods, bases)
        change, treated, control = self._changes(start, periods, bases)
        counts = np.count_nonzero(used := treated[:, cohort], axis=1), np.count_nonzero(control, axis=1)
        earlier, full = np.minimum(at, base), (counts[0] > 0) & (counts[1] > 0)
        compared = treated | control
        if self._weights is not None:
            treated, control = treated * (weights := _rows(self._weights, earlier)), control * weights
        if not self._x:
            effect, influence = two_by_two.unconditional(change, treated, control)
            effect[~full] = np.nan
        else:
            effect, influence = np.full(len(at), np.nan), np.zeros(change.shape)
        if self._x and full.any():
            rows = slice(None) if full.all() else full
            x = np.ones((full.sum(), len(self._x) + 1, change.shape[1]))
            for column, grid in enumerate(self._x, start=1):
                x[:, column] = _rows(grid, earlier[rows])
            found = two_by_two.conditional(
                change[rows], treated[rows], control[rows], x, self._comparison.method, self._logit
            )
            effect[rows], influence[rows] = found.effect, found.influence
            self.omitted.redundant |= found.dropped[:, 1:].any(axis=0)
            self._thin[start] += periods[rows][found.thin].tolist()
        if start in self._with_members:
            mark_used(self.used, at, base, compared & ~np.isnan(effect)[:, None])
        return Cells(periods, effect, influence, *counts, used)

    def _unpaired(self, start: int, cohort: Array, periods: Array, bases: Array) -> Cells:
        sample, panel = self._sample, self._sample.panel
        rows = np.concatenate([self._rows_of[periods[0]], self._rows_of[bases[0]]])
        in_cohort = self._rollout.adoption == start
        eligible = in_cohort | self._comparison.controls(self._rollout, start, np.maximum(periods, bases))[0]
        rows = rows[eligible[panel.unit_code[rows]]]
        units, after = panel.unit_code[rows], panel.time_code[rows] == periods[0]
        treated, seen = in_cohort[units], np.bincount(units, minlength=panel.n_units) > 0
        counts = [
            np.array([(seen & arm).sum() * (arm[units[after]].any() and arm[units[~after]].any())])
            for arm in (in_cohort, ~in_cohort)
        ]
        effect = np.array([np.nan])
        influence: Array = np.zeros(panel.n_units)
        if counts[0][0] and counts[1][0]:
            x = np.vstack([np.ones(len(rows)), *(_standardised(column[None, rows]) for column in self._x)])
            weights = np.ones(len(rows)) if sample.weights is None else sample.weights[rows]
            method, is_weighted = self._comparison.method, sample.weights is not None
            found = unpaired(sample.y[rows], treated, after, weights, x, method, self._logit, is_weighted)
            effect, influence = found.effect, np.bincount(units, found.influence[0], panel.n_units)
            self.omitted.redundant |= found.dropped[0, 1:]
            self._thin[start] += periods[found.thin].tolist()
            self.used[rows] |= ~np.isnan(effect)
        return Cells(periods, effect, influence[None], counts[0], counts[1], seen[None, cohort])


def _rows(grid: Array, at: Array) -> Array:
    """grid[at], but as a view where the rows are one and the same, or follow each other, as they nearly always do."""
    if (at == at[0]).all():
        return np.broadcast_to(grid[at[0]], (len(at), grid.shape[1]))
    return grid[at[0] : at[-1] + 1] if (np.diff(at) == 1).all() else grid[at]


def _zero_gaps(grid: Array) -> Array:
    np.copyto(grid, 0, where=np.isnan(grid))
    return grid


def _standardised(grid: Array) -> Array:
    """Each period's values in standard deviations from their mean; zero where missing, or all alike."""
    known = ~np.isnan(grid)
    count = np.maximum(np.count_nonzero(known, axis=1), 1)[:, None]
    mean = _zero_gaps(grid).sum(axis=1, keepdims=True) / count
    grid -= mean
    grid *= known
    spread = np.sqrt(np.vecdot(grid, grid)[:, None] / count)
    grid /= np.where(spread > 1e-12 * np.abs(mean), spread, np.inf)
    return grid
