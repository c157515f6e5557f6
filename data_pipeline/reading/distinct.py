"""A column as its distinct values and a code for each row, so that each value is read once.

Panels are long but hold few units and periods, and are usually sorted by one of them. Runs of equal
values, and a small table of the common ones, spare most rows a general hash.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from data_pipeline.errors import InputError

Array = NDArray[Any]
_PROBE = 2048  # rows: enough to show whether values come in runs, at almost no cost
_BLOCK = 1 << 15  # rows whose working arrays stay in the processor's cache
_STRIDE = 61  # a prime, so that the sample seldom falls in step with a panel's periods
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # the golden ratio, which spreads evenly spaced keys evenly
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(8)] + [-1])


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
            heads = self._heads_of_text(column)
            self._codes, self.values = _short_texts(heads) or _hashed(heads)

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
            bits = bits[self._run_starts(np.flatnonzero(bits[1:] != bits[:-1]), len(bits))]
        quick = len(bits) > _BLOCK and _by_table(len(bits), lambda rows: bits[rows].astype(np.int64, copy=False))
        self._codes, found = quick or pd.factorize(bits)
        return np.asarray(found.astype(bits.dtype).view(values.dtype))

    def _heads_of_text(self, column: pd.Series) -> pd.Series:
        if len(column) <= _PROBE or not isinstance(column.array, pd.arrays.ArrowStringArray):
            return column
        texts = pa.chunked_array(column.array.__arrow_array__())
        if not _mostly_runs(_changes(_probe(texts)).to_numpy()):
            return column
        starts = self._run_starts(pc.indices_nonzero(_changes(texts)).to_numpy().astype(int), len(texts))
        # Arrow would join all the chunks in order to take from them.
        edges = np.cumsum([0, *map(len, texts.chunks)])
        groups = np.split(starts, np.searchsorted(starts, edges[1:-1]))
        heads = [chunk.take(rows - edge) for chunk, rows, edge in zip(texts.chunks, groups, edges, strict=False)]
        return pd.Series(pa.chunked_array(heads), dtype="str")

    def _run_starts(self, last_rows: Array, count: int) -> Array:
        starts = np.append(0, last_rows + 1)
        self._run_lengths = np.diff(starts, append=count)
        return starts


def _probe(values: Any) -> Any:
    return values[(len(values) - _PROBE) // 2 :][:_PROBE]


def _mostly_runs(changes: Array) -> bool:
    return bool(changes.mean() < 0.25)


def _changes(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    changes = pc.not_equal(texts[1:], texts[:-1])
    return changes.fill_null(True) if changes.null_count else changes


def _recoded(codes: Array, table: Array) -> Array:
    return table.take(codes, mode="wrap")  # -1 takes the last entry


def _hashed(column: pd.Series) -> tuple[Array, pd.Index]:
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise InputError(f"Column {column.name!r} holds lists or records. It needs one value in each cell.") from None
    return codes, pd.Index(values)


def _by_table(count: int, keys_at: Callable[[slice], Array]) -> tuple[Array, Array] | None:
    """Codes for int64 keys with few distinct values: look up those of a sample in a table, and hash only the rest."""
    sample = np.append(keys_at(slice(_PROBE)), keys_at(slice(None, None, _STRIDE)))
    sample.sort()
    known = sample[np.append(True, sample[1:] != sample[:-1])]
    if len(known) > min(len(sample) // 2, 1 << 15):
        return None
    bits = min(len(known).bit_length() + 7, 20)

    def slots(keys: Array) -> Array:
        mixed = keys.view(np.uint64) * _MIXER
        mixed >>= np.uint64(64 - bits)
        return mixed.view(np.int64)

    table = np.zeros(1 << bits, np.int64)
    table[slots(known)] = np.arange(len(known))
    codes, missed_rows, missed_keys = np.empty(count, np.int64), [], [known]
    for start in range(0, count, _BLOCK):
        keys, found = keys_at(slice(start, start + _BLOCK)), codes[start : start + _BLOCK]
        table.take(slots(keys), out=found, mode="wrap")
        missed = np.flatnonzero(known.take(found, mode="wrap") != keys)
        missed_rows.append(start + missed)
        missed_keys.append(keys[missed])
    rest, values = pd.factorize(np.concatenate(missed_keys))
    codes[np.concatenate(missed_rows)] = rest[len(known) :]
    return codes, values


def _short_texts(column: pd.Series) -> tuple[Array, pd.Index] | None:
    """Texts of up to eight bytes, as tickers are, are coded as the integers that those bytes spell."""
    if len(column) <= _BLOCK or not isinstance(column.array, pd.arrays.ArrowStringArray):
        return None
    chunks = pa.chunked_array(column.array.__arrow_array__()).cast(pa.large_string())
    texts = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
    edges = np.frombuffer(texts.buffers()[1], np.int64, len(texts) + 1, 8 * texts.offset)
    if texts.null_count or not 0 < edges[-1] - edges[0] <= 8 * len(texts):
        return None
    content = np.append(np.frombuffer(texts.buffers()[2], np.uint8, edges[-1]), np.zeros(8, np.uint8))
    words = np.ndarray(len(content) - 7, "<i8", content, strides=(1,))  # the eight bytes from each position
    longest = 0

    def keys_at(rows: slice) -> Array:
        nonlocal longest
        lengths = edges[1:][rows] - edges[:-1][rows]
        longest = max(longest, lengths.max())
        return words[edges[:-1][rows]] & _FIRST_BYTES.take(lengths, mode="clip")

    found = _by_table(len(texts), keys_at)
    if found is None or longest > 8:
        return None
    return found[0], pd.Index([text.decode() for text in found[1].astype("<i8").view("S8").tolist()], dtype="str")
