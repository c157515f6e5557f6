"""Least squares on many small comparisons at once. x is cells by columns by units, and its first column is ones.

It stands beside `LeastSquares` because R's did fits each cohort and period apart, with no effects to absorb.
"""

import numpy as np

from analyses.core.arrays import Array, independent_columns


def gram_of(x: Array, weights: Array) -> Array:
    """Row by row, since BLAS is several times slower on one product of such thin matrices."""
    gram = np.empty((len(x), x.shape[1], x.shape[1]))
    for row in range(x.shape[1]):
        weighted = x[:, row] * weights if row else weights
        gram[:, row, row:] = gram[:, row:, row] = moments_of(x[:, row:], weighted)[:, :, 0]
    return gram


def moments_of(x: Array, values: Array) -> Array:
    return np.asarray(np.vecdot(x, values[:, None])[:, :, None])


def projection(x: Array, matrix: Array, values: Array) -> Array:
    """x' matrix^-1 x values, for each cell."""
    return np.asarray((np.linalg.solve(matrix, moments_of(x, values)).transpose(0, 2, 1) @ x)[:, 0])


def invertible(gram: Array) -> Array:
    """The same matrices, with a 1 on the diagonal wherever a column has been set to zero."""
    diagonal = np.einsum("ckk->ck", gram)
    diagonal[diagonal == 0] = 1
    return gram


def drop_redundant(x: Array, weights: Array, cell: Array, *, regress: bool = True) -> tuple[Array, Array, Array]:
    """Zero the columns that earlier ones explain among the weighted rows, whose fit must serve the rows of `cell`.

    Gives the other columns' Gram, the dropped, and the cells that are too thin for their covariates. Unless the
    weighted rows are to `regress` on them, a thin cell is no obstacle, and keeps every column that it can.
    """
    gram = gram_of(x, weights)
    dropped, thin = ~independent_columns(gram), np.zeros(len(x), bool)
    if dropped.any():
        thin = _too_thin(x, weights, dropped, cell)
    if not regress and thin.any():
        dropped[thin], thin = ~independent_columns(gram_of(x[thin], cell[thin])), np.zeros(len(x), bool)
    x[dropped] = 0
    gram *= ~dropped[:, :, None] & ~dropped[:, None, :]
    return invertible(gram), dropped, thin


def _too_thin(x: Array, weights: Array, dropped: Array, cell: Array) -> Array:
    """Marks the cells in which the weighted rows cannot fit a column that is not redundant among the rows of `cell`.

    Where the rows are enough in number, a dummy that they lack is no such column: its level is merged with another,
    and the notes say so.
    """
    needed = independent_columns(gram_of(x, cell))
    thin = np.count_nonzero(weights, axis=1) < needed.sum(axis=1)
    for at, column in np.argwhere(needed & dropped & ~thin[:, None]):
        thin[at] |= len(np.unique(x[at, column, cell[at] > 0])) > 2
    return np.asarray(thin)
