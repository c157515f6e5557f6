"""Check user arrays once, at the boundary."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from draci._frames import Column, columns_of, encoded

Array = NDArray[Any]
FEWEST_PER_ARM = 5  # with fewer, an arm's outcome model and the propensity are mostly noise


def finite(values: Any, name: str) -> Array:
    """Return `values` as floats, refusing text and gaps."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric ({error}). Encode categories first.") from None
    bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
    if len(bad):
        raise ValueError(
            f"{name} has {len(bad)} missing or infinite values, the first in row {bad[0][0]}. Fill or drop those rows."
        )
    return array


def matrix(values: Any, name: str) -> Array:
    array = finite(values, name)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{name} must hold one row per observation; its shape is {array.shape}.")
    return array.reshape(len(array), -1)


def vector(values: Any, name: str, length: int) -> Array:
    array = finite(values, name)
    if array.shape not in ((length,), (length, 1)):
        raise ValueError(f"{name} must hold {length} values, one a row; its shape is {array.shape}.")
    return array.ravel()


def treatment(values: Any, length: int) -> Array:
    array = vector(values, "W", length)
    other = np.setdiff1d(array, (0, 1))
    if len(other):
        raise ValueError(f"W must be 0 or 1, but it holds {other[0]:g}. Recode the treatment.")
    return array


def has_both_arms(w: Array) -> bool:
    return bool(min(w.sum(), len(w) - w.sum()) >= FEWEST_PER_ARM)


def known_propensity(values: Any, index: pd.Index) -> Array:
    """One probability for every row, or one each."""
    if isinstance(values, pd.Series) and not values.index.equals(index):
        raise ValueError("propensity has another index than X, W and Y. Align it, or pass a plain array.")
    array = vector(np.full(len(index), values) if np.ndim(values) == 0 else values, "propensity", len(index))
    if len(outside := array[(array <= 0) | (array >= 1)]):
        raise ValueError(f"propensity holds {outside[0]:g}; it must lie strictly between 0 and 1.")
    return array


def series(X: Any, W: Any, Y: Any) -> tuple[Array, Array, Array, pd.Index, list[Column]]:
    """Return X, W and Y as arrays, with the index that they share and the columns of X, if it is a frame."""
    columns = columns_of(X)
    x = matrix(encoded(columns, X) if columns else X, "X")
    w, y = treatment(W, len(x)), vector(Y, "Y", len(x))
    indexes = [part.index for part in (X, W, Y) if isinstance(part, pd.Series | pd.DataFrame)]
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise ValueError("X, W and Y have different indexes. Align them, or pass plain arrays.")
    if indexes and isinstance(indexes[0], pd.DatetimeIndex | pd.PeriodIndex) and not indexes[0].is_monotonic_increasing:
        raise ValueError("The rows are not in time order. Sort them, oldest first, with sort_index().")
    return x, w, y, indexes[0] if indexes else pd.RangeIndex(len(x)), columns
