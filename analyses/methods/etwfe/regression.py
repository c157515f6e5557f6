"""From a rollout's rows to the ETWFE regression, and from its residuals to the standard errors of averages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analyses.core.arrays import Array, pair_codes, sum_by
from analyses.core.blocks import Block, Effect, cross, product
from analyses.core.budget import require_time
from analyses.core.inference import sandwich
from analyses.core.inference.by_unit import unit_clusters
from analyses.core.inference.fit import Fit
from analyses.core.sample import Rollout, Sample
from analyses.core.sample.rollout import NO_COMPARISON
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.least_squares import LeastSquares
from analyses.core.solve.scores import Scores
from analyses.errors import InputError, NotApplicable
from analyses.methods.etwfe.cells import CohortCells, Gaps, Points
from analyses.methods.etwfe.grid_scores import GridScores
from analyses.panel import Panel

_PER_SECOND = 35_000_000  # rows times pairs of slopes, times the steps of the fit
_POISSON_STEPS = 8  # about how many reweighted fits a Poisson model needs
_WIDEST_OFFSET = 100  # in log points; no real exposures differ by e^100, so a wider offset was not logged
_LOG_ROUNDING = 1e-10  # a smaller standard error in logs is what an exact fit leaves
_MOST_ON_GRID = 10_000  # cells; the grid holds a dense matrix of them by terms
_FEWER = "Use fewer covariates, or coarser categories."


def _cells(panel: Panel, cohort: Array) -> tuple[Block, Array, Array]:
    """The rows by cell, and each cell's cohort and period, from each unit's `cohort`."""
    codes, size = panel.by_unit.times(cohort * panel.n_periods), (cohort.max() + 1) * panel.n_periods
    codes += panel.time_code
    places, codes = (np.arange(size), codes) if size <= len(panel) else np.unique(codes, return_inverse=True)
    return Block(codes, len(places)), *np.divmod(places, panel.n_periods)


class ETWFE:
    """The fitted model of one outcome.

    By cell, `start` and `period` are positions in time, `rows` counts the rows, and `estimated` marks
    those that have terms of their own.
    """

    def __init__(self, rollout: Rollout, sample: Sample, control: str) -> None:
        self.sample = sample
        panel, self.poisson = sample.panel, sample.model.family == "poisson"
        if not len(sample):
            raise NotApplicable(NO_COMPARISON)
        if self.poisson and sample.y.min() < 0:
            raise NotApplicable(f"A Poisson model needs an outcome of zero or more, and this has {sample.y.min():g}.")
        # Controls that adopt at different times after the last period used are different cohorts.
        keys = pair_codes(rollout.adoption.clip(0, 2 * panel.n_periods + 1), panel.adoption, panel.n_periods + 1)
        _, first, self._group = np.unique(keys, return_index=True, return_inverse=True)
        self._cells, self._cohort, self.period = _cells(panel, self._group)
        cohorts = Block(self._cohort, len(first))
        self.start, self.rows = rollout.adoption[first][self._cohort], self._cells.counts
        since = self.period - self.start
        has_terms = since >= 0 if control == "not-yet" else since != -1 - rollout.anticipation
        self.estimated = has_terms & (self.start < rollout.stop) & (self.rows > 0)

        self._exposure = self._offset()
        self._cell_codes = np.asarray(self._cells.codes)
        names, covariates = self._covariates(cohorts)
        self.covariates, self._by_row = names, bool(covariates)
        self.fit = fit = CohortCells(self._points(cohorts), covariates, self.poisson)
        sample.name_redundant(names[~fit.by_cohort].tolist(), ", since the untreated rows cannot give their slopes,")
        self.clusters, self._by_unit, residuals = unit_clusters(sample), panel.by_unit, self._weighted_residuals()
        # Rows that are in neither fit must not count as observations, nor their units as clusters.
        fitted, self._kept = fit.comparison.used | fit.predicted, None
        if 0 < self.count(fitted) < len(sample):
            kept = fitted if self._by_row else fitted[self._cell_codes]
            self._kept, residuals = np.flatnonzero(kept), residuals[kept]
            self.sample = replace(sample, panel=(panel := panel.keep(kept)))
        self.on_grid = not covariates and self._suits_a_grid(cohorts.size)
        self._residuals = cross(panel.by_unit, panel.by_period, residuals) if self.on_grid else residuals
        self._blocks = [self._for_scores(block, fit.comparison.used) for block in fit.comparison.absorber.blocks]
        self._scale = (len(panel) - 1) / max(len(panel) - fit.comparison.rank - fit.in_cells.rank, 1)

    def _offset(self) -> Array | None:
        if not (name := self.sample.model.offset):
            return None
        offset = self.sample.panel.values(name)
        if np.ptp(offset) > _WIDEST_OFFSET:
            raise InputError(f'The offset {name} spans {np.ptp(offset):,.0f} log points. Did you mean "log({name})"?')
        return np.asarray(np.exp(offset - offset.mean()))

    def _covariates(self, cohorts: Block) -> tuple[Array, list[Array]]:
        """The names and scaled values of the covariates that cohort and period effects do not explain."""
        sample, names = self.sample, np.array(self.sample.covariate_terms)
        if not len(names):
            return names, []
        sample.require_room(2 * len(sample) * len(names), "The covariates' slopes", _FEWER)
        work = len(sample) * (len(names) + 1) ** 2 * (_POISSON_STEPS if self.poisson else 1)
        require_time(f"{len(names):,} covariate columns on {len(sample):,} observations", work, _PER_SECOND, _FEWER)
        columns = sample.covariate_columns()
        effects = [Effect("cohort", cohorts.take(self._cell_codes)), Effect("period", sample.panel.by_period)]
        solved = LeastSquares(Absorber(effects, sample.weights), sample.y, [], list(map(Block.column, columns)))
        sample.name_redundant(names[solved.redundant].tolist())
        # Measured from one of its own values, a dummy stays exact.
        kept = [column - column.min() for column, gone in zip(columns, solved.redundant, strict=True) if not gone]
        return names[~solved.redundant], [column / column.max() for column in kept]

    def _points(self, cohorts: Block) -> Points:
        sample, cells, codes = self.sample, self._cells, self._cell_codes
        compared, periods = ~self.estimated & (self.rows > 0), sample.panel.by_period
        if self._by_row:
            weight = np.ones(len(sample)) if sample.weights is None else sample.weights
            exposure = np.asarray(product(weight, self._exposure))
            rate = sample.y if self._exposure is None else sample.y / self._exposure
            return Points(cells, cohorts.take(codes), periods, compared[codes], rate, weight, exposure)
        weight = cells.sums(sample.weights)
        exposure = weight if self._exposure is None else cells.sums(product(sample.weights, self._exposure))
        rate = cells.sums(product(sample.y, sample.weights)) / np.where(exposure > 0, exposure, 1)
        each = Block(np.arange(cells.size), cells.size)
        return Points(each, cohorts, Block(self.period, periods.size), compared, rate, weight, exposure)

    def _suits_a_grid(self, cohorts: int) -> bool:
        panel, (groups,) = self.sample.panel, self.sample.clusters.values()
        full = self._cells.size == cohorts * panel.n_periods and panel.n_units * panel.n_periods <= 2 * len(panel)
        return full and self._cells.size <= _MOST_ON_GRID and groups.levels < len(panel) and not panel.is_cross_section

    def _weighted_residuals(self) -> Array:
        sample, rates = self.sample, self.fit.rates
        residuals = np.asarray(product(rates if self._by_row else self._cells.times(rates), self._exposure))
        np.subtract(sample.y, residuals, out=residuals)
        if sample.weights is not None:
            residuals *= sample.weights
        return residuals

    def _for_scores(self, block: Block, chosen: Array | bool = True) -> Block:
        """A block of the points, empty where one is not chosen, and spread over the rows unless a grid holds those."""
        assert block.codes is not None
        block = Block(np.where(chosen, block.codes, block.size), block.size, block.values)
        if self.on_grid:
            return block
        block = block if self._by_row else block.take(self._cell_codes)
        return block if self._kept is None else block.take(self._kept)

    def count(self, points: Array) -> int:
        """How many rows the marked points stand for."""
        return int(np.count_nonzero(points) if self._by_row else self.rows[points].sum())

    def units(self, cells: Array) -> Array:
        """Marks the units that have a row in the marked cells."""
        return np.asarray(self._by_unit.sums(self._cells.times(cells.astype(float))) > 0)

    @property
    def has_gaps(self) -> bool:
        """Whether some unit lacks a period that others of its cohort have."""
        seen, counts = np.bincount(self._cohort, self.rows > 0), self._by_unit.counts
        return bool((counts < seen.take(self._group, mode="clip"))[counts > 0].any())

    @property
    def levels(self) -> int:
        return sum(block.size for block in self._blocks)

    def infer(self, scales: Sequence[Gaps], cells: Array, shares: Array, *, headline: bool = False) -> Fit:
        """Averages of cells. `cells` count on from one scale to the next, and `shares` are those cells by averages."""
        count, absorber, points = self._cells.size, self.fit.comparison.absorber, self.fit.points
        sums, parts = [np.zeros((block.size, shares.shape[1])) for block in absorber.blocks], []
        coef, rounding = np.zeros((2, shares.shape[1]))
        for at, gaps in enumerate(scales):
            if not (chosen := cells // count == at).any():
                continue
            averaged, share = cells[chosen] % count, shares[chosen]
            coef += gaps.effect[averaged] @ share
            rounding[share.any(axis=0)] = _LOG_ROUNDING if at else sandwich.rounding_error(self.sample)
            place = np.full(count, len(averaged))
            place[averaged] = np.arange(len(averaged))
            parts.append((self._for_scores(Block(place[points.cell.codes], len(averaged), gaps.on_effect)), share))
            for block, gradient, total in zip(absorber.blocks, gaps.gradients, sums, strict=True):
                level = (self._cohort if block.codes is points.cohort.codes else self.period)[averaged]
                total[np.unique(level)] -= sum_by(level, gradient[averaged, None] * share)
        parts += zip(self._blocks, absorber.coefficients(sums), strict=True)
        by_unit = self.sample.panel.by_unit
        return sandwich.clustered(
            self.sample,
            coef,
            Scores(self._residuals, parts)
            if not self.on_grid
            else GridScores(self._residuals, parts, cohort=self._group, cluster=self.clusters, by_unit=by_unit),
            correction=lambda clusters: self._scale * clusters / (clusters - 1),
            rounding=rounding**2,
            headline=np.eye(len(coef))[0] if headline else None,
        )
