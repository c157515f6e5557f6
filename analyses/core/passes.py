"""Passes over many rows. They take a stretch of rows at a time, so that working arrays stay in the processor's cache.

The stretches do not depend on the number of threads, and so neither does any sum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import numpy as np
import pyarrow as pa

from analyses.core.arrays import Array
from analyses.core.threads import together

STRETCH = 1 << 16  # rows: 512 kB of floats, so that a few working arrays fit in the cache
_PROBE, _SHORTEST_RUNS = 2048, 16  # rows: a cheap look, and runs long enough to repay finding them
_MOSTLY = 0.95  # of rows kept: above this a mask is predictable, and so faster than a list of places
_ROWS_PER_SPAN = 1000  # copying a span costs as much as choosing this many rows one by one
Found = TypeVar("Found")


def stretches(rows: int, at_least: int = 0) -> list[slice]:
    length = max(STRETCH, at_least)
    return [slice(start, min(start + length, rows)) for start in range(0, max(rows, 1), length)]


def over_stretches(
    task: Callable[[slice], Found], rows: int, at_least: int = 0, beside: Sequence[Callable[[], object]] = ()
) -> list[Found]:
    """The task's result for each stretch, in their order. The same threads do the other work `beside` it."""
    return together(*beside, *(partial(task, stretch) for stretch in stretches(rows, at_least)), rows=rows)[
        len(beside) :
    ]


def new_column(rows: int, kind: Any = float) -> Array:
    """An empty array. Arrow's pool reuses the pages of large ones, which NumPy would ask of the system anew."""
    if rows <= STRETCH or np.dtype(kind).kind not in "bif":
        return np.empty(rows, kind)
    return np.frombuffer(pa.allocate_buffer(rows * np.dtype(kind).itemsize), kind)


def filled(values_in: Callable[[slice], Array], rows: int) -> Array:
    """One array, from the values of each stretch."""
    if rows <= STRETCH:
        return values_in(slice(0, rows))
    whole = new_column(rows, values_in(slice(0, 0)).dtype)
    over_stretches(lambda stretch: np.copyto(whole[stretch], values_in(stretch)), rows)
    return whole


@dataclass(frozen=True, eq=False)
class Runs:
    """Codes as runs of equal ones, as units are in a sorted panel. Work on a run is done once for all its rows."""

    codes: Array
    starts: Array
    lengths: Array

    @classmethod
    def of(cls, codes: Array) -> Self | None:
        """None where the runs are too short to be worth it."""
        probe = codes[:_PROBE]
        if len(probe) < _PROBE or np.count_nonzero(probe[1:] != probe[:-1]) > _PROBE // _SHORTEST_RUNS:
            return None
        starts = _starts(codes[1:] != codes[:-1])
        return cls(codes[starts], starts, np.diff(starts, append=len(codes)))

    def sums(self, values: Array | None) -> Array:
        return self.lengths if values is None else np.add.reduceat(values, self.starts, dtype=float)


def _starts(changes: Array) -> Array:
    return np.append(0, np.flatnonzero(changes) + 1)


def span_of(marks: Array) -> slice:
    """From the first mark to the last. Units are ordered by adoption, so a cohort's span holds no others."""
    return slice(int(marks.argmax()), len(marks) - int(marks[::-1].argmax())) if marks.any() else slice(0)


def first_split(groups: Array, values: Array, per_group: Array) -> int | None:
    """A row whose value is not that of another row of its group, if there is one. `per_group` gets the others."""
    seen = np.zeros(len(per_group), bool)
    first_few = [slice(0, _PROBE)] if len(groups) > _PROBE else []  # they usually show any such row
    for rows in first_few + stretches(len(groups)) if len(groups) else ():
        group, value = groups[rows], values[rows]
        heads = _starts((group[1:] != group[:-1]) | (value[1:] != value[:-1]))
        group, value = group[heads], value[heads]
        if (new := ~seen[group]).any():
            per_group[group[new]], seen[group[new]] = value[new], True
        if (wrong := per_group[group] != value).any():
            return int(rows.start + heads[wrong.argmax()])
    return None


def total_product(first: Array, second: Array | None = None, third: Array | None = None) -> float:
    """The sum over rows of the product of up to three columns."""

    def total(rows: slice) -> Any:
        if second is None:
            return first[rows].sum()
        return first[rows] @ (second[rows] if third is None else second[rows] * third[rows])

    return float(sum(over_stretches(total, len(first))))


def weighted_products(columns: Sequence[Array], weights: Array | None) -> Array:
    """X'WX, for columns that are short enough to stay in the cache."""
    gram = np.zeros((len(columns), len(columns)))
    for at, column in enumerate(columns):
        weighted = column if weights is None else column * weights
        gram[at, at:] = gram[at:, at] = [weighted.dot(other) for other in columns[at:]]
    return gram


class Selection:
    """Some rows of many. Where the others are few, `few_gone` lists them."""

    def __init__(self, rows: Array) -> None:
        self._rows, self._count = rows.copy(), 0
        self._places: dict[int, slice] = {}
        for stretch in stretches(len(rows)):
            self._places[stretch.start] = slice(self._count, self._count + np.count_nonzero(rows[stretch]))
            self._count = self._places[stretch.start].stop
        self.few_gone = np.flatnonzero(~rows) if len(rows) - self._count < len(rows) // 1000 else None

    @cached_property
    def _spans(self) -> list[slice] | None:
        """The rows as spans, if those are few, as where some periods of a panel sorted by date are left out."""
        changes = self._rows[1:] != self._rows[:-1]
        if not self._count or np.count_nonzero(changes) > 2 * max(self._count // _ROWS_PER_SPAN, 1):
            return None
        ends = [*_starts(changes).tolist(), len(self._rows)][0 if self._rows[0] else 1 :]
        return list(map(slice, ends[::2], ends[1::2]))

    def of(self, values: Array) -> Array:
        if self._spans and len(self._spans) == 1:
            return values[self._spans[0]]
        kept = new_column(self._count, values.dtype)
        if self._spans:
            return np.concatenate([values[span] for span in self._spans], out=kept)

        def copy(rows: slice) -> None:
            place, given, marked = kept[self._places[rows.start]], values[rows], self._rows[rows]
            if len(place) < _MOSTLY * len(given):  # a mask is slow where its marks are hard to predict
                given.take(np.flatnonzero(marked), out=place, mode="clip")
            else:
                place[:] = given if len(place) == len(given) else given[marked]

        over_stretches(copy, len(self._rows))
        return kept

    def narrowed(self, rows: Array) -> "Selection":
        """Those of the chosen rows that are marked."""
        return Selection(self.spread(rows, False))

    def spread(self, values: Array, blank: Any) -> Array:
        """The values at the chosen rows, and `blank` at the others."""
        whole = np.full(len(self._rows), blank, values.dtype)
        if self._spans is None:
            whole[self._rows] = values
        for span in self._spans or ():
            whole[span], values = values[: (size := len(whole[span]))], values[size:]
        return whole
