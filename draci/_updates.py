"""The rules that follow drift faster than ACI does: DtACI and conformal PID.

Each rule is one compiled loop that takes in any number of scores and keeps its state in arrays. A batch is
one call and a stream is a call per score, so the two agree to the last bit.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from draci._arrays import Array

# Gibbs and Candès (2024) use these step sizes, and tune the weights for stretches of 500 steps.
STEP_SIZES = 0.001 * 2.0 ** np.arange(8)
STRETCH = 500
# The level lags while an old regime's scores leave the window, so they must be gone well within a stretch.
DTACI_WINDOW = STRETCH // 2

# Conformal PID. A short window follows drift, but its noise widens the intervals of a stable series by a tenth. So the
# scorecast leans toward whichever of a short and a long window has lately predicted better.
PID_WINDOWS = 30, STRETCH  # three misses at 90%, and fifty
PID_MEMORY = 100  # steps over which the two are compared: ten misses at 90%
PID_SHARPNESS = 50  # a window whose loss is 5% higher gets under a tenth of the weight
PID_RATE = 0.02  # of the scorecast, which supplies the speed; at 0.05, stable series were up to 3% wider
SATURATION = math.pi / 2  # the tangent's pole: the paper's integrator, with C_sat = 1, is infinite beyond it


def lengthened(steps: int, alpha: float) -> int:
    """A span of time that suits 90% intervals grows as misses get rarer, to hold as many of them."""
    return math.ceil(steps * max(1.0, 0.1 / alpha))


class Rule:
    """The state of DtACI or conformal PID after the scores so far."""

    def __init__(self, alpha: float, warmup: int, update: str) -> None:
        self._alpha, self._warmup, self._update = float(alpha), int(warmup), update
        self._count, self._next = 0, np.full(2, np.nan)
        if update == "dtaci":
            self._window = np.empty((2, lengthened(DTACI_WINDOW, alpha)))
            self._state = np.repeat([[self._alpha], [1 / len(STEP_SIZES)]], len(STEP_SIZES), axis=1)
        else:
            self._window = np.empty((4, lengthened(PID_WINDOWS[1], alpha)))
            self._state = np.zeros(6)
        if not warmup:
            self._next[:] = math.inf, alpha if update == "dtaci" else math.nan

    def quantile(self) -> float:
        return float(self._next[0])

    def record(self, score: float) -> None:
        self.extend(np.array([score], float))

    def extend(self, scores: Array) -> tuple[Array, Array]:
        """Take in scores, and return the quantile and the level that each one met."""
        path = np.full((2, len(scores) + 1), np.nan)
        path[:, 0] = self._next
        helpers = _slide, _blend, lengthened, conformal_rank, quantile_of_sorted
        loop = compiled(_dtaci if self._update == "dtaci" else _pid, *helpers)
        loop(np.array(scores, float), self._count, self._alpha, self._warmup, self._window, self._state, path)
        self._count, self._next = self._count + len(scores), path[:, -1].copy()
        return path[0, :-1], path[1, :-1]


def conformal_rank(level: float, count: int) -> int:
    return math.ceil((1.0 - level) * (count + 1))


def quantile_of_sorted(ordered: Any, level: float) -> float:
    """The conformal quantile of scores that are already in order."""
    rank = conformal_rank(level, len(ordered))
    if rank > len(ordered):
        return math.inf
    return float(ordered[rank - 1]) if rank >= 1 else -math.inf


def _slide(window: Array, t: int, score: float) -> Array:
    """Put score number t into the window, in place of the oldest, and return the window's scores in order."""
    ring, ordered = window[0], window[1]
    size = min(t + 1, len(ring))
    gap = t if t < len(ring) else int(np.searchsorted(ordered, ring[t % len(ring)]))
    while gap > 0 and ordered[gap - 1] > score:
        ordered[gap] = ordered[gap - 1]
        gap -= 1
    while gap < size - 1 and ordered[gap + 1] < score:
        ordered[gap] = ordered[gap + 1]
        gap += 1
    ordered[gap] = ring[t % len(ring)] = score
    return ordered[:size]


def _dtaci(scores: Array, start: int, alpha: float, warmup: int, window: Array, state: Array, path: Array) -> None:
    """Algorithm 2 of Gibbs and Candès (2024): ACI at several step sizes, averaged by their recent pinball loss."""
    levels, weights, experts = state[0], state[1], len(STEP_SIZES)
    eta = math.sqrt(3 / STRETCH * (math.log(experts * STRETCH) + 2)) / (alpha * (1 - alpha))
    sigma = 1 / (2 * STRETCH)
    ordered = window[1, : min(start, window.shape[1])]
    for i, score in enumerate(scores):
        t = start + i
        # A score equal to all in the window says nothing of the level, which would climb until intervals were empty.
        if t >= warmup and not (t and ordered[0] == score == ordered[-1]):
            beta = 1 - np.searchsorted(ordered, score) / (len(ordered) + 1)  # every lower level covers the score
            losses = alpha * (beta - levels) - np.minimum(0.0, beta - levels)
            weights *= np.exp(-eta * (losses - losses.min()))
            weights[:] = (1 - sigma) * weights / weights.sum() + sigma / experts
            for k in range(experts):
                levels[k] += STEP_SIZES[k] * (alpha - (score > quantile_of_sorted(ordered, levels[k])))
        ordered = _slide(window, t, score)
        if t + 1 >= warmup:
            level = alpha + (weights * (levels - alpha)).sum()
            path[0, i + 1], path[1, i + 1] = quantile_of_sorted(ordered, level), level


def _blend(forecasts: Array, losses: Array) -> float:
    """Average two forecasts, with weights that fall as a power of their losses."""
    best = int(losses[1] <= losses[0])
    odds = (losses[best] / losses[1 - best]) ** PID_SHARPNESS if losses[1 - best] else 0.0
    return float(forecasts[best] + odds / (1 + odds) * (forecasts[1 - best] - forecasts[best]))


def _pid(scores: Array, start: int, alpha: float, warmup: int, window: Array, state: Array, path: Array) -> None:
    """Conformal PID control (Angelopoulos, Candès and Tibshirani 2023): a scorecast, a tracker and an integrator.

    The scorecast blends the conformal quantiles of two windows by their recent pinball loss. The tracker and the
    integrator are in units of the recent scores, so that steps taken while scores were large do not linger.
    """
    misses, lowest = state[:2]
    forecasts, losses = state[2:4], state[4:]
    # The next score counts in a conformal rank, so with one fewer in the window the rank needs no rounding up.
    short, long = window[:2, : lengthened(PID_WINDOWS[0], alpha) - 1], window[2:, :]
    decay = 1 - 1 / lengthened(PID_MEMORY, alpha)
    for i, score in enumerate(scores):
        t = start + i
        if t >= warmup:
            misses += score > path[0, i]
        recent, lowest = _slide(short, t, score), min(lowest, score)
        for k in range(2):
            ordered = _slide(long, t, score) if k else recent
            if t:
                losses[k] = decay * losses[k] + (score - forecasts[k]) * ((score > forecasts[k]) - alpha)
            forecasts[k] = min(quantile_of_sorted(ordered, alpha), ordered[-1])
        if t + 1 < warmup:
            continue
        steps = t + 1 - warmup
        excess = misses - alpha * steps
        angle = excess * math.log(steps) / steps if steps else 0.0
        scorecast = _blend(forecasts, losses)
        unit = (scorecast if scorecast > recent[0] else recent[-1]) - recent[0]
        quantile = scorecast + unit * (PID_RATE * excess + math.tan(angle))
        if abs(angle) >= SATURATION:
            quantile = math.copysign(math.inf, angle)
        elif quantile < 0 <= lowest or (unit == 0 and excess <= -1):
            # A negative radius is the empty set. Equal scores need it too, or unspent misses would pile up.
            quantile = -math.inf
        path[0, i + 1] = quantile
    state[0], state[1] = misses, lowest


def pid_gap(steps: int) -> float:
    """How far conformal PID's share of misses can be from alpha after this many steps, whatever the scores."""
    return min(1.0, SATURATION / math.log(steps) + 2 / steps) if steps > 1 else 1.0


@cache
def compiled(loop: Callable[..., Any], *helpers: Callable[..., Any]) -> Callable[..., Any]:
    """Numba is slow to import, so it is loaded only when a loop is first needed."""
    from numba import njit

    for helper in helpers:
        _register(helper)
    try:
        return njit(cache=True, nogil=True)(loop)
    except RuntimeError:  # neither the install folder nor the user's cache is writable
        return njit(nogil=True)(loop)


@cache
def _register(helper: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(helper)
