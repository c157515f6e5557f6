"""A column as its distinct values and a code for each row, so that each value is read once.

Panels are long but hold few units and periods, and are usually sorted by one of them. Runs of equal
values, and integers on a small grid, are coded without hashing every row.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from data_pipeline.errors import InputError

Array = NDArray[Any]
_PROBE = 2048
_BLOCK = 1 << 15  # rows whose working arrays stay in the processor's cache
_MOST_SLOTS = 1 << 18


class Distinct:
    """`values` holds what occurs in a column, in no set order, and perhaps a blank."""

    def __init__(self, column: pd.Series) -> None:
        self._codes: Array
        self._run_lengths: Array | None = None
        if isinstance(column.dtype, pd.CategoricalDtype):
            used = self._code(column.array.codes)
            if -1 in used:
                self._codes = _recoded(self._codes, np.where(used < 0, -1, np.cumsum(used >= 0) - 1))
            self.values: pd.Index = column.dtype.categories[used[used >= 0]]
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufMm":
            self.values = pd.Index(self._code(column.to_numpy()))
        else:
            self._codes, self.values = _hashed(self._heads_of_text(column))

    def spread(self, per_value: Array, blank: Any = -1) -> Array:
        """Give each row the entry of its value."""
        if per_value.dtype == self._codes.dtype and blank == -1 and (per_value == np.arange(len(per_value))).all():
            rows = self._codes
        else:
            rows = _recoded(self._codes, np.append(per_value, np.array(blank, per_value.dtype)))
        return rows if self._run_lengths is None else np.repeat(rows, self._run_lengths)

    @property
    def has_blanks(self) -> bool:
        return bool(len(self._codes) and self._codes.min() < 0)

    def _code(self, values: Array) -> Array:
        # Bits are compared, so that NaN and NaT form runs like any other value.
        bits = values.view(f"i{values.itemsize}") if values.dtype.kind in "fMm" else values
        if len(bits) > _PROBE and _mostly_runs(_probe(bits)[1:] != _probe(bits)[:-1]):
            bits = bits[self._run_starts(bits[1:] != bits[:-1])]
        self._codes, found = _on_grid(bits) or pd.factorize(bits)
        return found.view(values.dtype)

    def _heads_of_text(self, column: pd.Series) -> pd.Series:
        if len(column) <= _PROBE or not isinstance(column.array, pd.arrays.ArrowStringArray):
            return column
        texts = pa.chunked_array(column.array.__arrow_array__())
        if not _mostly_runs(_changes(_probe(texts))):
            return column
        starts = self._run_starts(_changes(texts))
        # Arrow would join all the chunks in order to take from them.
        edges = np.cumsum([0, *map(len, texts.chunks)])
        groups = np.split(starts, np.searchsorted(starts, edges[1:-1]))
        heads = [chunk.take(rows - edge) for chunk, rows, edge in zip(texts.chunks, groups, edges, strict=False)]
        return pd.Series(pa.chunked_array(heads), dtype="str")

    def _run_starts(self, changes: Array) -> Array:
        starts = np.append(0, np.flatnonzero(changes) + 1)
        self._run_lengths = np.diff(starts, append=len(changes) + 1)
        return starts


def _probe(values: Any) -> Any:
    return values[(len(values) - _PROBE) // 2 :][:_PROBE]


def _mostly_runs(changes: Array) -> bool:
    return bool(changes.mean() < 0.25)


def _changes(texts: pa.ChunkedArray) -> Array:
    return np.asarray(pc.not_equal(texts[1:], texts[:-1]).fill_null(True).to_numpy())


def _recoded(codes: Array, table: Array) -> Array:
    return table.take(codes, mode="wrap")  # -1 takes the last entry


def _hashed(column: pd.Series) -> tuple[Array, pd.Index]:
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise InputError(f"Column {column.name!r} holds lists or records. It needs one value in each cell.") from None
    return codes, pd.Index(values)


def _on_grid(values: Array) -> tuple[Array, Array] | None:
    """Codes in sorted order, if dropping low bits leaves each value a slot of its own in a small table."""
    if len(values) <= _PROBE or values.dtype.kind != "i":
        return None
    low, high = int(values.min()), int(values.max())
    gaps = np.diff(np.unique(_probe(values)).astype(float))
    shift = max(int(gaps.min()).bit_length() - 1, 0) if len(gaps) and high - low >= _MOST_SLOTS else 0
    if (high - low) >> shift >= _MOST_SLOTS or high - low >= 1 << 62:
        return None
    codes, held = np.empty(len(values), np.int64), np.full(((high - low) >> shift) + 1, low, values.dtype)
    for start in range(0, len(values), _BLOCK):
        block, slots = values[start : start + _BLOCK], codes[start : start + _BLOCK]
        np.subtract(block, low, out=slots, dtype=np.int64)
        slots >>= shift
        if (new := held.take(slots, mode="clip") != block).any():
            taken = (held[slots[new]] != low) | (slots[new] == 0)
            held[slots[new]] = block[new]
            if taken.any() or (held[slots] != block).any():
                return None
    used = held != low
    used[0] = True
    if not used.all():
        rank = np.cumsum(used) - 1
        for start in range(0, len(values), _BLOCK):
            codes[start : start + _BLOCK] = rank.take(codes[start : start + _BLOCK], mode="clip")
    return codes, held[used]
