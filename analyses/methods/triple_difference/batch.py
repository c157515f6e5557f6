"""The comparisons within some cells of a triple difference, and the GMM weights of their control cohorts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from analyses.core.arrays import Array, ratio
from analyses.core.design.dates import FEWEST_CONTROLS
from analyses.core.solve import two_by_two
from analyses.core.solve.logit import Propensity

_IN_CACHE = 1 << 16  # cells times units in one solve, to stay in the processor's cache


class Remark(Enum):
    """What became of a cell's control cohorts: one lacks overlap, one is too small for GMM, or all are."""

    APART, SET_ASIDE, BY_SIZE = range(3)


@dataclass(frozen=True, eq=False)
class Difference:
    """Each cell's comparison of the treated units with the units in `arm`, and the influence of both.

    `spare` is the arm's `count` of units less its slopes, and `size` is its weight.
    """

    arm: Array
    effect: Array
    on_treated: Array
    on_arm: Array
    count: Array
    spare: Array
    size: Array


Pair = tuple[Difference, Difference]
"""The comparisons with one control cohort's ineligible and eligible units."""


class Batch:
    """`change` and `weights` are cells by units; a weight is zero, or False, where a unit lacks either period.

    Each covariate in `x` is periods by units, and a cell takes it from the period `earlier`.
    """

    def __init__(
        self, change: Array, weights: Array, x: Sequence[Array], earlier: Array, treated: Array, method: str
    ) -> None:
        self._change, self._weights, self._treated, self._method = change, weights, treated, method
        self._x, self.redundant = [grid[earlier] for grid in x], np.zeros(len(x), bool)

    def compare(self, arm: Array, wanted: Array) -> Difference:
        """The treated units against one arm, in the wanted cells. The effect is NaN where there is none."""
        units, split = np.concatenate([self._treated, arm]), len(self._treated)
        weights, change = self._weights.take(units, axis=1), self._change.take(units, axis=1)
        count = np.count_nonzero(weights[:, split:], axis=1) * wanted
        effect, influence, spare = np.full(len(count), np.nan), np.zeros(change.shape), count.copy()
        cells, logit = np.flatnonzero(count), Propensity()
        is_treated, step = np.arange(len(units)) < split, max(_IN_CACHE // max(len(units), 1), 1)
        for first in range(0, len(cells), step):
            at = cells[first : first + step]
            arms = weights[at] * is_treated, weights[at] * ~is_treated
            if not self._x:
                effect[at], influence[at] = two_by_two.unconditional(change[at], *arms)
                continue
            x = np.ones((len(at), 1 + len(self._x), len(units)))
            for column, grid in enumerate(self._x, start=1):
                x[:, column] = grid[at].take(units, axis=1)
            found = two_by_two.conditional(change[at], *arms, x, self._method, logit)
            effect[at], influence[at] = found.effect, found.influence
            spare[at] -= (~found.dropped[:, 1:]).sum(axis=1)
            self.redundant |= found.dropped[:, 1:].any(axis=0)
        influence[np.isnan(effect)] = 0
        size = weights[:, split:].sum(axis=1)
        return Difference(arm, effect, influence[:, :split], influence[:, split:], count, spare, size)

    def shares(self, within: Difference, pairs: list[Pair], remarks: Counter[Remark]) -> tuple[Array, Array]:
        """Each control cohort's weight in each cell, and the cells in which one has both kinds of unit."""
        if not pairs:
            return np.zeros((len(self._change), 0)), np.zeros(len(self._change), bool)
        usable = np.column_stack([~np.isnan(out.effect + into.effect) for out, into in pairs])
        complete = np.column_stack([out.count * into.count > 0 for out, into in pairs])
        remarks[Remark.APART] += ((complete & ~usable).any(axis=1) & usable.any(axis=1)).sum()
        if len(pairs) == 1:
            return usable.astype(float), complete[:, 0]
        # The variance of a few units is often tiny by chance, and GMM would then trust them alone.
        solid = usable & np.column_stack([np.minimum(out.spare, into.spare) >= FEWEST_CONTROLS for out, into in pairs])
        by_gmm, thin = solid.any(axis=1), (usable & ~solid).any(axis=1) & (usable.sum(axis=1) > 1)
        remarks.update({Remark.SET_ASIDE: (thin & by_gmm).sum(), Remark.BY_SIZE: (thin & ~by_gmm).sum()})
        sizes = usable * np.column_stack([ratio(out.size * into.size, out.size + into.size, 0) for out, into in pairs])
        found = np.where(by_gmm[:, None], _least_variance(self._covariance(within, pairs), solid), sizes)
        return found * ratio(1, found.sum(axis=1, keepdims=True), 0), np.asarray(complete.any(axis=1))

    def _covariance(self, within: Difference, pairs: list[Pair]) -> Array:
        """Of the control cohorts' estimates, less the part that all share, which does not move the weights.

        It counts a weight as that many independent copies and ignores clusters, so that the estimate
        is the same for copies, and under any clustering.
        """
        root = np.sqrt(self._per_copy(self._treated))
        on_treated = np.stack([(within.on_treated + into.on_treated - out.on_treated) * root for out, into in pairs], 1)
        covariance = on_treated @ on_treated.transpose(0, 2, 1)
        for at, pair in enumerate(pairs):
            covariance[:, at, at] += sum(
                np.vecdot(part.on_arm * self._per_copy(part.arm), part.on_arm) for part in pair
            )
        return np.asarray(covariance)

    def _per_copy(self, units: Array) -> Array:
        return np.ones(1) if self._weights.dtype == bool else ratio(1, self._weights.take(units, axis=1), 0)


def _least_variance(covariance: Array, usable: Array) -> Array:
    """For each cell, weights in proportion to those that give the usable estimates' average its least variance."""
    covariance *= usable[:, :, None] & usable[:, None, :]
    diagonal = np.einsum("cjj->cj", covariance)
    covariance *= ratio(1, diagonal.max(axis=1), 0)[:, None, None]
    diagonal += np.where(usable, 1e-13, 1)  # an exact fit has no variance
    return np.asarray(np.linalg.solve(covariance, usable[:, :, None].astype(float))[:, :, 0])
