"""An event study as changes from one period to the next, in which both of Rambachan and Roth's restrictions are set."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from analyses.core.arrays import Array
from analyses.errors import InputError, NotApplicable

_ROUNDING = 1e-6  # in a correlation, as when a covariance was copied from print
NO_VARIANCE = 1e-12  # as a share of the variances that it is made from


@dataclass(frozen=True, eq=False)
class Changes:
    """The first `n_pre` of `values` lead up to the reference period, and the effect is `loading` times the rest.

    All are in units of `scale`, the effect's standard error, so that no search depends on the outcome's units.
    """

    values: Array
    vcov: Array
    n_pre: int
    loading: Array
    scale: float

    @classmethod
    def of(cls, coef: Any, vcov: Any, n_pre: Any, post_weights: Any = None) -> Self:
        """From coefficients in order of time, without the reference period's zero."""
        coef = as_vector(coef, "coef")
        if not isinstance(n_pre, Integral) or not 1 <= int(n_pre) < len(coef):
            raise InputError(
                f"n_pre is {n_pre!r} and coef has {len(coef)} values. n_pre must be a whole number that leaves at "
                "least one of them on each side of the reference period."
            )
        n_pre = int(n_pre)
        vcov, weights = _as_covariance(vcov, len(coef)), _as_weights(post_weights, len(coef) - n_pre)
        difference = np.diff(np.insert(np.eye(len(coef)), n_pre, 0, axis=0), axis=0)
        contrasts = np.vstack([difference, np.append(np.zeros(n_pre), weights)])
        variances = np.diag(contrasts @ vcov @ contrasts.T)
        if (variances <= NO_VARIANCE * (contrasts**2 @ np.diag(vcov))).any():
            raise NotApplicable(
                "The effect, or the change between two neighbouring coefficients, has no variance. Check that the "
                "reference period is left out and that no coefficient is repeated."
            )
        scale = float(np.sqrt(variances[-1]))
        difference /= scale
        return cls(difference @ coef, difference @ vcov @ difference.T, n_pre, np.cumsum(weights[::-1])[::-1], scale)

    @property
    def effect(self) -> float:
        """The estimate under parallel trends."""
        return float(self.loading @ self.values[self.n_pre :])


def as_vector(given: Any, name: str) -> Array:
    values = _as_numbers(given, name)
    if not values.size or np.squeeze(values).ndim > 1:
        raise InputError(f"{name} has shape {values.shape}; it must be a list of at least one number.")
    return values.ravel()


def _as_numbers(given: Any, name: str) -> Array:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold only numbers, in rows of equal length.") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} has a missing or infinite value. Every value must be a finite number.")
    return values


def _as_weights(given: Any, n_post: int) -> Array:
    weights = np.eye(n_post)[0] if given is None else as_vector(given, "post_weights")
    if len(weights) != n_post:
        raise InputError(
            f"post_weights has length {len(weights)}; it must have length {n_post}, with one weight for each "
            "coefficient after the reference period."
        )
    if not weights.any():
        raise InputError("post_weights are all zero, so they name no effect.")
    return weights


def _as_covariance(given: Any, size: int) -> Array:
    vcov = _as_numbers(given, "vcov")
    if vcov.shape != (size, size):
        raise InputError(f"vcov has shape {vcov.shape}; for {size} coefficients it must have shape ({size}, {size}).")
    if (np.diag(vcov) <= 0).any():
        raise InputError(
            "vcov has a variance that is zero or negative, so it is not a covariance of estimates. If that is the "
            "reference period's, leave the period out of coef and vcov."
        )
    errors = np.sqrt(np.diag(vcov))
    correlation = vcov / np.outer(errors, errors)
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise InputError("vcov is not symmetric, so it is not a covariance.")
    if np.linalg.eigvalsh(correlation).min() < -_ROUNDING:
        raise InputError("vcov is not positive semidefinite, so it is not a covariance.")
    return np.asarray((vcov + vcov.T) / 2)
