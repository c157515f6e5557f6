"""An additive smoother that learns one penalty per term from the marginal likelihood."""

from itertools import combinations
from typing import Self

import numpy as np
from scipy import linalg
from sklearn.base import BaseEstimator, RegressorMixin

from draci._arrays import Array

# Each kind of term is dropped beyond this many features, to keep the basis to a few hundred columns.
MAX_FEATURES_FINE = 10
MAX_FEATURES_COARSE = 40
CHUNK_ROWS = 20_000  # tens of megabytes of the basis at a time
RESOLUTIONS = (6, 20)  # bumps for each feature: a coarse set for broad shapes, and a fine one for steps


class SmoothRidge(RegressorMixin, BaseEstimator):
    """Regress on [X, W], with linear, quadratic and bump terms for the baseline and the effect.

    The last column is the treatment. Terms that the data do not support are penalised to zero,
    so the fit ranges from a constant to a wiggly additive model.
    """

    def __init__(self, fine: bool = True) -> None:
        self.fine = fine

    def fit(self, XW: Array, y: Array) -> Self:
        x = XW[:, :-1]
        self.centre_, self.spread_ = x.mean(axis=0), np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
        self.span_ = np.quantile((x - self.centre_) / self.spread_, [0.005, 0.995], axis=0)
        self.level_ = y.mean()
        widths = [term.shape[1] for term in self._terms(XW[:1])]
        gram, moment = np.zeros((sum(widths),) * 2), np.zeros(sum(widths))
        for start in range(0, len(y), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            design = np.hstack(self._terms(XW[rows]))
            gram += design.T @ design
            moment += design.T @ (y[rows] - self.level_)
        term_of = np.repeat(np.arange(len(widths)), widths)
        self.coef_ = _fit_penalties(gram, moment, y.var() * len(y), len(y), term_of)
        return self

    def predict(self, XW: Array) -> Array:
        chunks = (XW[start : start + CHUNK_ROWS] for start in range(0, len(XW), CHUNK_ROWS))
        return self.level_ + np.concatenate([np.hstack(self._terms(c)) @ self.coef_ for c in chunks])

    def _terms(self, XW: Array) -> list[Array]:
        z, arm = (XW[:, :-1] - self.centre_) / self.spread_, XW[:, -1:]
        features = range(z.shape[1])
        bounded = np.clip(z, -5, 5)  # squares must not run away outside the training range
        terms = [np.ones((len(z), 1)), *(z[:, [j]] for j in features)]
        if len(features) <= MAX_FEATURES_COARSE:
            terms += [bounded[:, [j]] ** 2 - 1 for j in features]
            terms += [self._bumps(z, j, RESOLUTIONS[0]) for j in features]
        if self.fine and len(features) <= MAX_FEATURES_FINE:
            terms += [self._bumps(z, j, RESOLUTIONS[1]) for j in features]
            terms += [bounded[:, [j]] * bounded[:, [k]] for j, k in combinations(features, 2)]
        return terms + [arm * term for term in terms]

    def _bumps(self, z: Array, feature: int, count: int) -> Array:
        low, high = self.span_[:, feature]
        knots = np.linspace(low, high, count)
        width = max(high - low, 1e-6) / (count - 1)
        return np.exp(-np.minimum(((z[:, [feature]] - knots) / width) ** 2, 50) * 0.8)


def _fit_penalties(gram: Array, moment: Array, total: float, n: int, term_of: Array) -> Array:
    """MacKay's fixed-point updates, one penalty per term; returns the coefficients."""
    coef = np.zeros(len(moment))
    if total <= 0:
        return coef
    terms = term_of[-1] + 1
    penalty = np.full(terms, 10.0)
    alive = np.ones(terms, bool)
    for _ in range(10):
        columns = np.flatnonzero(alive[term_of])
        coef = np.zeros(len(moment))
        if not len(columns):
            break
        term, ridge = term_of[columns], penalty[term_of[columns]]
        active = gram[np.ix_(columns, columns)]
        root = linalg.cholesky(active + np.diag(ridge), lower=True, check_finite=False)
        inverse_root = linalg.lapack.dtrtri(root, lower=1)[0]
        coef[columns] = beta = inverse_root.T @ (inverse_root @ moment[columns])
        freedom = np.bincount(term, 1 - ridge * (inverse_root**2).sum(axis=0), terms)
        misfit = total - 2 * beta @ moment[columns] + beta @ active @ beta
        noise = max(misfit / max(n - freedom.sum(), 1), 1e-8 * total / n)
        size = np.bincount(term, beta**2, terms)
        # Twice MacKay's penalty: with dependent errors, the evidence overstates weak terms.
        penalty = np.clip(2 * noise * freedom / np.maximum(size, 1e-300), 1e-6, 1e12)
        alive &= (freedom > 0.2) & (penalty < 20 * n)
    return coef
