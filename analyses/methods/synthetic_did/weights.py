"""The two weight problems of synthetic DiD (Arkhangelsky et al., 2021), solved exactly."""

import numpy as np

from analyses.core.arrays import Array

TIME_PENALTY = 1e-6  # as in R's synthdid, just enough to make the time weights unique


def synthetic_weights(donors: Array, treated: Array, before: int) -> tuple[Array, Array]:
    """Weights on donors (rows) and on the first `before` periods, regularised as in R's synthdid."""
    past = donors[:, :before]
    noise = float(np.diff(past, axis=1).std(ddof=1)) if past[:, 1:].size > 1 else 0.0
    noise = noise or 1e-6 * float(np.abs(past).max()) or 1.0
    zeta = (len(treated) * (donors.shape[1] - before)) ** 0.25
    target = treated[:, :before].mean(axis=0)
    omega = _ridge_on_simplex(_centred((past - target).T) / noise, before * zeta**2)
    gaps = _centred(past - donors[:, before:].mean(axis=1, keepdims=True)) / noise
    return omega, _nearest_on_simplex(gaps, len(donors) * TIME_PENALTY**2)


def _centred(columns: Array) -> Array:
    """Removing each column's mean fits the intercept."""
    return columns - columns.mean(axis=0)


def _ridge_on_simplex(gaps: Array, penalty: float) -> Array:
    """Minimise |gaps w|^2 + penalty |w|^2 by Newton's method on the dual, whose size is the periods'."""

    def weights_and_value(dual: Array) -> tuple[Array, float]:
        pull = dual @ gaps
        weights = _project(-pull / penalty)
        return weights, pull @ weights + (penalty * weights @ weights - dual @ dual) / 2

    dual = np.zeros(len(gaps))
    weights, value = weights_and_value(dual)
    for _ in range(500):
        gradient, active = gaps @ weights - dual, _centred(gaps[:, weights > 0].T)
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


def _nearest_on_simplex(gaps: Array, penalty: float) -> Array:
    """The same problem when the penalty is tiny: it rescales to non-negative least squares."""
    from scipy.optimize import nnls

    size = gaps.shape[1]
    if len(gaps) <= size:  # many weights fit alike, and rounding in the squares would swamp the penalty that picks one
        root = np.vstack([gaps, np.sqrt(penalty) * np.eye(size)])
    else:
        eigenvalues, vectors = np.linalg.eigh(gaps.T @ gaps)
        root = (vectors * np.sqrt(eigenvalues.clip(0) + penalty)).T
    root *= np.sqrt(size) / np.linalg.norm(root)
    weights = nnls(np.vstack([root, np.ones(size)]), np.append(np.zeros(len(root)), 1), maxiter=100 * size)[0]
    return weights / weights.sum()
