"""The matrix that ties one absorbed effect to the others, such as each unit's weight in each period."""

from typing import Any

import numpy as np

from analyses.core.arrays import Array, sum_by
from analyses.core.blocks import as_dense

_WORTH_A_COPY = 0.25  # of the rows: sparing fewer would not repay copying the others
_STRIP = 2000  # rows made dense at once: under 100 MB in the widest system that is factorised


class Link:
    """The `matrix`, dense or sparse, with each row times its `scale`. Only the columns in `used` have entries.

    Most units of most panels are seen in the same periods, with one weight. Such rows are multiples of one pattern,
    which is kept once.
    """

    def __init__(self, matrix: Any, scale: Array, used: Array) -> None:
        self._pattern_of: Array | None = None
        if not isinstance(matrix, np.ndarray):
            matrix = matrix.tocsr()
        elif used.any() and matrix.dtype == bool:
            matrix, self._pattern_of = _distinct_rows(matrix)
        elif used.any():
            level = matrix[:, used.argmax()]
            alike = matrix == level[:, None]
            alike[:, ~used] = True
            if (is_level := alike.all(axis=1)).mean() > _WORTH_A_COPY:
                scale = np.where(is_level, level * scale, scale)
                matrix, self._pattern_of = np.vstack([used, matrix[~is_level]]), np.cumsum(~is_level) * ~is_level
        self._patterns, self._scale = matrix.astype(float, copy=False), scale[:, None]

    @property
    def entries(self) -> int:
        """How many numbers are stored."""
        return int(self._patterns.size + len(self._scale))

    def times(self, inner: Array) -> Array:
        """L x, for a matrix x."""
        found = self._patterns @ inner
        return np.asarray(self._scale * (found if self._pattern_of is None else found[self._pattern_of]))

    def transposed_times(self, outer: Array) -> Array:
        """L' x, for a matrix x."""
        return np.asarray(self._patterns.T @ self._by_pattern(self._scale * outer))

    def _by_pattern(self, values: Array) -> Array:
        return values if self._pattern_of is None else sum_by(self._pattern_of, values)

    def dense(self, rows: Array) -> Array:
        """Some rows of L."""
        patterns = self._patterns[rows if self._pattern_of is None else self._pattern_of[rows]]
        return np.asarray(self._scale[rows] * as_dense(patterns))

    def square(self) -> Array:
        """L'L, by dense strips of rows, each in the columns that it uses. Very short sparse rows need no strips."""
        rows, (count, size) = self._patterns, self._patterns.shape
        scale, is_dense = np.sqrt(self._by_pattern(self._scale**2)), isinstance(rows, np.ndarray)
        if not is_dense and 8 * rows.nnz < count * min(size, 400):
            rows = rows.multiply(scale).tocsr()
            return as_dense(rows.T @ rows)
        total = np.zeros((size, size))
        for start in range(0, count, _STRIP):
            strip = rows[start : start + _STRIP]
            used = np.flatnonzero(strip.any(axis=0) if is_dense else (strip != 0).sum(axis=0))
            dense = as_dense(strip if len(used) == size else strip[:, used]) * scale[start : start + _STRIP]
            total[... if len(used) == size else np.ix_(used, used)] += dense.T @ dense
        return total


def _distinct_rows(marks: Array) -> tuple[Array, Array]:
    """The distinct rows of a boolean matrix, and which of them each row is."""
    packed = np.packbits(np.ascontiguousarray(marks), axis=1)
    _, firsts, which = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return np.unpackbits(packed[firsts], axis=1, count=marks.shape[1]), which
