"""Rambachan and Roth's (2023) C-LF interval, where later changes in the bias are at most Mbar times an earlier one.

The restriction is a union of pieces, one for each earlier change and sign that might be the largest. Call
that signed change m. A piece says that each later change, less its part of the effect, lies within
Mbar * m of zero, and it is tested by the hybrid of Andrews, Roth and Pakes (2023).

That test's statistic is a linear program, whose dual here has only three kinds of vertex: all the upper
limits, all the lower limits, or both limits of one period. So it is the largest of a few combinations of two
normal variables, the effect and m. This needs no solver, and its critical value needs no simulation.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from analyses.core.arrays import Array, ratio
from analyses.core.level import significance
from analyses.methods.honest_did.trend_changes import NO_VARIANCE, Changes

FIRST_SHARE = 0.1  # of the test's size goes to its first stage, as Rambachan and Roth (2023) advise
_ANGLES = (np.arange(360) + 0.5) * np.pi / 180  # a degree apart, in place of random draws
_DIRECTIONS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_SEARCH = (129, *[17] * 6)  # the points of a first scan, and of each closer look at the limit that it finds
_PARALLEL = 1e-9  # a smaller slope is rounding error


class RelativeMagnitudes:
    symbol = "Mbar"

    def __init__(self, changes: Changes) -> None:
        self._changes = changes

    def default_bounds(self) -> Array:
        return np.linspace(0, 2, 5)

    @property
    def small_bound(self) -> float:
        """One that moves the interval by a fraction of a standard error."""
        changes = self._changes
        earlier = (np.abs(changes.values) + np.sqrt(np.diag(changes.vcov)))[: changes.n_pre]
        return float(0.25 / (earlier.max() * np.abs(changes.loading).sum()))

    def interval(self, bound: float) -> tuple[float, float]:
        """From the lowest to the highest effect that some piece accepts."""
        changes, pieces = self._changes, Pieces.of(self._changes, bound)
        below, above = pieces.reach(0), pieces.reach(1)
        return (changes.effect - below) * changes.scale, (changes.effect + above) * changes.scale


@dataclass(frozen=True, eq=False)
class Pieces:
    """A vertex's value is `slope` times the estimate less the effect tested, plus `level`: pieces by vertices.

    Vertex 0 rejects effects that are too low, and vertex 1 those that are too high. Effects within `sure` of
    the estimate meet the restriction exactly, so they are accepted.
    """

    slope: Array
    level: Array
    vcov: Array
    critical: Array
    sure: float

    @classmethod
    def of(cls, changes: Changes, bound: float) -> Self:
        n_pre, loading = changes.n_pre, changes.loading
        signs, places = np.repeat([1.0, -1.0], n_pre), np.tile(np.arange(n_pre), 2)
        allowed, variance = bound * signs * changes.values[places], bound**2 * np.diag(changes.vcov)[places]
        with_later = bound * signs[:, None] * changes.vcov[places, n_pre:]
        apart = np.diag(changes.vcov)[n_pre:] + variance[:, None]
        upper, lower = (np.sqrt(np.maximum(apart + side * with_later, NO_VARIANCE * apart)) for side in (-2, 2))

        # Of the vertices that hold both limits of one period, all lie between the narrowest and the widest.
        rises, falls, total = loading.clip(0), (-loading).clip(0), np.abs(loading).sum()
        both = upper + lower
        norms = np.column_stack(
            [upper @ rises + lower @ falls, lower @ rises + upper @ falls, both.min(1), both.max(1)]
        )
        slope, on_allowed = np.array([1, -1, 0, 0]) / norms, -np.array([total, total, 2, 2]) / norms

        # The effect has variance 1. The allowance is a part that moves with it, and a part that does not.
        shared = with_later @ loading
        unshared = np.sqrt(np.maximum(variance - shared**2, 0))
        factors = np.stack([slope + on_allowed * shared[:, None], on_allowed * unshared[:, None]], axis=2)
        level, vcov = on_allowed * allowed[:, None], factors @ factors.transpose(0, 2, 1)
        return cls(slope, level, vcov, _least_favourable(factors), float(total * allowed.max()))

    def reach(self, vertex: int) -> float:
        """How far from the estimate the furthest accepted effect lies, on the side that this vertex guards.

        The scan starts where the first stage begins to reject everything, so nothing can lie beyond it.
        """
        side, pieces = 1 - 2 * vertex, np.arange(len(self.slope))
        far = np.maximum((self.critical - self.level[:, vertex]) / np.abs(self.slope[:, vertex]), self.sure)
        near = np.full(len(far), self.sure)
        for points in _SEARCH:
            distances = far[:, None] + (near - far)[:, None] * np.linspace(0, 1, points)
            accepted = self.accepts(side * distances, pieces)
            accepted[:, -1] = True
            first, rows = accepted.argmax(axis=1), np.arange(len(pieces))
            far, near = distances[rows, np.maximum(first - 1, 0)], distances[rows, first]
            contending = far >= near.max()
            pieces, far, near = pieces[contending], far[contending], near[contending]
        return float(near.max())

    def accepts(self, gaps: Array, pieces: Array) -> Array:
        """The hybrid test, where the estimate exceeds the effect by `gaps`: these pieces by points."""
        values = self.slope[pieces, None] * gaps[:, :, None] + self.level[pieces, None]
        best, statistic, critical = values.argmax(axis=2), values.max(axis=2), self.critical[pieces, None]
        variance = self.vcov[pieces[:, None], best, best]
        # Given all else, the best vertex stays the best only while the statistic is between two limits.
        gain = 1 - ratio(self.vcov[pieces[:, None], best], variance[:, :, None], 0)
        room = ratio(statistic[:, :, None] - values, np.abs(gain), np.inf)
        least = statistic - np.where(gain > _PARALLEL, room, np.inf).min(axis=2)
        most = np.minimum(statistic + np.where(gain < -_PARALLEL, room, np.inf).min(axis=2), critical)
        error = np.sqrt(np.maximum(variance, NO_VARIANCE))
        low, seen, high = (
            special.log_ndtr(-limit / error) for limit in (least, statistic, np.maximum(most, statistic))
        )
        beyond, within = np.exp(seen - low) - np.exp(high - low), -np.expm1(high - low)
        second_stage = (1 - FIRST_SHARE) * significance() / (1 - FIRST_SHARE * significance())
        return np.asarray((statistic <= 0) | ((statistic < critical) & (beyond >= second_stage * within)))


def _least_favourable(factors: Array) -> Array:
    """For each piece, the value that the largest vertex exceeds with the first stage's chance when all means are zero.

    In a direction where the largest grows at rate h, two standard normals pass c with chance exp(-c^2 / 2h^2).
    """
    growth = (factors @ _DIRECTIONS).max(axis=1)
    rates = 1 / np.maximum(growth / growth.max(axis=1, keepdims=True), 1e-6) ** 2
    half_square = np.ones(len(factors))
    for _ in range(6):  # Newton's method, on a log chance that is convex and nearly straight
        chances = np.exp(-np.minimum(half_square[:, None] * rates, 700))
        total = chances.sum(axis=1)
        half_square += (
            np.log(total / len(_ANGLES) / (FIRST_SHARE * significance())) * total / (chances * rates).sum(axis=1)
        )
    return np.asarray(np.sqrt(2 * half_square) * growth.max(axis=1))
