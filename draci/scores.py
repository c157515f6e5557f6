"""The paper's equations for the pseudo-outcome and its noise."""

import numpy as np

from draci._arrays import Array


def pseudo_outcome(w: Array, y: Array, propensity: Array, mu0: Array, mu1: Array) -> Array:
    """The doubly robust pseudo-outcome, psi."""
    return mu1 - mu0 + w * (y - mu1) / propensity - (1 - w) * (y - mu0) / (1 - propensity)


def noise_scale(propensity: Array, spread0: Array, spread1: Array) -> Array:
    """Sigma of the DR noise, from the spread of Y in each arm."""
    return np.sqrt(spread1**2 / propensity + spread0**2 / (1 - propensity))


def clip_propensity(propensity: Array, clip: float) -> tuple[Array, Array]:
    """Return the propensity inside [clip, 1 - clip], and which rows were moved."""
    if not 0 < clip < 0.5:
        raise ValueError(f"clip is {clip}; it must lie between 0 and 0.5.")
    clipped = np.clip(propensity, clip, 1 - clip)
    return clipped, clipped != propensity
