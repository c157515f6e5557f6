"""Measure columns that lie far from zero, and their powers and products, from their middle.

The square of a month coded 201901 is a straight line to ten digits, and its cube to more than a float holds, so
no solver can be relied on to tell them apart. The same powers of the centred month span the same model.
"""

from collections.abc import Sequence
from math import comb

import numpy as np

from analyses.core.arrays import Array, evenly

_FAR = 5  # ranges from zero: nearer than this, even a quartic stays well clear of the test for collinearity
_CONSTANT = 1e-11  # of a column's size: a smaller range is rounding error, which centring would pass off as data
_SAME = 1e-14  # relative: what rounding leaves between two ways of computing one product
_SCREENED = 32  # rows on which a product is tried before all are read


def centred(columns: Sequence[Array], *, intercept: bool = True) -> tuple[list[Array], Array]:
    """Columns that span the same model, and the matrix that turns their coefficients into those of the given ones.

    The matrix's first row and column are the intercept's. A power is centred only if every lower one is there too.

    >>> year = np.array([2000.0, 2001, 2002])
    >>> [column.tolist() for column in centred([year, year**2])[0]]
    [[-1.0, 0.0, 1.0], [1.0, 0.0, 1.0]]
    """
    basis = np.eye(len(columns) + 1)
    if not len(columns) or not len(columns[0]):
        return list(columns), basis
    found = [np.broadcast_to(float(intercept), len(columns[0])), *columns]
    # A column is relatively farther from zero than its powers, so it comes before them.
    distances = {at: _distance(found[at]) for at in range(1, len(found))}
    for at in sorted(distances, key=lambda at: -distances[at]):
        if not distances[at] or not _distance(x := found[at]):
            continue
        middle, step = (x.min() + x.max()) / 2, np.eye(len(found))
        for chain in _chains(found, x):
            for power, (place, factor) in enumerate(chain[1:], 1):
                found[place] = factor * found[chain[0][0]] * (x - middle) ** power
                for lower, (other, other_factor) in enumerate(chain[:power]):
                    step[other, place] = comb(power, lower) * (-middle) ** (power - lower) * factor / other_factor
        basis = basis @ step
    return found[1:], basis


def _distance(column: Array) -> float:
    """How many of its ranges the column lies from zero; 0 if it is near, or constant."""
    few = column[:: max(len(column) // _SCREENED, 1)]
    if np.abs(few).max() < _FAR * np.ptp(few):
        return 0
    low, high = column.min(), column.max()
    size, spread = max(-low, high), high - low
    return float(size / spread) if _CONSTANT * size < spread <= size / _FAR else 0


def _chains(columns: list[Array], x: Array) -> list[list[tuple[int, float]]]:
    """Runs of columns s, a s x, b s x^2 and so on, each as its place and its factor."""
    peaks = [int(np.abs(column).argmax()) for column in columns]
    rows = np.append(peaks, evenly(np.arange(len(x)), _SCREENED))
    few = np.array([column[rows] for column in columns])
    following: dict[int, tuple[int, float]] = {}
    taken: set[int] = set()
    for at, column in enumerate(columns):
        if not few[at, at]:
            continue
        times_x = few[at] * x[rows]
        factors = few[:, at] / times_x[at]
        for other in np.flatnonzero(_agree(few, np.outer(factors, times_x)) & (factors != 0)).tolist():
            if other not in taken and _agree(columns[other], factors[other] * column * x):
                following[at] = other, factors[other]
                taken.add(other)
                break
    chains = [[(start, 1.0)] for start in following if start not in taken]
    for chain in chains:
        while chain[-1][0] in following:
            place, factor = following[chain[-1][0]]
            chain.append((place, factor * chain[-1][1]))
    return chains


def _agree(first: Array, second: Array) -> Array:
    return np.asarray((np.abs(first - second) <= _SAME * np.abs(first)).all(axis=-1))
