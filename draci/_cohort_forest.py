"""EconML's causal forest, and what its leaves say. Each unit goes down each tree once."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
from econml.grf import CausalForest
from econml.grf._base_grftree import GRFTree
from scipy import sparse
from scipy.special import erfcx

from draci._arrays import Array

LITTLE_BAG = 4  # EconML grows trees in bags of this many
UNITS_AT_ONCE = 500  # each has up to some thousands of neighbours, so this keeps the weights to about 25 MB


class _Tree(GRFTree):
    """A forest's trees grow in turn, and share one generator. Seeding it is far quicker than making one."""

    def init(self) -> Self:
        return self

    def fit(self, *args: Any, **settings: Any) -> Any:
        self.random_state_.seed(self.random_state)
        return super().fit(*args, **settings)

    def honest_half(self) -> Array:
        """Which of the tree's units give its leaves their values. The others chose its splits."""
        self.random_state_.seed(self.random_state)
        return self.random_state_.permutation(self.n_samples_)[self.n_samples_ // 2 :]


class _Forest(CausalForest):
    """The forest that CausalForestDML builds. A small tree takes longer to clone than to grow, so it is copied."""

    @cached_property
    def _template(self) -> Any:
        tree = _Tree(**super()._make_estimator(append=False).get_params())
        tree.random_state_ = np.random.RandomState(0)
        return tree

    def _make_estimator(self, append: bool, random_state: np.random.RandomState) -> Any:
        tree = copy.copy(self._template)
        tree.random_state = random_state.randint(np.iinfo(np.int32).max)
        return tree


class Leaves:
    """A forest grown on `x`, where each unit has an effect of `response / dose` and a weight of `dose` squared.

    `cate` and `bagged` are EconML's estimate and its little-bag standard error at each `new_x`. `out_of_bag` predicts
    each unit of `x` from the trees that lack it.
    """

    def __init__(self, x: Array, dose: Array, response: Array, new_x: Array, n_trees: int, seed: int) -> None:
        n_trees = math.ceil(n_trees / LITTLE_BAG) * LITTLE_BAG
        forest = _Forest(n_trees, fit_intercept=False, n_jobs=1, random_state=seed).fit(x, dose, response)
        self.importance: Array = forest.feature_importances_
        # Neighbours take the same branches, so in their order the trees are read several times as fast.
        first_tree = forest.estimators_[0]
        self._order = np.lexsort((*x.T, first_tree.apply(x)))
        # Units with equal covariates have equal answers, and may each have a great many neighbours.
        keyed = np.column_stack([first_tree.apply(new_x), new_x])
        distinct, self._distinct_of_unit = np.unique(keyed, axis=0, return_inverse=True)
        self._read(forest, x, dose**2, np.ascontiguousarray(distinct[:, 1:]), dose @ response / (dose @ dose))

    def _read(self, forest: Any, x: Array, weight: Array, new_x: Array, overall: float) -> None:
        """`_nodes` is trees by new units. `_members` is every node by the units, in `_order`, that it averages."""
        place = np.argsort(self._order).astype(np.int32)
        x, weight = np.ascontiguousarray(x[self._order]), weight[self._order]
        sums, values, members, shares, sizes = np.zeros((2, len(x))), [], [], [], []
        self._nodes, first_node = np.empty((len(forest), len(new_x)), np.int32), 0
        for tree, subsample, nodes in zip(forest, forest.get_subsample_inds(), self._nodes, strict=True):
            drawn = place[subsample]
            grown, units = tree.tree_, np.sort(drawn[tree.honest_half()])
            leaf, nodes[:] = grown.apply(x), first_node + grown.apply(new_x)
            first_node += grown.node_count
            members.append(units := units[np.argsort(leaf[units], kind="stable")])
            sizes.append(np.bincount(leaf[units], minlength=grown.node_count))
            shares.append(weight[units] / sizes[-1][leaf[units]])
            values.append(np.array([grown.precond.ravel(), grown.jac.ravel()]))
            leaf[drawn] = -1  # the zero that is appended next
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
