"""One evaluation of many logits, compiled so that each cell's arrays stay in the processor's cache."""

import numpy as np
from numba import njit

from analyses.core.arrays import Array


@njit(cache=True, nogil=True, error_model="numpy")
def evaluated(x: Array, weights: Array, coef: Array) -> tuple[Array, Array, Array]:
    """As `logit.evaluated`."""
    cells, size, units = x.shape
    propensity, moments, hessian = np.zeros((cells, units)), np.empty((cells, size, 1)), np.empty((cells, size, size))
    expected, slope = np.empty(units), np.empty(units)
    for cell in range(cells):
        own = propensity[cell]
        for row in range(size):
            column, factor = x[cell, row], coef[cell, 0, row]
            for unit in range(units):
                own[unit] -= factor * column[unit]
        for unit in range(units):
            own[unit] = np.exp(own[unit])
        for unit in range(units):
            own[unit] = 1 / (1 + own[unit])
            expected[unit] = weights[cell, unit] * own[unit]
            slope[unit] = expected[unit] * (1 - own[unit])
        for row in range(size):
            moments[cell, row, 0] = _total(expected, x[cell, 0], x[cell, row])
            for other in range(row + 1):
                hessian[cell, row, other] = hessian[cell, other, row] = _total(slope, x[cell, row], x[cell, other])
    return propensity, moments, hessian


@njit(cache=True, fastmath={"reassoc", "contract"})  # summing in any order lets several terms be added at once
def _total(first: Array, second: Array, third: Array) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at] * third[at]
    return total
