"""Regressors that depend only on cohort and period, never expanded to one row per observation."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from analyses.core.absorb import TwoWay
from analyses.core.timing import Array
from analyses.errors import NotApplicable
from analyses.panel import Panel

COLLINEAR = 1e-9


@dataclass(frozen=True)
class Regressors:
    """`values[g, t]` are the regressors, in period t, of the units in `runs[g]`."""

    runs: list[slice]
    values: Array

    @classmethod
    def treatment(cls, adoption: Array, periods: int) -> Self:
        runs = runs_of(adoption)
        starts = adoption[[run.start for run in runs]]
        return cls(runs, (np.arange(periods) >= starts[:, None]).astype(float)[:, :, None])

    @classmethod
    def of_column(cls, panel: Panel, column: str) -> Self | None:
        """A column that depends only on adoption date and period; None if it does not."""
        runs = runs_of(np.column_stack([panel.adoption, panel.adoption_dates.view(np.int64)]))
        if len(runs) * panel.never > len(panel):
            return None
        values, found = panel.values(column), cls(runs, np.zeros((len(runs), panel.never, 1)))
        cells = run_numbers(runs)[panel.unit_code], panel.time_code, 0
        found.values[cells] = values
        return found if (found.values[cells] == values).all() else None

    def by_row(self, unit_code: Array, time_code: Array) -> Array:
        return self.values[run_numbers(self.runs)[unit_code], time_code]


def run_numbers(runs: list[slice]) -> Array:
    return np.repeat(np.arange(len(runs)), [run.stop - run.start for run in runs])


def runs_of(values: Array) -> list[slice]:
    """Slices of consecutive equal rows."""
    changed = (values[1:] != values[:-1]).reshape(len(values) - 1, -1).any(axis=1)
    return [slice(*ends) for ends in pairwise([0, *(np.flatnonzero(changed) + 1).tolist(), len(values)])]


class Design:
    """Regressors with both effects removed: x[i, t] = by_period[run of i, t] - by_unit[i]."""

    def __init__(self, absorb: TwoWay, regressors: Regressors) -> None:
        self.absorb, self.runs = absorb, regressors.runs
        values, observed = regressors.values, absorb.observed
        counts = np.array([np.count_nonzero(observed[run], axis=0) for run in self.runs])
        unit_sums = np.vstack([observed[run].astype(float) @ own for run, own in zip(self.runs, values, strict=True)])
        self.by_unit, period = absorb.effects(unit_sums, np.einsum("gt,gtk->tk", counts, values))
        self.by_period = values - period
        self.gram = self._weighted_square(counts) - (self.by_unit.T * absorb.unit_counts) @ self.by_unit
        self.raw_size = np.einsum("gt,gtk->k", counts, values**2)

    def _weighted_square(self, weights: Array) -> Array:
        flat = self.by_period.reshape(weights.size, -1)
        return (flat.T * weights.ravel()) @ flat

    def _period_sums(self, values: Array) -> Array:
        return np.array([values[run].sum(axis=0) for run in self.runs])

    def _unit_products(self, values: Array) -> Array:
        return np.vstack([values[run] @ own for run, own in zip(self.runs, self.by_period, strict=True)])

    def moment(self, residuals: Array) -> Array:
        """X'y, for a y whose unit effects are removed."""
        return np.einsum("gt,gtk->k", self._period_sums(residuals), self.by_period)

    def subtract_fit(self, residuals: Array, coef: Array) -> None:
        residuals += (self.by_unit @ coef)[:, None]
        for run, own in zip(self.runs, self.by_period, strict=True):
            residuals[run] -= own @ coef
        residuals *= self.absorb.observed

    def unit_scores(self, residuals: Array) -> Array:
        """Sums of x * e by unit. Residuals sum to zero within units, so `by_unit` drops out."""
        return self._unit_products(residuals)

    def period_scores(self, residuals: Array) -> Array:
        own = np.einsum("gt,gtk->tk", self._period_sums(residuals), self.by_period)
        return own - residuals.T @ self.by_unit

    def cell_meat(self, residuals: Array) -> Array:
        """The sum of e^2 x x' over cells."""
        squares = residuals**2
        cross = self.by_unit.T @ self._unit_products(squares)
        own = self._weighted_square(self._period_sums(squares))
        return own - cross - cross.T + (self.by_unit.T * squares.sum(axis=1)) @ self.by_unit


def invert(gram: Array, raw_size: Array) -> tuple[Array, Array]:
    """A generalised inverse, and the directions in which the coefficients are not identified."""
    scale = np.sqrt(np.where(raw_size > 0, raw_size, 1))
    eigenvalues, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    solid, vectors = eigenvalues > COLLINEAR, vectors / scale[:, None]
    return (vectors[:, solid] / eigenvalues[solid]) @ vectors[:, solid].T, vectors[:, ~solid]


def partial_out(outcome: Array, covariates: list[Array], names: list[str]) -> tuple[Array, Array]:
    """Slopes and their scores by unit, for matrices whose fixed effects are removed. Overwrites `outcome`."""
    if not covariates:
        return np.zeros(0), np.zeros((len(outcome), 0))
    gram = np.array([[np.vdot(first, second) for second in covariates] for first in covariates])
    bread, null_space = invert(gram, np.diag(gram))
    if null_space.size:
        raise NotApplicable(f"The covariates ({', '.join(names)}) are collinear with each other or the fixed effects.")
    slopes = bread @ [np.vdot(covariate, outcome) for covariate in covariates]
    for slope, covariate in zip(slopes, covariates, strict=True):
        outcome -= slope * covariate
    return slopes, np.column_stack([np.einsum("it,it->i", covariate, outcome) for covariate in covariates]) @ bread
