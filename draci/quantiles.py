"""Stage 3 of Algorithm 1: the adaptive conformal quantile of Gibbs and Candès (2021)."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from draci._arrays import Array, finite

WARMUP = 20  # scores: a 95% conformal quantile is infinite with fewer than 19


def check_levels(alpha: float, gamma: float, warmup: int) -> None:
    if not 0 < alpha < 1:
        raise ValueError(f"alpha is {alpha}; it must lie between 0 and 1 (0.1 gives 90% intervals).")
    if not 0 <= gamma < math.inf:
        raise ValueError(f"gamma is {gamma}; it must be 0 or more (the paper uses 0.005).")
    if warmup < 0:
        raise ValueError(f"warmup is {warmup}; it must be 0 or more.")


def adaptive_quantiles(scores: Any, alpha: float = 0.1, gamma: float = 0.005, *, warmup: int = WARMUP) -> Array:
    """Give each step the adaptive conformal quantile of the scores before it.

    Among n earlier scores, the quantile is the ceil((1 - alpha_t)(n + 1))-th smallest. The level
    alpha_t falls after a miss and rises after a hit, and it is never clipped. The cost is O(T log T).

    Parameters
    ----------
    scores : array-like of shape (T,)
        Finite conformity scores, in time order.
    alpha : float, default=0.1
        The share of scores that should exceed their quantile.
    gamma : float, default=0.005
        The learning rate of the level. With 0, the level stays at `alpha`.
    warmup : int, default=20
        The number of leading steps that get no quantile.

    Returns
    -------
    ndarray of shape (T,)
        The quantiles. They are NaN during warm-up, +inf (the whole line) where the rank is above n,
        and -inf (the empty set) where it is below 1.

    Examples
    --------
    >>> from draci import adaptive_quantiles
    >>> adaptive_quantiles([3, 1, 2, 5], alpha=0.5, gamma=0, warmup=1)
    array([nan,  3.,  3.,  2.])
    """
    return quantiles_and_levels(scores, alpha, gamma, warmup)[0]


def quantiles_and_levels(scores: Any, alpha: float, gamma: float, warmup: int) -> tuple[Array, Array]:
    """Return the paths of q_t and alpha_t."""
    check_levels(alpha, gamma, warmup)
    values = finite(scores, "scores")
    if values.ndim != 1:
        raise ValueError(f"scores must be one-dimensional; their shape is {values.shape}.")
    return _compiled_walk()(values, np.argsort(values), float(alpha), float(gamma), int(warmup))


def conformal_rank(level: float, count: int) -> int:
    return math.ceil((1.0 - level) * (count + 1))


def next_level(level: float, missed: bool, alpha: float, gamma: float) -> float:
    """The ACI update."""
    return level + gamma * (alpha - missed)


def quantile_of_sorted(ordered: Any, level: float) -> float:
    """The conformal quantile of scores that are already in order."""
    rank = conformal_rank(level, len(ordered))
    if rank > len(ordered):
        return math.inf
    return float(ordered[rank - 1]) if rank >= 1 else -math.inf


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


@cache
def _compiled_walk() -> Callable[..., tuple[Array, Array]]:
    """Numba is slow to import, so it is loaded only when a series is first calibrated."""
    from numba import njit
    from numba.extending import register_jitable

    register_jitable(conformal_rank)
    register_jitable(next_level)
    try:
        return njit(cache=True)(_walk)
    except RuntimeError:  # neither the install folder nor the user's cache is writable
        return njit(_walk)
