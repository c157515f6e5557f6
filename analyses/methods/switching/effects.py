"""De Chaisemartin and D'Haultfoeuille's (2024) effects and placebos, one horizon at a time.

A cell is a baseline treatment in a period. At horizon k, the switchers that are in their kth period are
compared with the units of their cell that have not switched, over the last k periods. Only rows are held,
never a grid of units by periods.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from analyses.core.arrays import Array, pair_codes, ratio
from analyses.core.design.paths import Paths
from analyses.core.sample import Sample
from analyses.methods.switching.covariates import Adjustment

_TABLE_CELLS_PER_ROW = 4  # a table finds earlier rows faster than a search, but a sparse one wastes memory


@dataclass(frozen=True, eq=False)
class Contrast:
    """One effect or placebo. `weight` is the switchers' total, and `dose` their mean distance from baseline.

    `fewest_clusters` is the number that the switchers span, or that the controls do if that is smaller.
    """

    horizon: int
    placebo: bool
    estimate: float
    influence: Array
    switchers: Array
    n_controls: int
    fewest_clusters: int
    weight: float
    dose: float

    @property
    def term(self) -> str:
        return f"{'placebo' if self.placebo else 'effect'}_{self.horizon}"

    @property
    def event_time(self) -> int:
        return -1 - self.horizon if self.placebo else self.horizon - 1


@dataclass(frozen=True, eq=False)
class _Arm:
    """Switchers or controls: each one's row, its cell, and the two rows whose outcomes are differenced."""

    row: Array
    cell: Array
    end: Array
    start: Array

    def where(self, marked: Array) -> "_Arm":
        return self if marked.all() else _Arm(self.row[marked], self.cell[marked], self.end[marked], self.start[marked])


class Comparisons:
    """`used` marks the sample's rows that the contrasts so far have differenced."""

    def __init__(self, sample: Sample, paths: Paths, dose: Array, cluster: Array, only_never: bool) -> None:
        panel, adjustment, switch = sample.panel, Adjustment.of(sample, paths), paths.switch
        self._paths, self._n_units, self._slope_influence = paths, panel.n_units, adjustment.influence
        self._n_clusters = int(cluster.max()) + 1
        # Rows are sorted by cell and then by cluster, so that the same unit k periods earlier is a fixed step away.
        rank = np.argsort(np.argsort(cluster, kind="stable"))
        group = np.where(panel.by_unit.counts > 0, paths.group, paths.group.max() + 1)
        group = np.unique(group, return_inverse=True)[1]
        cell = pair_codes(group[panel.unit_code], panel.time_code, panel.n_periods)
        key = pair_codes(cell, rank[panel.unit_code], panel.n_units)
        self._order = order = np.argsort(key)
        self._key, self._cell, self.used = key[order], cell[order], np.zeros(len(order), bool)
        self._unit, self._time = panel.unit_code[order], panel.time_code[order]
        self._y, self._x, self._dose = adjustment.y[order], adjustment.x[order], dose[order]
        self._weights = np.ones(len(order)) if sample.weights is None else sample.weights[order]
        self._cluster, self._table = cluster[self._unit], None
        if panel.n_units * panel.n_periods <= _TABLE_CELLS_PER_ROW * len(order):
            self._place = pair_codes(self._time, self._unit, panel.n_units)
            self._table = np.full(panel.n_units * panel.n_periods, -1)
            self._table[self._place] = np.arange(len(order))

        since = self._time - switch[self._unit] + 1
        self._controls = np.flatnonzero(switch[self._unit] == panel.n_periods if only_never else since <= 0)
        self._control_cells = self._cell[self._controls]
        switched = np.flatnonzero(since > 0)
        self._switched = switched[np.argsort(since[switched], kind="stable")]
        self._since = since[self._switched]

    def horizons(self, most: int) -> Array:
        """Those up to `most` at which some switcher has a row."""
        return np.unique(self._since[: np.searchsorted(self._since, most, "right")])

    def work(self, horizon: int) -> int:
        """How many rows one horizon reads."""
        rows = self._switchers_at(horizon)
        return len(rows) + int(self._control_runs(np.unique(self._cell[rows]))[1].sum())

    def _switchers_at(self, horizon: int) -> Array:
        return self._switched[slice(*np.searchsorted(self._since, [horizon, horizon + 1]))]

    def _control_runs(self, cells: Array) -> tuple[Array, Array]:
        starts = np.searchsorted(self._control_cells, cells)
        return starts, np.searchsorted(self._control_cells, cells, "right") - starts

    def _earlier(self, rows: Array, periods: int) -> Array:
        """The same units' rows so many periods earlier, or -1."""
        if self._table is not None:
            places = self._place[rows] - periods * self._n_units
            return np.where(places >= 0, self._table.take(places, mode="clip"), -1)
        wanted = self._key[rows] - periods * self._n_units
        found = np.searchsorted(self._key, wanted)
        return np.where(self._key[found] == wanted, found, -1)

    def contrasts(self, horizon: int, effect: bool, placebo: bool) -> Iterator[Contrast]:
        """Those of the two that are wanted and have both a switcher and a control."""
        rows = self._switchers_at(horizon)
        cells, switcher_cell = np.unique(self._cell[rows], return_inverse=True)
        starts, sizes = self._control_runs(cells)
        others = self._controls[np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)]
        pairs = ((rows, switcher_cell), (others, np.repeat(np.arange(len(cells)), sizes)))
        arms = [_Arm(row, cell, row, self._earlier(row, horizon)) for row, cell in pairs]
        arms = [arm.where(arm.start >= 0) for arm in arms]
        wanted = [(False, arms)] * effect
        if placebo:  # the same units, from as many periods before the base as the effect comes after it
            mirrored = [_Arm(arm.row, arm.cell, self._earlier(arm.start, horizon), arm.start) for arm in arms]
            wanted.append((True, [arm.where(arm.end >= 0) for arm in mirrored]))
        for is_placebo, (switchers, controls) in wanted:
            present = [np.bincount(arm.cell, minlength=len(cells)) > 0 for arm in (switchers, controls)]
            if (both := present[0] & present[1]).any():
                compared = (arm.where(both[arm.cell]) for arm in (switchers, controls))
                yield self._contrast(horizon, is_placebo, len(cells), *compared)

    def _contrast(self, horizon: int, placebo: bool, n_cells: int, switchers: _Arm, controls: _Arm) -> Contrast:
        paths, units, control_units = self._paths, self._unit[switchers.row], self._unit[controls.row]
        switched, others = self._changes(switchers), self._changes(controls)
        sign, total = np.sign(paths.switched_to[units] - paths.baseline[units]), switched.weights.sum()
        control = others.means(controls.cell, n_cells)
        estimate = (sign * switched.weights) @ (switched.values - control.mean[switchers.cell]) / total

        # A switcher is centred among those with its cell and its new treatment; a control among its cell's controls.
        # Where that is a single cluster, the cell's controls and its switchers in that direction are pooled.
        doses = np.unique(paths.switched_to[units], return_inverse=True)[1]
        cohorts, cohort = np.unique(pair_codes(switchers.cell, doses, doses.max() + 1), return_inverse=True)
        alike = switched.means(cohort, len(cohorts))
        switcher_scores, share = alike.residuals(switched.values, cohort), np.zeros(n_cells)
        influence, lone = np.zeros(self._n_units), np.flatnonzero((control.clusters == 1)[controls.cell])
        for direction in np.unique(sign):
            chosen = sign == direction
            cell, part = switchers.cell[chosen], switched.where(chosen)
            needed = ratio(direction * np.bincount(cell, part.weights, n_cells), control.weight, 0)
            share += needed
            alone = chosen & (alike.clusters == 1)[cohort]
            if alone.any() or len(lone):
                pooled = control.pooled_with(part, cell)
                switcher_scores[alone] = pooled.residuals(switched.values[alone], switchers.cell[alone])
                scores = needed[controls.cell[lone]] * pooled.residuals(others.values[lone], controls.cell[lone])
                influence -= np.bincount(control_units[lone], others.weights[lone] * scores, self._n_units)
        loading = share[controls.cell] * others.weights
        scores = loading * control.residuals(others.values, controls.cell)
        scores[lone] = 0
        influence += np.bincount(units, sign * switched.weights * switcher_scores, self._n_units)
        influence -= np.bincount(control_units, scores, self._n_units)
        influence -= self._through_slopes(switchers, sign * switched.weights) - self._through_slopes(controls, loading)

        # A treatment that is missing after the switch is taken to have stayed where it went.
        dose = np.where(np.isnan(self._dose[switchers.row]), paths.switched_to[units], self._dose[switchers.row])
        distance = switched.weights @ np.abs(dose - paths.baseline[units]) / total
        fewest = min(int(np.count_nonzero(np.bincount(arm.cluster))) for arm in (switched, others))
        return Contrast(
            horizon, placebo, estimate, influence / total, units, len(controls.row), fewest, total, distance
        )

    def _changes(self, arm: _Arm) -> "_Changes":
        self.used[self._order[arm.end]] = self.used[self._order[arm.start]] = True
        values = self._y[arm.end] - self._y[arm.start]
        return _Changes(values, self._weights[arm.row], self._cluster[arm.row], self._n_clusters)

    def _through_slopes(self, arm: _Arm, loading: Array) -> Array:
        """Each unit's influence on an arm's sum, by way of the covariates' slopes."""
        found, group = np.zeros(self._n_units), self._paths.group
        for x, on_slope in zip(self._x.T, self._slope_influence.T, strict=True):
            moved = np.bincount(group[self._unit[arm.row]], loading * (x[arm.end] - x[arm.start]), group.max() + 1)
            found += moved[group] * on_slope
        return found


@dataclass(frozen=True, eq=False)
class _Changes:
    """Changes of the outcome, with their weights and clusters."""

    values: Array
    weights: Array
    cluster: Array
    n_clusters: int

    def where(self, marked: Array) -> "_Changes":
        return _Changes(self.values[marked], self.weights[marked], self.cluster[marked], self.n_clusters)

    def means(self, groups: Array, size: int) -> "_Means":
        members = np.sort(pair_codes(groups, self.cluster, self.n_clusters), kind="stable")
        members = members[np.append(True, members[1:] != members[:-1])]
        weight, total = (np.bincount(groups, part, size) for part in (self.weights, self.weights * self.values))
        clusters = np.diff(np.searchsorted(members, np.arange(size + 1) * self.n_clusters))
        return _Means(weight, ratio(total, weight, 0), clusters, members)


@dataclass(frozen=True, eq=False)
class _Means:
    """Each group's weight, mean and number of clusters. `members` are the sorted pairs of group and cluster."""

    weight: Array
    mean: Array
    clusters: Array
    members: Array

    def pooled_with(self, changes: _Changes, groups: Array) -> "_Means":
        more = changes.means(groups, len(self.weight))
        new = more.members[self.members.take(np.searchsorted(self.members, more.members), mode="clip") != more.members]
        weight, total = self.weight + more.weight, self.weight * self.mean + more.weight * more.mean
        clusters = self.clusters + np.bincount(new // changes.n_clusters, minlength=len(weight))
        return _Means(weight, ratio(total, weight, 0), clusters, np.empty(0, int))

    def residuals(self, values: Array, groups: Array) -> Array:
        """Values less their group's mean, scaled up for having estimated it. One cluster is left as it is."""
        centre, scale = np.where(self.clusters > 1, self.mean, 0), np.sqrt(ratio(self.clusters, self.clusters - 1, 1))
        return np.asarray((values - centre[groups]) * scale[groups])
