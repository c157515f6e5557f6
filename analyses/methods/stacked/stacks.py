"""Each cohort's stack: its units and its clean controls, over its window.

A stack keeps only its units' positions and a few small moments. Its values are cut from one matrix of periods by
units whenever they are needed, so the stacked data never exist.
"""

from dataclasses import dataclass

import numpy as np

from analyses.core.arrays import Array
from analyses.core.sample import Sample


@dataclass(frozen=True, eq=False)
class Arm:
    """The treated units of a stack, or its controls, with their moments net of unit effects.

    `gram` and `sums` are the normal equations of the arm's period effects, which `path` solves, for the outcome and
    then each covariate. `squares` are those columns' cross-products. `weight` and `count` are by period.
    """

    units: Array
    gram: Array
    inverse: Array
    sums: Array
    squares: Array
    weight: Array
    count: Array

    @property
    def path(self) -> Array:
        return np.asarray(self.inverse @ self.sums)

    def unexplained(self, path: Array) -> Array:
        """The cross-products of what these period effects leave."""
        crossed = self.sums.T @ path
        return np.asarray(self.squares - crossed - crossed.T + path.T @ self.gram @ path)


@dataclass(frozen=True, eq=False)
class Stack:
    """`rows` of the grid start with the base period, and `steps` are the event times of the others."""

    rows: Array
    steps: Array
    arms: tuple[Arm, Arm]

    @property
    def units(self) -> Array:
        return np.concatenate([arm.units for arm in self.arms])

    def clusters(self, cluster: Array) -> int:
        return len(np.unique(cluster[self.units]))

    @property
    def size(self) -> int:
        """Its observations. Every unit has one in the base period."""
        return sum(int(arm.count.sum()) + len(arm.units) for arm in self.arms)


class Grid:
    """The outcome, covariates and weights in these periods. `used` marks the cells that some stack holds."""

    def __init__(self, sample: Sample, periods: Array) -> None:
        columns = [sample.y, *sample.covariate_columns()]
        cells = len(periods) * sample.panel.n_units * len(columns)
        sample.require_room(cells, "The windows of all units", "Use a narrower window.")
        grids = sample.grids(columns if sample.weights is None else [*columns, sample.weights], periods)
        self._periods, self._seen = periods, ~np.isnan(grids[0])
        for grid in grids:
            grid[~self._seen] = 0
        self._columns, self._weights = grids[: len(columns)], self._seen if sample.weights is None else grids[-1]
        self.used = np.zeros(self._seen.shape, bool)

    def stack(self, start: int, base: int, periods: Array, treated: Array, controls: Array) -> Stack | None:
        """The units that have the base period, in the periods that both arms have. None if no effect is left."""
        periods = np.append(base, periods[periods != base])
        rows = np.searchsorted(self._periods, periods)
        seen = self._seen[rows] & self._seen[rows[0]]
        shared = (seen & treated).any(axis=1) & (seen & controls).any(axis=1)
        if not (periods[shared] >= start).any():
            return None
        rows, seen = rows[shared], seen[shared]
        paired = seen[1:].any(axis=0)
        self.used[rows] |= seen & (paired & (treated | controls))
        first, second = (self._arm(rows, np.flatnonzero(paired & arm)) for arm in (treated, controls))
        return Stack(rows, periods[shared][1:] - start, (first, second))

    def seen(self, rows: Array, units: Array) -> Array:
        return np.asarray(self._seen[rows].take(units, axis=1))

    def values(self, rows: Array, units: Array) -> tuple[Array, list[Array]]:
        """The weights, which are zero in gaps, and each column's change from the base period."""
        weights, *columns = (grid[rows].take(units, axis=1) for grid in (self._weights, *self._columns))
        return weights.astype(float, copy=False), [column - column[0] for column in columns]

    def _arm(self, rows: Array, units: Array) -> Arm:
        weights, columns = self.values(rows, units)
        later, columns = weights[1:], [within_units(column, weights) for column in columns]
        weighted = [weights * column for column in columns]
        gram = np.diag(later.sum(axis=1)) - (later / weights.sum(axis=0)) @ later.T
        return Arm(
            units,
            gram,
            np.linalg.inv(gram),
            np.column_stack([column[1:].sum(axis=1) for column in weighted]),
            np.array([[np.vdot(first, second) for first in weighted] for second in columns]),
            later.sum(axis=1),
            np.count_nonzero(later, axis=1),
        )


def within_units(values: Array, weights: Array) -> Array:
    return np.asarray(values - np.einsum("tu,tu->u", weights, values) / weights.sum(axis=0))
