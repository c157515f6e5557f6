"""The one inference layer under every estimator."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analyses.core.timing import Array

if TYPE_CHECKING:
    from analyses.core.findings import Notes

COLUMNS = ["term", "estimate", "std_error", "ci_low", "ci_high", "p_value"]
EQUAL = "equal_effects_F"
LEVEL = 0.95
FEW_CLUSTERS = 30
CLUSTERS_PER_TERM = 10


class Wald(NamedTuple):
    """A joint test, as F = W / rank."""

    statistic: float
    rank: int
    p_value: float

    def row(self, term: str) -> pd.DataFrame:
        return pd.DataFrame([{"term": term, "estimate": self.statistic, "p_value": self.p_value, "rank": self.rank}])


def warn_if_few(clusters: int, notes: "Notes") -> bool:
    if clusters < FEW_CLUSTERS:
        notes.warn(f"There are only {clusters} clusters, so tests use t with {clusters - 1} degrees of freedom.")
    return clusters < FEW_CLUSTERS


def t_quantile(probability: float, df: Any) -> Any:
    return special.stdtrit(np.minimum(df, 1e10), probability)


def t_table(terms: Sequence[str], estimate: Any, std_error: Any, df: float = np.inf) -> pd.DataFrame:
    """Intervals and p-values. They and the error are missing together, as when the variance is zero."""
    estimate, std_error = np.atleast_1d(estimate).astype(float), np.atleast_1d(std_error).astype(float)
    std_error = np.where((std_error > 0) & np.isfinite(std_error + estimate) & (df >= 1), std_error, np.nan)
    margin = t_quantile((1 + LEVEL) / 2, max(df, 1)) * std_error
    p_value = 2 * special.stdtr(min(max(df, 1), 1e10), -np.abs(estimate / std_error))
    columns = (list(terms), estimate, std_error, estimate - margin, estimate + margin, p_value)
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))


def wald(estimate: Array, vcov: Array, df: float = np.inf) -> Wald:
    """Test that every estimate is zero, at the true rank of their covariance."""
    scale = np.sqrt(np.maximum(np.diag(vcov), 0))
    usable = scale > 0
    eigenvalues, vectors = np.linalg.eigh(vcov[np.ix_(usable, usable)] / np.outer(scale[usable], scale[usable]))
    solid = eigenvalues > 1e-9
    rank = int(solid.sum())
    # With as many restrictions as clusters, the statistic no longer depends on the effects.
    if not rank or (rank >= df and rank < len(estimate)):
        return Wald(np.nan, rank, np.nan)
    statistic = float((((estimate[usable] / scale[usable]) @ vectors[:, solid]) ** 2 / eigenvalues[solid]).sum())
    p_value = special.chdtrc(rank, statistic) if np.isinf(df) else special.fdtrc(rank, df, statistic / rank)
    return Wald(statistic / rank, rank, float(p_value))


def equal_means(estimate: Array, variance: Array) -> Wald:
    """Test that independent estimates share one value."""
    known = np.isfinite(estimate + variance)
    steps = np.diff(np.eye(known.sum()), axis=0)
    return wald(steps @ estimate[known], (steps * variance[known]) @ steps.T)


def clip_eigenvalues(vcov: Array) -> Array:
    """The nearest positive semidefinite matrix; `vcov` itself if it is one."""
    eigenvalues, vectors = np.linalg.eigh(vcov)
    if eigenvalues.min() >= -1e-10 * np.abs(eigenvalues).max():
        return vcov
    return (vectors * eigenvalues.clip(0)) @ vectors.T


def sum_by(groups: Array, values: Array) -> Array:
    """Sum the rows of `values` within groups, in the order of their codes."""
    order = np.argsort(groups, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(np.diff(groups[order], prepend=groups.min() - 1)))


def adjust(p_values: Array, method: Literal["bonferroni", "bh", "by"]) -> Array:
    """Adjusted p-values, leaving missing ones out of the family.

    By hand, because importing statsmodels takes as long as fitting seven outcomes.
    """
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    ranks = np.arange(1, len(order) + 1)
    scaled = p_values[order] * len(order)
    if method != "bonferroni":
        scaled = np.minimum.accumulate((scaled / ranks)[::-1])[::-1] * ((1 / ranks).sum() if method == "by" else 1)
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(scaled, 1)
    return adjusted


def simulated_p_value(as_extreme: Array) -> Any:
    """(1 + count) / (1 + draws), with draws along the first axis."""
    return (1 + as_extreme.sum(axis=0)) / (1 + len(as_extreme))


def invert_test(p_value_at: Any, estimate: float, step: float) -> tuple[float, float]:
    """The interval of effects that a test does not reject; infinite if it cannot reject."""
    bounds = []
    for side in (-step, step):
        near, far = 0.0, 1.0
        while p_value_at(estimate + side * far) > 1 - LEVEL and far < 1e6:
            near, far = far, 2 * far
        for _ in range(30 if far < 1e6 else 0):
            middle = (near + far) / 2
            near, far = (middle, far) if p_value_at(estimate + side * middle) > 1 - LEVEL else (near, middle)
        bounds.append(estimate + side * (near if far < 1e6 else np.inf))
    return bounds[0], bounds[1]
