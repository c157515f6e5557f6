"""The two loops that large fits spend their time in, compiled so that they make no temporary arrays.

An absent array is given as an empty one, which lets one compiled version serve every call.
"""

import numpy as np
from numba import njit, types

from analyses.core.arrays import Array

_CODES, _VALUES = (types.Array(kind, 1, "C", readonly=True) for kind in (types.int64, types.float64))
_OUT = types.float64[::1]


def summed(size: int, first: Array, second: Array | None, width: int, *factors: Array | None) -> Array:
    """The sums of the product of up to three factors, in the cells `first * width + second`."""
    cells = np.zeros(size)
    given = [factor for factor in factors if factor is not None]
    _add(cells, _codes(first), _codes(second), width, *map(_values, [*given, None, None, None][:3]))
    return cells


def less(column: Array, codes: Array, coef: Array, values: Array | None, out: Array) -> Array:
    """Write column - coef[codes] * values to `out`, which may be the column."""
    _subtract(out, _values(column), _codes(codes), _values(coef), _values(values))
    return out


def _codes(codes: Array | None) -> Array:
    return np.ascontiguousarray(() if codes is None else codes, np.int64)


def _values(values: Array | None) -> Array:
    return np.ascontiguousarray(() if values is None else values, np.float64)


@njit(types.void(_OUT, _CODES, _CODES, types.int64, _VALUES, _VALUES, _VALUES), cache=True, boundscheck=True)
def _add(cells: Array, first: Array, second: Array, width: int, a: Array, b: Array, c: Array) -> None:
    for row in range(len(first)):
        value = a[row] if len(a) else 1.0
        if len(b):
            value *= b[row]
        if len(c):
            value *= c[row]
        cells[np.uint64(first[row] * width + second[row] if len(second) else first[row])] += value


@njit(types.void(_OUT, _VALUES, _CODES, _VALUES, _VALUES), cache=True, boundscheck=True)
def _subtract(out: Array, column: Array, codes: Array, coef: Array, values: Array) -> None:
    for row in range(len(out)):
        own = coef[np.uint64(codes[row])]
        out[row] = column[row] - (own * values[row] if len(values) else own)
