"""Where and why coverage departs from nominal."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm, rankdata

from draci._arrays import Array, matrix
from draci._updates import pid_gap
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
    """The three terms of the paper's coverage bound, with its unknown constants set to one.

    Attributes
    ----------
    mixing_gap : float
        What dependence over time may cost.
    nuisance_bias : float
        The root mean square error of the propensity, times that of the worse outcome model.
    adaptation : float
        How far the update rule's coverage can be from nominal over this many observations, whatever the
        scores. For conformal PID it shrinks only as 1 / log T. DtACI has no such bound, so it is infinite.

    Examples
    --------
    >>> from draci.diagnostics import CoverageBound
    >>> sum(CoverageBound(mixing_gap=0.125, nuisance_bias=0.25, adaptation=0.125))
    0.5
    """

    mixing_gap: float
    nuisance_bias: float
    adaptation: float


def rolling_coverage(result: DRACIResult, window: int = 200) -> pd.Series:
    """Follow coverage through time.

    Parameters
    ----------
    result : DRACIResult
        The intervals to check.
    window : int, default=200
        The number of rows in each average.

    Returns
    -------
    pandas.Series
        The coverage of the `window` rows that end at each row. It is NaN until they all have intervals.

    Examples
    --------
    >>> from draci import baselines, diagnostics, processes
    >>> sample = processes.simulate("ar", 500, rho=0.3)
    >>> result = baselines.oracle(sample)
    >>> float(diagnostics.rolling_coverage(result, window=400).iloc[-1].round(1))
    0.9
    """
    return pd.Series(result.covered, result.index, name="coverage").rolling(window).mean()


def stratum_coverage(result: DRACIResult, by: Any, bins: int = 5) -> pd.DataFrame:
    """Measure coverage and width within groups of rows.

    The update rules aim at coverage on average over time, so some groups may be covered less often.

    Parameters
    ----------
    result : DRACIResult
        The intervals to check.
    by : array-like of shape (n_rows,)
        Each row's label, or a number to be cut into quantile groups.
    bins : int, default=5
        The number of quantile groups. Numbers with no more distinct values than this are labels.

    Returns
    -------
    pandas.DataFrame
        The `rows`, `coverage` and `median_width` of each group.

    Examples
    --------
    >>> from draci import baselines, diagnostics, processes
    >>> sample = processes.simulate("ar", 500, rho=0.3)
    >>> result = baselines.oracle(sample)
    >>> diagnostics.stratum_coverage(result, sample.W).shape
    (2, 3)
    """
    if np.shape(by) != result.cate.shape:
        raise ValueError(f"by has shape {np.shape(by)}; it needs {len(result.cate)} values, one per observation.")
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
    """Follow the level of ACI or DtACI through time.

    Parameters
    ----------
    result : DRACIResult
        The intervals to check.

    Returns
    -------
    pandas.Series
        The level at each row. At or below 0 the interval is infinite, and at or above 1 it is empty.
        DtACI's level is the weighted mean of its eight levels, and it applies to recent scores only.

    Raises
    ------
    ValueError
        If the rule is conformal PID, which has no level.

    Examples
    --------
    >>> from draci import baselines, diagnostics, processes
    >>> sample = processes.simulate("ar", 500, rho=0.3)
    >>> result = baselines.oracle(sample)
    >>> float(diagnostics.alpha_path(result).dropna().iloc[0])
    0.1
    """
    if result.update == "pid":
        raise ValueError("Conformal PID moves the quantile itself, so it has no level. Follow result.quantile instead.")
    return pd.Series(result.alpha_path, result.index, name="alpha")


def mixing_coefficients(series: Any, max_lag: int | None = None) -> pd.Series:
    """Estimate the beta-mixing coefficient at each lag.

    The estimate is the total variation between independence and the law of two values that lie a lag
    apart, under a Gaussian copula. It is taken for the most dependent column, or for that column's
    size. It sees one column and pairs of rows only, so it understates the true coefficient. Beyond
    the first lag whose autocorrelation is within sampling error, it decays geometrically.

    Parameters
    ----------
    series : array-like of shape (n_rows,) or (n_rows, n_columns)
        At least 20 rows, in time order.
    max_lag : int, optional
        The longest lag. By default it is half the series.

    Returns
    -------
    pandas.Series
        The coefficients, between 0 and 1, indexed by lag from 1.

    Examples
    --------
    >>> from draci import diagnostics, processes
    >>> calm, persistent = (processes.simulate("ar", 2000, rho=rho).X[:, 0] for rho in (0, 0.9))
    >>> diagnostics.mixing_coefficients(calm, max_lag=2).tolist()
    [0.0, 0.0]
    >>> diagnostics.mixing_coefficients(persistent, max_lag=2).round(1).tolist()
    [0.5, 0.4]
    """
    values = matrix(series, "series")
    n = len(values)
    if n < 20:
        raise ValueError(f"series has {n} observations; mixing estimates need at least 20.")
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
    """Estimate the most coverage that dependence over time can cost.

    Parameters
    ----------
    series : array-like of shape (n_rows,) or (n_rows, n_columns)
        At least 20 rows, in time order.

    Returns
    -------
    float
        The minimum over lags of lag / n_rows + 2 beta(lag), with beta from `mixing_coefficients`.

    Examples
    --------
    >>> from draci import diagnostics, processes
    >>> calm, persistent = (processes.simulate("ar", 2000, rho=rho).X[:, 0] for rho in (0, 0.9))
    >>> round(diagnostics.mixing_gap(calm), 2), round(diagnostics.mixing_gap(persistent), 2)
    (0.0, 0.02)
    """
    beta = mixing_coefficients(series)
    return float((beta.index.to_numpy() / len(series) + 2 * beta.to_numpy()).min())


def suggest_guard(series: Any, tolerance: float = 0.01) -> int:
    """Find the shortest guard band across which rows are nearly independent.

    Parameters
    ----------
    series : array-like of shape (n_rows,) or (n_rows, n_columns)
        At least 20 rows, in time order.
    tolerance : float, default=0.01
        The mixing coefficient that counts as nearly independent.

    Returns
    -------
    int
        The first lag at which the estimated coefficient falls to `tolerance`.

    Raises
    ------
    ValueError
        If no lag within half the series is long enough.

    Examples
    --------
    >>> from draci import diagnostics, processes
    >>> calm, persistent = (processes.simulate("ar", 2000, rho=rho).X[:, 0] for rho in (0, 0.9))
    >>> diagnostics.suggest_guard(calm), diagnostics.suggest_guard(persistent) > 20
    (1, True)
    """
    beta = mixing_coefficients(series)
    if beta.min() > tolerance:
        raise ValueError(
            f"Dependence is still {beta.min():.3g} half a series away, so no guard is enough. "
            "Difference the series, or collect a longer one."
        )
    return int(beta.index[beta <= tolerance][0])


def coverage_bound(result: DRACIResult, truth: Sample) -> CoverageBound:
    """Compute the terms of the paper's coverage bound, for a series whose true functions are known.

    Parameters
    ----------
    result : DRACIResult
        The intervals that were fitted to `truth`.
    truth : Sample
        The synthetic series, with its true functions.

    Returns
    -------
    CoverageBound
        The mixing gap, the nuisance bias and the adaptation term.

    Examples
    --------
    >>> from draci import baselines, diagnostics, processes
    >>> sample = processes.simulate("ar", 500, rho=0.3)
    >>> result = baselines.oracle(sample)
    >>> diagnostics.coverage_bound(result, sample).nuisance_bias
    0.0
    """

    def distance(estimate: Array, true: Array) -> float:
        return float(np.sqrt(np.nanmean((estimate - true) ** 2)))

    noise = truth.Y - np.where(truth.W, truth.mu1, truth.mu0)
    outcome_error = max(
        distance(result.mu0 - result.lag_term, truth.mu0), distance(result.mu1 - result.lag_term, truth.mu1)
    )
    return CoverageBound(
        mixing_gap(np.column_stack([truth.X, noise])),
        distance(result.propensity, truth.propensity) * outcome_error,
        _adaptation(result),
    )


def _adaptation(result: DRACIResult) -> float:
    steps = int(result.metrics()["intervals"])
    if result.update == "pid":
        return pid_gap(steps)
    # DtACI's long-run coverage is proved only for weights that settle, and ours keep adapting.
    if result.update == "dtaci" or not result.gamma:
        return np.inf
    return (max(result.alpha, 1 - result.alpha) + result.gamma) / (result.gamma * steps)
