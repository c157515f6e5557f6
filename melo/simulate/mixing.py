"""The mixing gap of Gaussian AR(1) covariates, computed from their persistence."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2

Floats = NDArray[np.float64]
QUADRATURE_POINTS = 400  # the integrands are smooth probabilities, so this many midpoints are ample


def geometric_gap(rho: float, length: int) -> float:
    """The gap if beta(lag) is taken to be rho ** lag."""
    return _gap(_correlations(rho, length), length)


@cache
def exact_gap(rho: float, length: int, covariates: int) -> float:
    """The gap under the true beta of this many independent covariates."""
    return _gap(exact_beta(_correlations(rho, length), covariates), length)


def exact_beta(correlations: Floats, covariates: int) -> Floats:
    """The total variation between independence and two Gaussian rows whose columns each have this correlation.

    An AR(1) is a Markov chain, so that is its beta coefficient. The rows' sums and differences are
    independent, and the likelihood ratio depends only on their two chi-squared lengths.
    """
    r = correlations[:, None]
    differences = chi2.ppf((np.arange(QUADRATURE_POINTS) + 0.5) / QUADRATURE_POINTS, covariates)
    offset = covariates * np.log1p(-(r**2)) / np.where(r > 0, r, 1)
    # The chance, under each law, that the dependent law is the likelier of the two.
    if_dependent = chi2.sf(offset + differences, covariates)
    if_independent = chi2.sf((1 + r) * (offset + differences / (1 - r)), covariates)
    return np.asarray((if_dependent - if_independent).mean(axis=1))


def _correlations(rho: float, length: int) -> Floats:
    """From lag 1 until the correlation is far below what one more lag costs."""
    correlations = abs(rho) ** np.arange(1.0, length + 1)
    return correlations[: np.count_nonzero(correlations > 1e-3 / length) + 1]


def _gap(beta: Floats, length: int) -> float:
    lags = np.arange(1, len(beta) + 1)
    return float((lags / length + 2 * beta).min())
