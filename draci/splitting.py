"""Temporal blocks with guard bands: stage 1 of Algorithm 1."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from draci._arrays import Array


class BlockSplit(BaseCrossValidator):
    """Contiguous test blocks, each kept `guard` rows away from its training rows.

    `guard=None` means one block. With `past_only`, training rows precede the block, and leading
    blocks that have no past are not tested. Works as `cv=` anywhere in scikit-learn.

    >>> [(list(map(int, a)), list(map(int, b))) for a, b in BlockSplit(3, 1).split(range(6))]
    [([3, 4, 5], [0, 1]), ([0, 5], [2, 3]), ([0, 1, 2], [4, 5])]
    """

    def __init__(self, n_blocks: int = 5, guard: int | None = None, past_only: bool = False) -> None:
        self.n_blocks = n_blocks
        self.guard = guard
        self.past_only = past_only

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        n = X.shape[0] if hasattr(X, "shape") else len(X)
        if not 2 <= self.n_blocks <= n:
            raise ValueError(f"n_blocks is {self.n_blocks}; it must lie between 2 and the {n} rows.")
        guard = n // self.n_blocks if self.guard is None else self.guard
        if guard < 0:
            raise ValueError(f"guard is {guard}; it must be 0 or more rows, or None for one block.")
        rows = np.arange(n)
        for number, block in enumerate(np.array_split(rows, self.n_blocks), start=1):
            usable = rows < block[0] - guard
            if not self.past_only:
                usable |= rows > block[-1] + guard
            if usable.any():
                yield rows[usable], block
            elif not self.past_only or number == self.n_blocks:
                raise ValueError(
                    f"Block {number} of {self.n_blocks} has no training rows: with {n} rows, a "
                    f"guard of {guard} covers all the rest. Lower guard or raise n_blocks."
                )

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        if not self.past_only:
            return self.n_blocks
        if X is None:
            raise ValueError("With past_only, the number of splits depends on X: pass it.")
        return sum(1 for _ in self.split(X))
