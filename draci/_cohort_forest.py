"""What the leaves of a causal forest say. Each unit goes down each tree once."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import erfcx

from draci import _cohort_line
from draci._arrays import Array
from draci._cohort_trees import LITTLE_BAG, Tree

UNITS_AT_ONCE = 500  # each has up to some thousands of neighbours, so this keeps the weights to about 25 MB


class Leaves:
    """A forest grown on `x`, where each unit has an effect of `response / dose` and a weight of `dose` squared.

    `cate` and `bagged` are EconML's estimate and its little-bag standard error at each `new_x`. `out_of_bag` predicts
    each unit of `x` from the trees that lack it.
    """

    def __init__(self, x: Array, dose: Array, response: Array, new_x: Array, n_trees: int, seed: int) -> None:
        n_trees = math.ceil(n_trees / LITTLE_BAG) * LITTLE_BAG
        if _cohort_line.suits(x, dose):
            grow = _cohort_line.grow
        else:
            from draci._cohort_econml import grow
        trees, neighbourhood, self.importance = grow(x, dose, response, n_trees, seed)
        # Neighbours take the same branches, so in their order the trees are read several times as fast.
        self._order = np.lexsort((*x.T, neighbourhood(x)))
        # Units with equal covariates have equal answers, and may each have a great many neighbours.
        keyed = np.column_stack([neighbourhood(new_x), new_x])
        distinct, self._distinct_of_unit = np.unique(keyed, axis=0, return_inverse=True)
        self._nodes = np.empty((n_trees, len(distinct)), np.int32)
        self._read(trees, x, dose**2, np.ascontiguousarray(distinct[:, 1:]), dose @ response / (dose @ dose))

    def _read(self, trees: Iterator[Tree], x: Array, weight: Array, new_x: Array, overall: float) -> None:
        """`_nodes` is trees by new units. `_members` is every node by the units, in `_order`, that it averages."""
        place = np.argsort(self._order).astype(np.int32)
        x, weight = np.ascontiguousarray(x[self._order]), weight[self._order]
        sums, values, members, shares, sizes = np.zeros((2, len(x))), [], [], [], []
        first_node = 0
        for tree, nodes in zip(trees, self._nodes, strict=True):
            units = np.sort(place[tree.honest])
            leaf, nodes[:] = tree.leaf_of(x), first_node + tree.leaf_of(new_x)
            first_node += len(tree.weight)
            members.append(units := units[np.argsort(leaf[units], kind="stable")])
            sizes.append(np.bincount(leaf[units], minlength=len(tree.weight)))
            shares.append(weight[units] / sizes[-1][leaf[units]])
            values.append(np.array([tree.moment, tree.weight]))
            leaf[place[tree.drawn]] = -1  # the zero that is appended next
            for total, of_node in zip(sums, values[-1], strict=True):
                total += np.append(of_node, 0)[leaf]
        self.out_of_bag = np.divide(sums[0], sums[1], out=np.full(len(x), overall), where=sums[1] > 0)[place]
        moments, weights = np.hstack(values)
        self.cate, self.bagged = self._by_unit([_little_bags(moments[at], weights[at]) for at in self._pieces()])
        starts = np.cumsum(np.concatenate([[0], *sizes]))
        starts = starts.astype(sparse.get_index_dtype(maxval=starts[-1]))
        self._members = sparse.csr_array((np.hstack(shares), np.hstack(members), starts), (first_node, len(x)))

    def means(self, values: Array, variances: Array) -> tuple[Array, ...]:
        """Under each CATE's weights: the mean of `values`, of their squares, and the variance of such a mean."""
        columns, variances = np.vander(values[self._order], 3, increasing=True), variances[self._order]
        found = []
        for nodes in self._pieces():
            starts = np.arange(0, nodes.size + 1, len(nodes), dtype=np.int32)
            shape = nodes.shape[1], self._members.shape[0]
            weights = sparse.csr_array((np.ones(nodes.size), nodes.T.ravel(), starts), shape) @ self._members
            total, first, second = (weights @ columns).T
            weights.data **= 2
            found.append((first / total, second / total, weights @ variances / total**2))
        return self._by_unit(found)

    def _pieces(self) -> Iterator[Array]:
        """Trees by some of the new units: the node that each reaches."""
        return (self._nodes[:, at : at + UNITS_AT_ONCE] for at in range(0, self._nodes.shape[1], UNITS_AT_ONCE))

    def _by_unit(self, pieces: list[Any]) -> tuple[Array, ...]:
        return tuple(np.hstack(pieces)[:, self._distinct_of_unit])


def _little_bags(moment: Array, weight: Array) -> tuple[Array, Array]:
    """Each CATE and its standard error (Athey, Tibshirani and Wager, 2019), from its leaves. Rows are trees."""
    mean_weight = weight.mean(axis=0)
    cate = moment.mean(axis=0) / mean_weight
    scores = ((moment - weight * cate) / mean_weight).reshape(-1, LITTLE_BAG, len(cate))
    between, noise = scores.mean(axis=1).var(axis=0), scores.var(axis=1, ddof=1).mean(axis=0) / LITTLE_BAG
    # Their difference may be negative, so EconML takes its posterior mean under a flat prior on positive values.
    spread = np.maximum(between, noise) * np.sqrt(2 / len(scores))
    z = (between - noise) / np.maximum(spread, 1e-10)
    return cate, np.sqrt(between - noise + spread * np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2)))
