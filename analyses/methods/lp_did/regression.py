"""One local projection: a long difference on the switch, the covariates and period effects.

Every argument is a matrix of dates by units. `weights` are zero outside the regression, where the others may hold any
finite number.
"""

from dataclasses import dataclass

import numpy as np

from analyses.core.arrays import Array, independent_columns

_EXPLAINED = 1e-20  # of a column's sum of squares: if period effects leave less, it is rounding error


@dataclass(frozen=True, eq=False)
class Effect:
    """`influence` has a value for each unit, and `kept` marks the covariates that have a slope."""

    estimate: float
    influence: Array
    kept: Array


def least_squares(change: Array, treated: Array, covariates: list[Array], weights: Array) -> Effect | None:
    """None where the covariates explain the switch."""
    columns, inverse, kept = _moments([*covariates, treated], weights)
    if not kept[-1]:
        return None
    coef, left = _regress(change, columns, inverse, weights)
    left *= weights
    influence = inverse[-1] @ [np.einsum("tu,tu->u", column, left) for column in columns]
    return Effect(float(coef[-1]), influence, kept[:-1])


def equally_weighted(change: Array, treated: Array, weights: Array) -> Effect | None:
    """Least squares weights a date by its treated units times its controls' share, so divide by that share."""
    shares = (weights * ~treated).sum(axis=1) / weights.sum(axis=1)
    return least_squares(change, treated, [], weights / shares[:, None])


def regression_adjusted(change: Array, treated: Array, covariates: list[Array], weights: Array) -> Effect:
    """The treated units' mean gap from what a regression on the controls alone predicts."""
    of_controls, shares = weights * ~treated, weights * treated
    shares /= shares.sum()
    columns, inverse, kept = _moments(covariates, of_controls)
    left = _regress(change, columns, inverse, of_controls)[1]
    estimate = float(np.vdot(shares, left))
    influence = np.einsum("tu,tu->u", shares, left - estimate)
    left *= of_controls
    influence -= (shares.sum(axis=1) / of_controls.sum(axis=1)) @ left
    for pull, column in zip(inverse @ [np.vdot(shares, column) for column in columns], columns, strict=True):
        influence -= pull * np.einsum("tu,tu->u", column, left)
    return Effect(estimate, influence, kept)


def _regress(change: Array, columns: list[Array], inverse: Array, weights: Array) -> tuple[Array, Array]:
    """The slopes on the columns of `_moments`, and the residuals."""
    left = _centred(change, weights)
    weighted = weights * left
    coef = inverse @ [np.vdot(column, weighted) for column in columns]
    for slope, column in zip(coef, columns, strict=True):
        left -= slope * column
    return coef, left


def _centred(values: Array, weights: Array) -> Array:
    return np.asarray(values - (np.einsum("tu,tu->t", weights, values) / weights.sum(axis=1))[:, None])


def _moments(given: list[Array], weights: Array) -> tuple[list[Array], Array, Array]:
    """The columns that earlier ones do not explain, net of period effects; their inverse Gram matrix; their marks."""
    columns, gram, raw = [_centred(column, weights) for column in given], np.zeros((len(given),) * 2), []
    for at, column in enumerate(columns):
        weighted = weights * column
        gram[at, : at + 1] = gram[: at + 1, at] = [np.vdot(weighted, other) for other in columns[: at + 1]]
        raw.append(np.square(given[at][:, 0] - column[:, 0]) @ weights.sum(axis=1))
    varies = np.diag(gram) > _EXPLAINED * np.array(raw)
    kept = independent_columns(gram * np.outer(varies, varies))
    return [columns[at] for at in np.flatnonzero(kept)], np.linalg.inv(gram[np.ix_(kept, kept)]), kept
