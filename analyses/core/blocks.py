"""Columns of a design matrix that have at most one entry a row, and their products.

A fixed effect, a set of dummies, a set of clusters and a plain column are all such blocks, so no
fit ever forms a matrix of dummies.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, pair_codes
from analyses.core.passes import (
    STRETCH,
    Runs,
    Selection,
    filled,
    first_split,
    new_column,
    over_stretches,
    stretches,
    total_product,
)

DENSE_CELLS_PER_ROW = 8  # a dense product then takes no more memory than a few columns of the data
ALWAYS_DENSE = 1_000_000  # cells: 8 MB, too little to be worth importing scipy.sparse for
_ROWS_PER_SUM = 8  # in a stretch, so that adding up the stretches' sums costs little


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
        return sums_by_each([self.scaled_to(None)], [None])[0][:, 0].astype(int)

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

    def renumbered(self, new_codes: Array) -> "Block":
        """The same groups under other codes, which overwrite the old ones. Any runs that were found are kept."""
        assert self.codes is not None and self.values is None
        codes, block = self.codes, Block(self.codes, self.size)
        padded = np.append(new_codes, self.size)
        over_stretches(lambda rows: np.copyto(codes[rows], self.times_in(rows, padded)), len(self))
        for rows, runs in self._known_runs.items():
            block._known_runs[rows] = runs and replace(runs, codes=padded[runs.codes])
        return block

    def scaled(self, factor: Array) -> "Block":
        return self.scaled_to(product(self.values, factor))

    def scaled_to(self, values: Array | None) -> "Block":
        block = Block(self.codes, self.size, values)
        vars(block)["_known_runs"] = self._known_runs
        return block

    def sums(self, weights: Array | None = None, factor: Array | None = None) -> Array:
        """B'w, where w is the weights times any factor."""
        if self.codes is None:
            return np.array([total_product(*(part for part in (self.values, weights, factor) if part is not None))])
        if self.values is None and weights is None and factor is None:
            return self.counts.astype(float)
        return sums_by_each([self], [weights], factor)[0][:, 0]

    def sums_in(self, rows: slice, weights: Array | None) -> Array:
        """B'w over one stretch, from the weights of those rows."""
        assert self.codes is not None
        values, runs = _product_in(rows, self.values), self._runs_in(rows)
        codes, values = self.codes[rows], product(values, weights)
        if runs:
            codes, values = runs.codes, runs.sums(values)
        return np.bincount(codes, values, self.size + 1)[: self.size]

    def times(self, coef: Array) -> Array:
        """B b, as a new array."""
        padded = np.append(coef, 0)
        return filled(lambda rows: self.times_in(rows, padded), len(self))

    def times_in(self, rows: slice, padded: Array) -> Array:
        """B b over one stretch, where b is padded with a zero for the empty rows."""
        if self.codes is None:
            spread = padded[0]
        elif runs := self._runs_in(rows):
            spread = padded[runs.codes].repeat(runs.lengths)
        else:
            spread = padded.take(self.codes[rows], mode="clip")  # the codes are valid, so their check is skipped
        return np.asarray(spread if self.values is None else spread * self.values[rows])

    @property
    def is_in_runs(self) -> bool:
        """Whether the rows seem to be sorted by these groups."""
        return self.codes is not None and self._runs_in(slice(0, min(STRETCH, len(self)))) is not None

    def _runs_in(self, rows: slice) -> Runs | None:
        assert self.codes is not None
        if (key := (rows.start, rows.stop)) not in self._known_runs:
            self._known_runs[key] = Runs.of(self.codes[rows])
        return self._known_runs[key]

    @cached_property
    def _known_runs(self) -> dict[tuple[int, int], Runs | None]:
        return {}

    def rows_of(self, marked: Array) -> Array:
        """Marks the rows of the marked groups."""
        padded = np.append(marked, False)
        return filled(lambda rows: self.times_in(rows, padded), len(self))

    def reached(self, thresholds: Array, values: Array) -> Array:
        """Marks the rows whose value is at least their group's threshold."""
        padded = np.append(thresholds, 0)
        return filled(lambda rows: values[rows] >= self.times_in(rows, padded), len(self))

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


def sums_by_each(
    blocks: Sequence[Block],
    columns: Sequence[Array | None],
    weights: Array | None = None,
    beside: Sequence[Callable[[], object]] = (),
) -> list[Array]:
    """Each block's weighted sums of the columns, as groups by columns, in one pass. None stands for ones."""

    def sums_in(rows: slice) -> list[Array]:
        found = [np.zeros((block.size, len(columns))) for block in blocks]
        for at, column in enumerate(columns):
            if any(_marks_none(part, rows) for part in (column, weights)):
                continue
            weighted = _product_in(rows, column, weights)
            for block, sums in zip(blocks, found, strict=True):
                sums[:, at] = block.sums_in(rows, weighted)
        return found

    parts = over_stretches(sums_in, len(blocks[0]), _ROWS_PER_SUM * max(block.size for block in blocks), beside)
    return [reduce(operator.iadd, stretch_sums) for stretch_sums in zip(*parts, strict=True)]


def subtraction(column: Array, terms: Iterable[tuple[Block, Array]], out: Array) -> Callable[[slice], Array]:
    """Does `less` for one stretch, so that a pass can go on to use the stretch while it is in the cache."""
    padded = [(block, np.append(coef, 0)) for block, coef in terms]

    def subtract(rows: slice) -> Array:
        left = column[rows]
        for block, coef in padded:
            left = np.subtract(left, block.times_in(rows, coef), out=out[rows])
        if not padded:
            out[rows] = left
        return out[rows]

    return subtract


def less(column: Array, terms: Iterable[tuple[Block, Array]], out: Array) -> Array:
    """Write the column less each block times its coefficients to `out`, which may be the column."""
    over_stretches(subtraction(column, terms, out), len(column))
    return out


def _marks_none(marks: Array | None, rows: slice) -> bool:
    """In a sorted panel, most stretches lie wholly outside a span of periods or a set of cohorts."""
    return marks is not None and marks.dtype == bool and not marks[rows].any()


def _product_in(rows: slice, *factors: Array | None) -> Array | None:
    return reduce(product, (None if factor is None else factor[rows] for factor in factors), None)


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
    if _fits_densely(shape[0] * shape[1], len(first)):
        if second.is_in_runs and not first.is_in_runs:  # the rows then fill the cells in their order
            return cross(second, first, weights).T
        cells = new_column(shape[0] * shape[1])
        cells[:] = 0
        for rows in stretches(len(first)):
            codes, entries = pair_codes(first.codes[rows], second.codes[rows], shape[1]), _product_in(rows, *factors)
            if runs := Runs.of(codes):
                codes, entries = runs.codes, runs.sums(entries)
            np.add.at(cells, codes, 1.0 if entries is None else entries.astype(float, copy=False))
        return cells.reshape(shape)[:-1, :-1]
    from scipy import sparse

    summed = _product_in(slice(None), *factors)
    if first.codes is second.codes:
        return sparse.diags_array(Block(first.codes, first.size).sums(summed), format="csr")
    entries = np.ones(len(first)) if summed is None else summed.astype(float, copy=False)
    return sparse.csr_array((entries, (first.codes, second.codes)), shape)[:-1, :-1]


def meetings(first: Block, second: Block, weights: Array | None) -> Any:
    """As `cross`. Where every entry is 0 or 1, as for a panel's units and periods, it is a matrix of booleans."""
    if second.is_in_runs and not first.is_in_runs:
        return meetings(second, first, weights).T
    is_plain = first.values is None and second.values is None and (weights is None or weights.dtype == bool)
    cells = (first.size + 1) * (second.size + 1)
    # A cell takes a byte here, and eight later only if its groups both have rows.
    if is_plain and len(first) < cells and _fits_densely(max(cells // 8, first.levels * second.levels), len(first)):
        assert first.codes is not None and second.codes is not None
        met = np.zeros(cells, bool)
        for rows in stretches(len(first)):
            if not _marks_none(weights, rows):
                codes = pair_codes(first.codes[rows], second.codes[rows], second.size + 1)
                met[codes] = True if weights is None else weights[rows]
        if np.count_nonzero(met) == (len(first) if weights is None else np.count_nonzero(weights)):
            return met.reshape(first.size + 1, -1)[:-1, :-1]
    return cross(first, second, weights)


def _fits_densely(cells: int, rows: int) -> bool:
    return cells <= max(DENSE_CELLS_PER_ROW * rows, ALWAYS_DENSE)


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
