"""Wooldridge's (2021, 2023) regression, in which every treated cohort and period has its own terms.

Those terms fit their own cell and no other. So the model is two fits: cohort and period effects on the
comparison rows, and one small regression within each other cell. A cell's effect is the gap between
them. Without covariates both fits need only each cell's sums, and the rows are used only for the errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from analyses.core.arrays import Array, ratio
from analyses.core.blocks import Block, Effect, product
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.poisson import PoissonFit, fit_poisson, zero_groups

_RECOVERED = 1e-6  # an identified effect is recovered far closer than this, and any other misses by far more
_BY_COHORT, _BOTH = 1, 2  # a covariate's slopes: by cohort alone, or by period too
_MOST_RETRIED = 10  # each retry is a whole fit


@dataclass(frozen=True, eq=False)
class Points:
    """What is fitted: one point for each cell, or for each row where there are covariates.

    `y` is a rate per unit of `exposure`, which is the `weight` times any exponentiated offset.
    `compared` marks the points that the cohort and period effects are fitted on.
    """

    cell: Block
    cohort: Block
    period: Block
    compared: Array
    y: Array
    weight: Array
    exposure: Array

    def two_way(self, by_cohort: Sequence[Array] = (), by_period: Sequence[Array] = ()) -> list[Effect]:
        return [Effect("cohort", self.cohort, tuple(by_cohort)), Effect("period", self.period, tuple(by_period))]


@dataclass(frozen=True, eq=False)
class Fitted:
    """One of the two fits. `index` predicts every point, in logs for Poisson; `used` marks those it was fitted on.

    The absorber's weights make its normal equations the model's Hessian.
    """

    absorber: Absorber
    index: Array
    used: Array
    poisson: bool

    @classmethod
    def of(cls, points: Points, effects: Sequence[Effect], chosen: Array, poisson: bool) -> "Fitted":
        target, weights = points.y, points.exposure * chosen
        if poisson:
            chosen, mean = _poisson_means(points, effects, chosen)
            target, weights = np.log(mean, out=np.zeros(len(mean)), where=chosen), points.exposure * mean
        absorber = Absorber(effects, weights)
        index = -absorber.subtract(np.zeros(len(target)), [fitted[:, 0] for fitted in absorber.fit([target])])
        return cls(absorber, index, chosen, poisson)

    def mean(self, where: Array) -> Array:
        """The predicted rate at the marked points, and zero at the others."""
        return np.exp(self.index, out=np.zeros(len(where)), where=where) if self.poisson else self.index * where

    @property
    def rank(self) -> int:
        outer = sum(np.count_nonzero(norm) for norm in self.absorber.system.norms)
        return int(outer + (self.absorber.inner_rank if self.absorber.inner else 0))


def _poisson_means(points: Points, effects: Sequence[Effect], chosen: Array) -> tuple[Array, Array]:
    """The chosen points that are not separated, and their fitted rates; zero elsewhere."""
    chosen, mean = chosen.copy(), np.zeros(len(chosen))
    while len(at := np.flatnonzero(chosen)):
        remaining = [Effect(e.name, e.groups.take(at), tuple(slope[at] for slope in e.slopes)) for e in effects]
        y = points.y[at]
        zeros = zero_groups(y, [effect.groups for effect in remaining])
        found = zeros if zeros.any() else fit_poisson(y, remaining, [], [], points.exposure[at], None)
        if isinstance(found, PoissonFit):
            mean[at] = found.mean
            break
        chosen[at[found]] = False
    return chosen, mean


def _missed(absorber: Absorber, effects: Sequence[Effect], columns: Sequence[Array | None]) -> list[Array]:
    """For each column, the points at which a fit fails to recover made-up slopes on it. None is the intercept."""
    rng, made_up = np.random.default_rng(0), []
    for column in columns:
        having = [e.groups for e in effects if column is None or any(column is slope for slope in e.slopes)]
        blocks = having if column is None else [groups.scaled(column) for groups in having]
        made_up.append(np.sum([block.times(rng.standard_normal(block.size)) for block in blocks], axis=0))
    return [np.abs(left) > _RECOVERED for left in absorber.residualise(made_up)]


@dataclass(frozen=True, eq=False)
class Gaps:
    """Each cell's effect on one scale, NaN where it has none, with its derivatives.

    `on_effect` is each point's influence on its cell's effect per unit of residual. `gradients` hold, for
    each block of the comparison fit, the derivative of each cell's prediction by its one coefficient there.
    """

    effect: Array
    on_effect: Array
    gradients: list[Array]


class CohortCells:
    """Both fits. Covariates have slopes by cohort, by period and by cell, as far as the comparisons allow.

    `by_cohort` and `by_period` mark the covariates that keep each kind of slope. `predicted` marks the
    points that have an effect, and `separated` the zeros that a Poisson model fits perfectly.
    """

    def __init__(self, points: Points, covariates: Sequence[Array], poisson: bool) -> None:
        self.points, self._covariates, self._poisson = points, covariates, poisson
        self._usable, plain = points.compared.copy(), points.two_way()
        if poisson:
            self._usable &= ~zero_groups(points.y * self._usable, [points.cohort, points.period])
        linked = ~_missed(Absorber(plain, points.exposure * self._usable), plain, [None])[0]
        self.predicted = linked & ~points.compared
        self.comparison, slopes = self._compare()
        self.by_cohort, self.by_period = slopes >= _BY_COHORT, slopes == _BOTH
        within = [Effect("cell", points.cell, tuple(compress(covariates, self.by_cohort)))]
        self.in_cells = Fitted.of(points, within, self.predicted, poisson)
        self.separated = (points.compared & ~self.comparison.used) | (self.predicted & ~self.in_cells.used)
        self.sizes = points.cell.sums(points.weight * self.predicted)

    def _compare(self) -> tuple[Fitted, Array]:
        """The comparison fit, and each covariate's kinds of slope in it. No covariate is allowed to cost a cell."""
        slopes = np.full(len(self._covariates), _BOTH)
        fitted, suspects = self._attempt(slopes)
        if not suspects.any():
            return fitted, slopes
        for alone in np.eye(len(slopes), dtype=bool):
            while self._attempt(slopes * alone)[1].any():
                slopes -= alone
        allowed = slopes.copy()
        while (tried := self._attempt(slopes))[1].any():
            slopes -= tried[1]
        # Covariates that fail only together are all suspected, so the earlier ones are given another chance.
        for at in np.flatnonzero(slopes < allowed)[:_MOST_RETRIED]:
            restored = np.where(np.arange(len(slopes)) == at, allowed, slopes)
            if not (again := self._attempt(restored))[1].any():
                tried, slopes = again, restored
        return tried[0], slopes

    def _attempt(self, slopes: Array) -> tuple[Fitted, Array]:
        """The comparison fit with these slopes, and the covariates that may keep it from predicting a cell."""
        by_cohort, by_period = (list(compress(self._covariates, slopes >= least)) for least in (_BY_COHORT, _BOTH))
        effects, suspects = self.points.two_way(by_cohort, by_period), slopes > 0
        fitted = Fitted.of(self.points, effects, self._usable, self._poisson)
        if by_cohort:
            level, *by_slope = (
                (m & self.predicted).any() for m in _missed(fitted.absorber, effects, [None, *by_cohort])
            )
            suspects[suspects.copy()] = by_slope if any(by_slope) else level
        return fitted, suspects

    @property
    def rates(self) -> Array:
        """Each point's fitted rate. A point that is in neither fit keeps its own value."""
        fits = self.comparison, self.in_cells
        return np.where(fits[0].used | fits[1].used, sum(fit.mean(fit.used) for fit in fits), self.points.y)

    def levels(self) -> Gaps:
        """Effects in the outcome's units. A cell of zeros has one: it lost all that was predicted."""
        points, untreated = self.points, self.comparison.mean(self.predicted)
        share = points.cell.times(ratio(1, self.sizes, 0)) * self.predicted
        effect = points.cell.sums(share * points.exposure * (points.y - untreated))
        slope = share * points.exposure * (untreated if self._poisson else 1)
        return Gaps(np.where(self.sizes > 0, effect, np.nan), share, self._gradients(slope))

    def logs(self) -> Gaps:
        """A Poisson model's effects in log points, at each cell's mean covariates."""
        points, absorber = self.points, self.in_cells.absorber
        finite = (self.sizes > 0) & (points.cell.sums(self.separated.astype(float)) == 0)
        share = points.cell.times(ratio(finite, self.sizes, 0)) * points.weight
        effect = points.cell.sums(share * (self.in_cells.index - self.comparison.index))
        loadings = absorber.coefficients([block.sums(share)[:, None] for block in absorber.blocks])
        on_effect = -absorber.subtract(np.zeros(len(share)), [loading[:, 0] for loading in loadings])
        return Gaps(np.where(finite, effect, np.nan), on_effect, self._gradients(share))

    def _gradients(self, slope: Array) -> list[Array]:
        return [self.points.cell.sums(product(slope, block.values)) for block in self.comparison.absorber.blocks]
