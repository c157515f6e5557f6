"""Temporal blocks with guard bands: stage 1 of Algorithm 1."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from draci._arrays import Array


class BlockSplit(BaseCrossValidator):
    """Contiguous test blocks, each kept a guard band away from its training rows.

    It works as `cv=` anywhere in scikit-learn.

    Parameters
    ----------
    n_blocks : int, default=5
        The number of blocks.
    guard : int, optional
        The rows left out of training on each side of a block. By default it is one block.
    past_only : bool, default=False
        Whether to train on earlier rows alone. Leading blocks that have no past are then not tested.

    Examples
    --------
    >>> import numpy as np
    >>> from draci import BlockSplit
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.model_selection import cross_val_score
    >>> x = np.arange(20.0)
    >>> cross_val_score(LinearRegression(), x[:, None], 2 * x, cv=BlockSplit(4, guard=2))
    array([1., 1., 1., 1.])
    """

    def __init__(self, n_blocks: int = 5, guard: int | None = None, past_only: bool = False) -> None:
        self.n_blocks = n_blocks
        self.guard = guard
        self.past_only = past_only

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training rows and the test rows of each block.

        Parameters
        ----------
        X : array-like of shape (n_rows, ...)
            The data, in time order. Only its length is used.
        y, groups : object, optional
            Ignored. They are accepted because scikit-learn passes them.

        Yields
        ------
        train : ndarray of int
            The positions of the training rows.
        test : ndarray of int
            The positions of the block's rows.

        Examples
        --------
        >>> from draci import BlockSplit
        >>> [(train.tolist(), test.tolist()) for train, test in BlockSplit(3, guard=1).split(range(6))]
        [([3, 4, 5], [0, 1]), ([0, 5], [2, 3]), ([0, 1, 2], [4, 5])]
        """
        n = X.shape[0] if hasattr(X, "shape") else len(X)
        if not 2 <= self.n_blocks <= n:
            raise ValueError(f"n_blocks is {self.n_blocks}; it must lie between 2 and the {n} observations.")
        guard = n // self.n_blocks if self.guard is None else self.guard
        if guard < 0:
            raise ValueError(f"guard is {guard}; it must be 0 or more observations, or None for one block.")
        rows = np.arange(n)
        for number, block in enumerate(np.array_split(rows, self.n_blocks), start=1):
            usable = rows < block[0] - guard
            if not self.past_only:
                usable |= rows > block[-1] + guard
            elif self.guard is None and number == 2:
                usable[:] = False  # the guard is the first block, even where that is a row longer than the rest
            if usable.any():
                yield rows[usable], block
            elif not self.past_only or number == self.n_blocks:
                raise ValueError(
                    f"Block {number} of {self.n_blocks} has no training rows: with {n} observations, a "
                    f"guard of {guard} covers all the rest. Lower guard or raise n_blocks."
                )

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Count the blocks that are tested.

        Parameters
        ----------
        X : array-like of shape (n_rows, ...), optional
            The data. It is needed only with `past_only`.
        y, groups : object, optional
            Ignored. They are accepted because scikit-learn passes them.

        Returns
        -------
        int
            The number of pairs that `split` yields.

        Examples
        --------
        >>> from draci import BlockSplit
        >>> BlockSplit(5, past_only=True).get_n_splits(range(100))
        3
        """
        if not self.past_only:
            return self.n_blocks
        if X is None:
            raise ValueError("With past_only, the number of splits depends on X: pass it.")
        return sum(1 for _ in self.split(X))
