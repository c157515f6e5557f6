"""The loops that large fits spend their time in, compiled so that they make no temporary arrays.

Each does the arithmetic of its NumPy counterpart in the same order, so both give the same digits. Numba compiles one
version of a loop for each pattern of absent arrays. It checks no bounds, so lengths are checked beforehand, and codes
as they are used.
"""

from typing import Any

import numpy as np
from numba import njit

from analyses.core.arrays import Array

Term = tuple[Array | None, Array, Array | None]
"""The codes, coefficients and values of coef[codes] * values. Absent codes are zeros, and absent values ones."""
_compiled = njit(cache=True, nogil=True)


def summed(size: int, first: Array, second: Array | None, width: int, *factors: Array | None) -> Array:
    """The sums of the product of up to three factors, in the cells `first * width + second`."""
    cells, rows = np.zeros(size), len(first)
    given = [_values(factor, rows) for factor in factors if factor is not None]
    _add(cells, _codes(first, rows), _codes(second, rows), width, *given, *[None] * (3 - len(given)))
    return cells


def less(column: Array, terms: list[Term], out: Array) -> Array:
    """Write the column less the terms to `out`, which may be the column."""
    rows = len(out)
    given = [(_codes(codes, rows), _values(coef, len(coef)), _values(values, rows)) for codes, coef, values in terms]
    given.append((None, _values(np.zeros(1), 1), None))
    for first, second in zip(given[::2], given[1::2], strict=False):
        _subtract(out, _values(column, rows), *first, *second)
        column = out
    return out


def reached(codes: Array, thresholds: Array, values: Array) -> tuple[Array, Array]:
    """Marks the rows whose value is at least their code's threshold, and counts those of each code."""
    marks, counts = np.empty(len(codes), bool), np.zeros(len(thresholds))
    _compare(marks, counts, _codes(codes, len(codes)), _codes(thresholds, len(counts)), _codes(values, len(codes)))
    return marks, counts


def _codes(codes: Array | None, rows: int) -> Any:
    return _values(codes, rows, np.int64)


def _values(values: Array | None, rows: int, kind: type = np.float64) -> Any:
    """A view of one type, whatever was given, so that no further version is compiled for it."""
    if values is None:
        return None
    view: Array = np.ascontiguousarray(values, kind).reshape(rows)
    view.flags.writeable = False
    return view


@_compiled
def _checked(code: Any, size: int) -> np.uint64:
    if np.uint64(code) >= np.uint64(size):
        raise IndexError("A code is out of range.")
    return np.uint64(code)


@_compiled
def _add(cells: Array, first: Array, second: Any, width: int, a: Any, b: Any, c: Any) -> None:
    # A run of one cell is summed in a register, which is twice as quick as in memory.
    cell, total = np.uint64(0), 0.0
    for row in range(len(first)):
        own = np.uint64(first[row] if second is None else first[row] * width + second[row])
        if own != cell:
            cells[cell] = total
            cell, total = own, cells[_checked(own, len(cells))]
        total += (1.0 if a is None else a[row]) * (1.0 if b is None else b[row]) * (1.0 if c is None else c[row])
    cells[cell] = total


@_compiled
def _subtract(
    out: Array, column: Array, codes: Any, coef: Array, values: Any, codes_2: Any, coef_2: Array, values_2: Any
) -> None:
    only, only_2 = coef[0], coef_2[0]
    for row in range(len(out)):
        first = only if codes is None else coef[_checked(codes[row], len(coef))]
        second = only_2 if codes_2 is None else coef_2[_checked(codes_2[row], len(coef_2))]
        out[row] = (
            column[row]
            - (first if values is None else first * values[row])
            - (second if values_2 is None else second * values_2[row])
        )


@_compiled
def _compare(marks: Array, counts: Array, codes: Array, thresholds: Array, values: Array) -> None:
    code, threshold, count = 0, thresholds[0], 0
    for row in range(len(marks)):
        if codes[row] != code:
            counts[code] += count
            code, threshold, count = codes[row], thresholds[_checked(codes[row], len(counts))], 0
        marks[row] = mark = values[row] >= threshold
        count += mark
    counts[code] += count
