"""What a causal forest's trees give to the code that reads their leaves."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from draci._arrays import Array

LITTLE_BAG = 4  # EconML grows trees in bags of this many


class Tree(NamedTuple):
    """Of the units that were `drawn`, the `honest` ones give each node its mean `moment` and `weight`.

    `leaf_of` takes rows of covariates that are sorted by their neighbourhood, and then by their values.
    """

    drawn: Array
    honest: Array
    leaf_of: Callable[[Array], Array]
    moment: Array
    weight: Array


class Grown(NamedTuple):
    """`neighbourhood` numbers rows of covariates, so that those with one number are near each other."""

    trees: Iterator[Tree]
    neighbourhood: Callable[[Array], Array]
    importance: Array
