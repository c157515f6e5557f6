"""The trees that EconML would grow on one covariate, from the same seeds and in a small part of its time.

EconML sorts the units at every node. On a line, a node is a span of units that are sorted once, and its sums are
differences of running totals. With more covariates, two often part a node alike and rounding picks one, so those
trees are left to EconML.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from draci._arrays import Array
from draci._cohort_trees import LITTLE_BAG, Grown, Tree
from draci._updates import compiled

# These five are EconML's settings.
DRAWN_SHARE = 0.45  # of all units, in each tree
FEWEST_IN_LEAF = 5  # of each half of a tree's units
SMALLEST_SIDE = 0.5 - 0.45  # of a node's units, with the rounding that decides a side of exactly 5%
SMALLEST_GAP = 1e-7  # closer values are never parted
SMALLEST_WEIGHT = 1e-6  # EconML raises a side's weight to this
FEWEST_TO_COMPILE = 200  # units: with fewer, Numba takes longer to load than Python takes to grow the trees


def suits(x: Array, dose: Array) -> bool:
    return x.shape[1] == 1 and bool((dose**2).min() >= SMALLEST_WEIGHT)


def grow(x: Array, dose: Array, response: Array, n_trees: int, seed: int) -> Grown:
    trees, until_a_split = _trees(x[:, 0], dose * response, dose**2, n_trees, seed), []
    for tree in trees:
        until_a_split.append(tree)
        if len(tree.weight) > 1:
            break
    importance = np.array([len(until_a_split[-1].weight) > 1], float)
    return Grown(chain(until_a_split, trees), lambda rows: np.zeros(len(rows)), importance)


def _trees(x: Array, moment: Array, weight: Array, n_trees: int, seed: int) -> Iterator[Tree]:
    order = np.argsort(x, kind="stable")
    place, x, moment, weight = np.argsort(order).astype(np.int32), x[order], moment[order], weight[order]
    cut: Callable[..., Array] = compiled(_cut) if len(x) >= FEWEST_TO_COMPILE else _cut

    def tree(drawn: Array) -> Tree:
        choosing, honest = (np.sort(half) for half in np.split(place[drawn], [len(drawn) // 2]))
        midpoints = x[choosing[:-1]] / 2 + x[choosing[1:]] / 2
        honest_before = np.concatenate([[0], np.searchsorted(x[honest], midpoints, "right"), [len(honest)]])
        totals = [np.append(0, np.cumsum(values[choosing])) for values in (moment, weight)]
        cuts = np.flatnonzero(cut(x[choosing], *totals, honest_before))
        thresholds, edges = midpoints[cuts - 1], honest_before[np.concatenate([[0], cuts, [-1]])]
        means = (np.add.reduceat(values[honest], edges[:-1]) / np.diff(edges) for values in (moment, weight))
        return Tree(drawn, order[honest], partial(_leaf_of, thresholds), *means)

    return map(tree, _draws(len(x), n_trees, seed))


def _leaf_of(thresholds: Array, rows: Array) -> Array:
    sizes = np.diff(np.searchsorted(rows[:, 0], thresholds, "right"), prepend=0, append=len(rows))
    return np.repeat(np.arange(len(sizes)), sizes)


def _draws(n_units: int, n_trees: int, seed: int) -> Iterator[Array]:
    """Each tree's units, of which the first half choose its splits. A little bag draws from one half of all units."""
    seeds = np.random.RandomState(seed).randint(np.iinfo(np.int32).max, size=1 + n_trees)
    sampler, shuffler = np.random.RandomState(seeds[0]), np.random.RandomState(0)
    for bag in seeds[1:].reshape(-1, LITTLE_BAG):
        half = sampler.permutation(n_units)[: n_units // 2]
        for tree_seed in bag:
            drawn = sampler.permutation(half)[: int(DRAWN_SHARE * n_units)]
            shuffler.seed(tree_seed)
            yield shuffler.permutation(drawn)


def _cut(x: Array, moment: Array, weight: Array, honest: Array) -> Array:
    """Whether the tree splits just before each of the sorted `x`. The others are running totals that start from 0."""
    is_cut, spans = np.zeros(len(x), np.bool_), [(0, len(x))]
    while spans:
        start, stop = spans.pop()
        side = max(SMALLEST_SIDE * (stop - start), FEWEST_IN_LEAF)
        honest_side = max(SMALLEST_SIDE * (honest[stop] - honest[start]), FEWEST_IN_LEAF)
        best, chosen = -1.0, 0
        for at in range(start + math.floor(side), stop - math.ceil(side) + 1):
            has_room = min(honest[at] - honest[start], honest[stop] - honest[at]) >= honest_side
            if has_room and x[at] > x[at - 1] + SMALLEST_GAP:
                left, right = moment[at] - moment[start], moment[stop] - moment[at]
                explained = left * left / (weight[at] - weight[start]) + right * right / (weight[stop] - weight[at])
                if explained > best:
                    best, chosen = explained, at
        if chosen:
            is_cut[chosen] = True
            spans.append((start, chosen))
            spans.append((chosen, stop))
    return is_cut
