"""Least squares with weights that are not negative and sum to one. Each column of `gaps` gets a weight."""

import numpy as np

from analyses.core.arrays import Array

_SMALLEST_BATCH = 64  # columns: a smaller problem costs no less, since the call itself then dominates
_ROUNDING = 1e-12  # of a product of two columns' lengths
_TIE_PENALTY = 1e-8  # of a squared length: it picks among equal fits, and moves the fit by about as little
_LONGEST_TIED = 100  # times the chosen columns' length: beside a longer one, that penalty is lost to rounding


def centred(columns: Array) -> Array:
    """Removing each column's mean fits the intercept."""
    return columns - columns.mean(axis=0)


def ridge_on_simplex(gaps: Array, penalty: float) -> Array:
    """Minimise |gaps w|^2 + penalty |w|^2 by Newton's method on the dual, whose size is the periods'."""

    def weights_and_value(dual: Array) -> tuple[Array, float]:
        pull = dual @ gaps
        weights = _project(-pull / penalty)
        return weights, pull @ weights + (penalty * weights @ weights - dual @ dual) / 2

    dual = np.zeros(len(gaps))
    weights, value = weights_and_value(dual)
    for _ in range(500):
        gradient, active = gaps @ weights - dual, centred(gaps[:, weights > 0].T)
        step = np.linalg.solve(np.eye(len(dual)) + active.T @ active / penalty, gradient)
        if (gain := gradient @ step) <= 1e-14 * abs(value):
            break
        for length in 0.5 ** np.arange(50):
            trial = weights_and_value(dual + length * step)
            if trial[1] >= value + 1e-4 * length * gain:
                break
        else:
            break  # no step improves on rounding error
        dual, (weights, value) = dual + length * step, trial
    return weights


def _project(point: Array) -> Array:
    """The nearest point of the simplex."""
    excess = (np.cumsum(np.sort(point)[::-1]) - 1) / np.arange(1, len(point) + 1)
    return np.maximum(point - excess.max(), 0)


def nearest_on_simplex(gaps: Array, penalty: float) -> Array:
    """The same problem when the penalty is tiny: it rescales to non-negative least squares."""
    size = gaps.shape[1]
    if len(gaps) <= size:  # many weights fit alike, and rounding in the squares would swamp the penalty that picks one
        root = np.vstack([gaps, np.sqrt(penalty) * np.eye(size)])
    else:
        eigenvalues, vectors = np.linalg.eigh(gaps.T @ gaps)
        root = (vectors * np.sqrt(eigenvalues.clip(0) + penalty)).T
    root *= np.sqrt(size) / np.linalg.norm(root)
    return _by_least_squares(root)


def _by_least_squares(gaps: Array) -> Array:
    """Minimise |gaps w|, for columns of about unit length."""
    from scipy.optimize import nnls

    size = gaps.shape[1]
    weights = nnls(np.vstack([gaps, np.ones(size)]), np.append(np.zeros(len(gaps)), 1), maxiter=100 * size)[0]
    return weights / weights.sum()


def best_on_simplex(gaps: Array, start: Array | None = None) -> Array:
    """Minimise |gaps w| with no penalty. Of weights that fit alike, these are the most even.

    Few columns get any weight, so it solves for some, and adds those that would improve the fit until none would.
    `start` lists the columns to try first, such as those of a similar problem.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", gaps, gaps))
    if not lengths.all():
        return np.asarray((lengths == 0) / np.sum(lengths == 0))
    batch = max(len(gaps), _SMALLEST_BATCH)
    chosen, least = np.argsort(lengths, kind="stable")[:batch] if start is None else start, np.inf
    while True:
        part = _by_least_squares(gaps[:, chosen] / lengths.min())
        chosen, part = chosen[part > 0], part[part > 0]
        residual, scale = gaps[:, chosen] @ part, lengths[chosen] @ part
        loss = residual @ residual
        slack = (residual @ gaps - loss) / (lengths * scale)
        slack[chosen] = 0
        if slack.min() >= -_ROUNDING or loss >= least:
            break
        better = np.flatnonzero(slack < 0)
        chosen, least = np.append(chosen, better[np.argsort(slack[better], kind="stable")[:batch]]), loss
    weights, tied = np.zeros(len(lengths)), (slack <= _ROUNDING) & (lengths <= _LONGEST_TIED * scale)
    weights[chosen] = part
    if not weights[tied].all():
        share = weights[tied].sum()
        fit = gaps[:, tied] @ weights[tied] / share
        weights[tied] = share * ridge_on_simplex((gaps[:, tied] - fit[:, None]) / scale, _TIE_PENALTY)
    return weights
