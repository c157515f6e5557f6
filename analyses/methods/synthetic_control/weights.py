"""Donors' weights, and their ridge correction (Ben-Michael, Feller and Rothstein, 2021).

`donors` is periods by donors, and `target` is the path that they should follow.
"""

import numpy as np

from analyses.core.arrays import Array
from analyses.core.solve.simplex import best_on_simplex

_PENALTIES = np.geomspace(1, 1e-8, 21)  # of the donors' largest squared singular value, as in R's augsynth


def donor_weights(donors: Array, target: Array, penalty: float = np.inf) -> Array:
    """They sum to one. A finite `penalty` adds the ridge correction, which can make some negative."""
    weights = best_on_simplex(donors - target[:, None])
    if np.isinf(penalty):
        return weights
    spread = _about_each_period(donors)
    gram = spread @ spread.T + penalty * np.eye(len(target))
    return np.asarray(weights + np.linalg.solve(gram, target - donors @ weights) @ spread)


def cross_validated_penalty(donors: Array, target: Array) -> float:
    """The largest penalty that predicts a period left out to within one standard error of the best.

    As in augsynth, each period but the last is left out in turn, and the weights are fitted again without it.
    """
    spread = _about_each_period(donors)
    eigenvalues, vectors = np.linalg.eigh(spread @ spread.T)
    if eigenvalues[-1] <= 0:
        return np.inf
    penalties, gaps, squares = eigenvalues[-1] * _PENALTIES, donors - target[:, None], []
    inverse = 1 / (eigenvalues + penalties[:, None])
    weights = best_on_simplex(gaps)
    start = np.argsort(-weights, kind="stable")[: min(np.count_nonzero(weights), len(gaps))]
    for period, row in enumerate(vectors[:-1]):
        residual = gaps @ best_on_simplex(np.delete(gaps, period, axis=0), start)
        # A row of the inverse Gram matrix, over its diagonal, is the ridge regression of that period on the others.
        squares.append((inverse @ (row * (residual @ vectors)) / (inverse @ row**2)) ** 2)
    loss = np.mean(squares, axis=0)
    margin = np.std(squares, axis=0, ddof=1)[loss.argmin()] / np.sqrt(len(squares)) if len(squares) > 1 else np.inf
    return float(penalties[loss <= loss.min() + margin].max())


def fit_seconds(periods: int, donors: int) -> float:
    """The nominal cost of one set of weights: the call, passes over all donors, and solves for the chosen ones."""
    return 3e-4 + 4e-8 * periods * donors + 2e-7 * periods * min(periods, donors)


def penalty_seconds(periods: int, donors: int) -> float:
    """The nominal cost of cross-validation, whose fits start near their answers."""
    return periods * fit_seconds(periods, donors) / 4


def _about_each_period(donors: Array) -> Array:
    return np.asarray(donors - donors.mean(axis=1, keepdims=True))
