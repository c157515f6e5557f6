"""Weighted least squares with absorbed effects, by the Frisch-Waugh-Lovell theorem."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np

from analyses.core.arrays import Array, independent_columns
from analyses.core.blocks import Block, as_dense, cross, less, subtraction
from analyses.core.passes import new_column, over_stretches
from analyses.core.solve.absorb import ROUNDING, Absorber
from analyses.core.solve.scores import Scores

COLLINEAR = 1e-9  # of a column's sum of squares: with less left, rounding would reach a coefficient's seventh digit
_EXACT_FIT = 1e-20  # of the outcome's sum of squares: residuals of 1e-10 of its size are taken as rounding error
_EXPLAINED = 1e-13  # of a column's variance: storage in single precision leaves about this much


class LeastSquares:
    """The regression of `y` on `terms`, then `covariates`, and the absorber's effects.

    A covariate that the effects or earlier covariates explain is `redundant`, and is left out. Where
    the terms are collinear, `null_space` has a column for each direction that is not identified.
    """

    def __init__(self, absorber: Absorber, y: Array, terms: Sequence[Block], covariates: Sequence[Block] = ()) -> None:
        self.absorber, self.weights = absorber, absorber.weights
        given = [*terms, *covariates]
        ends = np.cumsum([0, *(block.size for block in given)])
        self._places = [slice(start, stop) for start, stop in pairwise(ends)]
        self.size = int(ends[-1])
        # Plain columns are cleared of the effects. Dummies stay sparse, and keep the effects' coefficients.
        plain = [block.values for block in given if block.codes is None and block.values is not None]
        (*cleared, cleared_y), of_plain, squares = absorber.cleared([*plain, y])
        columns, totals = iter(cleared), iter(squares)
        self._blocks = [Block.column(next(columns)) if block.codes is None else block for block in given]
        products = self._products(cleared_y, of_plain)
        self.total, raw = float(products[-1, -1]), products.diagonal()[:-1].copy()
        gram, self._effects = self._without_effects(products[:-1, :-1])
        typical_weight = 1 if self.weights is None else self.weights.mean()
        for block, place in zip(given, self._places, strict=True):
            if block.codes is None and _is_explained(raw[place.start] / typical_weight, next(totals), block.values):
                gram[place], gram[:, place], raw[place] = 0, 0, 0

        scale = np.sqrt(np.where(raw > 0, raw, 1))
        gram /= np.outer(scale, scale)
        first = sum(block.size for block in terms)
        of_covariates = gram[first:, first:] * (gram.diagonal()[first:] > COLLINEAR)
        self.redundant = np.append(np.zeros(first, bool), ~independent_columns(of_covariates, COLLINEAR))
        gram[self.redundant], gram[:, self.redundant] = 0, 0
        eigenvalues, vectors = np.linalg.eigh(gram)
        solid, vectors = eigenvalues > COLLINEAR, vectors / scale[:, None]
        self.root = vectors[:, solid] / np.sqrt(eigenvalues[solid])
        self.bread, self.null_space, self.rank = self.root @ self.root.T, vectors[:, ~solid], int(solid.sum())

        self.coef = self.bread @ products[-1, :-1]
        self.residuals = cleared_y
        self.weighted_residuals = cleared_y if self.weights is None else new_column(len(y))
        self.unexplained = self._subtract_fit()
        if self.unexplained <= _EXACT_FIT * self.total:
            self.weighted_residuals, self.unexplained = np.zeros(len(y)), 0.0

    def _subtract_fit(self) -> float:
        """Turn the cleared outcome into residuals and weight them, in one pass. Gives their sum of squares."""
        fitted = [(block, loading @ self.coef) for block, loading in self._design]
        subtract = subtraction(self.residuals, fitted, self.residuals)

        def squares(rows: slice) -> float:
            left, weighted = subtract(rows), self.weighted_residuals[rows]
            if self.weights is not None:
                np.multiply(left, self.weights[rows], out=weighted)
            return float(left.dot(weighted))

        return sum(over_stretches(squares, len(self.residuals)))

    def _products(self, y: Array, of_plain: Array) -> Array:
        """The weighted products of the regressors and, last, of y. Dummies still hold the effects here."""
        gram = np.zeros((self.size + 1, self.size + 1))
        pairs = [*zip(self._blocks, self._places, strict=True), (Block.column(y), slice(self.size, None))]
        places = [place.start for block, place in pairs if block.codes is None]
        gram[np.ix_(places, places)] = of_plain
        for (first, rows), (second, columns) in combinations_with_replacement(pairs, 2):
            if first.codes is None and second.codes is None:
                continue
            if first is second:
                gram[rows, rows] = np.diag(first.sums(first.values, self.weights))
            else:
                gram[rows, columns] = as_dense(cross(first, second, self.weights))
                gram[columns, rows] = gram[rows, columns].T
        return gram

    def _without_effects(self, gram: Array) -> tuple[Array, list[Array]]:
        """X'WX once the effects are removed from the dummies too, and the effects' coefficients."""
        if all(block.codes is None for block in self._blocks):
            return gram.copy(), []
        sums = [np.zeros((effect.size, self.size)) for effect in self.absorber.blocks]
        for effect, effect_sums in zip(self.absorber.blocks, sums, strict=True):
            for block, columns in zip(self._blocks, self._places, strict=True):
                if block.codes is not None:
                    effect_sums[:, columns] = as_dense(cross(effect, block, self.weights))
        effects = self.absorber.coefficients(sums)
        return gram - sum(effect_sums.T @ found for effect_sums, found in zip(sums, effects, strict=True)), effects

    @cached_property
    def _design(self) -> list[tuple[Block, Array]]:
        """The regressors with the effects removed, as a sum of blocks times loadings."""
        identity = np.eye(self.size)
        regressors = [(block, identity[place]) for block, place in zip(self._blocks, self._places, strict=True)]
        return regressors + [(block, -found) for block, found in zip(self.absorber.blocks, self._effects, strict=False)]

    def scores(self, loading: Array | None = None) -> Scores:
        """Each row's influence on the coefficients; or, for another `loading` than the bread, on those."""
        loading = self.bread if loading is None else loading
        parts = [(block, part @ loading) for block, part in self._design]
        return Scores(self.weighted_residuals, parts, self.absorber.blocks)

    def sums_by(self, groups: Block, weights: Array) -> Array:
        """Weighted sums of the regressors, with the effects removed: groups by regressors."""
        return Scores(weights, self._design).by(groups) if self.size else np.zeros((groups.size, 0))

    def combination(self, coef: Array) -> Array:
        """X b, for the regressors with the effects removed."""
        total = np.zeros(len(self.residuals))
        return less(total, [(block, -loading @ coef) for block, loading in self._design], total)

    def functional(self, on_effects: Sequence[Array], on_slopes: Array) -> list[tuple[Block, Array]]:
        """The score parts of linear functions of the effects' coefficients and of the slopes.

        `on_slopes` must already allow for how each covariate moves the effects.
        """
        through_effects = list(zip(self.absorber.blocks, self.absorber.coefficients(on_effects), strict=True))
        return [*through_effects, *self.scores(self.bread @ on_slopes).parts]


def _is_explained(left: float, total: float, column: Any) -> bool:
    """Whether the sum of squares that the effects leave of a column, out of its `total`, is only rounding error."""
    return bool(left <= _EXPLAINED * total and left <= max(ROUNDING * total, _EXPLAINED * len(column) * column.var()))
