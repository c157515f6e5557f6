"""The matrix that ties one absorbed effect to the others, such as each unit's weight in each period."""

from typing import Any

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import Block, as_dense, cross

_WORTH_A_COPY = 0.25  # of the rows: sparing fewer would not repay copying the others
_STRIP = 2000  # rows made dense at once: under 100 MB in the widest system that is factorised


class Link:
    """The `matrix`, dense or sparse, with each row times its `scale`. Only the columns in `used` have entries.

    Most units of most panels are seen in the same periods, with one weight. Such rows are multiples of one pattern,
    which is kept once. The matrix is then `_multiples`, of rows by patterns, times `_patterns`.
    """

    def __init__(self, matrix: Any, scale: Array, used: Array) -> None:
        self._multiples: Any = None
        if isinstance(matrix, np.ndarray) and used.any() and (found := _patterns_in(matrix, used)):
            self._patterns, pattern = found
            self._multiples = cross(Block(np.arange(len(scale)), len(scale)), pattern, scale)
        else:
            rows = matrix.astype(float, copy=False)
            rows *= scale[:, None]
            self._patterns = rows if isinstance(rows, np.ndarray) else rows.tocsr()

    @property
    def entries(self) -> int:
        """How many numbers are stored."""
        return int(self._patterns.size + (0 if self._multiples is None else self._multiples.size))

    def times(self, inner: Array) -> Array:
        """L x, for a matrix x."""
        found = self._patterns @ inner
        return np.asarray(found if self._multiples is None else self._multiples @ found)

    def transposed_times(self, outer: Array) -> Array:
        """L' x, for a matrix x."""
        return np.asarray(self._patterns.T @ (outer if self._multiples is None else self._multiples.T @ outer))

    def dense(self, rows: Array) -> Array:
        """Some rows of L."""
        return as_dense(self._patterns[rows] if self._multiples is None else self._multiples[rows] @ self._patterns)

    def square(self) -> Array:
        """L'L, by dense strips of rows, each in the columns that it uses. Very short sparse rows need no strips."""
        rows, (count, size) = self._patterns, self._patterns.shape
        if self._multiples is not None:
            rows = rows * np.sqrt((self._multiples**2).sum(axis=0))[:, None]
        if not (is_dense := isinstance(rows, np.ndarray)) and 8 * rows.nnz < count * min(size, 400):
            return as_dense(rows.T @ rows)
        total = np.zeros((size, size))
        for start in range(0, count, _STRIP):
            strip = rows[start : start + _STRIP]
            used = np.flatnonzero(strip.any(axis=0) if is_dense else (strip != 0).sum(axis=0))
            if is_dense and len(used):  # slices spare two copies
                span = slice(used[0], used[-1] + 1)
                total[span, span] += strip[:, span].T @ strip[:, span]
            else:
                dense = as_dense(strip[:, used])
                total[np.ix_(used, used)] += dense.T @ dense
        return total


def _patterns_in(matrix: Array, used: Array) -> tuple[Array, Block] | None:
    """The patterns, and which one each row is a multiple of. Of numbers, only rows of one level are looked for."""
    if matrix.dtype == bool:
        packed = np.packbits(np.ascontiguousarray(matrix), axis=1)
        _, first, which = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
        return np.unpackbits(packed[first], axis=1, count=len(used)).astype(float), Block(which, len(first))
    level = matrix[:, used.argmax()]
    alike = matrix == level[:, None]
    alike[:, ~used] = True
    if (others := ~alike.all(axis=1)).mean() > 1 - _WORTH_A_COPY:
        return None
    patterns = np.vstack([used, matrix[others]])
    return patterns, Block(np.cumsum(others) * others, len(patterns), np.where(others, 1, level))
