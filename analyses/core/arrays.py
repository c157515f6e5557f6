"""Small array functions that every stage uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Names = str | Sequence[str]


def as_names(given: Names | None) -> tuple[str, ...]:
    """Wherever columns are named, one name serves as well as a list."""
    if given is None:
        return ()
    return tuple(dict.fromkeys(map(str, given))) if np.iterable(given) and not isinstance(given, str) else (str(given),)


def pair_codes(first: Array, second: Array, second_size: int) -> Array:
    """One code for each pair of codes: its position in a matrix with `second_size` columns."""
    codes: Array = first * second_size
    codes += second
    return codes


def sum_by(groups: Array, values: Array) -> Array:
    """Sum a dense matrix's rows within groups, in the order of their codes. `Block.sums` takes one long column."""
    order = np.argsort(groups, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(np.diff(groups[order], prepend=groups.min() - 1)))


def ratio(top: Any, bottom: Any, otherwise: float = np.nan) -> Array:
    """top / bottom where the second is positive."""
    found = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise, float)
    return np.divide(top, bottom, out=found, where=np.asarray(bottom) > 0)


def known_mean(values: Array, axis: int) -> Array:
    """The mean of what is not missing; NaN, without a warning, where everything is."""
    return ratio(np.nansum(values, axis=axis), np.count_nonzero(~np.isnan(values), axis=axis))


def quantiles(values: Array, levels: Any, weights: Array | None = None) -> Array:
    """NumPy's quantiles of the data in which each value is repeated, the lightest of them once."""
    if weights is None or weights.min() == weights.max():
        ordered, place = np.sort(values), np.asarray(levels) * (len(values) - 1)  # twice as quick as np.quantile
        below, above = (ordered.take(place.astype(int) + step, mode="clip") for step in (0, 1))
    else:
        order = np.argsort(values)
        ends = np.cumsum(weights[order] / weights.min())
        place = np.round(np.asarray(levels) * (ends[-1] - 1), 7)
        ranks = (np.searchsorted(ends, np.floor(place) + step + 1e-7) for step in (0, 1))
        below, above = (values[order.take(rank, mode="clip")] for rank in ranks)
    return np.asarray(below + (above - below) * (place % 1))


def mean_and_spread(values: Array, weights: Array | None) -> tuple[float, float]:
    """The weighted mean and standard deviation; NaN where there are too few values."""
    if len(values) < 2:
        return np.nan, np.nan
    mean = float(np.average(values, weights=weights))
    variance = np.average((values - mean) ** 2, weights=weights) * len(values) / (len(values) - 1)
    return mean, float(np.sqrt(variance))


def independent_columns(gram: Array, tolerance: float = 1e-10) -> Array:
    """Mark each column that the columns before it do not explain. `gram` may be a stack of matrices."""
    left, size = gram.copy(), gram.shape[-1]
    kept = np.zeros(gram.shape[:-1], bool)
    for column in range(size):
        pivot = left[..., column, column]
        kept[..., column] = pivot > tolerance * gram[..., column, column]
        below = left[..., column + 1 :, column]
        scale = np.where(kept[..., column], pivot, np.inf)[..., None]
        left[..., column + 1 :, column + 1 :] -= below[..., :, None] * (below / scale)[..., None, :]
    return kept


def evenly(items: Array, most: int) -> Array:
    """At most `most` of the items, evenly spaced and keeping both ends."""
    return items if len(items) <= most else items[np.round(np.linspace(0, len(items) - 1, most)).astype(int)]
