"""Each row's influence on a set of estimates, held without forming the matrix of rows by estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import Block, cross, sums_by_each
from analyses.core.passes import new_column, over_stretches, weighted_products


@dataclass(frozen=True, eq=False)
class Scores:
    """Row r's score is `residuals[r]` times the sum, over `parts`, of its row of the block by the loading.

    The residuals are already weighted. They sum to zero within the groups of each block in `centred`.
    """

    residuals: Array
    parts: Sequence[tuple[Block, Array]]
    centred: Sequence[Block] = ()

    def by(self, groups: Block) -> Array:
        """Sums within groups: groups by estimates."""
        total = np.zeros((groups.size, self.parts[0][1].shape[1]))
        parts = self.parts
        if groups.codes is not None and (plain := [part for part in parts if part[0].codes is None]):
            (sums,) = sums_by_each([groups], [block.values for block, _ in plain], self.residuals)
            total += sums @ np.vstack([loading for _, loading in plain])
            parts = [part for part in parts if part[0].codes is not None]
        for block, loading in parts:
            if not (any(block is other for other in self.centred) and block.is_nested_in(groups)):
                total += cross(groups, block, self.residuals) @ loading
        return total

    def row_meat(self) -> Array:
        """The sum of each row's score times its transpose."""
        if all(block.codes is None for block, _ in self.parts):
            loading = np.vstack([loading for _, loading in self.parts])

            def products(rows: slice) -> Array:
                return weighted_products(
                    [block.dense(rows)[:, 0] * self.residuals[rows] for block, _ in self.parts], None
                )

            return np.asarray(loading.T @ sum(over_stretches(products, len(self.residuals))) @ loading)
        squares = np.square(self.residuals, out=new_column(len(self.residuals)))
        meat = np.zeros((self.parts[0][1].shape[1],) * 2)
        for (first, left), (second, right) in combinations_with_replacement(self.parts, 2):
            term = left.T @ (cross(first, second, squares) @ right)
            meat += term if first is second else term + term.T
        return meat

    def directions(self, rows: Array) -> Array:
        """Some rows' scores per unit of residual: rows by estimates."""
        total = np.zeros((len(rows), self.parts[0][1].shape[1]))
        for block, loading in self.parts:
            padded = np.vstack([loading, np.zeros(total.shape[1])])
            by_row = loading if block.codes is None else padded[block.codes[rows]]
            total += by_row if block.values is None else by_row * block.values[rows, None]
        return total
