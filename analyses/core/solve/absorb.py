"""Remove any number of fixed effects and group trends from a column, exactly.

The effect with most levels is absorbed by group means. What that leaves of the others is one
small system, which is factorised once for all columns. A large and sparse one is solved by conjugate
gradients. Rows of weight zero take no part in the fit, but are still predicted.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from analyses.core.arrays import Array, ratio
from analyses.core.blocks import Block, Effect, as_dense, cross, less, meetings, product, subtraction, sums_by_each
from analyses.core.passes import new_column, over_stretches, weighted_products
from analyses.core.solve.links import Link
from analyses.core.solve.notes import TooManyLevels, WeaklyConnected

MAX_FACTORISED = 6000  # levels: their dense system takes 288 MB
ALWAYS_FACTORISED = 2000  # levels: factorising so few takes a fraction of a second
MAX_ITERATIONS = 20_000  # a backstop, far more than well-connected effects need
_TRIAL_ITERATIONS = 200  # effects that need more are weakly connected, and are factorised instead
_COST_PER_ENTRY = 6000  # of solving for one column by iteration, where factorising costs the cube of the levels
ROUNDING = 1e-23  # of a column's sum of squares: 3e-12 of its size, which allows for rounding in long sums
_PIVOT = 1e-11  # of a unit diagonal: a smaller pivot is rounding error, and its level is redundant


@dataclass(eq=False)
class System:
    """The normal equations of the effects. It holds no rows, so fits on the same rows can share it.

    `links` are the outer blocks' products with the inner ones, over the root of their `norms`.
    """

    norms: list[Array]
    links: list[Link]
    inner_gram: Any
    _spent: float = 0

    @cached_property
    def scale(self) -> Array:
        return ratio(1, np.sqrt(self.inner_gram.diagonal()), 0)

    @property
    def can_be_factorised(self) -> bool:
        return len(self.scale) <= MAX_FACTORISED

    @cached_property
    def factor(self) -> tuple[Array, Array]:
        """The inner levels that are free, and their Cholesky factor. The others are pinned at zero."""
        if not self.can_be_factorised:
            raise TooManyLevels(MAX_FACTORISED)
        system = as_dense(self.inner_gram).copy()
        for link in self.links:
            system -= link.square()
        system *= self.scale
        system *= self.scale[:, None]
        if system.diagonal().max(initial=0) <= _PIVOT:
            return np.zeros(0, int), np.zeros((0, 0))
        upper, order, rank, _ = linalg.lapack.dpstrf(system.T, tol=_PIVOT, overwrite_a=True)
        return order[:rank] - 1, np.asfortranarray(np.triu(upper[:rank, :rank]))

    def prepare(self) -> None:
        """Factorise now, if solving is sure to need it."""
        if self.can_be_factorised and len(self.scale) <= ALWAYS_FACTORISED:
            _ = self.factor

    def inverse_root(self) -> Array:
        """Combinations of the inner levels that are orthonormal once the outer blocks are removed."""
        free, upper = self.factor
        root = np.zeros((len(self.scale), len(free)))
        root[free] = self.scale[free, None] * linalg.solve_triangular(upper, np.eye(len(free)))
        return root

    def solve(self, right: Array) -> Array:
        size, entries = len(self.scale), self.inner_gram.size + sum(link.entries for link in self.links)
        if not self.can_be_factorised:
            if (found := self._iterate(right, MAX_ITERATIONS)) is None:
                raise WeaklyConnected
            return found
        # Iteration is used until it is slow to converge, or has cost as much as factorising would.
        self._spent += _COST_PER_ENTRY * entries * right.shape[1]
        if size > ALWAYS_FACTORISED and self._spent < size**3:
            if (found := self._iterate(right, _TRIAL_ITERATIONS)) is not None:
                return found
            self._spent = np.inf
        free, upper = self.factor
        found, scale = np.zeros(right.shape), self.scale[free, None]
        if len(free):
            found[free] = scale * linalg.cho_solve((upper, False), scale * right[free], check_finite=False)
        return found

    def _iterate(self, right: Array, most: int) -> Array | None:
        """The solution by conjugate gradients, or None if it takes more steps than `most`."""
        preconditioner = self.scale[:, None] ** 2
        found, left = np.zeros(right.shape), right.copy()
        direction = preconditioner * left
        size = _dots(left, direction)
        goal = 1e-26 * size
        for _ in range(most):
            gross = self.inner_gram @ direction
            moved = gross - sum(link.transposed_times(link.times(direction)) for link in self.links)
            curvature = _dots(direction, moved)
            # Once only rounding error is left, the direction lies where the system is singular.
            size[(size <= goal) | (curvature <= 1e-12 * _dots(direction, gross))] = 0
            if not size.any():
                return found
            step = ratio(size, curvature, 0)
            found += step * direction
            left -= step * moved
            size, previous = _dots(left, preconditioner * left) * (size > 0), size
            direction = preconditioner * left + ratio(size, previous, 0) * direction
        return None


Shared = Callable[[Callable[[], System]], System]


class Absorber:
    """`blocks` are the effects' columns: the `outer` ones, which are orthogonal, then the `inner` ones.

    `shared` is given the function that makes the system, and may answer with one that it made before.
    """

    def __init__(self, effects: Sequence[Effect], weights: Array | None, shared: Shared = operator.call) -> None:
        self.weights, self._shared = weights, shared
        parts = [_orthogonal_blocks(effect, weights) for effect in effects]
        first = int(np.argmax([sum(block.size for block in part) for part in parts]))
        self.outer = parts[first]
        self.inner = [block for at, part in enumerate(parts) if at != first for block in part]
        self.blocks = [*self.outer, *self.inner]

    @cached_property
    def system(self) -> System:
        return self._shared(self._system)

    def _system(self) -> System:
        norms = [np.sqrt(block.sums(product(block.values, self.weights))) for block in self.outer]
        gram = _joined(
            [
                [_diagonal(a, self.weights) if a is b else cross(a, b, self.weights) for b in self.inner]
                for a in self.inner
            ]
            or [[np.zeros((0, 0))]]
        )
        links = []
        for outer, norm in zip(self.outer, norms, strict=True):
            parts = [meetings(outer, inner, self.weights) for inner in self.inner]
            matrix = _joined([parts or [np.zeros((outer.size, 0))]])
            links.append(Link(matrix, ratio(1, norm, 0), gram.diagonal() > 0))
        return System(norms, links, gram)

    @property
    def inner_rank(self) -> int:
        if not self.system.can_be_factorised:
            return int(np.count_nonzero(self.system.scale)) - len(self.inner)
        return len(self.system.factor[0])

    def coefficients(self, sums: Sequence[Array]) -> list[Array]:
        """Each block's coefficients (levels by columns), from its weighted sums of those columns."""
        system, (outer, right) = self.system, self._reduced(sums)
        inner = system.solve(right)
        outer = [
            ratio(1, norm, 0)[:, None] * (block_sums - link.times(inner))
            for norm, block_sums, link in zip(system.norms, outer, system.links, strict=True)
        ]
        return [*outer, *np.split(inner, np.cumsum([block.size for block in self.inner]))[:-1]]

    def explained(self, sums: Sequence[Array]) -> Array:
        """The weighted sum of squares that the effects explain of each column, from the same sums."""
        outer, right = self._reduced(sums)
        return np.asarray(
            _dots(right, self.system.solve(right)) + sum(_dots(block_sums, block_sums) for block_sums in outer)
        )

    def _reduced(self, sums: Sequence[Array]) -> tuple[list[Array], Array]:
        """The outer blocks' sums over their norms, and what those leave of the inner blocks' sums."""
        outer = [
            ratio(1, norm, 0)[:, None] * block_sums for norm, block_sums in zip(self.system.norms, sums, strict=False)
        ]
        right = np.vstack([np.zeros((0, outer[0].shape[1])), *sums[len(outer) :]])
        for link, block_sums in zip(self.system.links, outer, strict=True):
            if block_sums.any():
                right -= link.transposed_times(block_sums)
        return outer, right

    def fit(self, columns: Sequence[Array]) -> list[Array]:
        """Each block's coefficients in the regression of each column on the effects."""
        return self.coefficients(sums_by_each(self.blocks, columns, self.weights, [lambda: self.system.prepare()]))

    def subtract(self, column: Array, coefficients: Sequence[Array]) -> Array:
        return less(column, zip(self.blocks, coefficients, strict=True), new_column(len(column)))

    def residualise(self, columns: Sequence[Array]) -> list[Array]:
        """What the effects leave of each column. What is only rounding error becomes zero."""
        return self.cleared(columns, with_products=False)[0]

    def cleared(self, columns: Sequence[Array], *, with_products: bool = True) -> tuple[list[Array], Array, Array]:
        """In one pass: what `residualise` gives, its X'WX, and the sum of squares of each column as it was given."""
        found, left = self.fit(columns), [new_column(len(column)) for column in columns]
        steps = [
            subtraction(column, zip(self.blocks, (coef[:, at] for coef in found), strict=True), left[at])
            for at, column in enumerate(columns)
        ]

        def clear(rows: slice) -> tuple[Array, Array]:
            parts, squares = [], np.empty((2, len(columns)))
            for at, step in enumerate(steps):
                given = columns[at][rows].astype(float, copy=False)
                squares[0, at] = given.dot(given)
                parts.append(part := step(rows))
                squares[1, at] = part.dot(part)
            weights = None if self.weights is None else self.weights[rows]
            return squares, weighted_products(parts if with_products else [], weights)

        (before, after), products = (
            np.sum(each, axis=0) for each in zip(*over_stretches(clear, len(left[0])), strict=True)
        )
        for at in np.flatnonzero(after <= ROUNDING * before):
            left[at][:] = 0
            if with_products:
                products[at] = products[:, at] = 0
        return left, products, before

    def random_effects(self) -> list[Array]:
        """Arbitrary coefficients. A function of the effects is identified if a fit recovers its value at these."""
        rng = np.random.default_rng(0)
        return [
            rng.standard_normal(block.size) / (1 if block.values is None else np.abs(block.values).max() or 1)
            for block in self.blocks
        ]


def _orthogonal_blocks(effect: Effect, weights: Array | None) -> list[Block]:
    """The intercept and the slopes, made orthogonal within each group."""
    blocks = [effect.groups] if effect.intercept else []
    for slope in effect.slopes:
        left = slope
        for block in blocks:
            sums, squares = (block.sums(product(values, weights)) for values in (left, block.values))
            left = left - block.times(ratio(sums, squares, 0))
        squares, raw = (effect.groups.sums(product(values**2, weights)) for values in (left, slope))
        # In a group with one period, what is left of a trend is rounding error, and is given no weight.
        flat = effect.groups.times(squares <= 1e-22 * raw).astype(bool) & (True if weights is None else weights > 0)
        blocks.append(effect.groups.scaled(np.where(flat, 0, left)))
    return blocks


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("pk,pk->k", first, second))


def _diagonal(block: Block, weights: Array | None) -> Any:
    squares = block.sums(product(block.values, weights))
    if block.size <= 1000:
        return np.diag(squares)
    from scipy import sparse

    return sparse.diags_array(squares, format="csr")


def _joined(parts: list[list[Any]]) -> Any:
    if len(parts) == len(parts[0]) == 1:
        return parts[0][0]
    if all(isinstance(part, np.ndarray) for row in parts for part in row):
        return np.block(parts)
    from scipy import sparse

    return sparse.block_array([[sparse.csr_array(part) for part in row] for row in parts], format="csr")
