"""Where and why coverage departs from nominal."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm, rankdata

from draci._arrays import Array, matrix
from draci.processes import Sample
from draci.result import DRACIResult

__all__ = [
    "CoverageBound",
    "alpha_path",
    "coverage_bound",
    "mixing_coefficients",
    "mixing_gap",
    "rolling_coverage",
    "stratum_coverage",
    "suggest_guard",
]


class CoverageBound(NamedTuple):
    """The three terms of Theorem 1, with its unknown constants set to one."""

    mixing_gap: float
    nuisance_bias: float
    adaptation: float


def rolling_coverage(result: DRACIResult, window: int = 200) -> pd.Series:
    return pd.Series(result.covered, result.index, name="coverage").rolling(window).mean()


def stratum_coverage(result: DRACIResult, by: Any, bins: int = 5) -> pd.DataFrame:
    """Coverage and median width by label, or by quantile of a numeric column."""
    if np.shape(by) != result.cate.shape:
        raise ValueError(f"by has shape {np.shape(by)}; it needs one value for each of {len(result.cate)} rows.")
    strata = pd.Series(np.asarray(by))
    if pd.api.types.is_numeric_dtype(strata) and strata.nunique() > bins:
        strata = pd.qcut(strata, bins, duplicates="drop")
    rows = pd.DataFrame({"stratum": strata, "covered": result.covered, "width": result.width})
    return (
        rows.dropna()
        .groupby("stratum", observed=True)
        .agg(rows=("covered", "size"), coverage=("covered", "mean"), median_width=("width", "median"))
    )


def alpha_path(result: DRACIResult) -> pd.Series:
    """The level alpha_t. At or below 0 the interval is infinite; at or above 1 it is empty."""
    return pd.Series(result.alpha_path, result.index, name="alpha")


def mixing_coefficients(series: Any, max_lag: int | None = None) -> pd.Series:
    """Estimate beta(lag) under a Gaussian copula, for the most dependent column or its size.

    The estimate is the total variation between the law of (Z_t, Z_t+lag) and independence. It
    sees pairs only, so it understates the true coefficient. Beyond the first lag at which the
    autocorrelation is within sampling error, it decays geometrically.
    """
    values = matrix(series, "series")
    n = len(values)
    if n < 20:
        raise ValueError(f"series has {n} rows; mixing estimates need at least 20.")
    lags = np.arange(1, min(max_lag or n // 2, n - 1) + 1)
    values = np.hstack([values, np.abs(values - np.median(values, axis=0))])
    scores = norm.ppf(rankdata(values, axis=0) / (n + 1))
    correlation = np.max([_correlation_decay(column, lags) for column in scores.T], axis=0)
    grid = np.sin(np.linspace(0, np.pi / 2, 60))[:-1]
    distance = np.interp(correlation, [*grid, 1], [*map(_gaussian_distance, grid), 1])
    return pd.Series(distance, pd.Index(lags, name="lag"), name="beta")


def _correlation_decay(values: Array, lags: Array) -> Array:
    n, centred = len(values), values - values.mean()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * n)) ** 2)
    if covariance[0] < 1e-12:
        return np.zeros(len(lags))
    correlation = np.abs(covariance[lags] / covariance[0])
    bartlett = np.sqrt((1 + 2 * (np.cumsum(correlation**2) - correlation**2)) / n)
    known = int(np.argmax(np.append(correlation < 3 * bartlett, True)))
    if not known:
        return np.zeros(len(lags))
    return np.where(lags <= known, correlation, correlation[known - 1] ** (lags / known))


@cache
def _gaussian_distance(correlation: float) -> float:
    """Total variation between a bivariate normal and the product of its margins."""
    axis = np.linspace(-6, 6, 241)
    independent = np.outer(norm.pdf(axis), norm.pdf(axis))
    joint = np.outer(*(norm.pdf(axis, scale=np.sqrt(1 + sign * correlation)) for sign in (1, -1)))
    return float(np.maximum(independent - joint, 0).sum() * (axis[1] - axis[0]) ** 2)


def mixing_gap(series: Any) -> float:
    """The bound min over tau of tau / T + 2 beta(tau)."""
    beta = mixing_coefficients(series)
    return float((beta.index.to_numpy() / len(series) + 2 * beta.to_numpy()).min())


def suggest_guard(series: Any, tolerance: float = 0.01) -> int:
    """The smallest guard at which the estimated beta falls to `tolerance`."""
    beta = mixing_coefficients(series)
    if beta.min() > tolerance:
        raise ValueError(
            f"Dependence is still {beta.min():.3g} half a series away, so no guard is enough. "
            "Difference the series, or collect a longer one."
        )
    return int(beta.index[beta <= tolerance][0])


def coverage_bound(result: DRACIResult, truth: Sample) -> CoverageBound:
    """The terms of the coverage bound, for a series whose nuisance functions are known."""

    def distance(estimate: Array, true: Array) -> float:
        return float(np.sqrt(np.nanmean((estimate - true) ** 2)))

    noise = truth.Y - np.where(truth.W, truth.mu1, truth.mu0)
    outcome_error = max(
        distance(result.mu0 - result.lag_term, truth.mu0), distance(result.mu1 - result.lag_term, truth.mu1)
    )
    steps = result.gamma * result.metrics()["intervals"]
    return CoverageBound(
        mixing_gap(np.column_stack([truth.X, noise])),
        distance(result.propensity, truth.propensity) * outcome_error,
        (max(result.alpha, 1 - result.alpha) + result.gamma) / steps if steps else np.inf,
    )
