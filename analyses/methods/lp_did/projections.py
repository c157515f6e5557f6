"""The observations of each local projection, cut from matrices of periods by units."""

from dataclasses import dataclass, replace

import numpy as np

from analyses.core.arrays import Array, pair_codes, ratio
from analyses.core.notes import Kind
from analyses.core.sample import Ledger, Model, Sample
from analyses.methods.lp_did.regression import Effect, equally_weighted, least_squares, regression_adjusted
from analyses.methods.lp_did.switches import Switches
from analyses.panel import Panel

_EVERY_ROW = "(every row)"


@dataclass(frozen=True, eq=False)
class Projection:
    """`treated` and `controls` mark the units that are compared. `influence` has fixest's correction."""

    estimate: float
    influence: Array
    kept: Array
    treated: Array
    controls: Array
    switches: int
    size: int


@dataclass(frozen=True, eq=False)
class Regressors:
    """What a regression reads in the period of a switch. `known` marks the cells that have a row with all of it."""

    names: list[str]
    columns: list[Array]
    weights: Array | None
    known: Array

    @classmethod
    def of(cls, panel: Panel, model: Model, periods: Array, ledger: Ledger) -> "Regressors":
        """These come from all the panel's rows, since a row without them may still give an outcome, and vice versa."""
        if not model.covariates and not model.weights:
            known = np.zeros((panel.n_periods, panel.n_units), bool)
            known.ravel()[pair_codes(panel.time_code, panel.unit_code, panel.n_units)] = True
            return cls([], [], None, known[periods])
        rows = panel.assign({_EVERY_ROW: np.zeros(len(panel))})
        sample = Sample.of(rows, _EVERY_ROW, model, Ledger(), keep_stray=True)
        ledger.add(*(note for note in sample.ledger.notes if note.kind is Kind.WARNING))
        if model.covariates:
            ledger.count("Rows that give only an outcome, for want of a covariate or weight", len(panel) - len(sample))
        weights, *columns = sample.grids(
            [sample.y + 1 if sample.weights is None else sample.weights, *sample.covariate_columns()], periods
        )
        return cls(
            sample.covariate_terms,
            [np.nan_to_num(column) for column in columns],
            np.nan_to_num(weights) if model.weights else None,
            ~np.isnan(weights),
        )

    def with_lag(self, name: str, values: Array, back: int) -> "Regressors":
        lagged = np.full(values.shape, np.nan)
        lagged[back:] = values[: max(len(values) - back, 0)]
        known = self.known & ~np.isnan(lagged)
        return replace(self, names=[*self.names, name], columns=[*self.columns, np.nan_to_num(lagged)], known=known)


class Projections:
    """`used` marks the outcomes that the projections so far have differenced."""

    def __init__(self, y: Array, switches: Switches, regressors: Regressors, cluster: Array, reweight: bool) -> None:
        self._switches, self._regressors, self._cluster, self._reweight = switches, regressors, cluster, reweight
        self._seen, self._back = ~np.isnan(y), 1 + switches.anticipation
        self._y, self._open = np.where(self._seen, y, 0), (switches.starts | switches.steady) & regressors.known
        self._open[: self._back] = False
        self._open[self._back :] &= self._seen[: -self._back]
        self._dates = np.flatnonzero((self._open & switches.starts).any(axis=1))
        self.used = np.zeros(y.shape, bool)

    def at(self, first: int, last: int) -> Projection | None:
        """For the mean outcome over these event times, less that of the base period. None if it is not identified."""
        low, high = max(self._back, -first), len(self._y) - max(last, 0)
        dates, columns = self._dates[(self._dates >= low) & (self._dates < high)], self._regressors.columns
        if not len(dates):
            return None
        rows = self._open[low:high] & self._switches.clean(slice(low, high), last)
        for step in range(first, last + 1):
            rows &= self._seen[low + step : high + step]
        sizes, adopters = _row_counts(rows), np.zeros(high - low, int)
        adopters[dates - low] = _row_counts(rows[dates - low] & self._switches.starts[dates])
        compared = (adopters > 0) & (sizes > adopters)
        if not compared.any():
            return None
        # Dates with controls alone inform the slopes. Otherwise they only count in the published regression's size.
        counted = compared if self._reweight and not columns else (sizes > adopters) & (sizes > 1)
        rows[~counted] = False
        dates = low + np.flatnonzero(counted if columns else compared)
        if (effect := self._fit(dates, rows[dates - low], first, last)) is None:
            return None
        for step in (-self._back, *range(first, last + 1)):
            self.used[low + step : high + step] |= rows
        size, clusters = int(sizes[counted].sum()), np.count_nonzero(np.bincount(self._cluster[rows.any(axis=0)]))
        free = size - counted.sum() - effect.kept.sum() - 1
        influence = effect.influence * np.sqrt(ratio(clusters * (size - 1), (clusters - 1) * free, 0))
        rows, starts = rows[compared], self._switches.starts[low:high][compared]
        treated, controls = (np.logical_or.reduce(rows & arm) for arm in (starts, ~starts))
        return Projection(effect.estimate, influence, effect.kept, treated, controls, adopters[compared].sum(), size)

    def _fit(self, dates: Array, rows: Array, first: int, last: int) -> Effect | None:
        y, regressors, treated = self._y, self._regressors, self._switches.starts[dates] & rows
        change = y[dates + first]
        for step in range(first + 1, last + 1):
            change += y[dates + step]
        change /= last - first + 1
        change -= y[dates - self._back]
        weights = rows.astype(float) if regressors.weights is None else rows * regressors.weights[dates]
        columns = [column[dates] for column in regressors.columns]
        if not self._reweight:
            return least_squares(change, treated, columns, weights)
        if columns:
            return regression_adjusted(change, treated, columns, weights)
        return equally_weighted(change, treated, weights)


def _row_counts(marks: Array) -> Array:
    """Several times quicker than a sum over the marks themselves."""
    return np.asarray(np.bitwise_count(np.packbits(marks, axis=1)).sum(axis=1, dtype=int))
