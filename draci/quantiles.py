"""Stage 3 of Algorithm 1: the adaptive conformal quantile of Gibbs and Candès (2021), and its successors."""

import bisect
import math
from typing import Any, Protocol

import numpy as np

from draci._arrays import Array, finite
from draci._updates import Rule, compiled, conformal_rank
from draci._updates import quantile_of_sorted as quantile_of_sorted

WARMUP = 20  # scores: a 95% conformal quantile is infinite with fewer than 19
FEWEST_TO_COMPILE = 2000  # scores: Python walks fewer in about 10 ms, and starting Numba takes half a second
UPDATES = {"aci": "ACI", "dtaci": "DtACI", "pid": "PID"}


def check_levels(alpha: float, gamma: float, warmup: int, update: str = "aci") -> None:
    if not 0 < alpha < 1:
        raise ValueError(f"alpha is {alpha}; it must lie between 0 and 1 (0.1 gives 90% intervals).")
    if not 0 <= gamma < math.inf:
        raise ValueError(f"gamma is {gamma}; it must be 0 or more (the paper uses 0.005).")
    if warmup < 0:
        raise ValueError(f"warmup is {warmup}; it must be 0 or more.")
    if not isinstance(update, str) or update not in UPDATES:
        raise ValueError(f"update is {update!r}; choose one of {', '.join(map(repr, UPDATES))}.")


def adaptive_quantiles(
    scores: Any, alpha: float = 0.1, gamma: float = 0.005, *, warmup: int = WARMUP, update: str = "aci"
) -> Array:
    """Give each step the adaptive conformal quantile of the scores before it.

    Under ACI, the quantile is the ceil((1 - alpha_t)(n + 1))-th smallest of the n earlier scores. The level
    alpha_t falls after a miss and rises after a hit, and it is never clipped. The cost is O(T log T).
    DtACI and conformal PID look at recent scores only, so they follow a change of scale sooner.

    Parameters
    ----------
    scores : array-like of shape (T,)
        Finite conformity scores, in time order.
    alpha : float, default=0.1
        The share of scores that should exceed their quantile.
    gamma : float, default=0.005
        The learning rate of ACI's level. With 0, the level stays at `alpha`. The other rules do not use it.
    warmup : int, default=20
        The number of leading steps that get no quantile.
    update : {"aci", "dtaci", "pid"}, default="aci"
        The rule. "aci" is that of Gibbs and Candès (2021). "dtaci" averages ACI over eight learning
        rates, weighted by how well each has done lately (Gibbs and Candès 2024). "pid" moves the
        quantile itself, by conformal PID control (Angelopoulos, Candès and Tibshirani 2023).

    Returns
    -------
    ndarray of shape (T,)
        The quantiles. They are NaN during warm-up, +inf for the whole line, and -inf for the empty set.
        Under ACI, these arise where the rank is above n or below 1.

    Examples
    --------
    >>> from draci import adaptive_quantiles
    >>> adaptive_quantiles([3, 1, 2, 5], alpha=0.5, gamma=0, warmup=1)
    array([nan,  3.,  3.,  2.])
    """
    return quantiles_and_levels(scores, alpha, gamma, warmup, update)[0]


def quantiles_and_levels(
    scores: Any, alpha: float, gamma: float, warmup: int, update: str = "aci"
) -> tuple[Array, Array]:
    """Return the paths of q_t and alpha_t. Conformal PID has no level, so its alpha_t is NaN."""
    check_levels(alpha, gamma, warmup, update)
    values = finite(scores, "scores")
    if values.ndim != 1:
        raise ValueError(f"scores must be one-dimensional; their shape is {values.shape}.")
    if update != "aci":
        return Rule(alpha, warmup, update).extend(values)
    walk = compiled(_walk, conformal_rank, next_level) if len(values) >= FEWEST_TO_COMPILE else _walk
    return walk(values, np.argsort(values), float(alpha), float(gamma), int(warmup))


class Tracker(Protocol):
    """A rule that takes one score at a time, and follows the same path as `adaptive_quantiles`."""

    def quantile(self) -> float:
        """The quantile for the next score, which is NaN during warm-up."""

    def record(self, score: float) -> None:
        """Take in the next score."""


def tracker(alpha: float, gamma: float, warmup: int, update: str = "aci") -> Tracker:
    """Start a rule that has seen no scores."""
    check_levels(alpha, gamma, warmup, update)
    return _ACI(alpha, gamma, warmup) if update == "aci" else Rule(alpha, warmup, update)


class _ACI:
    def __init__(self, alpha: float, gamma: float, warmup: int) -> None:
        self._alpha, self._gamma, self._warmup, self._level = alpha, gamma, warmup, alpha
        self._ordered: list[float] = []

    def quantile(self) -> float:
        return quantile_of_sorted(self._ordered, self._level) if len(self._ordered) >= self._warmup else math.nan

    def record(self, score: float) -> None:
        if not math.isnan(quantile := self.quantile()):
            self._level = next_level(self._level, score > quantile, self._alpha, self._gamma)
        bisect.insort(self._ordered, score)


def next_level(level: float, missed: bool, alpha: float, gamma: float) -> float:
    """The ACI update."""
    return level + gamma * (alpha - missed)


def _walk(scores: Array, order: Array, alpha: float, gamma: float, warmup: int) -> tuple[Array, Array]:
    """Count the scores seen so far in a Fenwick tree over their ranks."""
    n = len(scores)
    position = np.empty(n, np.int64)
    position[order] = np.arange(1, n + 1)
    counts = np.zeros(n + 1, np.int32)
    top = 1
    while top * 2 <= n:
        top *= 2
    quantiles, levels = np.full(n, np.nan), np.full(n, np.nan)
    level = alpha
    for t in range(n):
        if t >= warmup:
            rank = conformal_rank(level, t)
            if rank > t:
                quantiles[t] = np.inf
            elif rank < 1:
                quantiles[t] = -np.inf
            else:
                node, step = 0, top
                while step:
                    if node + step <= n and counts[node + step] < rank:
                        node += step
                        rank -= counts[node]
                    step >>= 1
                quantiles[t] = scores[order[node]]
            levels[t] = level
            level = next_level(level, scores[t] > quantiles[t], alpha, gamma)
        node = position[t]
        while node <= n:
            counts[node] += 1
            node += node & -node
    return quantiles, levels
