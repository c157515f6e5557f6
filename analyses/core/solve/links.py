"""The matrix that ties one absorbed effect to the others, such as each unit's weight in each period."""

from typing import Any

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import as_dense

_STRIP = 2000  # rows made dense at once: under 100 MB in the widest system that is factorised


class Link:
    """The `matrix`, dense or sparse, with each row times its `scale`. Only the columns in `used` have entries.

    A unit with every period and one weight has a level row, which is kept as one number. Most units of most panels do.
    """

    def __init__(self, matrix: Any, scale: Array, used: Array) -> None:
        self._used, self._levels = used.astype(float), np.zeros(len(scale))
        is_level = np.zeros(len(scale), bool)
        if isinstance(matrix, np.ndarray) and used.any():
            first = matrix[:, used.argmax()]
            alike = matrix == first[:, None]
            alike[:, ~used] = True
            is_level = alike.all(axis=1)
            self._levels = first * scale * is_level
        self._others = np.flatnonzero(~is_level)
        rows = matrix[self._others] if is_level.any() else matrix
        rows *= scale[self._others, None]
        self._rows = rows if isinstance(rows, np.ndarray) else rows.tocsr()

    @property
    def entries(self) -> int:
        """How many numbers are stored."""
        return int(self._rows.size + len(self._levels))

    def times(self, inner: Array) -> Array:
        """L x, for a matrix x."""
        found = np.outer(self._levels, self._used @ inner)
        found[self._others] = self._rows @ inner
        return found

    def transposed_times(self, outer: Array) -> Array:
        """L' x, for a matrix x."""
        return np.asarray(self._rows.T @ outer[self._others] + np.outer(self._used, self._levels @ outer))

    def dense(self, rows: Array) -> Array:
        """Some rows of L."""
        found, stored = np.outer(self._levels[rows], self._used), np.isin(rows, self._others)
        found[stored] = as_dense(self._rows[np.searchsorted(self._others, rows[stored])])
        return found

    def square(self) -> Array:
        """L'L, by dense strips of rows, each in the columns that it uses. Very short sparse rows need no strips."""
        rows, (count, size) = self._rows, self._rows.shape
        if not isinstance(rows, np.ndarray) and 8 * rows.nnz < count * min(size, 400):
            return as_dense(rows.T @ rows)
        total = np.outer(self._used * (self._levels @ self._levels), self._used)
        for start in range(0, count, _STRIP):
            strip = rows[start : start + _STRIP]
            used = np.flatnonzero((strip != 0).sum(axis=0))
            dense = as_dense(strip if len(used) == size else strip[:, used])
            total[... if len(used) == size else np.ix_(used, used)] += dense.T @ dense
        return total
