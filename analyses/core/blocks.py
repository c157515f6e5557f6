"""Columns of a design matrix that have at most one entry a row, and their products.

A fixed effect, a set of dummies, a set of clusters and a plain column are all such blocks, so no
fit ever forms a matrix of dummies.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, Selection, first_split, pair_codes, total_product

DENSE_CELLS_PER_ROW = 8
ALWAYS_DENSE = 1_000_000
COMPILED_FROM = 1_000_000  # rows: with fewer, a few fits do not repay the time that Numba takes to load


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
        return Block(self.codes, self.size)._summed().astype(int)

    @cached_property
    def levels(self) -> int:
        """How many columns have a row."""
        return int(np.count_nonzero(self.counts))

    def take(self, rows: Array) -> "Block":
        return Block(
            None if self.codes is None else self.codes[rows],
            self.size,
            None if self.values is None else self.values[rows],
        )

    def selected(self, rows: Selection) -> "Block":
        """These groups in some of the rows. Where few go, their counts are subtracted, which spares a pass."""
        assert self.codes is not None and self.values is None
        block = Block(rows.of(self.codes), self.size)
        if rows.few_gone is not None:
            vars(block)["counts"] = self.counts - self.take(rows.few_gone).counts
        return block

    def scaled(self, factor: Array) -> "Block":
        return Block(self.codes, self.size, product(self.values, factor))

    def sums(self, weights: Array | None = None, factor: Array | None = None) -> Array:
        """B'w, where w is the weights times any factor."""
        if self.codes is None:
            return np.array([total_product(*(own for own in (self.values, weights, factor) if own is not None))])
        if self.values is None and weights is None and factor is None:
            return self.counts.astype(float)
        return self._summed(weights, factor)

    def _summed(self, weights: Array | None = None, factor: Array | None = None) -> Array:
        assert self.codes is not None
        if len(self) >= COMPILED_FROM:
            sums = _kernels().summed(self.size + 1, self.codes, None, 1, self.values, weights, factor)
        else:
            sums = np.bincount(self.codes, product(product(self.values, weights), factor), self.size + 1)
        return np.asarray(sums[: self.size])

    def times(self, coef: Array) -> Array:
        """B b, as a new array."""
        if self.codes is None:
            assert self.values is not None
            return np.asarray(self.values * coef[0])
        spread = np.append(coef, 0).take(self.codes, mode="clip")  # the codes are valid, so their check is skipped
        return spread if self.values is None else spread * self.values

    def rows_of(self, marked: Array) -> Array:
        """Marks the rows of the marked groups."""
        assert self.codes is not None
        return np.append(marked, False).take(self.codes, mode="clip")

    def reached(self, thresholds: Array, values: Array) -> tuple[Array, Array]:
        """Marks the rows whose whole-number value is at least their group's threshold, and counts each group's."""
        if len(self) >= COMPILED_FROM:
            marks, counts = _kernels().reached(self.codes, np.append(thresholds, 0), values)
            return marks, counts[: self.size]
        marks = values >= self.times(thresholds)
        return marks, self.sums(marks.astype(float))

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
        if outer not in self._nested:
            self._nested[outer] = first_split(self.codes, outer.codes, np.zeros(self.size + 1, int)) is None
        return self._nested[outer]

    @cached_property
    def _nested(self) -> "WeakKeyDictionary[Block, bool]":
        return WeakKeyDictionary()


def less(column: Array, terms: Iterable[tuple[Block, Array]], out: Array) -> Array:
    """Write the column less each block times its coefficients to `out`, which may be the column."""
    if len(column) >= COMPILED_FROM and (given := [(own.codes, np.append(b, 0), own.values) for own, b in terms]):
        return np.asarray(_kernels().less(column, given, out))
    out[:] = column
    for block, coef in terms:
        out -= block.times(coef)
    return out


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
