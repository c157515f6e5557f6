"""Columns of a design matrix that have at most one entry a row, and their products.

A fixed effect, a set of dummies, a set of clusters and a plain column are all such blocks, so no
fit ever forms a matrix of dummies.
"""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, Self

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, pair_codes

DENSE_CELLS_PER_ROW = 4
ALWAYS_DENSE = 1_000_000
_QUICK_LOOK = 20_000
COMPILED_FROM = 3_000_000  # rows: with fewer, importing Numba takes longer than it saves


@dataclass(frozen=True, eq=False)
class Block:
    """Row r holds `values[r]` (or 1) in column `codes[r]`. A code of `size` leaves the row empty.

    A block without codes is one plain column.
    """

    codes: Array | None
    size: int
    values: Array | None = None

    @classmethod
    def column(cls, values: Array) -> Self:
        return cls(None, 1, values)

    def __len__(self) -> int:
        return len(self.values if self.codes is None else self.codes)  # type: ignore[arg-type]

    @cached_property
    def counts(self) -> Array:
        """How many rows each column has."""
        assert self.codes is not None
        if self._runs is not None:
            starts, lengths = self._runs
            return np.bincount(self.codes[starts], lengths, self.size + 1)[: self.size].astype(int)
        if len(self) >= COMPILED_FROM:
            return _kernels().summed(self.size + 1, self.codes, None, 1)[: self.size].astype(int)
        return np.bincount(self.codes, minlength=self.size + 1)[: self.size]

    @cached_property
    def levels(self) -> int:
        """How many columns have a row."""
        return int(np.count_nonzero(self.counts))

    @cached_property
    def _runs(self) -> tuple[Array, Array] | None:
        """Starts and lengths, where the rows are sorted by code: runs sum several times faster."""
        codes = self.codes
        if (
            codes is None
            or len(codes) < _QUICK_LOOK
            or np.count_nonzero(np.diff(codes[:_QUICK_LOOK])) > _QUICK_LOOK / 20
        ):
            return None
        starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
        return starts, np.diff(starts, append=len(codes))

    def take(self, rows: Array) -> "Block":
        return Block(
            None if self.codes is None else self.codes[rows],
            self.size,
            None if self.values is None else self.values[rows],
        )

    def scaled(self, factor: Array) -> "Block":
        return Block(self.codes, self.size, product(self.values, factor))

    def sums(self, weights: Array | None = None, factor: Array | None = None) -> Array:
        """B'w, where w is the weights times any factor."""
        factors = [own for own in (self.values, weights, factor) if own is not None]
        if self.codes is not None and len(self) >= COMPILED_FROM and len(factors) > (self._runs is not None):
            return np.asarray(_kernels().summed(self.size + 1, self.codes, None, 1, *factors)[: self.size])
        weights = product(weights, factor)
        if self.codes is None and weights is not None:
            assert self.values is not None
            return np.array([self.values @ weights])
        summed = product(self.values, weights)
        if summed is None:
            return self.counts.astype(float)
        if self.codes is None:
            return np.array([summed.sum()])
        if self._runs is not None:
            starts = self._runs[0]
            return np.bincount(self.codes[starts], np.add.reduceat(summed, starts), self.size + 1)[: self.size]
        return np.bincount(self.codes, summed, self.size + 1)[: self.size]

    def times(self, coef: Array) -> Array:
        """B b, as a new array."""
        if self.codes is None:
            assert self.values is not None
            return np.asarray(self.values * coef[0])
        padded = np.append(coef, 0)
        if self._runs is None:
            spread = padded.take(self.codes, mode="clip")  # the codes are valid, and this mode skips their check
        else:
            spread = np.repeat(padded[self.codes[self._runs[0]]], self._runs[1])
        return spread if self.values is None else spread * self.values

    def subtract(self, coef: Array, column: Array, out: Array) -> Array:
        """Write column - B b to `out`, which may be the column."""
        if self.codes is not None and len(self) >= COMPILED_FROM:
            return np.asarray(_kernels().less(column, self.codes, np.append(coef, 0), self.values, out))
        return np.asarray(np.subtract(column, self.times(coef), out=out))

    def dense(self, rows: Array | slice = slice(None)) -> Array:
        """Some rows as an ordinary matrix."""
        values = None if self.values is None else self.values[rows]
        if self.codes is None:
            assert values is not None
            return values[:, None]
        codes = self.codes[rows]
        matrix = np.zeros((len(codes), self.size + 1))
        matrix[np.arange(len(codes)), codes] = 1 if values is None else values
        return matrix[:, : self.size]

    def is_nested_in(self, outer: "Block") -> bool:
        """Whether each of these groups lies within one group of `outer`."""
        assert self.codes is not None and outer.codes is not None
        if self.codes is outer.codes:
            return True
        home = np.zeros(self.size + 1, outer.codes.dtype)
        for rows in (slice(_QUICK_LOOK), slice(None)):
            home[self.codes[rows]] = outer.codes[rows]
            if not np.array_equal(home.take(self.codes[rows], mode="clip"), outer.codes[rows]):
                return False
        return True


def _kernels() -> Any:
    return import_module("analyses.core.kernels")


def product(first: Array | None, second: Array | None) -> Array | None:
    """Multiply, where None stands for ones."""
    if first is None or second is None:
        return second if first is None else first
    return np.asarray(first * second)


def cross(first: Block, second: Block, weights: Array | None = None) -> Any:
    """A' diag(weights) B. It is sparse where a dense matrix would outgrow the rows."""
    if second.codes is None:
        return first.sums(second.values, weights)[:, None]
    if first.codes is None:
        return cross(second, first, weights).T
    shape, factors = (first.size + 1, second.size + 1), (first.values, second.values, weights)
    is_dense = shape[0] * shape[1] <= max(DENSE_CELLS_PER_ROW * len(first), ALWAYS_DENSE)
    if is_dense and len(first) >= COMPILED_FROM:
        cells = _kernels().summed(shape[0] * shape[1], first.codes, second.codes, shape[1], *factors)
        return cells.reshape(shape)[:-1, :-1]
    summed = product(product(first.values, second.values), weights)
    if is_dense:
        cells = np.zeros(shape[0] * shape[1])
        np.add.at(cells, pair_codes(first.codes, second.codes, shape[1]), 1.0 if summed is None else summed)
        return cells.reshape(shape)[:-1, :-1]
    from scipy import sparse

    if first.codes is second.codes:
        return sparse.diags_array(Block(first.codes, first.size).sums(summed), format="csr")
    entries = np.ones(len(first)) if summed is None else summed
    return sparse.csr_array((entries, (first.codes, second.codes)), shape)[:-1, :-1]


def as_dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def intersect(first: Block, second: Block) -> Block:
    """The groups that two groupings form together."""
    assert first.codes is not None and second.codes is not None
    codes, distinct = pd.factorize(pair_codes(first.codes, second.codes, second.size + 1), sort=True)
    return Block(codes, len(distinct))


@dataclass(frozen=True, eq=False)
class Effect:
    """An absorbed effect: for each group, an intercept and a slope on each of `slopes`."""

    name: str
    groups: Block
    slopes: tuple[Array, ...] = ()
    intercept: bool = True
