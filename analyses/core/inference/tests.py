"""Intervals and tests, from estimates and their covariance."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analyses.core.arrays import Array
from analyses.core.level import confidence, significance

COLUMNS = ["term", "estimate", "std_error", "ci_low", "ci_high", "p_value"]
EQUAL = "equal_effects_F"
PRE_TREND = "pre_trend_F"
_NORMAL = 1e10  # degrees of freedom that stand for infinity: t is then the normal to about ten digits
_NORMAL_FROM = 1e7  # degrees of freedom that an interval's width can no longer tell from infinity


class Wald(NamedTuple):
    """A joint test, as F = W / rank, with `df` degrees of freedom in its denominator."""

    statistic: float
    rank: int
    p_value: float
    df: float = np.inf

    def row(self, term: str) -> pd.DataFrame:
        found = {"term": term, "estimate": self.statistic, "p_value": self.p_value, "rank": self.rank, "df": self.df}
        return pd.DataFrame([found])


def t_quantile(probability: float, df: Any) -> Any:
    return special.stdtrit(np.minimum(df, _NORMAL), probability)


def t_table(terms: Sequence[str], estimate: Any, std_error: Any, df: Any = np.inf) -> pd.DataFrame:
    """Intervals and p-values. They and the error are missing together, as when the variance is zero."""
    estimate, std_error = np.atleast_1d(estimate).astype(float), np.atleast_1d(std_error).astype(float)
    std_error = np.where((std_error > 0) & np.isfinite(std_error + estimate) & (df > 1 - 1e-9), std_error, np.nan)
    df = np.clip(df, 1, _NORMAL)
    margin = t_quantile((1 + confidence()) / 2, df) * std_error
    p_value = 2 * special.stdtr(df, -np.abs(estimate / std_error))
    columns = (list(terms), estimate, std_error, estimate - margin, estimate + margin, p_value)
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))


def implied_df(rows: pd.DataFrame, level: float) -> Array:
    """The degrees of freedom of each row's interval at `level`; NaN where it and its p-value are not those of a t.

    Not every result lists them, but the width of an interval gives them away.
    """
    estimate, error, low, high, p_value = rows[COLUMNS[1:]].to_numpy(float).T
    with np.errstate(all="ignore"):
        critical, tail = (high - low) / (2 * error), (1 + level) / 2
        df = np.where(critical > t_quantile(tail, _NORMAL_FROM), special.stdtridf(tail, critical), np.inf)
        df = np.where(np.isclose(df, df.round(), rtol=1e-7), df.round(), df)
        margin = t_quantile(tail, df) * error
        gap = np.abs(estimate - margin - low) + np.abs(estimate + margin - high)
        expected = 2 * special.stdtr(np.minimum(df, _NORMAL), -np.abs(estimate / error))
        return np.where(
            (gap <= 1e-5 * error + 1e-14 * np.abs(estimate)) & ~(np.abs(p_value - expected) > 1e-5), df, np.nan
        )


def f_p_value(statistic: float, rank: float, df: float) -> float:
    return float(special.chdtrc(rank, statistic * rank) if np.isinf(df) else special.fdtrc(rank, df, statistic))


def wald(estimate: Array, vcov: Array, df: float = np.inf) -> Wald:
    """Test that every estimate is zero, at the true rank of their covariance."""
    scale = np.sqrt(np.maximum(np.diag(vcov), 0))
    usable = scale > 0
    eigenvalues, vectors = np.linalg.eigh(vcov[np.ix_(usable, usable)] / np.outer(scale[usable], scale[usable]))
    solid = eigenvalues > 1e-9
    rank = int(solid.sum())
    # With as many restrictions as clusters, the statistic no longer depends on the effects.
    if not rank or (rank >= df and rank < len(estimate)):
        return Wald(np.nan, rank, np.nan, df)
    statistic = float((((estimate[usable] / scale[usable]) @ vectors[:, solid]) ** 2 / eigenvalues[solid]).mean())
    return Wald(statistic, rank, f_p_value(statistic, rank, df), df)


def hotelling(test: Wald, eta: float) -> Wald:
    """A Wald test as Hotelling's, for a covariance that is estimated with `eta` degrees of freedom."""
    df = eta - test.rank + 1
    if not df > 0:
        return Wald(np.nan, test.rank, np.nan)
    statistic = test.statistic * df / eta
    return Wald(statistic, test.rank, f_p_value(statistic, test.rank, df), df)


def equal_means(estimate: Array, variance: Array, df: Any = np.inf) -> Wald:
    """Test that independent estimates share one value. The p-value is Welch's (1951), from each variance's `df`."""
    known = np.isfinite(estimate + variance)
    steps = np.diff(np.eye(known.sum()), axis=0)
    found = wald(steps @ estimate[known], (steps * variance[known]) @ steps.T)
    shares = 1 / variance[known] / np.sum(1 / variance[known])
    noise = np.sum((1 - shares) ** 2 / np.broadcast_to(df, known.shape)[known])
    if not found.rank or not noise:
        return found
    scale = found.rank * (found.rank + 2)
    shrunk, welch_df = found.statistic / (1 + 2 * (found.rank - 1) * noise / scale), scale / (3 * noise)
    return found._replace(p_value=f_p_value(shrunk, found.rank, welch_df), df=welch_df)


def adjust(p_values: Array, method: Literal["bonferroni", "holm", "fdr_bh", "fdr_by"]) -> Array:
    """Adjusted p-values, leaving missing ones out of the family.

    They equal those of statsmodels, whose Holm runs the garbage collector on each call, and a study makes hundreds.
    """
    adjusted = np.array(p_values, float)
    order = np.argsort(adjusted)[: np.count_nonzero(~np.isnan(adjusted))]
    ranked, ranks = adjusted[order], np.arange(1, len(order) + 1)
    if method == "bonferroni":
        ranked *= len(ranks)
    elif method == "holm":
        ranked = np.maximum.accumulate(ranked * ranks[::-1])
    else:
        dependence = np.sum(1 / ranks) if method == "fdr_by" else 1
        ranked = np.minimum.accumulate((ranked * dependence * len(ranks) / ranks)[::-1])[::-1]
    adjusted[order] = np.minimum(ranked, 1)
    return adjusted


def simulated_p_value(as_extreme: Array) -> Any:
    """(1 + count) / (1 + draws), with draws along the first axis."""
    return (1 + as_extreme.sum(axis=0)) / (1 + len(as_extreme))


def invert_test(p_value_at: Callable[[float], float], estimate: float, step: float) -> tuple[float, float]:
    """The interval of effects that a test does not reject; infinite if it cannot reject."""
    bounds = []
    for side in (-step, step):
        near, far = 0.0, 1.0
        while p_value_at(estimate + side * far) > significance() and far < 1e6:
            near, far = far, 2 * far
        for _ in range(30 if far < 1e6 else 0):
            middle = (near + far) / 2
            near, far = (middle, far) if p_value_at(estimate + side * middle) > significance() else (near, middle)
        bounds.append(estimate + side * (near if far < 1e6 else np.inf))
    return bounds[0], bounds[1]
