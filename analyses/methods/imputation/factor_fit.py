"""Weighted least squares for unit and period effects, slopes and factors (Bai, 2009), on a matrix with gaps.

Matrices are periods by units. A first axis runs over fits that differ only in their weights, such as draws or folds.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from analyses.core.arrays import Array, ratio
from analyses.core.sample import Sample
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.least_squares import LeastSquares

PER_SECOND = 7e8  # of the steps that `sweep_steps` counts
_MEMORY = 8  # past sweeps that an extrapolation draws on; more saved no sweeps in simulations
_ROUNDING = 1e-11  # of a sum of squares: a smaller change is rounding error
_STILL = 1e-9  # of the outcome's spread: rounding alone can move a fit by nearly this much
_EXACT = 1e-14  # of the outcome's variance: a fit that leaves less has nothing more to gain
_TIE = 1e-6  # of the sum of squares: two fits this close are one, and a converged one is preferred
_POWER_STEPS = 12  # a start need only be rough


class Precision(NamedTuple):
    """A fit has converged once a sweep moves it by `share` of what its first did. It may take `sweeps` of them."""

    share: float
    sweeps: int


@dataclass(frozen=True, eq=False)
class Grid:
    """The outcome and covariates, net of a two-way fit that the model would absorb anyway, and scaled to size 1.

    `scale` restores the outcome's units, and `weights` is zero where there is no row.
    """

    y: Array
    x: Array
    weights: Array
    scale: float
    redundant: list[str]

    @classmethod
    def of(cls, sample: Sample, fitted: Array) -> Self:
        """`fitted` marks the rows that the model may learn from."""
        weights = np.ones(len(sample)) if sample.weights is None else sample.weights / sample.weights[fitted].mean()
        absorber = Absorber(sample.effects, weights * fitted)
        solved = LeastSquares(absorber, sample.y, [], [covariate.block for covariate in sample.covariates])
        columns = [
            column for column, idle in zip(sample.covariate_columns(), solved.redundant, strict=True) if not idle
        ]
        values = np.array([solved.residuals, *(absorber.residualise(columns) if columns else [])])
        sizes = np.sqrt(np.average(values**2, axis=1, weights=weights * fitted))
        sizes[sizes == 0] = 1
        matrices = as_matrix(sample, values / sizes[:, None])
        redundant = np.array(sample.covariate_terms)[solved.redundant].tolist()
        return cls(matrices[0], matrices[1:], as_matrix(sample, weights), float(sizes[0]), redundant)

    def less_slopes(self, slopes: Array) -> Array:
        return np.asarray(self.y - np.tensordot(slopes, self.x, 1)) if len(self.x) else self.y


def as_matrix(sample: Sample, values: Array) -> Array:
    """Values by row as periods by units, with zeros where there is no row."""
    panel = sample.panel
    matrix = np.zeros((*values.shape[:-1], panel.n_periods, panel.n_units), values.dtype)
    matrix[..., panel.time_code, panel.unit_code] = values
    return matrix


def sweep_steps(sample: Sample, factors: int) -> float:
    """The work of one sweep of one fit: products of matrices, and a small system for each unit and period."""
    panel, size, covariates = sample.panel, factors + 1, len(sample.covariate_terms)
    per_cell = 4 + size**2 / 3 + (5 + covariates if covariates else 0)
    return float(panel.n_units * panel.n_periods * per_cell + (panel.n_units + panel.n_periods) * 8 * size**2)


@dataclass(frozen=True, eq=False)
class Fits:
    """`paths` holds each fit's factors and then its period effects. Unit effects and loadings follow from them."""

    paths: Array
    slopes: Array
    residuals: Array
    converged: Array
    sweeps: Array

    def take(self, chosen: Array) -> "Fits":
        return Fits(*(part[chosen] for part in vars(self).values()))


def with_no_factor(grid: Grid, weights: Array) -> Fits:
    """The two-way fit, which the grid already holds. `weights` is one matrix, here and in `with_one_more`."""
    paths, slopes = np.zeros((1, 1, len(weights))), np.zeros((1, len(grid.x)))
    return Fits(paths, slopes, grid.y[None], np.ones(1, bool), np.zeros(1, int))


def with_one_more(grid: Grid, weights: Array, last: Fits, precision: Precision) -> Fits:
    """The fit with one more factor than the `last`.

    The sum of squares has local minima, so it is the better from two starts: the last fit with the principal component
    of its residuals, and the principal components of the two-way fit's.
    """
    grown = np.concatenate([_components(last.residuals[0], weights, 1), last.paths[0]])
    afresh = np.pad(_components(grid.y, weights, len(grown) - 1), ((0, 1), (0, 0)))
    paths = np.array([grown, afresh] if len(grown) > 2 else [grown])  # for the first factor they are the same
    slopes = np.concatenate([last.slopes, 0 * last.slopes])[: len(paths)]
    fits = _fit(grid, np.array([weights] * len(paths)), paths, slopes, precision)
    misfit = (weights * fits.residuals**2).sum(axis=(1, 2))
    return fits.take(np.argsort(np.where(fits.converged, 1 - _TIE, 1) * misfit, kind="stable")[:1])


def refit(grid: Grid, weights: Array, start: Fits, precision: Precision) -> Fits:
    """A fit for each matrix of weights, all from one start."""
    paths, slopes = (part.repeat(len(weights), axis=0) for part in (start.paths, start.slopes))
    return _fit(grid, weights, paths, slopes, precision)


def _components(residuals: Array, weights: Array, number: int) -> Array:
    """The paths of the leading principal components, by subspace iteration."""
    scaled = np.sqrt(weights) * residuals
    paths = np.random.default_rng(0).standard_normal((len(scaled), number))
    for _ in range(_POWER_STEPS):
        paths = np.linalg.qr(scaled @ (scaled.T @ paths))[0]
    return np.asarray(paths.T * np.sqrt(len(scaled)))


def _fit(grid: Grid, weights: Array, paths: Array, slopes: Array, precision: Precision) -> Fits:
    """Alternating least squares from these starts, with Anderson's (1965) extrapolation wherever that fits better."""
    sweeper = _Sweeper(grid, weights)
    point = np.concatenate([paths.reshape(len(paths), -1), slopes], axis=1)
    found, converged, sweeps = point.copy(), np.zeros(len(point), bool), np.zeros(len(point), int)
    active, edge = np.arange(len(point)), paths[0].size
    history = np.zeros((len(point), 2, _MEMORY, point.shape[1]))  # changes in where sweeps ended, and in their moves
    last, least = np.zeros_like(history[:, :, 0]), np.full(len(point), np.inf)
    for sweep in range(precision.sweeps):
        end, misfit = sweeper.sweep(point[:, :edge].reshape(-1, *paths.shape[1:]), point[:, edge:])
        now, move = np.stack([end, end - point], axis=1), np.abs(end - point).max(axis=1)
        better = misfit <= least + _ROUNDING
        if sweep:
            history[:, :, sweep % _MEMORY] = now - last
            history[~better] = 0
        else:
            enough = np.maximum(precision.share * move, _STILL)
        last[better], least[better] = now[better], misfit[better]
        done = better & ((move <= enough) | (misfit <= _EXACT))
        found[active], converged[active], sweeps[active] = last[:, 0], done, sweep + 1
        if done.all():
            break
        if done.any():
            active, history, last, least, enough = (part[~done] for part in (active, history, last, least, enough))
            sweeper.keep(~done)
        point = _extrapolated(history, last)
    paths, slopes = found[:, :edge].reshape(paths.shape), found[:, edge:]
    net = grid.less_slopes(slopes)
    loadings = _regress(paths, weights, weights * net)[0]
    return Fits(paths, slopes, net - _predicted(paths, loadings), converged, sweeps)


def _extrapolated(history: Array, last: Array) -> Array:
    """The mixture of recent sweeps whose move would be smallest. With no history it is where the last one ended."""
    ends, moves = history[:, 0], history[:, 1]
    gram = moves @ moves.mT
    diagonal = np.einsum("bkk->bk", gram)
    diagonal += np.where(diagonal > 0, 1e-9 * diagonal, 1)  # moves are often nearly collinear
    return np.asarray(last[:, 0] - (np.linalg.solve(gram, moves @ last[:, 1, :, None]).mT @ ends)[:, 0])


class _Sweeper:
    """Fits the units given the periods, then the periods given the units, and then the slopes."""

    def __init__(self, grid: Grid, weights: Array) -> None:
        self._grid, self._x = grid, grid.x.reshape(len(grid.x), grid.y.size)
        self._weights = weights / weights.sum(axis=(1, 2), keepdims=True)
        self._weighted = self._weights * grid.y
        self._inverse = np.linalg.pinv([(self._x * each.ravel()) @ self._x.T for each in self._weights], hermitian=True)

    def keep(self, fits: Array) -> None:
        self._weights, self._weighted, self._inverse = self._weights[fits], self._weighted[fits], self._inverse[fits]

    def sweep(self, paths: Array, slopes: Array) -> tuple[Array, Array]:
        """The new paths and slopes side by side, and the mean squared residual at the old ones."""
        net = self._grid.less_slopes(slopes)
        weighted = self._weights * net if len(self._x) else self._weighted
        loadings, explained = _regress(paths, self._weights, weighted)
        misfit = np.vecdot(weighted.reshape(len(paths), -1), net.reshape(-1, self._grid.y.size)) - explained
        paths = _regress(loadings, self._weights.mT, weighted.mT)[0]
        if len(self._x):
            left = weighted - self._weights * _predicted(paths, loadings)
            slopes = slopes + (self._inverse @ (left.reshape(len(paths), -1) @ self._x.T)[:, :, None])[:, :, 0]
        return np.concatenate([paths.reshape(len(paths), -1), slopes], axis=1), misfit


def _with_ones(side: Array) -> Array:
    """The factors or loadings, a row of ones, and the effects."""
    return np.concatenate([side[:, :-1], np.ones_like(side[:, :1]), side[:, -1:]], axis=1)


def _predicted(paths: Array, loadings: Array) -> Array:
    return np.asarray(_with_ones(paths).mT @ np.concatenate([loadings, np.ones_like(loadings[:, :1])], axis=1))


def _regress(side: Array, weights: Array, weighted: Array) -> tuple[Array, Array]:
    """Regress each column, less the effects in `side`, on its other rows and a constant.

    Gives the coefficients, which are the other side, and the fall in the sum of squares. The systems are tiny and many,
    so elimination runs over all at once: LAPACK would spend its time on the calls.
    """
    design, size = _with_ones(side), side.shape[1]
    products = np.concatenate([design[:, at, None] * design[:, at:] for at in range(size + 1)], axis=1)
    # Row k of each system holds its entries from the diagonal on, and ends with the right-hand side.
    *rows, offset = np.split(products @ weights, np.cumsum(np.arange(size + 1, 1, -1)), axis=1)
    moments = design @ weighted
    explained = (2 * moments[:, -1] - offset[:, 0]).sum(axis=1)
    floors = [_ROUNDING * row[:, 0] for row in rows]
    for at, row in enumerate(rows):
        row[:, -1] = moments[:, at] - row[:, -1]
    for at, row in enumerate(rows):
        scaled = row[:, 1:] * ratio(1, np.where(row[:, 0] > floors[at], row[:, 0], 0), 0)[:, None]
        explained += np.vecdot(scaled[:, -1], row[:, -1])
        for step, later in enumerate(rows[at + 1 :]):
            later -= scaled[:, step, None] * row[:, step + 1 :]
        rows[at] = scaled
    coef = np.stack([row[:, -1] for row in rows], axis=1)
    for at in range(size - 2, -1, -1):
        coef[:, at] -= (rows[at][:, :-1] * coef[:, at + 1 :]).sum(axis=1)
    return coef, explained
