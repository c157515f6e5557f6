"""The two weight problems of synthetic DiD (Arkhangelsky et al., 2021), solved exactly."""

import numpy as np

from analyses.core.arrays import Array
from analyses.core.solve.simplex import centred, nearest_on_simplex, ridge_on_simplex

TIME_PENALTY = 1e-6  # as in R's synthdid, just enough to make the time weights unique


def synthetic_weights(donors: Array, treated: Array, before: int) -> tuple[Array, Array]:
    """Weights on donors (rows) and on the first `before` periods, regularised as in R's synthdid."""
    past = donors[:, :before]
    noise = float(np.diff(past, axis=1).std(ddof=1)) if past[:, 1:].size > 1 else 0.0
    noise = noise or 1e-6 * float(np.abs(past).max()) or 1.0
    zeta = (len(treated) * (donors.shape[1] - before)) ** 0.25
    target = treated[:, :before].mean(axis=0)
    omega = ridge_on_simplex(centred((past - target).T) / noise, before * zeta**2)
    gaps = centred(past - donors[:, before:].mean(axis=1, keepdims=True)) / noise
    return omega, nearest_on_simplex(gaps, len(donors) * TIME_PENALTY**2)
